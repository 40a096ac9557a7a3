"""The likelihood of a panel of spreads, and where a search of it starts."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import NDArray

from pysim.checks import InputError
from pysim.engine.objectives import Likelihood, Parameter
from pysim.regimes import spread_model
from pysim.regimes.spread_model import Point
from pysim.regimes.state_space import Tables, motion_tables
from pysim.results.figures import Floats
from simcore import filters

if TYPE_CHECKING:
    from simcore.filters import SmoothedStates

_RARE = 1e-4  # the least probability of a physical move, so that every regime recurs
_SLOW = 0.999  # the highest physical persistence, so that there is a long-run law
_TINY = 1e-4  # the least volatility and error, in percent
_STEP = 1e-8
_PRICING = {"constant", "volatility"} | {name for name in Point._fields if name.startswith("q_")}
_MOVING = (set(Point._fields) - _PRICING - {"error"}) | {"volatility"}


@dataclass(frozen=True, eq=False)
class SpreadPanel:
    """(T, k) spreads in percent, NaN where blank, at maturities of so many `periods`."""

    spreads: Floats
    periods: NDArray[np.int64]
    per_year: int

    def likelihood(self, fixed: Collection[str] = ()) -> Likelihood:
        """The gradient is not worked out for `fixed` parameters."""

        def total(values: Floats) -> float:
            return filters.state_space(self.spreads, *self._tables(Point(*values.tolist())))

        return Likelihood(total, lambda values: self._with_gradient(values, fixed))

    def smooth(self, point: Point) -> "SmoothedStates":
        return filters.smooth_state_space(self.spreads, *self._tables(point))

    def simulated(self, point: Point, rng: np.random.Generator) -> Self:
        """Return a panel drawn from the model, with the same blanks."""
        drawn = spread_model.simulate(point, self._rows(point), len(self.spreads), rng)
        return replace(self, spreads=np.where(np.isnan(self.spreads), np.nan, drawn))

    def parameters(self) -> tuple[list[float], list[Parameter]]:
        """Return a first guess from the data's sizes, and each parameter's scale and bounds."""
        centred = np.ma.masked_invalid(self.spreads) - np.nanmean(self.spreads, axis=0)
        level = centred.mean(axis=1)
        changes, deviation = np.diff(level.compressed()), float(level.std())
        if not deviation > _TINY:
            raise InputError("the spreads never change, which leaves nothing to fit; check them")
        volatility = max(1.48 * float(np.median(np.abs(changes))), deviation / 50)
        jump = max(float(np.quantile(changes, 0.99)), volatility)
        error = max(float((centred - level[:, None]).std()), volatility / 10)
        period = 1 / self.per_year
        root, pull = 1 - period, deviation * period
        table = {  # guess, scale, and any bounds
            "constant": (max(float(np.nanquantile(self.spreads, 0.25)), 0), deviation / 2, 0),
            "drift": (0, volatility / 5),
            "persistence": (root, period, 0, _SLOW),
            "volatility": (volatility, volatility / 2, _TINY),
            "jump": (jump, jump / 2, 0),
            "jump_persistence": (root, period, 0, _SLOW),
            "calm_to_tense": (period / 2, 0.4 * period, _RARE, 1 - _RARE),
            "tense_to_calm": (period, 0.8 * period, _RARE, 0.49),
            "tense_to_crisis": (period, 0.8 * period, _RARE, 0.49),
            "crisis_to_tense": (0.4, 0.3, _RARE, 1 - _RARE),
            "q_drift": (0, pull / 4),
            "q_persistence": (1 - period / 20, period / 10, 0, 1),
            "q_jump": (pull / 2, pull, 0),
            "q_jump_persistence": (1 - period / 2, period, 0, 1),
            "q_calm_to_tense": (period / 2, 0.45 * period, 0, 1),
            "q_tense_to_crisis": (0.5, 0.45, 0, 1),
            "error": (error, error / 2, _TINY),
        }
        first = [table[name][0] for name in Point._fields]
        return first, [Parameter(name, *table[name][1:]) for name in Point._fields]

    def _rows(self, point: Point) -> Floats:
        return spread_model.spread_rows(point, self.periods, self.per_year)

    def _tables(self, point: Point) -> Tables:
        return self._rows(point), self._variances(point), *_motion(point)

    def _variances(self, point: Point) -> Floats:
        return np.full(len(self.periods), point.error**2)

    def _with_gradient(self, values: Floats, fixed: Collection[str]) -> tuple[float, Floats]:
        """The kernel differentiates the filter in its tables, and differences give the tables'."""
        point = Point(*values.tolist())
        rows, variances, *motion = tables = self._tables(point)
        total, pull = filters.state_space_gradient(self.spreads, *tables)
        steps = np.where(values < 0.25, _STEP, -_STEP)  # a probability stays one
        moved = []
        for name, there in zip(Point._fields, (values + np.diag(steps)).tolist(), strict=True):
            other, free = Point(*there), name not in fixed
            moved.append(self._rows(other) if free and name in _PRICING else rows)
            moved.append(self._variances(other) if name == "error" else variances)
            moved += _motion(other) if free and name in _MOVING else motion
        changes = np.concatenate(moved, None).reshape(len(point), -1) - np.concatenate(tables, None)
        return total, changes @ pull / steps


def _motion(point: Point) -> Tables:
    return motion_tables(spread_model.physical(point))
