from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

_Sums = tuple[NDArray[np.float64], NDArray[np.float64], int]
_Rows = NDArray[np.float32]

HISTORIES: int
MOMENTS: tuple[str, ...]

def habit(
    key: int,
    number: int,
    burn_in: int,
    years: int,
    growth: float,
    least_stress: float,
    rows: _Rows,
    *,
    reversion: float,
    rate: float,
    dividend_volatility: float,
    correlation: float,
) -> _Sums: ...
def long_run_risk(
    key: int,
    number: int,
    burn_in: int,
    years: int,
    growth: float,
    parameters: Mapping[str, Any],
    rows: _Rows,
    dividend_leverage: float,
) -> _Sums: ...
