"""Results as terminal tables, laid out from their axes and attributes alone."""

import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from pysim.results.figures import bounded, headlines, lines
from pysim.results.numbers import SCALES, format_figure, format_interval

MAX_ROWS = 60
_MEANING = {
    "monte_carlo": "Intervals show Monte Carlo error: a larger run narrows them.",
    "sampling": "Intervals show sampling uncertainty: only more data would narrow them.",
}


@dataclass
class _Column:
    header: str
    cells: list[str]
    numeric: bool = True

    @property
    def width(self) -> int:
        """Enough for the cells, and for the header in two or three lines."""
        folded = textwrap.wrap(self.header, len(self.header) // 2 + 1, break_long_words=False)
        return 2 + max(map(cell_len, [*folded, *self.cells, ""]))


def show(console: Console, results: Mapping[str, xr.Dataset], everything: bool = False) -> None:
    """Print each result's headline figures, and under them its notes and warnings."""
    said: dict[str, str] = {}
    for name, dataset in results.items():
        title = dataset.attrs.get("title")
        heading = f"{name} (PARTIAL)" if dataset.attrs.get("partial") else name
        _paragraph(console, f"{heading}: {title}" if title else heading, style="bold")
        figures = headlines(dataset)
        remarks = [_MEANING.get(dataset[key].attrs.get("uncertainty", ""), "") for key in figures]
        for dims in dict.fromkeys(dataset[key].dims for key in figures):
            shown = dataset if everything else _abridged(dataset, dims)
            keys = [key for key in figures if dataset[key].dims == dims]
            for table in _tables(shown, keys, console.width):
                console.print()
                console.print(table)
            if shown[keys[0]].size < dataset[keys[0]].size:
                remarks.append(
                    f"{shown[keys[0]].size:,} of {dataset[keys[0]].size:,} rows are shown; "
                    "`pysim show --all` prints every one."
                )
        console.print()
        for remark in filter(None, dict.fromkeys(remarks)):
            _paragraph(console, remark, "- ")
        _notes(console, name, dataset, said)
        console.print()


def _notes(console: Console, name: str, dataset: xr.Dataset, said: dict[str, str]) -> None:
    """Print notes and warnings; a note that an earlier result gave is only pointed to."""
    notes = lines(dataset, "notes")
    for note in notes:
        if note not in said:
            _paragraph(console, note, "- ")
    if earlier := list(dict.fromkeys(said[note] for note in notes if note in said)):
        _paragraph(console, f"Otherwise as for {' and '.join(earlier)}.", "- ")
    said.update({note: name for note in notes if note not in said})
    for warning in lines(dataset, "warnings"):
        _paragraph(console, f"Warning: {warning}", "! ", style="yellow")


def _paragraph(console: Console, text: str, bullet: str = "", style: str = "") -> None:
    wrapped = textwrap.wrap(
        _printable(text),
        console.width,
        initial_indent=bullet,
        subsequent_indent="  ",
        break_on_hyphens=False,
    )
    console.print(Text("\n".join(wrapped), style))


def _printable(text: str) -> str:
    """Keep a user's text from steering the terminal."""
    return "".join(character if character.isprintable() else " " for character in text)


def _abridged(dataset: xr.Dataset, dims: tuple[Any, ...]) -> xr.Dataset:
    """Keep the values that each axis marks as `shown`, then at most MAX_ROWS rows."""
    room = MAX_ROWS
    for dim in reversed(dims):
        values = dataset[dim].values
        kept = np.arange(len(values))
        if "shown" in dataset[dim].attrs:
            kept = kept[np.isin(values, dataset[dim].attrs["shown"])]
        kept = kept[:room]
        room = max(room // max(len(kept), 1), 32)  # a whole rating scale always fits
        dataset = dataset.isel({dim: kept})
    return dataset


def _tables(dataset: xr.Dataset, names: list[str], width: int) -> Iterator[Table]:
    """Lay out figures that share their axes side by side, as many as fit."""
    if not dataset[names[0]].dims:
        yield _table(_scalar_columns(dataset, names))
        return
    labels = _label_columns(dataset[names[0]])
    columns: list[_Column] = []
    for name in names:
        added = _figure_columns(dataset, name)
        if columns and sum(column.width for column in labels + columns + added) > width:
            yield _table(labels + columns)
            columns = []
        columns += added
    yield _table(labels + columns)


def _table(columns: list[_Column]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    for column in columns:
        header = textwrap.fill(_printable(column.header), max(column.width - 2, 1))
        table.add_column(
            Text(header), justify="right" if column.numeric else "left", overflow="fold"
        )
    for row in zip(*(column.cells for column in columns), strict=True):
        table.add_row(*(Text(_printable(cell)) for cell in row))
    return table


def _units(variable: xr.DataArray) -> str:
    units = str(variable.attrs.get("display_units") or variable.attrs.get("units", ""))
    return "" if units in ("label", "index", "count", "1", "text") else units


def _header(text: str, variable: xr.DataArray) -> str:
    return f"{text} ({_units(variable)})" if _units(variable) else text


def _label_columns(figure: xr.DataArray) -> list[_Column]:
    columns = []
    positions = np.indices(figure.shape).reshape(figure.ndim, -1)
    for depth, dim in enumerate(figure.dims):
        axis = figure[dim]
        labels = [f"{x:.10g}" if isinstance(x, float) else x for x in axis.to_index().tolist()]
        if axis.dtype.kind == "M":
            labels = list(axis.to_index().astype(str))
        opens_run = positions[depth + 1 :].sum(axis=0) == 0  # outer labels are not repeated
        cells = [
            str(labels[i]) if first else ""
            for i, first in zip(positions[depth], opens_run, strict=True)
        ]
        header = _header(axis.attrs.get("long_name", str(dim)), axis)
        columns.append(_Column(header, cells, axis.dtype.kind in "iuf"))
    return columns


def _figure_columns(dataset: xr.Dataset, name: str) -> list[_Column]:
    figure = dataset[name]
    header = _header(figure.attrs.get("long_name", name), figure)
    values = figure.values.ravel()
    scale = SCALES.get(figure.attrs.get("display_units", ""), 1)
    if figure.dtype.kind not in "iuf":
        return [_Column(header, [str(value) for value in values], numeric=False)]
    if not bounded(dataset, name):
        if figure.dtype.kind != "f" and scale == 1:
            return [_Column(header, [f"{value:,}" for value in values])]
        return [_Column(header, [format_figure(x * scale, scaled=scale > 1) for x in values])]
    lower, upper = (dataset[f"{name}_{end}"].values.ravel() * scale for end in ("lower", "upper"))
    rows = list(zip(values * scale, lower, upper, strict=True))
    level = figure.attrs.get("confidence")
    return [
        _Column(header, [format_figure(x, high - low, scaled=scale > 1) for x, low, high in rows]),
        _Column(
            _header(f"{100 * level:g}% interval" if level else "interval", figure),
            [format_interval(low, high, scaled=scale > 1) for _, low, high in rows],
        ),
    ]


def _scalar_columns(dataset: xr.Dataset, names: list[str]) -> list[_Column]:
    figures = [_figure_columns(dataset, name) for name in names]
    columns = [
        _Column("figure", [figure[0].header for figure in figures], numeric=False),
        _Column("estimate", [figure[0].cells[0] for figure in figures]),
    ]
    if any(len(figure) > 1 for figure in figures):
        levels = {dataset[name].attrs.get("confidence", 0) for name in names} - {0}
        header = f"{100 * levels.pop():g}% interval" if len(levels) == 1 else "interval"
        columns.append(_Column(header, [f[1].cells[0] if len(f) > 1 else "" for f in figures]))
    return columns
