"""Hand blocks out on demand, and give their tallies back in order."""

from collections.abc import Generator
from typing import TYPE_CHECKING, Any

from pysim.engine.study import Plan, Study
from pysim.engine.tallies import Tally
from pysim.engine.threads import Outcome, Threads

if TYPE_CHECKING:
    from pysim.engine.mpi import Ranks

# How far the job may run ahead of its slowest block, in rounds of assignments. This bounds
# the tallies that wait for their turn to merge.
LOOK_AHEAD = 32
SHORTEST_PAUSE, LONGEST_PAUSE = 5e-5, 2e-3  # seconds between polls of MPI


def tallies_in_order(
    stage: Study[Any], plan: Plan, n_threads: int, ranks: "Ranks | None"
) -> Generator[Tally, None, None]:
    """Simulate every block of a stage, here and on the other ranks."""
    threads = Threads(n_threads if ranks is None or ranks.root_simulates else 0)
    waiting: dict[int, Tally] = {}
    handed_out = merged = 0
    try:
        if ranks:
            ranks.begin(stage)
        window = LOOK_AHEAD * (threads.slots + (ranks.slots if ranks else 0))
        while merged < plan.n_blocks:
            while handed_out < min(plan.n_blocks, merged + window):
                has_room = threads.held < threads.slots
                idle_thread = has_room and threads.held < n_threads
                if ranks and ranks.has_room and not idle_thread:
                    ranks.assign(plan.block(handed_out))
                elif has_room:
                    threads.assign(stage, plan.block(handed_out))
                else:
                    break
                handed_out += 1
            for index, outcome in _next_outcomes(threads, ranks):
                if isinstance(outcome, BaseException):
                    raise outcome
                waiting[index] = outcome
            while merged in waiting:
                yield waiting.pop(merged)
                merged += 1
    finally:
        threads.close()


def _next_outcomes(threads: Threads, ranks: "Ranks | None") -> list[Outcome]:
    if ranks is None:
        return threads.collect(None)
    # A blocking receive would spin at full load, on a core that a thread is simulating on.
    pause = 0.0
    while not (outcomes := threads.collect(pause) + ranks.collect()):
        pause = min(max(2 * pause, SHORTEST_PAUSE), LONGEST_PAUSE)
    return outcomes
