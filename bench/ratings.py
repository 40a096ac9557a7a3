"""The rating bootstrap beside the textbook loop in Numba and SciPy, on one thread.

Both sides simulate a cohort for a year, re-estimate its generator and give the 10-year
default spreads. Ours goes through the public API, percentiles and all.
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from argparse import ArgumentParser
from collections.abc import Callable
from pathlib import Path

import numba
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.linalg import expm
from threadpoolctl import threadpool_limits

import pysim
from pysim import ratings
from pysim.engine.machine import Machine
from simcore import simd

Floats = NDArray[np.float64]
Rng = np.random.Generator

ISSUERS = np.array([71, 198, 495, 361, 402, 316, 19])
GENERATOR = ratings.TransitionMatrix.published("moodys_1980_1998").generator()
MATURITY, RECOVERY = 10.0, 0.4942
REPLICATES, ROUNDS = 50_000, 5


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


def microseconds_each(side: Callable[[int], object]) -> float:
    started = time.perf_counter()
    side(REPLICATES)
    return 1e6 * (time.perf_counter() - started) / REPLICATES


def compare_kernels() -> None:
    (their_mean, their_error), (mean, error) = textbook(REPLICATES), ours(REPLICATES)
    gap = np.abs((mean - their_mean) / np.hypot(error, their_error)).max()
    if not gap < 4.5:
        sys.exit(f"the two sides disagree by {gap:.1f} standard errors")
    print(f"Mean spreads agree within {gap:.1f} standard errors in all seven grades.")
    print(f"Per cohort-year of {ISSUERS.sum():,} issuers, median (range) of {ROUNDS} rounds:")
    for instructions in reversed(simd.AVAILABLE):
        os.environ["PYSIM_SIMD"] = instructions
        times = np.array([[microseconds_each(f) for f in (textbook, ours)] for _ in range(ROUNDS)])
        theirs, own = np.median(times, axis=0)
        ratios = times[:, 0] / times[:, 1]
        print(
            f"  {instructions:<9} textbook {theirs:5.1f} us, pysim {own:4.1f} us: "
            f"{np.median(ratios):.1f}x ({ratios.min():.1f} to {ratios.max():.1f})"
        )
    del os.environ["PYSIM_SIMD"]


# A child's peak memory starts from its parent's, so a small parent does the measuring.
MEASURE = """
import resource, subprocess, sys, time
started = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(time.perf_counter() - started, peak / (2**20 if sys.platform == "darwin" else 2**10))
"""


def time_commands(histories: Path | None) -> None:
    pysim_command = str(Path(sys.executable).with_name("pysim"))
    run = [pysim_command, "run", "--quiet", "--overwrite"]
    commands = {
        "importing xarray and SciPy": [sys.executable, "-c", "import xarray, scipy.linalg"],
        "pysim --help": [pysim_command, "--help"],
        "pysim run default_share": [*run, "default_share"],
    }
    if histories:
        settings = f"histories={histories.absolute()}", "start=2011-12-31", "end=2020-12-31"
        options = [word for setting in settings for word in ("--set", setting)]
        commands["pysim run rating_bootstrap"] = [*run, "rating_bootstrap", *options]
    with tempfile.TemporaryDirectory() as folder:

        def measure(command: list[str]) -> list[float]:
            output = subprocess.check_output([sys.executable, "-c", MEASURE, *command], cwd=folder)
            return [float(word) for word in output.split()]

        rounds = [[measure(command) for command in commands.values()] for _ in range(3)]
    medians = np.median(rounds, axis=0)
    print("Whole commands, median of 3 rounds:")
    for name, (seconds, megabytes) in zip(commands, medians, strict=True):
        print(f"  {name:<28}{seconds:5.2f} s ({seconds / medians[0, 0]:.2f}x), {megabytes:.0f} MB")


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("histories", nargs="?", type=Path, help="also time a run on 2012-20 of it")
    path = parser.parse_args().histories
    warnings.simplefilter("ignore", pysim.DataWarning)
    print(Machine.here().processor)
    with threadpool_limits(1):
        compare_kernels()
    time_commands(path)
