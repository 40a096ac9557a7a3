"""A user's table, which remembers where each cell came from."""

import codecs
import csv
import io
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pysim import checks
from pysim.checks import InputError

Source = str | os.PathLike[str] | pd.DataFrame

BLANKS = ("", ".", "na", "n/a", "#n/a", "nan", "null", "-")  # a missing value in a series
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?")


def simplify(header: str) -> str:
    """Drop case, spaces and punctuation, so that 'Issuer ID' equals 'issuer_id'."""
    return re.sub(r"[\W_]", "", header.lower())


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


@dataclass(frozen=True)
class Table:
    """Columns go by position. The index of `cells` is the file's line or the frame's row."""

    name: str
    headers: list[str]
    cells: pd.DataFrame
    row_word: str

    def place(self, row: int, column: int | None = None) -> str:
        place = f"{self.name}, {self.row_word} {self.cells.index[row]}"
        if column is None:
            return place
        return f"{place}, column {self.headers[column] or column + 1!r}"

    def find(self, role: str, *tiers: Sequence[str], remedy: str = "rename one") -> int | None:
        """Return the column with a header from the first tier of names that has any."""
        for names in tiers:
            wanted = set(map(simplify, names))
            found = [i for i, header in enumerate(self.headers) if simplify(header) in wanted]
            if len(found) > 1:
                both = " and ".join(repr(self.headers[i]) for i in found)
                raise InputError(f"{self.name}: columns {both} could each be the {role}; {remedy}")
            if found:
                return found[0]
        return None

    def missing(self, role: str, remedy: str) -> InputError:
        headers = ", ".join(repr(header[:30]) for header in self.headers[:12])
        return InputError(f"{self.name} has no {role} column (its header is {headers}); {remedy}")

    def distinct(self, column: int) -> tuple[NDArray[np.intp], list[str]]:
        """Return a code per row, and the trimmed text of each code in order of appearance."""
        codes, values = pd.factorize(self.cells[column], use_na_sentinel=False)
        merged, texts = pd.factorize(np.array([_as_text(value) for value in values], object))
        return merged[codes], list(texts)

    def text(self, column: int) -> list[str]:
        codes, texts = self.distinct(column)
        return [texts[code] for code in codes]

    def numbers(self, column: int) -> NDArray[np.float64]:
        texts = self.text(column)
        for row, text in enumerate(texts):
            if not is_number(text):
                raise InputError(
                    f"{self.place(row, column)}: {text!r} is not a number; write one with a "
                    "decimal point and no separators or units (0 for none)"
                )
        return np.array(texts, float)

    def refuse(
        self, column: int, codes: NDArray[np.intp], bad: Sequence[int], problem: str
    ) -> InputError:
        """Return the error for the first row with one of the `bad` codes, counting the rest."""
        rows = np.flatnonzero(np.isin(codes, bad))
        others = f" ({len(rows):,} rows have such a fault)" if len(rows) > 1 else ""
        return InputError(f"{self.place(int(rows[0]), column)}: {problem}{others}")


def read_table(source: Source, kind: str) -> Table:
    """Read delimited text, or take a DataFrame, which messages then call "the `kind`"."""
    if isinstance(source, pd.DataFrame):
        table = _from_frame(source, f"the {kind} DataFrame")
    elif isinstance(source, str | os.PathLike):
        table = _from_text(_decode(Path(source)), str(source))
    else:
        raise InputError(f"the {kind} is a {type(source).__name__}; give a path or a DataFrame")
    if table.cells.empty:
        raise InputError(f"{table.name} has a header but no rows; give a table with data")
    return table


def _as_text(value: Any) -> str:
    if isinstance(value, str):
        return value.strip()
    if pd.isna(value):
        return ""
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _from_frame(frame: pd.DataFrame, name: str) -> Table:
    if any(frame.index.names) or frame.index.dtype.kind not in "iu":  # the index is data
        frame = frame.reset_index(allow_duplicates=True)
    headers = [_as_text(header) for header in frame.columns]
    return Table(name, headers, frame.set_axis(range(len(headers)), axis=1), "row")


def _decode(path: Path) -> str:
    contents = checks.read_bytes(path)
    wide = contents.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    for encoding in ["utf-16"] if wide else ["utf-8-sig", "cp1252"]:
        try:
            text = contents.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text
    raise InputError(
        f"{path} is not plain text (a workbook or a compressed file, perhaps); "
        "save it as CSV in UTF-8"
    )


def _from_text(text: str, name: str) -> Table:
    lines, rows = _split(text, name)
    if not rows:
        raise InputError(f"{name} is empty; give a table with a header line and data")
    headers = [cell.strip() for cell in rows[0]]
    while not headers[-1]:
        headers.pop()
    width = len(headers)
    for line, row in zip(lines, rows, strict=True):
        if len(row) != width:
            if len(row) < width or "".join(row[width:]).strip():
                raise InputError(
                    f"{name}, line {line} has {len(row)} cell(s), but the header on line "
                    f"{lines[0]} has {width}; keep one header line, give every row a cell for "
                    "each column, and quote any text that holds the separator"
                )
            del row[width:]
    cells = pd.DataFrame(rows[1:], index=lines[1:], columns=range(width), dtype=object)
    return Table(name, headers, cells, "line")


def _split(text: str, name: str) -> tuple[list[int], list[list[str]]]:
    """Return the line number and cells of each row that is not blank."""
    first_line = re.search(r"[^\r\n]*\S[^\r\n]*", text)
    header = re.sub(r'"[^"]*"', "", first_line[0] if first_line else "")
    delimiter = max("\t;|,", key=header.count) if re.search("[\t;|,]", header) else ","
    reader = csv.reader(
        io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=True
    )
    lines, rows, line = [], [], 1
    try:
        for row in reader:
            if "".join(row).strip():
                lines.append(line)
                rows.append(row)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{name}, line {line} cannot be split into cells ({error}); check its quotation marks"
        ) from None
    return lines, rows
