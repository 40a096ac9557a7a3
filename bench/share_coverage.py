"""How often do bond_share's 95% intervals hold the truth? python bench/share_coverage.py [SAMPLES]

To afford many samples, refits stop at the starting point of their search. The first line
printed says how little that moves a bound.
"""

import copy
import sys
import warnings
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.linalg import expm

import pysim
from pysim import curves, ratings
from pysim.curves.synthetic import CURVES
from pysim.ratings import dionne

YEARS, GRADES, RECOVERY = [2, 5, 10], ["A", "BBB"], 0.4942
TRUE_CURVES = {name: CURVES[name] for name in ("government", *GRADES)}
TRUE_RATES = ratings.TransitionMatrix.published("moodys_1980_1998").generator()


class QuickFit(curves.NelsonSiegelFit):
    def _refit(self, rng):
        quick = copy.copy(self)
        quick._search = lambda name, _, starts: replace(self.estimates[name], values=starts[0])
        return curves.NelsonSiegelFit._refit(quick, rng)


def yield_spreads(kind, seed):
    bonds = curves.Bonds.read(curves.synthetic_bonds(TRUE_CURVES, 30, 0.0015, seed=seed))
    return pysim.run(pysim.Refits(kind(bonds, YEARS), 400), seed=seed)


def from_matrix(seed):
    issuers, rng = dionne.issuers().sum().tolist(), np.random.default_rng(seed)
    moves = rng.multinomial(issuers, expm(TRUE_RATES.rates)[:-1])
    matrix = ratings.TransitionMatrix(moves / np.c_[issuers], TRUE_RATES.grades)
    return ratings.MatrixBootstrap(matrix.generator(), issuers, YEARS, RECOVERY, 1000)


def from_histories(seed):
    issuers, span = [71, 198, 495, 361, 402, 316, 19], ("2000-12-31", "2001-12-31")
    table = ratings.simulate_histories(TRUE_RATES, issuers, *span, seed=seed)
    window = ratings.Histories.read(table).window(*span)
    return ratings.HistoryBootstrap(window, YEARS, RECOVERY, 1000)


def holds(result, name, truth):
    """Return 1 or 0 by grade and maturity, or NaN where the figure is missing."""
    lower, upper = (result[f"{name}_{end}"].values for end in ("lower", "upper"))
    return np.where(np.isnan(lower), np.nan, (lower <= truth) & (truth <= upper)).ravel()


def main(samples):
    full, quick = (yield_spreads(kind, 0) for kind in (curves.NelsonSiegelFit, QuickFit))
    gap = max(abs(full[x] - quick[x]).max() for x in ("yield_spread_lower", "yield_spread_upper"))
    print(f"Quick refits move a bound by at most {1e4 * float(gap):.2f} bp.")
    rates = np.array([curve.zero_rate(YEARS) for curve in TRUE_CURVES.values()])
    spread = rates[1:] - rates[0]
    share = TRUE_RATES.default_spread(YEARS, RECOVERY).sel(rating=["A", "Baa"]).values / spread
    held, removed = defaultdict(list), 0
    for seed in range(samples):
        yields = yield_spreads(QuickFit, seed)
        removed += bool(yields["outliers"].any())
        held["yield spread"].append(holds(yields, "yield_spread", spread))
        for name, study in (("matrix", from_matrix), ("histories", from_histories)):
            shares = curves.default_share(pysim.run(study(seed), seed=seed), yields)
            held[f"share, {name}"].append(holds(shares, "share", share))
    cells = pd.MultiIndex.from_product([GRADES, YEARS])
    print(pd.DataFrame({x: 100 * np.nanmean(hits, axis=0) for x, hits in held.items()}, cells).T)
    missing = sum(np.isnan(hits).sum() for hits in held.values())
    print(f"{samples} samples, {removed} with outliers; {missing} figures were missing.")


if __name__ == "__main__":
    warnings.simplefilter("ignore", pysim.DataWarning)
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
