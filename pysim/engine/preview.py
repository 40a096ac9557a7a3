"""What a stage would give if it ended now: for a checkpoint, and for a target error."""

import contextlib
from typing import Any

import numpy as np
import xarray as xr

from pysim import checks
from pysim.engine.stage import Stage
from pysim.engine.study import Study
from pysim.engine.tallies import Sum
from pysim.results import store

ROOT = "/"  # the name of a study whose several results are stored under their own keys


def named_results(name: str, outcome: Any) -> dict[str, xr.Dataset]:
    if not isinstance(outcome, dict):
        return {name: outcome}
    return {("" if name == ROOT else f"{name}/") + key: each for key, each in outcome.items()}


def is_the_users(study: Study[Any]) -> bool:
    return not type(study).__module__.startswith("pysim.")


def preview(study: Study[Any], stage: Stage) -> dict[str, xr.Dataset]:
    """Return the results so far, or none if so small a tally gives none."""
    with contextlib.suppress(Exception), checks.unwarned(), np.errstate(all="ignore"):
        results = _results(study, stage, stage.done)
        if stage.done > 1 and (not is_the_users(study) or _knows_its_size(study, stage, results)):
            return results
    return {}


def _results(study: Study[Any], stage: Stage, size: int) -> dict[str, xr.Dataset]:
    results = named_results(stage.name, study._resized(size)._preview(stage.total()))
    return {name: store.storable(name, dataset) for name, dataset in results.items()}


def _knows_its_size(study: Study[Any], stage: Stage, results: dict[str, xr.Dataset]) -> bool:
    """Catch a `conclude` that divides its sums by a copy of the size, which would be too large."""
    parts = stage.total().values()
    if any(not isinstance(part, Sum) or np.all(part.total == stage.done) for part in parts):
        return True
    doubled = _results(study, stage, 2 * stage.done)
    return not all(results[name].equals(doubled[name]) for name in results)
