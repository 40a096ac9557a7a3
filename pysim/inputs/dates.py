"""Dates. One spelling is settled for a whole column, and never guessed."""

import contextlib
import datetime
import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pysim.checks import InputError
from pysim.inputs.table import Table

Dates = NDArray[np.datetime64]
DateLike = datetime.date | np.datetime64 | str

_FIRST, _LAST = np.datetime64("1800-01-01"), np.datetime64("2200-01-01")
_TIME = re.compile(r"[T ]+(\d{1,2}):(\d\d)(?::(\d\d)(?:\.\d+)?)?$")
_SPELLINGS = (
    *(mark.join(order) for order in [("%Y", "%m", "%d")] for mark in ("-", "/", ".", "")),
    *(mark.join((*order, "%Y")) for order in [("%d", "%m"), ("%m", "%d")] for mark in "-/."),
    *(form.format(month) for form in ("{} %d %Y", "{} %d, %Y") for month in ("%b", "%B")),
    *(form.format(month) for form in ("%d {} %Y", "%d-{}-%Y") for month in ("%b", "%B")),
)


def as_date(name: str, value: DateLike) -> datetime.date:
    """Return an argument as a date. Text must be YYYY-MM-DD."""
    with contextlib.suppress(ValueError):
        day = datetime.date.fromisoformat(value) if isinstance(value, str) else value
        if isinstance(day, datetime.date | np.datetime64) and not pd.isna(day):
            day = pd.Timestamp(day).date()
            if _FIRST <= np.datetime64(day) < _LAST:
                return day
    raise InputError(f"{name} is {str(value)!r}; give a date from 1800 to 2199 as YYYY-MM-DD")


def read_dates(table: Table, column: int, date_format: str | None = None) -> tuple[Dates, str]:
    """Return a column as datetime64[s], and the spelling that it was read with."""
    cells = table.cells[column]
    if isinstance(cells.dtype, pd.DatetimeTZDtype):
        table = Table(table.name, table.headers, table.cells.copy(), table.row_word)
        table.cells[column] = cells.dt.tz_localize(None)
    codes, texts = table.distinct(column)
    spellings = _SPELLINGS
    if date_format is not None and cells.dtype.kind != "M":
        spellings = (_checked_format(date_format),)
    readings = _readings(texts, spellings)
    complete = {spelling: dates for spelling, dates in readings.items() if not _faults(dates)}
    if not complete:
        spelling = min(readings, key=lambda each: np.isnat(readings[each])[codes].sum())
        bad = _faults(readings[spelling])
        problem = _unreadable(texts[bad[0]], spelling, date_format, len(bad) == len(texts))
        raise table.refuse(column, codes, bad, problem)
    (spelling, dates), *rivals = complete.items()
    for rival, other in rivals:
        if (differing := np.flatnonzero(dates != other)).size:
            code = int(differing[0])
            raise InputError(
                f"{table.place(int(np.argmax(codes == code)), column)}: {texts[code]!r} is "
                "ambiguous, and no date in the column tells day from month; set "
                f"date_format={spelling} or date_format={rival}"
            )
    return dates[codes], spelling


def _checked_format(date_format: str) -> str:
    """Refuse a format that would leave the year, month or day to a default."""
    sample = datetime.datetime(2015, 3, 25, tzinfo=datetime.UTC)
    with contextlib.suppress(ValueError, TypeError, re.error):
        read_back = datetime.datetime.strptime(sample.strftime(date_format), date_format)
        if read_back.date() == sample.date():
            return date_format
    raise InputError(
        f"date_format is {date_format!r}; give strptime codes for the year, month and day, "
        "such as %d/%m/%Y or %m/%d/%y"
    )


def _readings(texts: list[str], spellings: tuple[str, ...]) -> dict[str, Dates]:
    """Parse the texts in each spelling that fits any of the first few, with NaT for misfits."""
    sample = texts[:20]
    plausible = [each for each in spellings if not np.isnat(_parse(sample, each)).all()]
    return {spelling: _parse(texts, spelling) for spelling in plausible or spellings[:1]}


def _parse(texts: list[str], spelling: str) -> Dates:
    dates = np.full(len(texts), np.datetime64("NaT"), "datetime64[s]")
    for i, text in enumerate(texts):
        seconds = 0
        if not re.search("%[HI]", spelling) and (time := _TIME.search(text)):
            text = text[: time.start()]
            seconds = min(3600 * int(time[1]) + 60 * int(time[2]) + int(time[3] or 0), 86_399)
        if spelling == "%Y%m%d" and len(text) != 8:  # strptime would take 201531 for 1 March
            continue
        with contextlib.suppress(ValueError):
            parsed = datetime.datetime.strptime(text, spelling).replace(tzinfo=None)
            dates[i] = parsed + datetime.timedelta(seconds=seconds)
    return np.where((dates >= _FIRST) & (dates < _LAST), dates, np.datetime64("NaT"))


def _faults(dates: Dates) -> list[int]:
    return [int(code) for code in np.flatnonzero(np.isnat(dates))]


def _unreadable(text: str, spelling: str, date_format: str | None, none_fit: bool) -> str:
    if not text:
        return "the date is blank; fill it in or delete the row"
    if none_fit and date_format is None:
        return (
            f"{text!r} is not a date in a spelling known here; write YYYY-MM-DD, "
            "or set date_format (such as %d/%m/%y)"
        )
    like = "as date_format says" if date_format else "like the others"
    return (
        f"{text!r} is not a date from 1800 to 2199 spelt {spelling}, {like}; "
        "correct it, or set another date_format"
    )
