"""Write a Green's function as shot gathers."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from segyio import TraceField

from . import formats, runs
from .formats import Dataset
from .geometry import FirstSample, VirtualShots


@dataclass(frozen=True)
class ShotWriter:
    """In the format of `response`, with the headers of its traces `stations`."""

    shots: VirtualShots
    count: int  # of virtual sources
    response: Dataset
    stations: np.ndarray
    lags: tuple[int, int]  # samples in all, and before time zero
    channels: np.ndarray | None = None  # numbers for receivers whose own do not identify them
    spreads: np.ndarray | None = None  # each shot's own receivers, if it has not all

    @property
    def _width(self) -> int:
        return len(self.stations) if self.spreads is None else self.spreads.shape[1]

    @cached_property
    def _delay(self) -> FirstSample:
        return FirstSample.before(self.lags[1], self.response)

    @cached_property
    def _output(self) -> formats.Output:
        shape, samples = (self.count, self._width), self.lags[0] + self._delay.padding
        return formats.Output(self.response, samples, np.array([shape[0] * shape[1]]), shape)

    @cached_property
    def _headers(self) -> np.ndarray:
        headers = self.response.headers(self.stations)
        if headers.size:
            own = {} if self.channels is None else {TraceField.TraceNumber: self.channels}
            order = self.response.format.order
            formats.patch(headers, order, {TraceField.TraceWeightingFactor: 0, **own})
        return headers

    @property
    def layout(self) -> runs.FileLayout:
        """With a shot for a trace."""
        form = self._output.format
        stride = form.stride - max(form.header - formats.TRACE_HEADER, 0)
        head = self._output.head(self.response.files[0])
        return runs.FileLayout(head, stride * self._width, self.count, b"")

    @property
    def notes(self) -> list[str]:
        return self._delay.notes + self._output.notes

    def encoded(self, row: int, gather: np.ndarray) -> np.ndarray:
        headers, form = self._headers, self._output.format
        if headers.size:
            headers = headers if self.spreads is None else headers[self.spreads[row]]
            headers = self.shots.headers(row, headers, self.response, self._delay)
        return formats.plain(formats.encoded(headers, self._delay.padded(gather), form), form)
