"""What the engine costs: starting and ending a command, and sharing a job between two cores.

Two threads and two ranks are each set beside the best that two cores can do: two separate runs
at once, each of half the size. All three are whole commands, timed by the wall clock.
"""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import timing

MPIRUN = [str(Path(timing.PYSIM).with_name("mpirun")), "-n", "2"]
ROUNDS = 6  # each layout runs first, second and last equally often
JOBS = {
    "first_passage": ("paths", 5_000_000),
    "portfolio_loss": ("paths", 6_000_000),
    "default_share": ("replicates", 100_000),
}


def at_once(commands: list[list[str]], folder: str) -> float:
    for earlier in Path(folder).glob("*.h5"):
        earlier.unlink()
    started = time.perf_counter()
    running = [subprocess.Popen(each, cwd=folder, stdout=subprocess.DEVNULL) for each in commands]
    if any([process.wait() for process in running]):  # noqa: C419  (wait for them all)
        raise SystemExit(f"failed: {commands}")
    return time.perf_counter() - started


def two_cores(name: str, folder: str) -> None:
    option, size = JOBS[name]

    def run(output: str, count: int) -> list[str]:
        return [*timing.RUN, name, f"--set={option}={count}", "-o", output]

    layouts = {
        "two halves": [run("a.h5", size // 2), run("b.h5", size // 2)],
        "two threads": [[*run("a.h5", size), "--threads=2"]],
        "two ranks": [[*MPIRUN, *run("a.h5", size)]],
    }
    commands, times = list(layouts.values()), np.empty((ROUNDS, len(layouts)))
    for row in range(ROUNDS):
        for column in np.roll(range(len(layouts)), row):
            times[row, column] = at_once(commands[column], folder)
    print(f"{name}, {size:,} {option}; two halves take {np.median(times[:, 0]):.1f} s:")
    for column, layout in list(enumerate(layouts))[1:]:
        print(f"  {layout:<12}{timing.spread(times[:, 0] / times[:, column])}", flush=True)


if __name__ == "__main__":
    small = {
        "pysim --help": [timing.PYSIM, "--help"],
        "toy_loss": [*timing.RUN, "toy_loss"],
        "default_share, 400 replicates": [*timing.RUN, "default_share", "--set=replicates=400"],
    }
    timing.time_commands(small, 5)
    with tempfile.TemporaryDirectory() as temporary:
        for each in JOBS:
            two_cores(each, temporary)
