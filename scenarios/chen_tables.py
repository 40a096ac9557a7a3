"""Our figures beside the tables of Chen, Collin-Dufresne and Goldstein (2005), with verdicts."""

from pathlib import Path

import pysim
from pysim.structural import chen_comparison, comparison


def scenario(
    job: pysim.Job,
    paths: pysim.Size = 20_000,
    years: pysim.Size = 1_024_000,
    data: Path | None = None,
) -> None:
    """Rebuild Tables 2 to 10 and, given its data, the historical spread.

    Parameters
    ----------
    paths
        For each starting state and measure.
    years
        Of stock-market history, for each economy and claim.
    data
        Annual US consumption from 1889, and stock prices, dividends and the Baa minus Aaa
        spread from 1919, all to 1997, laid out as for historical_spread.
    """
    for name, study in chen_comparison.tables(paths, years, data).items():
        job.run(name, study)
    job.save("verdicts", comparison.tally_verdicts(job.results))
