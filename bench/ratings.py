"""The rating bootstrap beside the textbook loop in Numba and SciPy, on one thread.

Both sides simulate a cohort for a year, re-estimate its generator and give the 10-year
default spreads. Ours goes through the public API, percentiles and all.
"""

import warnings
from argparse import ArgumentParser
from pathlib import Path

import numba
import numpy as np
import pandas as pd
import timing
from numpy.typing import NDArray
from scipy.linalg import expm
from threadpoolctl import threadpool_limits

import pysim
from pysim import ratings
from pysim.engine.machine import Machine

Floats = NDArray[np.float64]
Rng = np.random.Generator

ISSUERS = np.array([71, 198, 495, 361, 402, 316, 19])
GENERATOR = ratings.TransitionMatrix.published("moodys_1980_1998").generator()
MATURITY, RECOVERY = 10.0, 0.4942
REPLICATES = 50_000


@numba.njit
def estimated_generators(rng: Rng, rates: Floats, issuers: NDArray[np.int64], count: int) -> Floats:
    n_grades, mean_wait = len(issuers), -1 / np.diag(rates)[:-1]
    estimates = np.zeros((count, n_grades + 1, n_grades + 1))
    for replicate in range(count):
        jumps, years = estimates[replicate], np.zeros(n_grades)
        for start in range(n_grades):
            for _ in range(issuers[start]):
                grade, left = start, 1.0
                while grade < n_grades:
                    wait = rng.standard_exponential() * mean_wait[grade]
                    years[grade] += min(wait, left)
                    left -= wait
                    if left <= 0:
                        break
                    level, to = -rates[grade, grade] * rng.random(), -1
                    while level >= 0 and to < n_grades:
                        to += 1
                        level -= max(rates[grade, to], 0)
                    jumps[grade, to] += 1
                    grade = to
        for grade in range(n_grades):
            jumps[grade] /= years[grade]
            jumps[grade, grade] = -jumps[grade].sum()
    return estimates


def textbook(count: int) -> tuple[Floats, Floats]:
    """Return each grade's mean spread and its Monte Carlo error."""
    estimates = estimated_generators(np.random.default_rng(1), GENERATOR.rates, ISSUERS, count)
    curves = expm(estimates * MATURITY)[:, :-1, -1]
    spreads = -(1 - RECOVERY) * np.log1p(-curves) / MATURITY
    return spreads.mean(axis=0), spreads.std(axis=0, ddof=1) / np.sqrt(count)


def ours(count: int) -> tuple[Floats, Floats]:
    issuers = pd.DataFrame([ISSUERS], columns=GENERATOR.grades)
    yield_spreads = pd.DataFrame({MATURITY: 0.01}, index=GENERATOR.grades)
    result = pysim.run(ratings.CohortBootstrap(GENERATOR, issuers, yield_spreads, RECOVERY, count))
    return result["default_spread_mean"].values[:, 0], result["default_spread_mc_se"].values[:, 0]


def main(histories: Path | None) -> None:
    print(f"{Machine.here().processor}\nPer cohort-year of {ISSUERS.sum():,} issuers:")
    (their_mean, their_error), (mean, error) = textbook(REPLICATES), ours(REPLICATES)
    timing.require_agreement((mean - their_mean) / np.hypot(error, their_error))
    timing.compare(
        (lambda: textbook(REPLICATES), REPLICATES), (lambda: ours(REPLICATES), REPLICATES), "us"
    )
    commands = {
        "pysim --help": [timing.PYSIM, "--help"],
        "default_share": [*timing.RUN, "default_share"],
    }
    if histories:
        settings = f"histories={histories.absolute()}", "start=2011-12-31", "end=2020-12-31"
        commands["rating_bootstrap"] = [
            *timing.RUN,
            "rating_bootstrap",
            *(f"--set={x}" for x in settings),
        ]
    timing.time_commands(commands)


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("histories", nargs="?", type=Path, help="also time a run on 2012-20 of it")
    warnings.simplefilter("ignore", pysim.DataWarning)
    with threadpool_limits(1):
        main(parser.parse_args().histories)
