"""What deblending removed, as a file like its output."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .. import __version__, _threads
from . import formats, runs
from .geometry import Survey


def history(step: str) -> str:
    """The line that an output's text header gains."""
    return f"deblendops {__version__}: {step}"


def fill_difference(
    survey: Survey, written: formats.Dataset, journal: runs.Journal
) -> formats.Output:
    """Fill the working file with the traces before deblending, less the `written` ones."""
    output = replace(survey.output, history=history("removed by deblending"))
    form, head = output.format, output.surround()[0]
    journal.layout, journal.worth_keeping = journal.layout._replace(head=head), False
    journal.begin({}, {})

    def write(numbers: np.ndarray, traces: np.ndarray) -> None:
        journal.write(numbers, formats.encoded(written.headers(numbers), traces, form))

    for numbers, _ in survey.auxiliary_traces():
        write(numbers, np.zeros((len(numbers), form.samples), written.dtype))
    if survey.holds_crosstalk:
        order = np.argsort(survey.targets, axis=None)[np.count_nonzero(survey.targets < 0) :]
        for part in _threads.blocks(len(order), formats.CHUNK // form.stride):
            numbers, live = survey.targets.flat[order[part]], survey.live.flat[order[part]]
            write(numbers, survey.data.cube(np.where(live, numbers, -1)) - written.cube(numbers))
        return output
    for receiver, targets in enumerate(survey.targets.T):
        before, shots = survey.with_crosstalk(receiver), np.flatnonzero(targets >= 0)
        for part in _threads.blocks(len(shots), formats.CHUNK // form.stride):
            write(targets[shots[part]], before[shots[part]] - written.cube(targets[shots[part]]))
    return output
