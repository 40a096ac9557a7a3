"""The gamma interval, which allows for moves that the data happened not to show.

Given N jumps in R years, a rate is drawn as Gamma(N) / R for the lower bound, and for the
upper bound half a default is added to every grade. docs/ratings.md gives its coverage.
"""

import numpy as np

from pysim.results.figures import Floats, percentile, tail_levels
from simcore import ratings as kernels


def hazard_bounds(
    lower_draws: Floats, upper_draws: Floats, rates: Floats, maturities: Floats, confidence: float
) -> tuple[Floats, Floats]:
    """Return bounds on the cumulative hazard, as (grade, maturity)."""
    low, high = tail_levels(confidence)
    upper = percentile(upper_draws, high)
    # A better grade is no riskier than any worse one. fmin passes over missing grades.
    capped = np.fmin.accumulate(upper[::-1])[::-1]
    estimate = kernels.default_curve(rates, maturities)[1]
    return percentile(lower_draws, low), np.maximum(capped, estimate)


def rate_bounds(jumps: Floats, exposure: Floats, confidence: float) -> tuple[Floats, Floats]:
    """Return bounds on each rate. One rate's quantiles are known, so nothing is simulated."""
    from scipy.special import gammaincinv

    low, high = tail_levels(confidence)
    diagonal = np.eye(*jumps.shape) == 1
    counts = np.where(diagonal, jumps.sum(axis=1, keepdims=True), jumps)
    years = np.where(exposure > 0, exposure, np.nan)[:, None]
    lower = np.where(counts > 0, gammaincinv(np.maximum(counts, 1), low), 0) / years
    upper = gammaincinv(counts + 0.5, high) / years
    return np.where(diagonal, -upper, lower), np.where(diagonal, 0 - lower, upper)
