"""Running studies stage by stage, and keeping what they give."""

import contextlib
import re
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from pysim import checks
from pysim.checks import InputError
from pysim.engine import tallies
from pysim.engine.schedule import tallies_in_order
from pysim.engine.study import DEFAULT_SEED, Plan, Result, Study, check_seed
from pysim.engine.tallies import Tally
from pysim.results import figures, store

if TYPE_CHECKING:
    from pysim.engine.mpi import Ranks

Progress = Callable[[str, int, int], None]  # label, replicates done, replicates in all

MAX_THREADS = 1024
_ROOT = "/"


class Job:
    """Runs studies and keeps their results. `pysim run` hands one to the scenario.

    Parameters
    ----------
    seed
        With each study's stream label, selects its random numbers.
    threads
        How many blocks to simulate at once. It never changes a result.
    """

    def __init__(self, *, seed: int = DEFAULT_SEED, threads: int = 1) -> None:
        self._seed = check_seed(seed)
        self._threads = checks.whole("threads", threads, 1, MAX_THREADS)
        self._results: dict[str, xr.Dataset] = {}
        self._state: dict[str, xr.Dataset] = {}
        self._n_studies = 0
        self._ranks: Ranks | None = None
        self._progress: Progress = lambda label, done, size: None

    @property
    def results(self) -> Mapping[str, xr.Dataset]:
        """What has been stored so far, by group name."""
        return MappingProxyType(self._results)

    def run(self, name: str, study: Study[Result]) -> Result:
        """Run a study, store its result as group `name`, and return it.

        A study with several results stores each as `name/key`, or as `key` if `name` is "/".
        """
        if name != _ROOT:
            self._check_name(name)
        if not isinstance(study, Study):
            raise InputError(
                f"the study {name!r} is a {type(study).__name__}; give a pysim.Study such as "
                "pysim.Replicates, or store a finished Dataset with job.save"
            )
        title = type(study).__name__ if name == _ROOT else name
        outcome: Any = study
        state: list[xr.Dataset] = []
        with threadpool_limits(1):  # BLAS rounds differently with more
            while isinstance(outcome, Study):
                label = f"{title}, stage {len(state) + 1}" if state else title
                tally, whole_blocks = self._simulate(label, outcome)
                state.append(whole_blocks.assign_attrs(name=name))
                outcome = outcome.conclude(tally)
        for number, stage in enumerate(state):
            self._state[f"_state/study_{self._n_studies}/stage_{number}"] = stage
        self._n_studies += 1
        if not isinstance(outcome, dict):
            return cast(Result, self.save(name, outcome))
        prefix = "" if name == _ROOT else f"{name}/"
        return cast(Result, {key: self.save(prefix + key, outcome[key]) for key in outcome})

    def save(self, name: str, dataset: xr.Dataset) -> xr.Dataset:
        """Store a result that needs no simulation as group `name`, and return it."""
        self._check_name(name)
        if isinstance(dataset, xr.DataArray):
            dataset = dataset.to_dataset(name=dataset.name or name.rpartition("/")[2])
        if not isinstance(dataset, xr.Dataset):
            raise InputError(
                f"the result {name!r} is a {type(dataset).__name__}; give an xarray.Dataset"
            )
        self._results[name] = store.storable(name, dataset)
        checks.warn(figures.lines(dataset, "warnings"))
        return self._results[name].copy(deep=True)

    def _check_name(self, name: str) -> None:
        step = r"[^\W_][\w .,+=%()-]*"
        if not isinstance(name, str) or not re.fullmatch(rf"{step}(/{step})*", name):
            raise InputError(
                f"{name!r} cannot name a result; start with a letter or digit, and go on with "
                "those, spaces or _ . , + - = % ( )"
            )
        for taken in self._results:
            if f"{name}/".startswith(f"{taken}/") or taken.startswith(f"{name}/"):
                raise InputError(f"the name {name!r} clashes with the result {taken!r}; change it")

    def _simulate(self, label: str, stage: Study[Any]) -> tuple[Tally, xr.Dataset]:
        """Return a stage's tally, and a record of it after its last whole block."""
        plan = Plan.of(stage, self._seed)
        n_whole = plan.size // plan.block_size
        total: Tally = {}
        record = _record(stage, plan, total, 0)
        self._progress(label, 0, plan.size)
        blocks = tallies_in_order(stage, plan, self._threads, self._ranks)
        with contextlib.closing(blocks):
            for index, tally in enumerate(blocks):
                if index == 0:
                    total = tally
                else:
                    tallies.merge(total, tally, index)
                if index + 1 == n_whole:  # a larger run would redo the short block after this
                    record = _record(stage, plan, total, n_whole)
                self._progress(label, min((index + 1) * plan.block_size, plan.size), plan.size)
        return total, record


def _record(stage: Study[Any], plan: Plan, tally: Tally, n_blocks: int) -> xr.Dataset:
    variables = {}
    for name, part in tally.items():
        for field, values in part.arrays().items():
            key = f"{name}.{field}"
            dims = [f"{key}.axis_{number}" for number in range(np.ndim(values))]
            attrs = {"long_name": key, "units": "", "part": type(part).__name__}
            variables[key] = xr.Variable(dims, values, attrs)
            for dim, size in zip(dims, np.shape(values), strict=True):
                variables |= figures.axis(dim, np.arange(size), dim, "index")
    return xr.Dataset(variables).assign_attrs(
        study=type(stage).__name__,
        stream=plan.stream,
        size=plan.size,
        block_size=plan.block_size,
        blocks=n_blocks,
    )


def run(study: Study[Result], *, seed: int = DEFAULT_SEED, threads: int = 1) -> Result:
    """Run one study and return its result, with the same bits as `pysim run` gives."""
    return Job(seed=seed, threads=threads).run("result", study)
