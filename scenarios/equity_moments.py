"""The stock market that a pricing kernel implies: moments and predictive regressions."""

from typing import Literal

import pysim
from pysim import structural
from pysim.structural import chen


def scenario(
    job: pysim.Job,
    economy: Literal["habit", "long_run_risk"] = "habit",
    claim: Literal["dividend", "consumption"] = "dividend",
    risk_aversion: float | None = None,
    case: Literal["I", "II", "III"] | None = None,
    years: pysim.Size = 1_024_000,
) -> None:
    """Simulate long monthly histories, and sum them to years.

    Parameters
    ----------
    economy
        Each comes with the paper's parameters.
    claim
        What the market pays out.
    risk_aversion
        Habit. Default: 6.
    case
        Long-run risk: constant volatility (I), constant risk prices (II), or neither (III, the
        default).
    years
        Of simulated history.
    """
    model = chen.priced_economy(economy, case, risk_aversion)
    market = model.consumption_claim() if claim == "consumption" else model
    job.run("equity", structural.EquityMoments(market, years))
