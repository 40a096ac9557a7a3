"""Threads that simulate blocks."""

import queue
import threading
from typing import Any

from pysim.engine import tallies
from pysim.engine.study import Block, Study
from pysim.engine.tallies import Tally

Outcome = tuple[int, Tally | BaseException]  # by block index

BLOCKS_PER_THREAD = 2  # the one it works on, and its next


class Threads:
    """A pool that, unlike ThreadPoolExecutor, lets a failed job exit in mid-block."""

    def __init__(self, count: int, place: str = "") -> None:
        self.slots = BLOCKS_PER_THREAD * count
        self.held = 0
        self._count = count
        self._place = place
        self._closed = False
        self._assignments: queue.SimpleQueue[tuple[Study[Any], Block] | None] = queue.SimpleQueue()
        self._outcomes: queue.SimpleQueue[Outcome] = queue.SimpleQueue()
        for _ in range(count):
            threading.Thread(target=self._work, name="pysim-block", daemon=True).start()

    def assign(self, stage: Study[Any], block: Block) -> None:
        self.held += 1
        self._assignments.put((stage, block))

    def collect(self, timeout: float | None) -> list[Outcome]:
        """Return the finished blocks, waiting up to `timeout` seconds for the first."""
        try:
            outcomes = [self._outcomes.get(timeout=timeout)]
        except queue.Empty:
            return []
        while not self._outcomes.empty():
            outcomes.append(self._outcomes.get())
        self.held -= len(outcomes)
        return outcomes

    def close(self) -> None:
        self._closed = True
        for _ in range(self._count):
            self._assignments.put(None)

    def _work(self) -> None:
        while (assignment := self._assignments.get()) and not self._closed:
            stage, block = assignment
            try:
                self._outcomes.put((block.index, tallies.checked(stage.simulate(block))))
            except BaseException as error:  # sys.exit too, which would end this thread alone
                error.add_note(f"(in block {block.index}{self._place})")
                self._outcomes.put((block.index, error))
