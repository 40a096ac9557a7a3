"""Runs of equal keys in a sorted column. These stand in for groupby, which would hash them."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Flags = NDArray[np.bool_]


def opens(keys: ArrayLike) -> Flags:
    """Mark the first row of each run."""
    values = np.asarray(keys)
    flags = np.ones(len(values), bool)
    flags[1:] = values[1:] != values[:-1]
    return flags


def closes(keys: ArrayLike) -> Flags:
    """Mark the last row of each run."""
    return np.roll(opens(keys), -1)


def count(keys: ArrayLike) -> int:
    return int(np.count_nonzero(opens(keys)))


def numbers(keys: ArrayLike) -> NDArray[np.intp]:
    """Return each row's run, counted from 0."""
    return np.cumsum(opens(keys)) - 1


def latest(marked: Flags) -> NDArray[np.intp]:
    """Return the position of the last marked row up to each one. The first must be marked."""
    return np.maximum.accumulate(marked * np.arange(len(marked)))
