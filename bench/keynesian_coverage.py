"""How often the New-Keynesian model's bootstrap intervals hold the truth, when the model is true.

Usage: python bench/keynesian_coverage.py [SAMPLES [REFITS]]

The default fit is the truth. Each sample from it is fitted and bootstrapped.
"""

import sys

import numpy as np
import pandas as pd
from scipy import special

from pysim import InputError, checks, macro

REACH = special.ndtri(0.95)  # 90% intervals: a few dozen refits say nothing of the tails beyond


def refit(fit, rng):
    try:
        again = fit._refit(rng)
    except InputError:
        return None
    return again if all(step.converged for step in again.estimates.values()) else None


def figures(fit):
    found = {figure.name: values for figure, values in fit._derived().items()}
    for step in fit.estimates.values():
        found |= {x: step[x] for x, y in zip(step.names, step.status, strict=True) if y != "fixed"}
    return found | {
        "mean short rate": found["mean"][2],
        "10-year yield": found["treasury_yield"][2],
        "10-year spread": found["spread"][2],
    }


def covered(truth, estimate, draws):
    """Return the share of cells that each kind of interval holds, by ranks among the draws."""
    true, centre = (
        special.ndtri(((np.array(draws) < x).sum(axis=0) + 0.5) / (len(draws) + 1))
        for x in (truth, estimate)
    )
    return np.mean(abs(true) < REACH), np.mean(abs(true - 2 * centre) < REACH)


def main(samples=59, refits=40):
    fit, rng = macro.KeynesianFit(starts=1), np.random.default_rng(7)
    truth, held, lost, kept = figures(fit), [], 0, 0
    while len(held) < samples:
        if (outer := refit(fit, rng)) is None:
            lost += 1
            continue
        draws = [figures(x) for x in (refit(outer, rng) for _ in range(refits)) if x]
        found, kept = figures(outer), kept + len(draws)
        held.append([covered(truth[x], found[x], [draw[x] for draw in draws]) for x in truth])
    table = pd.DataFrame(np.mean(held, axis=0), list(truth), ["percentile", "bias_corrected"])
    print(f"Coverage of 90% intervals in {samples} samples:\n{table.round(2)}")
    print(
        f"{lost} more samples had no fit, and {1 - kept / samples / refits:.1%} of refits failed."
    )


if __name__ == "__main__":
    with checks.unwarned():
        main(*map(int, sys.argv[1:]))
