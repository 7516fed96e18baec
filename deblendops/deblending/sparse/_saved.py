"""A solve after a finished stage, as plain arrays, so that a stopped run can go on from there."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

import solvers

from .._result import Stage
from ._fit import Fit
from ._group import GroupRecords
from ._hypothesis import Hypothesis
from ._problem import pose

VERSION = 1
_PLAIN = ("tail", "strengths_change", "ghosts_change", "stretch", "power")


class Follower(Protocol):
    """Is told how far the solve of some receivers has come, and may keep its stages."""

    def tell(self, receivers: range, stage: str, share: float) -> None:
        """It may raise an exception to stop the solve."""

    def keep(self, receivers: range, arrays: Mapping[str, np.ndarray]) -> None: ...

    def kept(self, receivers: range) -> Mapping[str, np.ndarray] | None: ...


@dataclass
class Course:
    """How far the driver has come, and what it has run."""

    log: list[Stage]
    misfit: np.ndarray  # of each iteration of the schedule
    position: int = 0  # of the stage that is running
    revisions: int = 0


def as_arrays(fit: Fit, course: Course) -> dict[str, np.ndarray]:
    hypothesis, solution = fit.problem.hypothesis, fit.solution
    values = {
        "version": VERSION,
        "hypothesis": {name: getattr(hypothesis, name) for name in _PLAIN},
        "swell": [x is not None for x in hypothesis.swell],
        "fit": [fit.iterations, fit.done],
        "step": solution.step,
        "course": [course.position, course.revisions],
        "log": [[stage.name, stage.iterations, stage.notes] for stage in course.log],
    }
    arrays: dict[str, Any] = {
        "values": np.array(json.dumps(values)),
        "model": fit.model,
        "misfit": course.misfit,
        "last": np.array([solution.misfit[-1], solution.levels[-1]]),
        "strengths": hypothesis.strengths,
        "field": hypothesis.field,
        "ghosts": hypothesis.ghosts,
    }
    for i, (runs, noise) in enumerate(zip(hypothesis.outliers, hypothesis.noise, strict=True)):
        arrays |= {f"outliers {i}": runs, f"noise {i}": noise and noise.spectrum}
    return {name: array for name, array in arrays.items() if array is not None}


def restored(
    arrays: Mapping[str, np.ndarray], records: GroupRecords, first: Hypothesis, course: Course
) -> Fit | None:
    """Set the `course`, and return the fit; or None if the arrays are of another solve.

    The swell is taken from the `first` hypothesis.
    """
    values = json.loads(str(arrays["values"]))
    if values["version"] != VERSION or arrays["misfit"].shape != course.misfit.shape:
        return None
    if values.get("swell") != [x is not None for x in first.swell]:
        return None
    receivers = range(len(first.outliers))
    rows, nt = records.setup.layout.size, records.setup.plan.nt + values["hypothesis"]["tail"]
    if (model := arrays["model"]).shape != (rows, len(receivers), nt):
        return None
    noise = (x and replace(x, spectrum=arrays[f"noise {i}"]) for i, x in enumerate(first.noise))
    hypothesis = replace(
        first,
        outliers=tuple(arrays[f"outliers {i}"] for i in receivers),
        noise=tuple(noise),
        strengths=arrays["strengths"],
        field=arrays.get("field"),
        ghosts=arrays.get("ghosts"),
        **values["hypothesis"],
    )
    course.position, course.revisions = values["course"]
    course.log[:] = [Stage(name, count, tuple(notes)) for name, count, notes in values["log"]]
    course.misfit[:], last = arrays["misfit"], arrays["last"]
    solution = solvers.SparseSolution(model, last[:1], last[1:], values["step"], None)
    return Fit(pose(records, hypothesis), model, solution, *values["fit"])
