"""Portfolio losses beside a Numba loop that draws a threshold for each name, on one thread.

Both sides draw plain scenarios. Ours is the study's main stage, with its tallies.
"""

import tempfile
from pathlib import Path

import numba
import numpy as np
import pandas as pd
import timing
from numpy.typing import NDArray

import pysim
from pysim.engine.machine import Machine
from pysim.portfolio import Book, Contagion, PortfolioLoss, one_year

Floats = NDArray[np.float64]

SECTORS = 3


def loans(count: int) -> pd.DataFrame:
    """Return unlike names with a mean one-year default probability of 1%."""
    rng = np.random.default_rng(1)
    probability = rng.lognormal(0, 1, count)
    columns = {
        "id": np.arange(count),
        "sector": np.arange(count) % SECTORS,
        "ead": rng.lognormal(10, 1, count).round(2),
        "lgd": rng.uniform(0.2, 0.8, count).round(3),
        "pd": np.minimum(0.01 * probability / probability.mean(), 0.9).round(6),
    }
    return pd.DataFrame(columns)


@numba.njit
def textbook(
    rng: np.random.Generator,
    sector: NDArray[np.int64],
    multiple: Floats,
    loss: Floats,
    years: int,
    count: int,
) -> Floats:
    losses = np.zeros(count)
    for scenario in range(count):
        ill, intensity, factor = np.zeros(SECTORS, np.bool_), np.zeros(SECTORS), 0.0
        for _ in range(years):
            infection = 0.1 if ill.any() else 0.0025
            for s in range(SECTORS):
                ill[s] = rng.random() < (0.9 if ill[s] else infection)
            factor = 0.6 * factor + rng.standard_normal()
            intensity += np.maximum(0.01 + 0.02 * ill + 0.02 * ill.all() + 0.002 * factor, 0)
        total = 0.0
        for name in range(len(loss)):
            if rng.standard_exponential() < multiple[name] * intensity[sector[name]]:
                total += loss[name]
        losses[scenario] = total
    return losses


def compare(frame: pd.DataFrame, years: int) -> None:
    book, rng = Book.read(frame), np.random.default_rng(2)
    loss = (frame["ead"] * frame["lgd"]).to_numpy()
    names = frame["sector"].to_numpy(), one_year.multiples(Contagion(), book), loss
    study = PortfolioLoss(book, horizon=years, levels=[0.9], paths=4_000, sampling="plain")
    print(f"Per scenario of {len(frame):,} names over {years} year(s):")
    theirs, ours = textbook(rng, *names, years, 2_000), pysim.run(study)["loss"]
    error = np.hypot(ours["expected_loss_se"], theirs.std() / np.sqrt(len(theirs)))
    timing.require_agreement(((ours["expected_loss"] - theirs.mean()) / error).values)
    stage = study.conclude(study.simulate(pysim.Block(0, 0, study.size, 1)))
    blocks = [pysim.Block(i, i * stage.block_size, stage.block_size, 1) for i in range(5)]
    timing.compare(
        (lambda: textbook(rng, *names, years, 400), 400),
        (lambda: [stage.simulate(block) for block in blocks], len(blocks) * stage.block_size),
        "us",
    )


if __name__ == "__main__":
    print(Machine.here().processor)
    for horizon in (1, 5):
        compare(loans(100_000), horizon)
    with tempfile.TemporaryDirectory() as folder:
        loans(1_000_000).to_csv(path := Path(folder, "book.csv"), index=False)
        run = [*timing.RUN, "portfolio_loss"]
        large = [*run, f"--set=portfolio={path}", "--set=paths=2000"]
        timing.time_commands({"portfolio_loss": run, "a million names, 2,000 paths": large}, 1)
