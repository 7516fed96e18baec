"""The headers of virtual shots, each of which is a receiver that acts as a source."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from segyio import TraceField

from ... import _geometry
from .. import formats
from ..formats import Dataset

# A source's field, and the receiver's that it takes after.
_HEIGHTS = {
    TraceField.SourceSurfaceElevation: TraceField.ReceiverGroupElevation,
    TraceField.SourceDatumElevation: TraceField.ReceiverDatumElevation,
    TraceField.SourceWaterDepth: TraceField.GroupWaterDepth,
}
_TIMES = range(95, 114, 2)  # statics, delays and mutes, which share one scalar
# Of the real shot, and untrue of a virtual one: its point, midpoint and date.
_STALE = (*range(17, 26, 4), *range(157, 168, 2))
_STALE_IN_SEGY = (
    TraceField.CDP_X,
    TraceField.CDP_Y,
    TraceField.ShotPoint,
    TraceField.ShotPointScalar,
)


class FirstSample(NamedTuple):
    """The time of the first sample, as a header holds it."""

    value: int
    scalar: int
    padding: int  # zeros that must come first for that to be exact

    @classmethod
    def before(cls, early: int, data: Dataset) -> FirstSample:
        """For traces like those of `data`, with `early` samples before time zero."""
        if not (early and data.format.header):
            return cls(0, 0, 0)
        has_scalar = data.format.kind != formats.SEISMIC_UNIX
        for padding in range(10**4):
            milliseconds = np.array(-1e3 * (early + padding) * data.dt)
            scalar, whole = formats.best_scalar(milliseconds, 2)
            exact = abs(formats.scaled(whole, np.array(scalar)) - milliseconds) < 1e-3 * data.dt
            if exact and (has_scalar or scalar == 1):
                return cls(int(whole), scalar * (scalar != 1), padding)
        raise ValueError(
            f"the headers of {data.format.kind} cannot hold a start at {-early * data.dt:g} s: "
            "give a smaller nt"
        )

    def fields(self, kind: str) -> dict[int, int]:
        """For a header. Its other times are cleared, since the scalar would change them."""
        scalar = {TraceField.ScalarTraceHeader: self.scalar} if kind != formats.SEISMIC_UNIX else {}
        return dict.fromkeys(_TIMES, 0) | {TraceField.DelayRecordingTime: self.value} | scalar

    def padded(self, traces: np.ndarray) -> np.ndarray:
        return np.pad(traces, ((0, 0), (self.padding, 0)))

    @property
    def notes(self) -> list[str]:
        return [
            f"the output starts with {self.padding} sample(s) of zeros, so that its headers can "
            "hold the time of its first sample"
        ] * bool(self.padding)


class VirtualShots:
    """`traces` are one of each receiver of `incident`, and `numbers` their keys."""

    def __init__(
        self, incident: Dataset, traces: np.ndarray, numbers: np.ndarray, shot_key: tuple[int, ...]
    ) -> None:
        numbers = numbers.reshape(len(traces), -1)
        if numbers.shape[1] != len(shot_key):
            own = numbers if numbers.shape[1] == 1 else np.arange(1, len(traces) + 1)[:, None]
            numbers = np.c_[np.zeros((len(traces), len(shot_key) - 1), int), own]
        self._keys = dict(zip(shot_key, numbers.T, strict=True))
        self._points = np.nan_to_num(incident.coordinates(traces, source=False))
        self._degrees: np.ndarray | None = None
        self._heights = np.zeros((len(traces), len(_HEIGHTS)))
        if incident.format.header:
            raw, order = incident.headers(traces), incident.format.order
            heights = [formats.elevations(raw, order, start) for start in _HEIGHTS.values()]
            self._heights = np.transpose(heights) * incident.metre
            if formats.are_angles(raw, order)[0]:  # they are passed on as they are
                self._points = formats.coordinates(raw, order, source=False)
                self._degrees = formats.degrees(self._points, raw, order)
                self._points *= incident.metre

    def headers(
        self, row: int, stations: np.ndarray, response: Dataset, delay: FirstSample
    ) -> np.ndarray:
        """Of one virtual shot, from the headers of the response's receivers."""
        raw, order, count = stations.copy(), response.format.order, len(stations)
        in_segy = response.format.kind != formats.SEISMIC_UNIX
        fields: dict[int, np.ndarray | int] = dict.fromkeys(_STALE + _STALE_IN_SEGY * in_segy, 0)
        points = formats.coordinates(raw, order, source=False)
        sources = self._points / response.metre
        source = np.broadcast_to(sources[row], points.shape)
        formats.place(raw, order, np.c_[source, points])
        heights = dict(zip(_HEIGHTS, self._heights[row] / response.metre, strict=True))
        formats.set_scaled(raw, order, formats.HEIGHTS, heights)
        if self._degrees is not None:
            both = formats.degrees(points, stations, order), self._degrees
            points, sources = (
                _geometry.on_a_plane(x, self._degrees) / response.metre for x in both
            )
            source = sources[row]
        # An offset is negative against the direction in which the line is shot.
        along = (
            sources[-1] - sources[0] if np.ptp(sources, axis=0).any() else points[-1] - points[0]
        )
        offsets = np.linalg.norm(points - source, axis=1) * np.where(
            (points - source) @ along < 0, -1, 1
        )
        fields[TraceField.offset] = np.rint(offsets)
        fields[TraceField.SourceDepth] = 0
        fields |= delay.fields(response.format.kind)
        formats.patch(raw, order, fields | {start: keys[row] for start, keys in self._keys.items()})
        formats.renumber(
            raw, order, row * count + np.arange(count), np.array([count * len(sources)])
        )
        return raw
