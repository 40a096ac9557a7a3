"""The HDF5 results file. docs/results-format.md lists its contents."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pysim import checks
from pysim.checks import InputError

FORMAT = "pysim results"
FORMAT_VERSION = 1


def storable(name: str, dataset: xr.Dataset) -> xr.Dataset:
    """Return a copy fit for the file, or refuse it now and not at the end of a long job."""
    dataset = dataset.copy(deep=True).drop_encoding()
    for dim, size in dataset.sizes.items():
        if dim not in dataset.coords:
            dataset.coords[dim] = (dim, np.arange(size), {"units": "index"})
    dataset.attrs = _storable_attributes(f"result {name!r}", dataset.attrs)
    for key, variable in dataset.variables.items():
        place = f"result {name!r}, variable {key!r}"
        if not isinstance(key, str) or not key.strip() or "/" in key:
            raise InputError(f"{place}: give it a name that is text, without '/'")
        if variable.dtype.kind not in "biufUMm" and not all(
            isinstance(value, str) for value in variable.values.flat
        ):
            raise InputError(f"{place} holds {variable.dtype}; store real numbers, text or dates")
        variable.attrs = _storable_attributes(place, variable.attrs)
        variable.attrs.setdefault("long_name", key)
        if variable.dtype.kind not in "Mm":  # xarray writes the units of dates itself
            variable.attrs.setdefault("units", "")
    return dataset


def _storable_attributes(place: str, attrs: Mapping[Any, Any]) -> dict[str, Any]:
    stored = {}
    for key, value in attrs.items():
        array = np.asarray(value, dtype=None if np.ndim(value) < 2 else object)
        if not isinstance(key, str) or array.dtype.kind not in "biufU" or array.size > 4096:
            raise InputError(
                f"{place}: attribute {key!r} is {value!r:.60}; "
                "attributes hold text, numbers or short lists of them"
            )
        if array.dtype.kind == "b":  # netCDF has no booleans
            array = array.astype(int)
        stored[key] = array.tolist()
    return stored


def encode(groups: Mapping[str, xr.Dataset], attrs: Mapping[str, Any]) -> memoryview:
    """Return the bytes of a results file.

    Building it in memory keeps HDF5's locks and caches away from the user's disk.
    """
    root = xr.Dataset(attrs={"format": FORMAT, "format_version": FORMAT_VERSION, **attrs})
    buffer = io.BytesIO()
    xr.DataTree.from_dict({"/": root, **groups}).to_netcdf(buffer, engine="h5netcdf")
    return buffer.getbuffer()


def read(path: Path) -> tuple[dict[str, xr.Dataset], dict[str, Any]]:
    """Return a file's results, in the order they were made, and its root attributes."""
    import h5py

    try:
        handle = path.open("rb")  # through a Python handle HDF5 takes no lock
    except OSError as error:
        raise checks.unreadable(path, error) from None
    with handle:
        try:
            with h5py.File(handle) as file:
                attrs = {key: _plain(value) for key, value in file.attrs.items()}
            _check_format(path, attrs)
            return {
                name: xr.load_dataset(handle, engine="h5netcdf", group=name)
                for name in attrs["results"].splitlines()
            }, attrs
        except (OSError, KeyError, RuntimeError) as error:
            raise InputError(
                f"{path} is not an HDF5 file, or is damaged ({error}); "
                "give a file that `pysim run` wrote"
            ) from None


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.ndarray | np.generic) and value.size == 1 else value


def _check_format(path: Path, attrs: Mapping[str, Any]) -> None:
    if str(attrs.get("format")) != FORMAT:
        raise InputError(f"{path} holds no pysim results; give a file that `pysim run` wrote")
    if attrs["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {attrs['format_version']}, and this pysim reads up to "
            f"{FORMAT_VERSION}; upgrade pysim-credit"
        )
