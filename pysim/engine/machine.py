"""What this process runs on."""

import os
import platform
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

import pysim

_PACKAGES = ("numpy", "scipy", "pandas", "xarray", "h5py", "h5netcdf", "mpi4py")


@dataclass(frozen=True)
class Machine:
    host: str
    processor: str
    cores: int

    @classmethod
    def here(cls) -> "Machine":
        affinity = getattr(os, "sched_getaffinity", None)  # honours binding; not on macOS
        cores = len(affinity(0)) if affinity else os.cpu_count() or 1
        return cls(platform.node(), _processor(), cores)


def _processor() -> str:
    try:
        lines = Path("/proc/cpuinfo").read_text().partition("\n\n")[0].splitlines()
    except OSError:
        lines = []
    fields = {key.strip(): value.strip() for key, _, value in (x.partition(":") for x in lines)}
    if "model name" in fields and "model" in fields:  # virtual machines blur the name
        return (
            f"{fields['model name']} (family {fields.get('cpu family')}, model {fields['model']})"
        )
    return f"{platform.machine()} {fields.get('CPU part', '')}".strip()


def versions() -> dict[str, str]:
    """Return the versions that a result can depend on."""
    found = {"pysim": pysim.__version__, "python": platform.python_version()}
    for package in _PACKAGES:
        try:
            found[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            found[package] = "not installed"
    return found


def layout_warnings(machines: list[Machine], n_threads: int) -> list[str]:
    warnings = []
    if len(processors := sorted({machine.processor for machine in machines})) > 1:
        warnings.append(
            f"The job mixes processor types ({'; '.join(processors)}). pysim's kernels give the "
            "same bits on all, but NumPy code in a study may not."
        )
    if (cores := min(machine.cores for machine in machines)) < n_threads:
        remedy = "; with Open MPI pass --bind-to none" if len(machines) > 1 else ""
        warnings.append(f"{n_threads} threads share {cores} core(s){remedy}.")
    return warnings
