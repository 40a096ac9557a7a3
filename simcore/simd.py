"""The run-time choice of instruction set."""

import os

from simcore._cpu import highest_level

_NAMES = ("baseline", "avx2", "avx512")
AVAILABLE = _NAMES[: highest_level() + 1]


class UnavailableError(ValueError):
    """PYSIM_SIMD names an instruction set that cannot be used here."""


def selected() -> str:
    """Return the set that PYSIM_SIMD forces, or else the widest available."""
    name = os.environ.get("PYSIM_SIMD", "").strip().lower() or AVAILABLE[-1]
    if name not in AVAILABLE:
        raise UnavailableError(
            f"PYSIM_SIMD is {name!r}, but this processor offers {', '.join(AVAILABLE)}; "
            "choose one of those, or unset it"
        )
    return name


def level() -> int:
    """Return the index of the selected set in each kernel's array of copies."""
    return _NAMES.index(selected())
