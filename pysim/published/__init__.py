"""Figures printed in papers and reports. Each TOML file here credits its sources."""

import functools
import tomllib
from importlib import resources
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pysim import checks

__all__ = ["figures", "series"]

# derive.py makes these. All are fractions, and annual but for the quarterly growth rates.
_SERIES = {
    "us_consumption_inflation": "US non-durables and services per head, and their prices (BEA)",
    "us_inflation_activity_rate": (
        "US core CPI (BLS), industrial production and the federal funds rate (Federal Reserve)"
    ),
    "us_treasury_yields": "US Treasury zero yields (Federal Reserve: Gurkaynak, Sack and Wright)",
    "us_corporate_zero_spreads": (
        "US Treasury's HQM corporate spot rates, AAA to A, less the Federal Reserve's zero yields"
    ),
    "us_corporate_spreads": (
        "US Treasury's HQM corporate spot rates, AAA to A, less constant-maturity Treasury yields"
    ),
}


def series(name: str) -> pd.DataFrame:
    """Return a short series derived from US government statistics, credited in attrs["name"].

    For example ``series("us_treasury_yields")``. A wrong name lists the right ones.
    """
    name = checks.choice("the shipped series", name, _SERIES)
    with resources.files(__name__).joinpath(f"{name}.csv").open() as file:
        table = pd.read_csv(file, index_col="date")
    table.index = pd.PeriodIndex(table.index, freq="Q" if "Q" in table.index[0] else "M")
    table.attrs["name"] = _SERIES[name]
    return table


def figures(collection: str, name: str) -> xr.DataArray:
    """Return a published table, with percentages as fractions and its credit in `source`.

    For example ``figures("dionne_2010", "issuers")``. A wrong name lists the right ones.
    """
    tables = _load(collection)
    table = tables[checks.choice("the published table", name, tables)]
    values = np.array(table["values"])
    return xr.DataArray(
        values / 100 if table.get("percent") else values,
        coords=table["axes"],
        dims=list(table["axes"]),
        attrs={"source": table["source"]},
    )


@functools.cache
def _load(collection: str) -> dict[str, Any]:
    files = {
        file.name.removesuffix(".toml"): file
        for file in sorted(resources.files(__name__).iterdir(), key=str)
        if file.name.endswith(".toml")
    }
    return tomllib.loads(files[checks.choice("collection", collection, files)].read_text("utf-8"))
