"""The contract between a study and the engine."""

import hashlib
from abc import ABC, abstractmethod
from dataclasses import dataclass
from types import MemberDescriptorType
from typing import Any, Generic, Self, TypeVar

import numpy as np
import xarray as xr

from pysim import checks
from pysim.checks import InputError
from pysim.engine import machine
from pysim.engine.tallies import Tally

DEFAULT_SEED = 2010
MAX_SIZE = 10**15
MAX_KEPT_VALUES = 10**9

Result = TypeVar("Result", bound=xr.Dataset | dict[str, xr.Dataset])


@dataclass(frozen=True)
class Block:
    """Replicates `first` to `first + count - 1` of the stream `key`."""

    index: int
    first: int
    count: int
    key: int

    def rng(self) -> np.random.Generator:
        """Return a NumPy generator that depends on the stream and the block's index alone."""
        return np.random.Generator(np.random.Philox(key=self.key, counter=self.index << 128))


class Study(ABC, Generic[Result]):
    """A model, a question and a size.

    Attributes
    ----------
    size
        The number of replicates or paths.
    block_size
        How many make a block. It must not depend on `size`, ranks or threads.
    stream
        The label that, with the seed, selects the random numbers. It defaults to the
        class name, so variants of a study compare on common random numbers.
    """

    size: int
    block_size: int = 1_000
    stream: str = ""
    _may_stop_early = True  # not so a pilot, or a stage that replays an earlier one's paths
    _calls_the_users = False  # whether `simulate` calls a function that the user gave

    @abstractmethod
    def simulate(self, block: Block) -> Tally:
        """Return a dict of Sum, Moments or Draws: a pure function of the block."""

    @abstractmethod
    def conclude(self, tally: Tally) -> "Result | Study[Result]":
        """Return the result, several results by name, or the study that is the next stage.

        Under a target error it is also called early, on a copy of the study whose `size` is the
        number done so far. So take that number from `self.size` or from the tally.
        """

    def _resized(self, size: int) -> Self:
        """Return the same study, as if `size` had been asked for."""
        resized = object.__new__(type(self))  # copy.copy would heed __getstate__
        vars(resized).update(vars(self), size=size)
        for slot in (x for kind in type(self).__mro__ for x in vars(kind).values()):
            if isinstance(slot, MemberDescriptorType) and hasattr(self, slot.__name__):
                slot.__set__(resized, size if slot.__name__ == "size" else slot.__get__(self))
        return resized

    def _preview(self, tally: Tally) -> xr.Dataset | dict[str, xr.Dataset] | None:
        """Return the figures that the tally gives so far, if it gives any."""
        outcome = self.conclude(tally)
        return None if isinstance(outcome, Study) else outcome


def is_the_users(study: Study[Any], method: str) -> bool:
    """Whether the user wrote this method, so that the engine can assume little about it."""
    return not str(getattr(getattr(study, method), "__module__", "")).startswith("pysim.")


def runs_users_code(study: Study[Any]) -> bool:
    return study._calls_the_users or is_the_users(study, "simulate")


@dataclass(frozen=True)
class Plan:
    """How a stage splits into blocks."""

    size: int
    block_size: int
    stream: str
    key: int

    @classmethod
    def of(cls, stage: Study[Result], seed: int) -> "Plan":
        kind = type(stage).__name__
        size = checks.whole(f"{kind}.size", getattr(stage, "size", None), 1, MAX_SIZE)
        block_size = checks.whole(f"{kind}.block_size", stage.block_size, 1, MAX_SIZE)
        stream = str(stage.stream or kind)
        return cls(size, block_size, stream, stream_key(seed, stream))

    @property
    def n_blocks(self) -> int:
        return -(-self.size // self.block_size)

    def block(self, index: int) -> Block:
        first = index * self.block_size
        return Block(index, first, min(self.block_size, self.size - first), self.key)


def check_seed(seed: object) -> int:
    return checks.whole("seed", seed, 0, 2**63 - 1)


def stream_key(seed: int, label: str) -> int:
    """Hash a seed and a label to a Philox key, so neighbouring seeds share nothing."""
    digest = hashlib.sha256(f"{check_seed(seed)}:{label}".encode()).digest()
    return int.from_bytes(digest[:8], "little")


def check_kept_replicates(replicates: object, values_each: int) -> int:
    """Check the size of a bootstrap, all of whose replicates stay in memory."""
    count = checks.whole("replicates", replicates, 2, MAX_SIZE)
    if count * values_each > MAX_KEPT_VALUES:
        raise InputError(
            f"replicates is {count:,}, which would keep {8e-9 * count * values_each:,.0f} GB of "
            f"draws; ask for at most {MAX_KEPT_VALUES // values_each:,}"
        )
    check_room_for_draws(count, 8 * values_each)
    return count


def check_room_for_draws(count: int, bytes_each: float) -> None:
    # The draws themselves, their image in the file, and a copy to conclude from or to write.
    machine.check_memory(
        f"keeping {count:,} replicates", 3 * count * bytes_each, "ask for fewer of them"
    )
