"""A loan book's rows of totals, which must never pass for obligors."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pysim import checks
from pysim.inputs.amounts import read_numbers
from pysim.inputs.cells import TOTAL, is_total
from pysim.inputs.numerals import Floats
from pysim.inputs.reading import leave_out
from pysim.inputs.table import Flags, Table

Codes = NDArray[np.intp]

_OF_THE_BOOK = re.compile(r"(?i)\s+(book|portfolio|exposure|loans)$")
_LEAST_ROWS = 4  # among fewer, one may well be the sum of the others by chance


def without_totals(table: Table, columns: dict[str, int]) -> Table:
    """Leave out the rows that are totals beyond doubt, and refuse those that may be.

    A label alone is no proof, since Total is also a firm: the row must add others up, or lack
    what an obligor has.
    """
    labels = {role: table.distinct(columns[role]) for role in ("id", "sector")}
    hints = {
        role: _marked(*cells, TOTAL.search, "tota|sum|gesamt") for role, cells in labels.items()
    }
    nameless = _marked(*labels["id"], lambda text: not text, "\0\0")
    suspect, sectors = hints["id"] | hints["sector"] | nameless, labels["sector"][0]
    totals = np.zeros(len(sectors), bool)
    if suspect.any():
        with checks.unwarned():  # the reading proper speaks
            ead = read_numbers(replace(table, remarks=[]), columns["ead"], blanks=True)
        ead = np.nan_to_num(ead)
        lacking = np.zeros(len(ead), bool)
        for role in ("id", "sector", "ead", "lgd"):
            lacking[suspect] |= np.array(table.rows(suspect).text(columns[role])) == ""
        totals = _adds_up(ead, suspect, lacking, sectors)
        closing = _marked(*labels["id"], _ends_in_total, "")  # again, with any firm among the rows
        totals |= _adds_up(ead, suspect & (totals | lacking | closing), lacking, sectors)
        for role, (codes, texts) in labels.items():
            plain = hints[role] & _marked(codes, texts, _says_only_total, "")
            totals |= plain & lacking
            if (doubtful := plain & ~totals).any():
                remedy = leave_out(table, columns[role], texts[codes[doubtful.argmax()]])
                problem = "would count as an obligor, and sums no other rows; rename it, or "
                table.check(columns[role], doubtful, problem + remedy)
    if (kept := hints["id"] & ~totals).any():
        name = labels["id"][1][labels["id"][0][kept.argmax()]]
        table.remarks.append(f"{kept.sum():,} row(s) such as {name!r} are obligors, not totals")
    return table.without_totals(totals)


def _ends_in_total(label: str) -> bool:
    return is_total(label.rpartition(" ")[2])


def _says_only_total(label: str) -> bool:
    return is_total(_OF_THE_BOOK.sub("", label))


def _marked(codes: Codes, texts: list[str], test: Callable[[str], object], clue: str) -> Flags:
    """Mark the rows that pass `test`, which is spared where no text holds the `clue`."""
    if not re.search(clue, "\0".join(["", *texts, ""]).lower()):
        return np.zeros(len(codes), bool)
    return np.asarray(np.array([bool(test(text)) for text in texts])[codes])


def _adds_up(ead: Floats, suspect: Flags, lacking: Flags, sectors: Codes) -> Flags:
    """Mark the suspects that equal the whole book, their sector, or the rows above or below."""
    run, found = np.cumsum(suspect), np.zeros(len(ead), bool)
    for groups, own in ((0 * run, 0 * run), (sectors, sectors), (run, run), (run, run - 1)):
        sums, counts = (np.bincount(groups, x * ~suspect)[own] for x in (ead, 1.0))
        found |= np.isclose(ead, sums, 1e-3, 0) & (lacking | (counts > 1))
    return np.asarray(found & suspect & (ead > 0))


def check_ends(table: Table, column: int, ead: Floats, sectors: Codes) -> None:
    """Catch a total under any other name, by its place, its sum and a sector of its own."""
    rows = np.flatnonzero(ead > 0)
    for row in rows[[0, -1]] if len(rows) > _LEAST_ROWS else ():
        if np.isclose(2 * ead[row], ead.sum(), 1e-6, 0):
            name = table.text(column)[row]
            problem = "has the exposure of all the other rows together; if it is a total, "
            problem += leave_out(table, column, name)
            alone = (np.arange(len(ead)) == row) & ((sectors == sectors[row]).sum() == 1)
            table.check(column, alone, f"{problem}. If not, move it among the other rows")
            checks.warn([f"{table.place(row, column)}: {name!r} {problem}."])
