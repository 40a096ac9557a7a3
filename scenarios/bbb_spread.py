"""The long-run distribution of the BBB spread, when crises come and go.

The weekly three-regime model of Monfort and Renne.
"""

import pysim
from pysim import regimes
from pysim.regimes import monfort_renne


def scenario(
    job: pysim.Job,
    maturities: tuple[float, ...] = (1, 2, 3, 5),
    levels: tuple[float, ...] = (0.05, 0.5, 0.95),
    paths: pysim.Size = 100_000,
    confidence: float = 0.95,
) -> None:
    """Give the spread's exact moments, and simulate its whole distribution.

    Parameters
    ----------
    maturities
        In years, each a whole number of weeks at 52 to the year.
    levels
        Of the quantiles.
    paths
        Each gives one independent draw of the curve.
    confidence
        The level of the intervals.
    """
    model, issuer = monfort_renne.bbb()
    study = regimes.SpreadDistribution(
        model, issuer, maturities, paths, levels=levels, confidence=confidence
    )
    job.run("/", study)
    job.save("paper", monfort_renne.bbb_comparison())
