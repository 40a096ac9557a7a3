"""One run of a scenario, from its options to its results file."""

import datetime
import time
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pysim import checks
from pysim.checks import InputError
from pysim.engine import machine, options, provenance
from pysim.engine.job import Job, Progress
from pysim.engine.scenario import Scenario
from pysim.results import output, store
from simcore import simd

if TYPE_CHECKING:
    from pysim.engine.mpi import Ranks


class Execution(Job):
    """A job that a scenario file drives. Creating it checks all that can be checked up front."""

    def __init__(
        self,
        scenario: Scenario,
        settings: Iterable[str],
        *,
        path: Path | None,
        overwrite: bool,
        seed: int,
        threads: int,
        ranks: "Ranks | None",
        progress: Progress,
    ) -> None:
        super().__init__(seed=seed, threads=threads)
        self._ranks, self._progress = ranks, progress
        self._scenario = scenario
        self._simd = simd.selected()
        self._values = options.settle(options.options_of(scenario.function), settings)
        inputs = provenance.input_paths(self._values)
        self._inputs = provenance.hash_inputs(inputs)
        self._sources = scenario.sources()
        self._path, self._overwrite = path or Path(f"{scenario.name}.h5"), overwrite
        target = self._path if path or overwrite else output.free_name(self._path)
        output.check_writable(target, overwrite, [scenario.path, *inputs.values()])
        self._folder = Path.cwd()  # the scenario may change directory
        self._machines = ranks.machines if ranks else [machine.Machine.here()]
        self._started = time.time()
        if ranks:
            ranks.scenario = scenario

    def execute(self) -> None:
        checks.warn(machine.layout_warnings(self._machines, self._threads))
        self._scenario.function(self, **self._values)
        if not self._results:
            raise InputError(
                f"{self._scenario.path.name} stored no result; call job.run or job.save in it"
            )

    def write(self) -> Path:
        """Write the results file and return its path."""
        return self._publish(self._path, self._overwrite, complete=True)

    def rescue(self) -> Path | None:
        """After a failure, keep any finished studies in a new file beside the output."""
        if not (self._state and self._results):
            return None
        return self._publish(self._path.with_suffix(".partial.h5"), False, complete=False)

    def _publish(self, path: Path, overwrite: bool, *, complete: bool) -> Path:
        source = provenance.source_group(self._scenario.sources() | self._sources)
        groups = {**self._results, **self._state, "_source": source}
        written = output.publish(
            store.encode(groups, self.attributes(complete)), self._folder / path, overwrite
        )
        relative = not path.is_absolute() and written.is_relative_to(self._folder)
        return written.relative_to(self._folder) if relative else written

    def attributes(self, complete: bool = True) -> dict[str, Any]:
        """Return the file's root attributes. Only those named run_* vary between like runs."""
        started = datetime.datetime.fromtimestamp(self._started, datetime.UTC)
        blocks = self._ranks.blocks_by_rank.total() if self._ranks else 0
        return {
            "complete": int(complete),
            "results": "\n".join(self._results),
            "scenario": self._scenario.name,
            "seed": self._seed,
            "options": provenance.to_json(self._values),
            "inputs": provenance.to_json(self._inputs),
            "versions": provenance.to_json(machine.versions()),
            "run_started": started.isoformat(timespec="seconds"),
            "run_seconds": time.time() - self._started,
            "run_hosts": "\n".join(sorted({each.host for each in self._machines})),
            "run_processors": "\n".join(sorted({each.processor for each in self._machines})),
            "run_ranks": len(self._machines),
            "run_threads": self._threads,
            "run_simd": self._simd,
            "run_blocks_on_other_ranks": blocks,
        }
