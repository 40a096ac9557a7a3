"""Rating histories: one row per issuer, date and rating."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pysim import checks
from pysim.checks import InputError
from pysim.inputs.dates import read_dates
from pysim.inputs.labels import Scale
from pysim.inputs.table import Source, Table, read_table

_PARTIES = ("issuer", "obligor", "customer", "borrower", "company", "entity", "firm", "client")
_HEADERS = {
    "id": (
        ("id", *(f"{party} id" for party in _PARTIES)),
        (*_PARTIES, *(f"{party} name" for party in _PARTIES), "name", "country"),
    ),
    "date": (("date", "rating date", "action date", "rating action date", "issue date"),),
    "rating": (("rating", "rating symbol", "grade", "credit rating"), ("state",)),
}
_NAME_THEM = "name the id, date and rating columns, in that order, with columns=ID,DATE,RATING"


@dataclass(frozen=True)
class Records:
    """`frame` has the columns id (categorical), date and state, in the file's order."""

    name: str
    frame: pd.DataFrame
    grades: tuple[str, ...]
    note: str


def read_records(
    source: Source,
    *,
    date_format: str | None = None,
    scale: str | Sequence[str] = "letter",
    columns: Sequence[str] | None = None,
) -> Records:
    table = read_table(source, "histories")
    positions = _locate(table, columns)
    _refuse_several_agencies(table)
    ids = _read_ids(table, positions[0])
    dates, spelling = read_dates(table, positions[1], date_format)
    states, grades = _read_states(table, positions[2], scale)
    used = ", ".join(table.headers[position] for position in positions)
    return Records(
        table.name,
        pd.DataFrame({"id": ids, "date": dates, "state": states}),
        grades,
        f"{len(states):,} records of {len(ids.categories):,} issuers, from columns {used} "
        f"(dates as {spelling}).",
    )


def read_issue_dates(source: Source, date_format: str | None = None) -> pd.DataFrame:
    """Return the columns id and date of a table of debt issues."""
    table = read_table(source, "issues")
    ids, dates = (_require(table, role, "rename it") for role in ("id", "date"))
    return pd.DataFrame(
        {"id": _read_ids(table, ids), "date": read_dates(table, dates, date_format)[0]}
    )


def _require(table: Table, role: str, remedy: str) -> int:
    position = table.find(role, *_HEADERS[role], remedy=remedy)
    if position is None:
        raise table.missing(role, f"call one {role!r}, or {remedy}")
    return position


def _locate(table: Table, columns: Sequence[str] | None) -> list[int]:
    if columns is None:
        return [_require(table, role, _NAME_THEM) for role in _HEADERS]
    if isinstance(columns, str) or not len(set(columns)) == len(columns) == 3:
        raise InputError(f"columns is {columns!r}; {_NAME_THEM}")
    positions = []
    for role, header in zip(_HEADERS, columns, strict=True):
        if (position := table.find(role, [header])) is None:
            hint = checks.suggestion(header, table.headers)
            raise table.missing(repr(header), f"correct the option columns{hint}")
        positions.append(position)
    return positions


def _refuse_several_agencies(table: Table) -> None:
    column = table.find("agency", ("agency", "rating agency", "rating agency name"))
    if column is not None and len(agencies := table.distinct(column)[1]) > 1:
        raise InputError(
            f"{table.name}, column {table.headers[column]!r} holds several agencies "
            f"({', '.join(map(repr, agencies[:6]))}), whose disagreements would count as rating "
            "changes; keep the rows of one"
        )


def _read_ids(table: Table, column: int) -> "pd.Categorical[str]":
    codes, ids = table.distinct(column)
    if "" in ids:
        problem = "the id is blank; fill it in or delete the row"
        raise table.refuse(column, codes, [ids.index("")], problem)
    if broken := [code for code, text in enumerate(ids) if "\n" in text or "\r" in text]:
        problem = f"the id {ids[broken[0]]!r:.50} spans lines; check its quotation marks"
        raise table.refuse(column, codes, broken, problem)
    # Sorted, so that the order of the rows changes no result.
    return pd.Categorical.from_codes(codes, pd.Index(ids)).reorder_categories(sorted(ids))


def _read_states(
    table: Table, column: int, choice: str | Sequence[str]
) -> tuple[NDArray[np.int64], tuple[str, ...]]:
    codes, labels = table.distinct(column)
    scale = Scale.for_labels(choice, labels)
    states = [scale.state(label) for label in labels]
    if unknown := [code for code, state in enumerate(states) if state is None]:
        label = labels[unknown[0]]
        problem = f"{label!r} is not a known rating" if label else "the rating is blank"
        raise table.refuse(column, codes, unknown, f"{problem}; {scale.remedy()}")
    return np.array(states, np.int64)[codes], scale.grades
