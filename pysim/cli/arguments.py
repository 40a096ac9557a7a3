"""The command line's grammar. Imports nothing heavy, so that --help is instant."""

import argparse
from pathlib import Path

import pysim

_EPILOG = """\
start with:  pysim run default_share
exit status: 0 done, 1 failed, 2 bad usage or input"""


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="pysim",
        description=pysim.__doc__,
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"pysim {pysim.__version__}")
    commands = top.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)

    _add_run_arguments(command("run", "run a scenario, alone or under mpirun"))
    listing = command("list", "list the bundled scenarios, or one scenario's options")
    listing.add_argument("scenario", nargs="?", metavar="SCENARIO")
    new = command("new", "copy a bundled scenario, to edit")
    new.add_argument("scenario", metavar="NAME")
    new.add_argument("file", nargs="?", type=Path, metavar="FILE.py", help="default: NAME.py")
    show = command("show", "print a results file as tables")
    show.add_argument("file", type=Path, metavar="FILE.h5")
    show.add_argument("--all", action="store_true", help="print every row")
    command("info", "print versions, vector instructions, cores and the MPI library")
    return top


def _add_run_arguments(run: argparse.ArgumentParser) -> None:
    run.add_argument("scenario", metavar="SCENARIO", help="a Python file or a bundled name")
    run.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="set an option; `pysim list SCENARIO` shows them",
    )
    run.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="FILE.h5",
        help="default: SCENARIO.h5, or the next free SCENARIO-2.h5",
    )
    run.add_argument("--overwrite", action="store_true", help="replace an existing output")
    run.add_argument("--seed", type=int, metavar="N", help="default: fixed, so runs repeat")
    run.add_argument("--threads", type=int, default=1, metavar="N", help="per rank; default: 1")
    run.add_argument("--quiet", action="store_true", help="print no progress")
    run.add_argument("--debug", action="store_true", help="print whole tracebacks")
