"""Figures printed in papers and reports. Each TOML file here credits its sources."""

import functools
import tomllib
from importlib import resources
from typing import Any

import numpy as np
import xarray as xr

from pysim import checks

__all__ = ["figures"]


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
