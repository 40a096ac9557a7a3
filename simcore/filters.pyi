from typing import type_check_only

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]

MAX_SERIES: int
MAX_UNKNOWNS: int

@type_check_only
class Smoothed:
    log_likelihood: float
    terms: _Floats  # (T,)
    predicted: _Floats  # (T, J), as are the next two
    filtered: _Floats
    smoothed: _Floats

@type_check_only
class SmoothedRegression(Smoothed):
    d_coefficients: _Floats
    d_covariance: _Floats
    d_transition: _Floats
    d_initial: _Floats

@type_check_only
class SmoothedStates(Smoothed):
    filtered_factors: _Floats  # (T, 1 + m, m): means over their covariance
    smoothed_factors: _Floats

def switching_regression(
    observed: _Floats,  # (T, k), NaN where missing
    regressors: _Floats,  # (T, p)
    coefficients: _Floats,  # (J, k, p)
    covariance: _Floats,  # (J, k, k)
    transition: _Floats,  # (J, J)
    initial: _Floats,  # (J,): the law of the first row's regime
) -> float: ...
def smooth_regression(
    observed: _Floats,
    regressors: _Floats,
    coefficients: _Floats,
    covariance: _Floats,
    transition: _Floats,
    initial: _Floats,
) -> SmoothedRegression: ...
def state_space(observed: _Floats, *tables: _Floats) -> float: ...
def smooth_state_space(
    observed: _Floats, *tables: _Floats, inversion: bool = False
) -> SmoothedStates: ...
def state_space_gradient(observed: _Floats, *tables: _Floats) -> tuple[float, _Floats]: ...
def long_run_start(
    transition: _Floats, persistence: _Floats, steps: _Floats, law: _Floats
) -> _Floats: ...
