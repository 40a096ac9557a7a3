"""Rank 0's view of the other ranks, and their side of the conversation.

Only main threads call MPI. Rank 0 announces a stage and broadcasts it, then sends blocks;
each other rank answers every block with its tally or a failure, and STOP with STOPPED.
"""

import collections
import io
import marshal
import os
import pickle
import signal
import sys
import time
from enum import IntEnum
from types import CodeType
from typing import Any, NoReturn

import cloudpickle
from mpi4py import MPI

from pysim.checks import InputError
from pysim.engine.failures import Failure, RankError
from pysim.engine.machine import Machine
from pysim.engine.scenario import Scenario
from pysim.engine.schedule import LONGEST_PAUSE, SHORTEST_PAUSE
from pysim.engine.study import Block, Study
from pysim.engine.threads import BLOCKS_PER_THREAD, Outcome, Threads

LARGE_JOB = 32  # from this many ranks, rank 0 only hands out and merges
STOP_TIMEOUT = 3.0  # seconds that a failed job waits for its ranks before aborting
_IDLE_PAUSE = 0.01


class _Tag(IntEnum):
    STAGE = 1
    BLOCK = 2
    STOP = 3
    OUTCOME = 4
    STOPPED = 5


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Keeps the file names of code, which cloudpickle drops and a traceback needs."""

    def reducer_override(self, obj: object) -> Any:
        if isinstance(obj, CodeType):
            return marshal.loads, (marshal.dumps(obj),)
        return super().reducer_override(obj)


def _dumps(value: object) -> bytes:
    buffer = io.BytesIO()
    _Pickler(buffer).dump(value)
    return buffer.getvalue()


class Ranks:
    """The other ranks, as workers for rank 0."""

    def __init__(self, world: MPI.Intracomm, n_threads: int) -> None:
        self._world = world
        self.machines: list[Machine] = world.gather(Machine.here()) or []
        self.root_simulates = world.size < LARGE_JOB
        self.scenario: Scenario | None = None
        self.blocks_by_rank = collections.Counter[int]()
        rounds = BLOCKS_PER_THREAD * max(n_threads, 1)
        self._free = collections.deque(list(range(1, world.size)) * rounds)
        self.slots = len(self._free)

    @property
    def has_room(self) -> bool:
        return bool(self._free)

    def begin(self, stage: Study[Any]) -> None:
        """Send a stage to every rank, once."""
        if len(self._free) < self.slots:  # their late answers would pass for this stage's
            raise RuntimeError("under MPI a scenario cannot go on after one of its studies failed")
        folder = None
        if self.scenario and not self.scenario.bundled:
            folder = str(self.scenario.path.parent)
            for module in self.scenario.modules().values():
                cloudpickle.register_pickle_by_value(module)
        try:
            pickled = _dumps(stage)
        except (TypeError, pickle.PicklingError) as error:
            raise InputError(
                f"the study cannot be sent to the other ranks ({error}); keep open files, "
                "locks and connections out of it and of the functions that it calls"
            ) from None
        for rank in range(1, self._world.size):
            self._world.send(folder, rank, _Tag.STAGE)
        self._world.bcast(pickled)

    def assign(self, block: Block) -> None:
        self._world.send(block, self._free.popleft(), _Tag.BLOCK)

    def collect(self) -> list[Outcome]:
        outcomes: list[Outcome] = []
        status = MPI.Status()
        while message := self._world.improbe(tag=_Tag.OUTCOME, status=status):
            index, outcome = pickle.loads(message.recv())
            self._free.append(status.source)
            self.blocks_by_rank[status.source] += 1
            outcomes.append(
                (index, RankError(outcome) if isinstance(outcome, Failure) else outcome)
            )
        return outcomes

    def stop(self, status: int) -> None:
        """End the other ranks. A failed job is aborted if they do not answer in time."""
        for rank in range(1, self._world.size):
            self._world.send(None, rank, _Tag.STOP)
        running, deadline = self._world.size - 1, time.monotonic() + STOP_TIMEOUT
        envelope = MPI.Status()
        while running:
            if message := self._world.improbe(status=envelope):
                message.recv()
                running -= envelope.tag == _Tag.STOPPED
            elif status and time.monotonic() > deadline:
                abort(self._world, status)
            else:
                time.sleep(LONGEST_PAUSE)


def abort(world: MPI.Intracomm, status: int) -> NoReturn:
    sys.stdout.flush()
    sys.stderr.flush()
    world.Abort(status)
    os._exit(status)


class _Worker:
    def __init__(self, world: MPI.Intracomm, n_threads: int) -> None:
        self._world = world
        self._threads = Threads(n_threads, f", on rank {world.rank}")
        self._stage: Study[Any] | BaseException = RuntimeError("no stage was sent")
        self._sending: list[MPI.Request] = []

    def serve(self) -> None:
        status, pause = MPI.Status(), 0.0
        while True:
            outcomes = self._threads.collect(pause)
            for outcome in outcomes:
                self._answer(*outcome)
            self._sending = [request for request in self._sending if not request.Test()]
            message = self._world.improbe(source=0, status=status)
            if message and status.tag == _Tag.STOP:
                message.recv()
                break
            if message:
                self._obey(status.tag, message.recv())
            longest = LONGEST_PAUSE if self._threads.held or self._sending else _IDLE_PAUSE
            pause = 0 if message or outcomes else min(max(2 * pause, SHORTEST_PAUSE), longest)
        self._threads.close()
        MPI.Request.Waitall(self._sending)
        self._world.send(None, 0, _Tag.STOPPED)

    def _obey(self, tag: int, content: Any) -> None:
        if tag == _Tag.STAGE:
            pickled = self._world.bcast(None)
            if content and content not in sys.path:  # for imports inside a user's function
                sys.path.insert(0, content)
            try:
                self._stage = pickle.loads(pickled)
            except BaseException as error:
                error.add_note(f"(while rank {self._world.rank} loaded the study)")
                self._stage = error
        elif isinstance(self._stage, BaseException):
            self._answer(content.index, self._stage)
        else:
            self._threads.assign(self._stage, content)

    def _answer(self, index: int, outcome: Any) -> None:
        if isinstance(outcome, BaseException):
            outcome = Failure.of(outcome)
        self._sending.append(self._world.isend(_dumps((index, outcome)), 0, _Tag.OUTCOME))


def serve(world: MPI.Intracomm, n_threads: int) -> None:
    """Simulate blocks for rank 0 until it says stop."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # rank 0 hears Ctrl-C too, and stops us
    try:
        world.gather(Machine.here())
        _Worker(world, n_threads).serve()
    except BaseException as error:  # leaving quietly would hang the other ranks
        print(f"pysim: rank {world.rank}: {Failure.of(error).describe()}", file=sys.stderr)
        abort(world, 1)
