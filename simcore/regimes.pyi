from typing import Any

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Counts = NDArray[np.int64]

MAX_REGIMES: int
MAX_FACTORS: int

class Batch:
    def __init__(
        self,
        key: int,
        first: int,
        count: int,
        part: int,
        regime: int,
        factors: _Floats,
        *,
        transition: _Floats,
        drift: _Floats,
        persistence: _Floats,
        loading: _Floats,
        switching: _Floats | None,
    ) -> None: ...

def bonds(
    batch: Batch, rows: _Floats, maturities: _Counts, *, recovery: float, floor: bool
) -> _Floats: ...
def values_at(batch: Batch, dates: _Counts, rows: _Floats) -> _Floats: ...
def deflators(batch: Batch, dates: _Counts, rows: _Floats) -> _Floats: ...
def values_after(batch: Batch, n_periods: int, rows: _Floats) -> _Floats: ...
def rated_book(
    batch: Batch,
    n_periods: int,
    names: _Counts,
    vectors: _Floats,
    inverse: _Floats,
    decay: _Floats,
    *,
    floor: bool,
) -> dict[str, NDArray[Any]]: ...
def exponents(
    transition: _Floats,
    drift: _Floats,
    persistence: _Floats,
    loading: _Floats,
    rate: _Floats,
    intensity: _Floats,
    maturities: _Counts,
) -> _Floats: ...
def long_run_law(transition: _Floats) -> _Floats | None: ...
