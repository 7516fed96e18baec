"""Up/down deconvolution of each node's own gather in a pair of files."""

from __future__ import annotations

from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from segyio import TraceField

from .. import _checks, _threads
from .._toolkit import lag_axis
from .._warning import EarlyWarning
from ..interferometry import MDDResult, _node_index, _Splitter, _up_down_deconvolved, _Water
from . import formats, runs
from ._grids import Grid
from ._wavefields import Cube
from .geometry import FirstSample


class NodeFacts(NamedTuple):
    """What the resume log holds on a node."""

    misfit: float | None  # None if it is dead
    notes: list[str]
    expected_snr: float | None
    by_mdd: bool = False


@dataclass(frozen=True, eq=False)
class NodeGathers:
    """The work on some nodes. It holds nothing open, and can go to other machines."""

    fields: tuple[Cube, Cube]
    cells: np.ndarray  # (shots, nodes): the pressure's traces, or -1
    grid: Grid
    nodes: np.ndarray | None
    water: _Water
    calibrate: bool | None
    damping: str | float
    two_sided: bool
    data: formats.Dataset  # of the pressure

    @cached_property
    def start(self) -> FirstSample:
        return FirstSample.before(lag_axis(self.data.samples, self.two_sided).early, self.data)

    @cached_property
    def output(self) -> formats.Output:
        length = lag_axis(self.data.samples, self.two_sided).length + self.start.padding
        return formats.Output(self.data, length, np.array([np.sum(self.cells >= 0)]))

    def begins_early(self) -> bool:
        """Whether much of the response lies before time zero, at most of a few nodes."""
        count = self.cells.shape[1]
        tried = range(count // 6, count, count // 3 + 1)
        with _checks.collected_warnings() as notes, _threads.single_threaded_blas():
            live = sum(self._response(node)[1] is not None for node in tried)
        return 2 * sum(isinstance(note, EarlyWarning) for note in notes) > live

    @property
    def layout(self) -> runs.FileLayout:
        form, head = self.output.format, self.output.head(self.data.files[0])
        stride = form.stride - max(form.header - formats.TRACE_HEADER, 0)
        return runs.FileLayout(head, stride, int(self.output.counts[0]), b"")

    @cached_property
    def _splitter(self) -> _Splitter:
        waves = self.grid.waves(self.data)
        return _Splitter(waves, self.water, self.fields[0].dtype, self.grid.with_holes())

    def _response(self, node: int) -> tuple[np.ndarray, MDDResult | None]:
        splitter, waves = copy(self._splitter), self.grid.waves(self.data)
        gather = np.zeros((2, len(splitter.sensors.points), waves.shape[-1]), self.fields[0].dtype)
        gather[:, : len(self.cells)] = [field[:, node] for field in self.fields]
        if not (live := np.asarray(gather.any(axis=2))).any(axis=1).all():
            _checks.warn("a sensor is dead, so the output is zero")
            return np.zeros((len(self.cells), self.output.format.samples), gather.dtype), None
        splitter.learn(lambda _: (gather, live), 1, self.calibrate, 1)
        down, up = splitter.split(gather, live).reshape(2, *waves.shape)
        origin = _node_index(down) if self.nodes is None else self.nodes[node]
        if np.abs(origin - _node_index(down)).max() > max(0.1 * max(self.grid.shape), 3):
            _checks.warn("the loudest shots are not above the node: check its coordinates")
        found = _up_down_deconvolved(down, up, waves, self.damping, self.two_sided, origin)
        traces = splitter.sensors.from_grid(found.data.reshape(-1, len(found.times)))
        return self.start.padded(traces), found

    def response(self, node: int) -> tuple[np.ndarray, NodeFacts]:
        """A trace for each shot."""
        with _checks.collected_warnings() as notes, _threads.single_threaded_blas():
            traces, found = self._response(node)
        if found is None or found.misfit is None:
            return traces, NodeFacts(None, [*map(str, notes)], None)
        return traces, NodeFacts(float(found.misfit[0]), [*map(str, notes)], found.expected_snr)

    def encoded(self, headers: np.ndarray, traces: np.ndarray) -> np.ndarray:
        form = self.output.format
        fields = {TraceField.TraceIdentificationCode: 1, TraceField.DelayRecordingTime: 0}
        fields |= self.start.fields(form.kind) if self.two_sided else {}
        formats.patch(headers, form.order, fields)
        return formats.plain(formats.encoded(headers, traces, form), form)

    def of_node(self, node: int, traces: np.ndarray) -> np.ndarray:
        """Encoded, for the shots that it has recorded."""
        own = np.flatnonzero(self.cells[:, node] >= 0)
        return self.encoded(self.data.headers(self.cells[own, node]), traces[own])

    @cached_property
    def _firsts(self) -> np.ndarray:
        return np.r_[0, np.cumsum(np.sum(self.cells >= 0, axis=0))]

    def places(self, nodes: Iterable[int]) -> np.ndarray:
        """Of these nodes' traces in the output."""
        spans = (np.arange(*self._firsts[node : node + 2]) for node in nodes)
        return np.concatenate([np.empty(0, int), *spans])

    @property
    def memory(self) -> int:
        """For one node."""
        return sum(_Splitter.memory(self.grid.waves(self.data), self.fields[0].dtype))

    def stage(self, identity: dict[str, Any]) -> runs.FileStage:
        given = self.cells.shape[1], self.memory, self.layout, identity
        return runs.FileStage(self, "node", *given, traces=self.places)

    def __call__(self, nodes: slice, workers: int) -> tuple[np.ndarray, list[Any]]:
        parts, facts = [], []
        for node in range(nodes.start, nodes.stop):
            traces, own = self.response(node)
            parts.append(self.of_node(node, traces))
            facts.append(own)
        return np.concatenate(parts), facts
