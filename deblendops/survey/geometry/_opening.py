"""Read a delivery's table and headers, and make the `Survey` of its form."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace

import numpy as np

from ... import _checks
from .. import logs
from ..formats import Dataset
from . import _forms, _keys
from ._cut_survey import CutSurvey
from ._delivery import Delivery
from ._index import Traces
from ._long_survey import RecordSurvey, TimedSurvey
from ._signatures import without_pilots
from ._survey import Survey

_PROBED, _COPIES = 6, 4  # receivers on which the times are checked, and copies of their traces
_SURVEYS: dict[str, type[Survey]] = {
    _forms.CUTS: CutSurvey,
    _forms.RECORDS: RecordSurvey,
    _forms.ONE_RECORD: RecordSurvey,
    _forms.TIMED: TimedSurvey,
}


def survey_of(
    data: Dataset,
    given: Delivery,
    limited: Callable[[int], AbstractContextManager[None]] = lambda _: nullcontext(),
) -> Survey:
    """The checks against the data run `limited` to about so many bytes."""
    table = None if given.times is None else logs.read_table(given.times, codes=given.codes)
    nt = None if given.nt is None else _checks.count(given.nt, "nt")
    sweep, duration = given.sweep, data.samples * data.dt
    traces = without_pilots(Traces.scanned(data, given.shot_key, given.receiver_key), given.pilot)
    data, unit = traces.data, 1.0
    if table is not None:
        held = np.unique(traces.scan.shot[:, -1])
        table, unit = _keys.in_whole_numbers(table, held, traces.scan.point_unit)
        if unit != 1:
            note = f"shots are numbered in steps of {unit:g} of a point"
            table = replace(table, notes=(*table.notes, note))
        table = _keys.keyed(table, given.times, len(traces.shot_key) * bool(data.format.header))
    kind = _forms.CUTS if given.method == "blend" else _forms.form_of(traces, table, nt)
    if sweep is not None and kind != _forms.TIMED and sweep[-1] > duration:
        raise ValueError(
            f"the sweep lasts {sweep[-1]:g} s but the traces of {data.name} only "
            f"{duration:g} s: --sweep takes two frequencies in hertz and a length in seconds"
        )
    probed = min(data.count, _PROBED * len(np.unique(traces.shots))) if kind == _forms.CUTS else 0
    with limited(_COPIES * probed * data.samples * np.dtype(data.dtype).itemsize):
        return _SURVEYS[kind](given, traces, table, kind, unit)
