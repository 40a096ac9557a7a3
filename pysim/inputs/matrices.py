"""Transition matrices, as counts, fractions or percent."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pysim import checks
from pysim.checks import InputError
from pysim.inputs import labels
from pysim.inputs.table import Source, Table, is_number, read_table, simplify

Floats = NDArray[np.float64]

ROW_SUM_TOLERANCE = 0.005
_TOTALS = {"fractions": 1.0, "percent": 100.0}
_LAYOUT = "give a header such as from,AAA,...,D and start each row with its grade"
_SEVEN_GRADES = ["AAA", "AA", "A", "BBB", "BB", "B", "CCC"]


@dataclass(frozen=True)
class Moves:
    """`values` is K by K+1, default last. An empty row is a grade with no issuers."""

    name: str
    grades: tuple[str, ...]
    values: Floats
    are_counts: bool
    notes: list[str]


def read_moves(source: Source, *, units: str | None, withdrawn: str, as_printed: bool) -> Moves:
    """Return counts, or probabilities whose rows sum to 1 unless `as_printed`."""
    table, notes = read_table(source, "matrix"), list[str]()
    table, label_column = _with_labels(table, notes)
    names = table.text(label_column)
    rows = _grade_rows(table, names)
    grades = labels.check_grades(f"the first column of {table.name}", [names[row] for row in rows])
    columns = _state_columns(table, label_column, grades, notes)
    values = np.column_stack([_amounts(table, column) for column in columns])
    _check_absorbing(table, names, values, len(grades))
    _check_totals(table, rows, values.sum(axis=1))
    values = values[rows]
    if units is None:
        units = _infer_units(table, values)
    units = checks.choice("units", units, ("counts", *_TOTALS))
    _check_rows(table, rows, grades, values, units)
    notes.insert(0, f"Matrix: {table.name}, read as {units}.")
    if units != "counts":
        values = values / _TOTALS[units]
        if not as_printed:
            values = rescaled(values, grades, notes)
    values = _without_withdrawals(values, withdrawn, units == "counts", notes)
    return Moves(table.name, grades, values, units == "counts", [" ".join(notes)])


def rescaled(values: Floats, grades: tuple[str, ...], notes: list[str]) -> Floats:
    """Make each row that is not empty sum to 1, and note those that did not."""
    totals = values.sum(axis=1)
    totals[totals == 0] = 1
    gaps = np.abs(totals - 1)
    if gaps.max() > 1e-12:
        worst = int(gaps.argmax())
        notes.append(
            f"{(gaps > 1e-12).sum()} row(s) rescaled to sum to 1; the furthest, "
            f"{grades[worst]}, summed to {totals[worst]:.8g}."
        )
    return np.asarray(values / totals[:, None])


def _with_labels(table: Table, notes: list[str]) -> tuple[Table, int]:
    """Find the column of row labels, supplying one where the rows have none."""
    n_rows, n_columns = table.cells.shape
    column = table.find("row label", ("from", "rating", "from rating", "grade"))
    if column is not None:
        return table, column
    counting = [str(number) for number in range(n_columns + 1)]
    if table.headers in (counting[:-1], counting[1:]) and n_rows == n_columns:
        states = [*(_SEVEN_GRADES if n_rows == 8 else table.headers[:-1]), labels.DEFAULT]
        notes.append(f"The states have no labels, and are taken as {', '.join(states)}.")
    elif _names_a_state(table.headers[0]) and all(map(is_number, table.text(0))):
        states = table.headers
        if n_rows > n_columns:
            raise InputError(f"{table.name} has more rows than columns; {_LAYOUT}")
        notes.append("The rows have no labels, and are taken in the order of the columns.")
    else:
        return table, 0
    cells = table.cells.copy()
    cells[n_columns] = states[:n_rows]
    return Table(table.name, [*states, "from"], cells, table.row_word), n_columns


def _names_a_state(text: str) -> bool:
    return labels.rank(text) is not None or labels.is_default(text) or labels.is_withdrawal(text)


def _grade_rows(table: Table, names: list[str]) -> list[int]:
    """Return the rows of the grades, best first. A bank's own grades keep the file's order."""
    for row, name in enumerate(names):
        if any(labels.same(name, earlier) for earlier in names[:row]):
            raise InputError(
                f"{table.place(row)}: a second row for {name!r}; keep one matrix in the file, "
                f"and {_LAYOUT}"
            )
    rows = [
        row
        for row, name in enumerate(names)
        if not (labels.is_default(name) or labels.is_withdrawal(name))
    ]
    for row in rows:
        if not any(labels.same(names[row], header) for header in table.headers):
            raise InputError(f"{table.place(row)}: no column is headed {names[row]!r}; {_LAYOUT}")
    if any(labels.rank(names[row]) is None for row in rows):
        return rows
    return sorted(rows, key=lambda row: labels.rank(names[row]) or 0)


def _state_columns(
    table: Table, label_column: int, grades: tuple[str, ...], notes: list[str]
) -> list[int]:
    """Return the columns of the grades, of default and, if there is one, of withdrawal."""
    found: dict[int, int] = {}
    scale, ignored = labels.Scale(grades, "own"), []
    for column, header in enumerate(table.headers):
        if column == label_column:
            continue
        state = scale.state(header)
        if state in found:
            raise InputError(
                f"{table.name}: columns {table.headers[found[state]]!r} and {header!r} mean the "
                "same state; add them together"
            )
        if state is not None:
            found[state] = column
        elif simplify(header) in ("year", "size", "cnt", "count", "issuers", "total", "sum", "n"):
            ignored.append(header)
        else:  # leaving it out of a table of counts would go unnoticed
            raise InputError(
                f"{table.name}: column {header!r} is not default, withdrawal or a grade with a "
                "row; add its row, head it D or NR, or delete it"
            )
    if len(grades) not in found:
        raise table.missing("default", "add one headed D")
    if ignored:
        notes.append(f"Ignored the column(s) {', '.join(ignored)}.")
    return [found[state] for state in sorted(found)]


def _amounts(table: Table, column: int) -> Floats:
    values = table.numbers(column)
    if (values < 0).any():
        row = int(np.argmax(values < 0))
        raise InputError(
            f"{table.place(row, column)}: {values[row]:g} is negative; give probabilities or "
            "counts of moves, not a generator's rates"
        )
    return values


def _check_absorbing(table: Table, names: list[str], values: Floats, n_grades: int) -> None:
    for row, name in enumerate(names):
        if (labels.is_default(name) or labels.is_withdrawal(name)) and (
            values[row, : n_grades + labels.is_withdrawal(name)].any()
        ):
            raise InputError(
                f"{table.place(row)}: the row {name!r} moves to other states, but default and "
                "withdrawal are final; delete the row, or rename it if it is a grade"
            )


def _check_totals(table: Table, rows: list[int], sums: Floats) -> None:
    """Hold each row to its stated total, which for probabilities may be a count of issuers."""
    if (column := table.find("total", ("total", "sum"))) is None:
        return
    stated = table.numbers(column)
    agrees = np.isclose(sums, stated, ROW_SUM_TOLERANCE, 0)[rows]
    if agrees.any() and not agrees.all():
        row = rows[int(np.argmin(agrees))]
        raise InputError(
            f"{table.place(row, column)}: the total is {stated[row]:g}, but the row sums to "
            f"{sums[row]:g}; correct one, or add the missing D or NR column"
        )


def _infer_units(table: Table, values: Floats) -> str:
    """Go by most rows, so that one mistyped row is refused and not taken for counts."""
    totals = values.sum(axis=1)
    totals = totals[totals > 0]
    whole = bool((values == values.round()).all())
    if whole and not (totals.size and np.mean(np.abs(totals - 100) <= 1) >= 0.5):
        if totals.size > 2 and ((totals >= 75) & (totals <= 101)).all():
            raise InputError(
                f"{table.name}: every row sums to {totals.min():g} to {totals.max():g}, which "
                "could be counts, or percent without a column; add the missing D or NR column, or "
                "set units=counts"
            )
        return "counts"
    return "percent" if np.median(totals) > 10 else "fractions"


def _check_rows(
    table: Table, rows: list[int], grades: tuple[str, ...], values: Floats, units: str
) -> None:
    if not values.any():
        raise InputError(f"{table.name} holds only zeros; give counts or probabilities of moves")
    for row, grade, amounts in zip(rows, grades, values, strict=True):
        total = amounts.sum()
        if units == "counts" or total == 0:
            continue
        if abs(total / _TOTALS[units] - 1) > ROW_SUM_TOLERANCE + 1e-12:
            raise InputError(
                f"{table.place(row)}: the row {grade!r} sums to {total:.6g}, not "
                f"{_TOTALS[units]:g} within {ROW_SUM_TOLERANCE * _TOTALS[units]:g}; correct it, "
                "add the missing D or NR column, or set units=counts if these are counts"
            )


def _without_withdrawals(
    values: Floats, withdrawn: str, are_counts: bool, notes: list[str]
) -> Floats:
    stay = checks.choice("withdrawn", withdrawn, ("remove", "stay")) == "stay"
    n_grades = len(values)
    if values.shape[1] == n_grades + 1:
        return values
    kept = values[:, :-1].copy()
    if stay:
        notes.append("Withdrawn ratings count as staying in their grade.")
        kept[np.diag_indices(n_grades)] += values[:, -1]
        return kept
    notes.append("Withdrawn ratings are removed: each row is divided by its sum without them.")
    return kept if are_counts else rescaled(kept, ("",) * n_grades, [])
