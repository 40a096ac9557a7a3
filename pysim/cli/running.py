"""`pysim run`: rank 0 runs the scenario and speaks; the other ranks only simulate."""

import contextlib
import textwrap
from argparse import Namespace
from typing import TYPE_CHECKING

from pysim.checks import InputError
from pysim.cli import messages, progress
from pysim.engine import launcher
from pysim.engine.execution import Execution
from pysim.engine.job import MAX_THREADS
from pysim.engine.scenario import Scenario
from pysim.engine.study import DEFAULT_SEED
from pysim.results import tables

if TYPE_CHECKING:
    from pysim.engine.mpi import Ranks


def run(arguments: Namespace) -> int:
    try:
        world = launcher.join()
    except InputError:
        if launcher.position()[0] > 0:
            return 0  # rank 0 meets the same fault, and must live to report it
        raise
    if world is None:
        return _lead(arguments, None)

    from pysim.engine import mpi

    n_threads = min(max(arguments.threads, 1), MAX_THREADS)  # rank 0 refuses any other
    if world.rank > 0:
        mpi.serve(world, n_threads)
        return 0
    ranks, status = mpi.Ranks(world, n_threads), 1
    try:
        status = _lead(arguments, ranks)
    finally:
        ranks.stop(status)
    return status


def _lead(arguments: Namespace, ranks: "Ranks | None") -> int:
    messages.route_warnings()
    execution = None
    try:
        with contextlib.closing(progress.display(arguments.quiet)) as display:
            execution = Execution(
                Scenario.load(arguments.scenario),
                arguments.set,
                path=arguments.output,
                overwrite=arguments.overwrite,
                seed=DEFAULT_SEED if arguments.seed is None else arguments.seed,
                threads=arguments.threads,
                ranks=ranks,
                progress=display,
            )
            execution.execute()
    except BaseException as error:  # sys.exit too: it would leave the other ranks waiting
        status = messages.report(error, arguments.debug)
        with contextlib.suppress(OSError):
            if execution and (path := execution.rescue()):
                messages.say(f"the studies that finished are in {path}")
        return status
    return _deliver(execution)


def _deliver(execution: Execution) -> int:
    """Write the file, then print the tables, which are worth having even if the disk is full."""
    try:
        ending, status = f"Saved to {execution.write()}", 0
    except OSError as error:
        messages.say(
            f"error: the results could not be written ({error.strerror or error}); any earlier "
            "file is untouched. Make room or choose another output, and run again."
        )
        ending, status = "Not saved.", 1
    try:
        tables.show(messages.console(), execution.results)
        print(textwrap.fill(messages.origin(execution.attributes()), messages.WIDTH))
        print(ending, flush=True)
    except BrokenPipeError:
        messages.discard_output()
    return status
