"""The mergeable parts that a block's tally is made of."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pysim.checks import InputError


class Part(ABC):
    """Plain arrays that absorb the next block's. The engine merges in block order."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]:
        """The shape of one replicate's value, which every block must share."""

    @abstractmethod
    def merge(self, later: Self) -> None: ...

    @abstractmethod
    def arrays(self) -> dict[str, NDArray[Any]]:
        """Return the state so far, which later merges must leave as it is."""


Tally = dict[str, Any]  # of Parts; each study knows which kind it put under which name


class Sum(Part):
    """A running total. Give it the block's own total."""

    def __init__(self, total: ArrayLike) -> None:
        values = np.asarray(total)
        self.total: NDArray[Any] = values.astype(np.int64 if values.dtype.kind in "biu" else float)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.total.shape

    def merge(self, later: Self) -> None:
        self.total = self.total + later.total

    def arrays(self) -> dict[str, NDArray[Any]]:
        return {"total": self.total}


class Moments(Part):
    """The mean and variance of `values`, whose first axis is the replicate."""

    def __init__(self, values: ArrayLike) -> None:
        values = np.asarray(values, float)
        self.count = len(values)
        self.mean: NDArray[np.float64] = values.mean(axis=0)
        self._squares = np.square(values - self.mean).sum(axis=0)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.mean.shape

    @property
    def standard_error(self) -> NDArray[np.float64]:
        """The Monte Carlo error of the mean."""
        return np.asarray(np.sqrt(self._squares / (self.count - 1) / self.count))

    def merge(self, later: Self) -> None:
        # Chan, Golub and LeVeque: sums of squares about each mean, so nothing cancels.
        gap, weight = later.mean - self.mean, later.count / (self.count + later.count)
        self._squares = self._squares + later._squares + gap * gap * (self.count * weight)
        self.mean = self.mean + gap * weight
        self.count += later.count

    def arrays(self) -> dict[str, NDArray[Any]]:
        return {"count": np.asarray(self.count), "mean": self.mean, "squares": self._squares}


class Draws(Part):
    """Every replicate of `values`, in order along the first axis."""

    def __init__(self, values: ArrayLike) -> None:
        self._buffer = np.array(values, float)
        self._count = len(self._buffer)

    @property
    def shape(self) -> tuple[int, ...]:
        return self._buffer.shape[1:]

    @property
    def values(self) -> NDArray[np.float64]:
        return self._buffer[: self._count]

    def merge(self, later: Self) -> None:
        count = self._count + later._count
        if count > len(self._buffer):  # doubling keeps the copying linear
            grown = np.empty((2 * count, *self.shape))
            grown[: self._count] = self.values
            self._buffer = grown
        self._buffer[self._count : count] = later.values
        self._count = count

    def arrays(self) -> dict[str, NDArray[Any]]:
        return {"values": self.values}


def checked(tally: object) -> Tally:
    """Return what a study's `simulate` gave, if it is a tally."""
    if not isinstance(tally, Mapping) or not all(
        isinstance(name, str) and name and "/" not in name and isinstance(part, Part)
        for name, part in tally.items()
    ):
        raise InputError(
            f"simulate returned {tally!r:.80}; return a dict of Sum, Moments or Draws, "
            "under names without '/'"
        )
    return dict(tally)


def merge(total: Tally, later: Tally, block: int) -> None:
    if _layout(total) != _layout(later):
        raise InputError(
            f"block {block} gave {_layout(later)}, but block 0 gave {_layout(total)}; "
            "every block must give the same names, kinds and shapes"
        )
    for name, part in total.items():
        part.merge(later[name])


def _layout(tally: Tally) -> dict[str, tuple[str, tuple[int, ...]]]:
    return {name: (type(part).__name__, part.shape) for name, part in tally.items()}
