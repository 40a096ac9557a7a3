"""The HDF5 results file. docs/results-format.md lists its contents."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from pysim import checks
from pysim.checks import InputError

FORMAT = "pysim results"
FORMAT_VERSION = 1
# HDF5 or xarray would act on these, and so change or lose the values on reading.
_RESERVED = {
    *("CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST", "coordinates", "dtype"),
    *("scale_factor", "add_offset", "missing_value", "_FillValue", "_Unsigned"),
}


def storable(name: str, dataset: xr.Dataset) -> xr.Dataset:
    """Return a copy fit for the file, or refuse it now and not at the end of a long job."""
    dataset = dataset.copy(deep=True).drop_encoding()
    for dim, size in dataset.sizes.items():
        if dim not in dataset.coords:
            dataset.coords[dim] = (dim, np.arange(size), {"units": "index"})
    dataset.attrs = _storable_attributes(f"result {name!r}", dataset.attrs)
    for key, variable in dataset.variables.items():
        place = f"result {name!r}, variable {key!r}"
        if not isinstance(key, str) or not key.strip() or "/" in key or key == ".":
            raise InputError(f"{place}: give it a name that is text, without '/'")
        if variable.dtype.kind not in "biufUMm" and not all(
            isinstance(value, str) for value in variable.values.flat
        ):
            raise InputError(f"{place} holds {variable.dtype}; store real numbers, text or dates")
        if key in dataset.dims and variable.dims != (key,):
            raise InputError(f"{place} has the name of an axis that it does not label; rename it")
        if key in dataset.coords and key not in dataset.dims and key.split() != [key]:
            raise InputError(f"{place}: only a coordinate that is an axis may have spaces in it")
        if variable.dtype.kind in "UO" and any("\0" in text for text in variable.values.flat):
            raise InputError(f"{place} holds a NUL character, which HDF5 cannot store; remove it")
        variable.attrs = _storable_attributes(place, variable.attrs)
        variable.attrs.setdefault("long_name", key)
        if variable.dtype.kind in "Mm":  # their encoding supplies the units
            variable.attrs.pop("units", None)
        else:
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
        if key in _RESERVED:
            raise InputError(f"{place}: readers give attribute {key!r} another meaning; rename it")
        if array.dtype.kind == "b":  # netCDF has no booleans
            array = array.astype(int)
        stored[key] = array.tolist()
    return stored


def encode(groups: Mapping[str, xr.Dataset], attrs: Mapping[str, Any]) -> memoryview:
    """Return the bytes of a results file.

    Building it in memory keeps HDF5's locks and caches away from the user's disk.
    """
    buffer = io.BytesIO()
    with h5py.File(buffer, "w", track_order=True) as file:
        _write_attributes(file, {"format": FORMAT, "format_version": FORMAT_VERSION, **attrs})
        for name, dataset in groups.items():
            group = file
            for step in name.split("/"):
                group = group[step] if step in group else group.create_group(step, track_order=True)
            _write_group(group, dataset)
    return buffer.getbuffer()


def _write_group(group: h5py.Group, dataset: xr.Dataset) -> None:
    """Write what `to_netcdf` would, in a tenth of its time. Every axis must have labels."""
    extra_coords = " ".join(str(name) for name in dataset.coords if name not in dataset.dims)
    _write_attributes(
        group, dataset.attrs | ({"coordinates": extra_coords} if extra_coords else {})
    )
    written = {}
    for name, variable in dataset.variables.items():
        values, attrs = _encoded(variable)
        written[name] = group.create_dataset(name, data=values, track_order=True)
        _write_attributes(written[name], attrs)
    for dim in dataset.dims:
        written[dim].make_scale(dim)
    for name, variable in dataset.variables.items():
        if name not in dataset.dims:
            for axis, dim in zip(written[name].dims, variable.dims, strict=True):
                axis.attach_scale(written[dim])


def _encoded(variable: xr.Variable) -> tuple[NDArray[Any], Mapping[Any, Any]]:
    """Return values that HDF5 has a type for, and the attributes that let xarray restore them."""
    kind = variable.dtype.kind
    if kind == "b":
        return variable.values.astype(np.int8), variable.attrs | {"dtype": "bool"}
    if kind in "Mm":
        coder = xr.coders.CFDatetimeCoder() if kind == "M" else xr.coders.CFTimedeltaCoder()
        variable = coder.encode(variable)
    return _with_text_type(variable.values), variable.attrs


def _with_text_type(values: NDArray[Any]) -> NDArray[Any]:
    return values.astype(h5py.string_dtype()) if values.dtype.kind in "UOT" else values


def _write_attributes(item: h5py.HLObject, attrs: Mapping[Any, Any]) -> None:
    for key, value in attrs.items():
        item.attrs[key] = _with_text_type(np.asarray(value))


def read(path: Path) -> tuple[dict[str, xr.Dataset], dict[str, Any]]:
    """Return a file's results, in the order they were made, and its root attributes."""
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
