"""Checks that both fits make on the tables that they are given."""

from collections.abc import Iterable

from pysim.checks import InputError
from pysim.inputs.series import Series


def check_described(name: str, table: object, **options: object) -> None:
    """Refuse options for a table that was left out: they would do nothing, or misread ours."""
    for option, value in options.items():
        if table is None and value is not None:
            raise InputError(
                f"{option} is {value!r}, but there is no table of {name} for it to describe; give "
                f"{name}, or leave {option} out"
            )


def is_corporate(series: Series) -> bool:
    """Whether this is one of the US Treasury's high-quality-market corporate rates."""
    return series.header.lower().startswith("hqm")


def check_riskless(curve: Iterable[Series], remedy: str) -> None:
    for each in filter(is_corporate, curve):
        raise InputError(f"{each.name} is a corporate rate; {remedy}")
