"""The BBB spread model of Monfort and Renne as a function of its parameters.

Spreads, factors and the parameters that share their units are in percent a year.
"""

import bisect
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pysim.regimes import stationary
from pysim.regimes.dynamics import Dynamics, unchecked
from pysim.regimes.recursion import exponents
from pysim.results.figures import Floats


class Point(NamedTuple):
    constant: float
    drift: float
    persistence: float
    volatility: float
    jump: float
    jump_persistence: float
    calm_to_tense: float
    tense_to_calm: float
    tense_to_crisis: float
    crisis_to_tense: float
    q_drift: float
    q_persistence: float
    q_jump: float
    q_jump_persistence: float
    q_calm_to_tense: float
    q_tense_to_crisis: float
    error: float


def physical(x: Point) -> Dynamics:
    transition = _chain(x.calm_to_tense, x.tense_to_calm, x.tense_to_crisis, x.crisis_to_tense)
    return _dynamics(transition, x.drift, x.jump, x.persistence, x.jump_persistence, x.volatility)


def risk_neutral(x: Point) -> Dynamics:
    """Prices allow no way back from a worse regime."""
    transition = _chain(x.q_calm_to_tense, 0, x.q_tense_to_crisis, 0)
    roots = x.q_persistence, x.q_jump_persistence
    return _dynamics(transition, x.q_drift, x.q_jump, *roots, x.volatility)


def _chain(rise: float, fall: float, onset: float, end: float) -> Floats:
    return np.array([[1 - rise, rise, 0], [fall, 1 - fall - onset, onset], [0, end, 1 - end]])


def _dynamics(
    transition: Floats, drift: float, jump: float, root: float, jump_root: float, volatility: float
) -> Dynamics:
    drifts, loading = np.zeros((3, 3, 2)), np.zeros((3, 3, 2, 1))
    drifts[..., 0], drifts[:, 2, 1], loading[:, :, 0] = drift, jump, volatility
    return unchecked(transition, drifts, np.array([[root, 0.0], [0.0, jump_root]]), loading)


def spread_rows(x: Point, periods: NDArray[np.int64], per_year: int) -> Floats:
    """Return the spread at each maturity, in periods, as an affine row."""
    scale = 100 * per_year
    intensity = np.array([x.constant, x.constant, x.constant, 1, 1]) / scale
    return exponents(risk_neutral(x), np.zeros(5), intensity, periods) * (scale / periods[:, None])


def simulate(x: Point, rows: Floats, n_dates: int, rng: np.random.Generator) -> Floats:
    """Return (T, k) spreads with their errors, from the long-run law."""
    dynamics = physical(x)
    law, cumulative = dynamics.stationary_distribution(), dynamics.transition.cumsum(1).tolist()
    regime = int(rng.choice(3, p=law))
    # The first factor is exactly normal. The second starts at its mean and is given time to mix.
    first, second = stationary.factor_means(dynamics)
    first += x.volatility / np.sqrt(1 - x.persistence**2) * rng.standard_normal()
    length, path = n_dates + stationary.memory("jump", x.jump_persistence, 1e-3), []
    for uniform, shock in zip(rng.random(length), rng.standard_normal(length), strict=True):
        regime = bisect.bisect(cumulative[regime], uniform, hi=2)
        first = x.drift + x.persistence * first + x.volatility * shock
        second = x.jump * (regime == 2) + x.jump_persistence * second
        path.append((regime == 0, regime == 1, regime == 2, first, second))
    spreads = np.array(path[-n_dates:]) @ rows.T
    return np.asarray(spreads + x.error * rng.standard_normal(spreads.shape))
