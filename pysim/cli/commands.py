"""One function per command. Each imports what it needs, to keep the others quick."""

import textwrap
from argparse import Namespace
from pathlib import Path

from pysim import checks
from pysim.checks import InputError
from pysim.cli import messages
from pysim.engine import launcher, options, scenario
from pysim.results import claim, output


def run_command(arguments: Namespace) -> int:
    from pysim.cli import running

    return running.run(arguments, arguments.interrupts)


def list_command(arguments: Namespace) -> int:
    if arguments.scenario is None:
        for name, path in scenario.bundled().items():
            print(_hanging(f"{name:<18}{scenario.summary(path)}", 18))
        print("\n`pysim list NAME` shows a scenario's options; `pysim run NAME` runs it.")
        return 0
    loaded = scenario.Scenario.load(arguments.scenario)
    print(_hanging(f"{loaded.name}: {scenario.summary(loaded.path)}", 2), end="\n\n")
    for option in options.options_of(loaded.function).values():
        default = "" if option.default is options.REQUIRED else options.as_text(option.default)
        setting = option.name if option.default is None else f"{option.name}={default}"
        print(_hanging(f"{setting}  ({option.expects})", 8))
        if option.help:
            print(_hanging(f"    {option.help}", 4))
    return 0


def new_command(arguments: Namespace) -> int:
    name, known = arguments.scenario, scenario.bundled()
    if name not in known:
        raise InputError(
            f"{name!r} is not a bundled scenario{checks.suggestion(name, known)}; "
            f"choose one of {', '.join(known)}"
        )
    path = arguments.file or Path(f"{name}.py")
    if path.exists():
        raise InputError(f"{path} exists; name another file: pysim new {name} FILE.py")
    output.check_writable(path, overwrite=False)
    path = output.publish(known[name].read_bytes(), path, overwrite=False)
    print(f"Wrote {path}. Edit it, then: pysim run {'./' if str(path) in known else ''}{path}")
    return 0


def show_command(arguments: Namespace) -> int:
    from pysim.results import store, tables

    running = claim.is_claimed(arguments.file)
    if running and not arguments.file.exists():
        print(f"PARTIAL: a job is writing {arguments.file}, and has made no checkpoint yet.")
        return 0
    results, attrs = store.read(arguments.file)
    tables.show(messages.console(), results, arguments.all)
    print(_hanging(messages.origin(attrs, running), 0))
    return 0


def info_command(arguments: Namespace) -> int:
    from pysim.engine import machine
    from simcore import simd

    here = machine.Machine.here()
    facts = machine.versions() | {
        "processor": here.processor,
        "cores": str(here.cores),
        "instructions": f"{simd.selected()} (available: {', '.join(simd.AVAILABLE)})",
        "MPI library": launcher.library() or f"none; for mpirun, {launcher.INSTALL_MPI}",
    }
    for name, fact in facts.items():
        print(_hanging(f"{name:<14}{fact}", 14))
    return 0


def _hanging(text: str, indent: int) -> str:
    return textwrap.fill(
        text, messages.WIDTH, subsequent_indent=" " * indent, break_on_hyphens=False
    )
