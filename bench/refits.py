"""Bootstrap refits of the Markov-switching macro model: python bench/refits.py [REPLICATES]."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from timing import RUN, time_commands

import pysim
from pysim import checks, macro, published


def default_curves() -> pd.DataFrame:
    """Return synthetic yearly curves: the paper's hazards, with as much noise as cohorts have."""
    history = macro.SwitchingModel.published().history(maturities=np.arange(1, 41) / 4, end=2008)
    yearly = (
        history["default_probability"].sel(date=slice("1987", None)).groupby("date.year").mean()
    )
    curves = yearly.transpose("rating", "year", "maturity").to_series().unstack("maturity")
    return curves.mul(np.random.default_rng(0).lognormal(-0.3, 0.8, len(curves)), axis=0)


def one_refit(curves: pd.DataFrame) -> None:
    fits = {
        "macro dynamics, 20 parameters": {"series": published.series("us_consumption_inflation")},
        "and preferences, 25": {},
        "and three hazards, 61": {"defaults": curves},
    }
    print("One refit on one core, with its simulation and derived figures:")
    for name, data in fits.items():
        study = pysim.Refits(macro.SwitchingFit(**data, starts=1), 100)
        started = time.process_time()
        succeeded = pysim.run(study)["refits"].values[0]
        each = 1e3 * (time.process_time() - started) / study.size
        print(f"  {name:<34}{each:4.0f} ms, {succeeded} of {study.size} succeeded")


def whole_commands(curves: pd.DataFrame, replicates: int) -> None:
    mpirun = Path(sys.executable).with_name("mpirun")
    command = [*RUN, "switching_fit", f"--set=replicates={replicates}"]
    with tempfile.TemporaryDirectory() as folder:
        curves.to_csv(path := Path(folder, "defaults.csv"))
        hazards = [*command, f"--set=defaults={path}"]
        ranks = [str(mpirun), "-n", "2"]
        commands = {
            f"{replicates:,} refits, 2 ranks": [*ranks, *command],
            "the same, 2 threads": [*command, "--threads=2"],
            "with three hazards, 2 ranks": [*ranks, *hazards],
            "with three hazards, 2 threads": [*hazards, "--threads=2"],
        }
        time_commands(commands, repeats=1)


if __name__ == "__main__":
    with checks.unwarned():
        noisy = default_curves()
        one_refit(noisy)
    whole_commands(noisy, int(sys.argv[1]) if sys.argv[1:] else 1_000)
