"""The report's figures, for programs."""

from __future__ import annotations

import json
from typing import Any

import numpy as np

from ... import __version__
from ._judgement import worst
from ._run import Finished


def _plain(value: Any) -> Any:
    """JSON has no NaN."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return None if isinstance(value, float) and not np.isfinite(value) else value


def as_json(run: Finished) -> str:
    summary, judgement, survey = run.summary, run.judgement, run.survey
    found = {} if summary.found is None else summary.found._values()
    mistimed = survey.plan.shots[judgement.mistimed if judgement else []]
    figures = {
        "format": "deblendops-report",
        "version": 1,
        "release": __version__,
        "input": str(survey.data.name),
        "output": str(summary.output),
        "times": summary.times and str(summary.times),
        "seconds": summary.seconds,
        "expected_snr": summary.expected_snr,
        "typical_snr": judgement and judgement.typical,
        "grade": judgement and judgement.grade,
        "trusted_until": summary.trusted_until,
        "dt": survey.data.dt,
        "time_snr": summary.time_snr.round(2),
        "worst_shots": summary.shots[worst(summary.shot_snr)],
        "worst_receivers": summary.receivers[worst(summary.receiver_snr)],
        "mistimed": survey.numbers(mistimed),
        "unfired": summary.unfired,
        "time_kept": summary.time_kept.round(3),
        "frequencies": summary.frequencies,
        "frequency_kept": summary.frequency_kept.round(3),
        "restoring": summary.found and summary.found.restoring.round(3),
        "other_crews": [*map(vars, summary.found.crews)] if summary.found else [],
        "warnings": summary.warnings,
        "notes": summary.notes,
        "misfit": summary.misfit,
        "shots": {
            "number": summary.shots,
            "expected_snr": summary.shot_snr,
            "shift": summary.shifts,
            "strength": found.pop("strengths", None),
            "static": summary.found and summary.found.statics.round(6),
            "departure": summary.found and summary.found.departures.round(3),
            "harmonics": summary.found.harmonics.round(4)
            if summary.found and summary.found.harmonics.size
            else None,
        },
        "receivers": {
            "number": summary.receivers,
            "expected_snr": summary.receiver_snr,
            "misfit": summary.receiver_misfit,
            **found,
        },
    }
    return json.dumps(_plain(figures), allow_nan=False) + "\n"
