"""How often the switching model's bootstrap intervals hold the truth, when the model is true.

Usage: python bench/switching_coverage.py [SAMPLES [REFITS]]

The default fit is the truth. Each sample from it is fitted as a user's would be, and bootstrapped.
"""

import copy
import sys

import numpy as np
import pandas as pd
from scipy import special

import pysim
from pysim import checks, macro
from pysim.macro.switching import likelihood, steps

STARTS = 8
CONFIDENCE = 0.9  # a few dozen refits say nothing of the tails beyond it


def figures(result, suffix=""):
    spread = result[f"default_spread{suffix}"].sel(maturity=10)
    riskless = result[f"riskless_yield{suffix}"].sel(maturity=[10])
    return np.concatenate([result[f"estimate{suffix}"], spread, riskless], axis=-1)


def covered(truth, estimate, draws):
    """Return whether each kind of interval holds the truth, free of the few refits' bias."""
    scores = special.ndtri([(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2])
    held = []
    for value, found, column in zip(truth, estimate, draws.T, strict=True):
        below = (len(column) + np.sign(found - column).sum() + 1) / (2 * len(column) + 2)
        levels = special.ndtr([scores, 2 * special.ndtri(below) + scores])
        lower, upper = np.quantile(column, levels, method="weibull").T
        held.append((lower <= value) & (value <= upper))
    return held


def trial(truth, seed, refits):
    fit, rng = copy.copy(truth), np.random.default_rng(seed)
    fit._sample = steps.simulate(rng, truth._sample, truth.estimates, truth._errors)
    true_figures = figures(copy.copy(fit).summary())  # at this sample's last quarter
    fit._estimate(STARTS)
    regression, true_point = fit._sample.regression, truth.estimates["macro"].values
    one = likelihood.fit_macro(regression, 1, {}, true_point).objective
    result = pysim.run(pysim.Refits(fit, refits), seed=seed)
    draws = figures(result, "_draws")
    kept = draws[~np.isnan(draws).any(axis=1)]
    gains = fit.estimates["macro"].optima.max() - one, fit.estimates["macro"].objective - one
    return covered(true_figures, figures(result), kept), len(kept), gains


def main(samples=100, refits=39):
    truth = macro.SwitchingFit(starts=1)
    held, kept, gains = zip(*(trial(truth, seed, refits) for seed in range(samples)), strict=True)
    names = [name for step in truth.estimates.values() for name in step.names]
    names += [*(f"10-year spread, {grade}" for grade in truth.model.hazards), "10-year yield"]
    table = pd.DataFrame(np.mean(held, axis=0), names, ["percentile", "bias_corrected"])
    print(f"Coverage of {CONFIDENCE:.0%} intervals in {samples} samples:\n{table.round(2)}")
    print(f"Mean over the macro parameters:\n{table[:20].mean().round(3).to_string()}")
    print(f"{samples * refits - sum(kept)} of {samples * refits:,} refits failed.")
    for kind, gain in zip(("best", "reported"), np.transpose(gains), strict=True):
        print(
            f"The {kind} optimum of {STARTS} starts beats one start from the truth in "
            f"{np.mean(gain > 0.01):.0%} of samples, and by over 2 in {np.mean(gain > 2):.0%}."
        )


if __name__ == "__main__":
    with checks.unwarned():
        main(*map(int, sys.argv[1:]))
