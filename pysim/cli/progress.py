"""Progress on standard error: a bar in a terminal, plain lines elsewhere."""

import datetime
import sys
import time

from rich import progress
from rich.console import Console

_FIRST_LINE, _SLOWEST_LINES = 2.0, 60.0  # seconds


class Quiet:
    def __call__(self, label: str, done: int, size: int) -> None:
        pass

    def close(self) -> None:
        pass


class Lines(Quiet):
    """Lines come less often as the run goes on, so a long job's log stays short."""

    def __init__(self) -> None:
        self._started = self._due = 0.0

    def __call__(self, label: str, done: int, size: int) -> None:
        if done == 0:
            self._started, self._due = time.monotonic(), _FIRST_LINE
            return
        elapsed = time.monotonic() - self._started
        if done == size:
            print(f"{label}: {size:,} of {size:,} (100%) in {elapsed:.1f} s", file=sys.stderr)
        elif elapsed >= self._due:
            left = datetime.timedelta(seconds=round(elapsed * (size - done) / done))
            percent = 100 * done // size
            print(f"{label}: {done:,} of {size:,} ({percent}%), {left} left", file=sys.stderr)
            self._due = elapsed + min(elapsed, _SLOWEST_LINES)


class Bar(Quiet):
    def __init__(self) -> None:
        self._bar: progress.Progress | None = None

    def __call__(self, label: str, done: int, size: int) -> None:
        if self._bar is None:
            self._bar = progress.Progress(
                progress.TextColumn("{task.description}", markup=False),
                progress.BarColumn(),
                progress.TaskProgressColumn(),
                progress.TimeRemainingColumn(),
                progress.TextColumn("left"),
                console=Console(stderr=True),
                transient=True,
                redirect_stdout=sys.stdout.isatty(),
            )
            self._bar.add_task(label, total=size)
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], completed=done)
        if done == size:
            self.close()

    def close(self) -> None:
        if self._bar:
            self._bar.stop()
        self._bar = None


def display(quiet: bool) -> Quiet:
    if quiet:
        return Quiet()
    return Bar() if sys.stderr.isatty() else Lines()
