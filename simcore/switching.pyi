from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]

MAX_HAZARDS: int

def accumulate(tables: Iterable[_Floats], exponents: _Floats, n_quarters: int) -> _Floats: ...
def mixed(exponents: _Floats, states: _Floats, weights: _Floats) -> _Floats: ...
def paths(
    tables: Iterable[_Floats],
    key: int,
    first: int,
    count: int,
    *,
    regime: int,
    state: _Floats,
    discount: _Floats,
    hazards: _Floats,
    severity: _Floats,
    maturities: NDArray[np.int64],
) -> tuple[_Floats, _Floats]: ...
