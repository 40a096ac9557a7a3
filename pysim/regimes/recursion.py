"""The one recursion behind every price and survival probability."""

import numpy as np
from numpy.typing import NDArray

from pysim.checks import InputError
from pysim.regimes.dynamics import Dynamics, require_fixed_transition
from pysim.results.figures import Floats


def exponents(
    dynamics: Dynamics, rate: Floats, intensity: Floats, periods: NDArray[np.int64]
) -> Floats:
    """Return -log E exp(-sum of rate + intensity) over each number of periods, as affine rows.

    `rate` and `intensity` are rows per period. The rate is set by the state at a period's
    start, and the intensity by the state at its end. `periods` ascends.
    """
    require_fixed_transition(dynamics)
    n = dynamics.n_regimes
    row, rows = np.zeros_like(rate), []
    with np.errstate(all="ignore"):  # a move of probability 0 has the logarithm -inf
        log_transition = np.log(dynamics.transition)
        for steps in np.diff(periods, prepend=0):
            for _ in range(steps):
                level, slope = np.split(intensity + row, [n])
                variance = np.square(slope @ dynamics.loading).sum(axis=-1)
                moves = log_transition - level - dynamics.drift @ slope + variance / 2
                log_mean = np.logaddexp.reduce(moves, axis=1)
                row = rate + np.append(-log_mean, slope @ dynamics.persistence)
            rows.append(row)
    if not np.isfinite(row).all():
        raise InputError(
            f"the factors explode within {periods[-1]:,} periods; lower the persistence or "
            "shorten the maturities"
        )
    return np.array(rows)
