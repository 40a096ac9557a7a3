"""A question and a tilt, laid out as the kernel takes them."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pysim.checks import InputError
from pysim.engine import machine
from pysim.engine.study import Block
from pysim.portfolio.bins import NO_BINS, Bins
from pysim.portfolio.book import totals
from pysim.portfolio.question import Question
from pysim.portfolio.tilt import Tilt
from pysim.results.figures import Floats
from simcore import portfolio as kernels

MAX_NAMES = 20_000_000
_BYTES_PER_NAME = 200  # at the peak, while sorting them
_POOL = 64  # from this many identical names, a binomial draw beats skipping
_STRONG_TILT = 0.15  # extra hazard, from which skipping would give a name noisy weights
_CLASSES_PER_DOUBLING = 3
_WORK_PER_BLOCK = 5e6  # defaults, which take some hundredths of a second


class Scenarios(NamedTuple):
    loss: Floats
    weight: Floats
    by_year: Floats
    bin: NDArray[np.int32]
    sums: Floats
    floored: int


@dataclass(frozen=True)
class _Model:
    horizon: int
    infected: int
    replacement: bool
    coefficients: tuple[float, ...]
    tables: Floats


@dataclass(frozen=True)
class _Names:
    names: Floats
    obligor: NDArray[np.int32]
    buckets: Floats
    surplus: Floats
    first_facility: NDArray[np.int64]
    facilities: Floats


class Sampler:
    def __init__(self, question: Question, tilt: Tilt) -> None:
        model = question.model
        coefficients = (
            *(model.base_intensity, model.infected_intensity, model.systemic_intensity),
            *(model.factor_loading, model.factor_persistence),
        )
        self._model = _Model(
            question.horizon, question.infected, question.replacement, coefficients, question.tables
        )
        self._book = _names(question, tilt.multiples)
        self._tilt = replace(tilt, multiples=np.empty(0))
        defaults = -np.expm1(-self._book.names[:, 1] * question.mean_intensity).sum()
        work = (
            question.spans * (defaults + 5 * len(self._book.buckets))
            + question.horizon * model.sectors
        )
        # A block's contributions are one array by obligor, so it should hold as many defaults.
        least = 10 * len(question.multiples)
        self.block_size = int(np.clip(max(_WORK_PER_BLOCK, least) / work, 16, 8_192))

    def draw(
        self,
        block: Block,
        bins: Bins = NO_BINS,
        edges: Floats | None = None,
        shares: Floats | None = None,
    ) -> Scenarios:
        """Simulate a block. Given the tail's edge and share at each level, sum contributions."""
        tails = (
            np.array(() if edges is None else edges, np.int32),
            np.array(() if shares is None else shares, float),
        )
        where = block.key, block.first, block.count
        return Scenarios(
            *kernels.simulate(*where, self._model, self._tilt, self._book, bins.tops, *tails)
        )


def _names(question: Question, tilted: Floats) -> _Names:
    """Sort the names that can lose into buckets of one sector and nearly one rate."""
    obligors, plain = question.obligors, question.multiples
    live = np.flatnonzero((plain > 0) & (obligors.mean_loss > 0))
    finite = np.isfinite(plain) & (plain > 0)
    extra = np.subtract(tilted, plain, out=np.zeros(len(plain)), where=finite)
    pooled = (obligors.count >= _POOL) | ~finite | (extra * question.mean_intensity > _STRONG_TILT)
    copies = np.where(pooled, 1, obligors.count)[live]
    listed = f"{copies.sum():,} names in rows with a count under {_POOL}"
    if copies.sum() > MAX_NAMES:
        raise InputError(
            f"{question.book.name} has {listed}, which would need "
            f"{copies.sum() * _BYTES_PER_NAME / 1e9:,.1f} GB on each rank; merge like rows until "
            f"there are at most {MAX_NAMES:,}"
        )
    machine.check_memory(f"simulating {listed}", copies.sum() * _BYTES_PER_NAME, "merge like rows")
    owner = np.repeat(live, copies)
    # Rates so low that a sector has about one such candidate share its lowest class.
    sizes = np.bincount(obligors.sector[owner])[obligors.sector[owner]]
    classes = [
        np.where(pooled[owner], -1e6 - owner, np.floor(_CLASSES_PER_DOUBLING * np.log2(
            np.maximum(rate[owner], 1 / (sizes * question.mean_intensity)))))
        for rate in (tilted, plain)
    ]  # fmt: skip
    keys = np.array([*classes, obligors.sector[owner]])
    order = np.lexsort(keys)
    owner = owner[order]
    first = np.flatnonzero((np.diff(keys[:, order], prepend=np.nan) != 0).any(axis=0))
    log_tilt = np.log1p(extra[owner] / plain[owner])
    names = np.column_stack([plain[owner], tilted[owner], log_tilt, obligors.fixed_loss[owner]])
    leader = owner[first]
    columns = (
        obligors.sector[leader],
        first,
        np.append(first, len(owner))[1:],
        (pooled * obligors.count)[leader],
    )
    buckets = np.column_stack([*columns, np.maximum.reduceat(names[:, :2], first)])
    surplus = totals(obligors.sector, extra * obligors.count, question.model.sectors)
    return _Names(
        names,
        owner.astype(np.int32),
        buckets,
        surplus,
        obligors.first_facility,
        obligors.facilities,
    )
