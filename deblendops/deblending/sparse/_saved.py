"""A solve after a finished stage, as plain arrays, so that a stopped run can go on from there."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from solvers import _arrays

from .._result import Stage
from ._fit import Fit
from ._problem import Problem

LARGE = 2**21  # samples in one receiver's shots, from which a solve takes seconds
_VERSION = 3
_OF_PROBLEM = ("tail", "strengths_change", "ghosts_change", "stretch", "power", "filtered", "moved")
_OF_FIT = ("misfit", "level", "threshold", "iterations", "done")


class Checkpoints(Protocol):
    """Is told how far the solve of some receivers has come, and may keep its stages."""

    def tell(self, receivers: range, stage: str, share: float) -> None:
        """It may raise an exception to stop the solve."""

    def keep(self, receivers: range, arrays: Mapping[str, np.ndarray]) -> None: ...

    def kept(self, receivers: range) -> Mapping[str, np.ndarray] | None: ...


@dataclass
class History:
    """What a solve has run, and how far it has come."""

    stages: list[Stage] = field(default_factory=list)
    misfit: list[float] = field(default_factory=list)  # of each iteration
    position: int = 0  # of the stage that is running
    revisions: int = 0


def _identity(problem: Problem) -> list[Any]:
    swell = [receiver.swell is not None for receiver in problem.receivers]
    return [_VERSION, problem.setup.options.niter, swell]


def as_arrays(fit: Fit, history: History) -> dict[str, np.ndarray]:
    problem = fit.problem
    values = {
        "identity": _identity(problem),
        "problem": {name: getattr(problem, name) for name in _OF_PROBLEM},
        "fit": {name: getattr(fit, name) for name in _OF_FIT},
        "history": [history.misfit, history.position, history.revisions],
        "stages": [[stage.name, stage.iterations, stage.notes] for stage in history.stages],
    }
    arrays: dict[str, Any] = {
        "values": np.array(json.dumps(values)),
        "model": _arrays.host(fit.model),
        "strengths": problem.strengths,
        "field": problem.field,
        "ghosts": problem.ghosts,
    }
    for i, receiver in enumerate(problem.receivers):
        arrays[f"outliers {i}"] = receiver.outliers
        arrays[f"noise {i}"] = receiver.noise and receiver.noise.spectrum
    return {name: array for name, array in arrays.items() if array is not None}


def restored(arrays: Mapping[str, np.ndarray], first: Problem) -> tuple[Fit, History] | None:
    """None if the arrays are of another solve. The swell is taken from the `first` problem."""
    values = json.loads(str(arrays["values"]))
    if values.get("identity") != _identity(first):
        return None
    learnt: dict[str, Any] = {name: arrays.get(name) for name in ("strengths", "field", "ghosts")}
    problem = replace(first, **learnt, **values["problem"])
    model = arrays["model"]
    if model.shape != problem.chain.dims:
        return None
    receivers = [*enumerate(first.receivers)]
    problem = problem.with_each(
        outliers=[arrays[f"outliers {i}"] for i, _ in receivers],
        noise=[x.noise and replace(x.noise, spectrum=arrays[f"noise {i}"]) for i, x in receivers],
    )
    stages = [Stage(name, count, tuple(notes)) for name, count, notes in values["stages"]]
    return Fit(problem, problem.placed(model), **values["fit"]), History(stages, *values["history"])
