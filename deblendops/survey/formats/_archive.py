"""The continuous records of an archive: which are used, on what clock, and from which sensor."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable
from itertools import product
from typing import Any

import numpy as np

from ..logs import Station
from . import _channels, _stations
from ._channels import Channel

_QUALITIES = "RDMQ"  # miniSEED's, from raw to controlled: only Q is sure of a corrected clock
_BRIEF = 1.0  # seconds, by which a file may run into another epoch


def channel_of(stats: Any) -> tuple[Channel, float]:
    """With its sample interval, or 0 if it holds text."""
    text = stats.get("mseed", {}).get("encoding") == "ASCII" or not stats.sampling_rate
    dt = 0.0 if text else stats.get("pace", stats.delta)
    return Channel(stats.channel, stats.network, stats.station, stats.location), dt


def _quality(stats: Any) -> int:
    return _QUALITIES.find(stats.get("mseed", {}).get("dataquality", "D"))


class Archive:
    """From the `headers` of all its traces. `asked` chooses among their sample intervals.

    `lists` are the stations of the user's table, and of the inventories that lie with the records.
    `numbers` are the receivers', and `stations` are those that each was found to stand at.
    """

    def __init__(self, headers: Iterable[Any], asked: float | None, lists: list[list[Station]]):
        found, spans = set(), defaultdict(list)
        for stats in headers:
            found.add(own := channel_of(stats))
            start = stats.starttime.timestamp
            spans[own[0]].append((_quality(stats), start, start + stats.npts * stats.delta))
        self.numbers, self.dt, self.notes = _channels.chosen(found, asked)
        self._least = {one: _least_quality(np.array(spans[one])) for one in self.numbers}
        if copied := [one for one, least in self._least.items() if least]:
            self.notes.append(
                f"{_channels.named(copied)} come(s) in copies of several qualities, and only "
                f"quality {_QUALITIES[self._least[copied[0]]]} is used"
            )
        self._lists = [_stations.by_name(stations) for stations in lists if stations]
        self.stations: dict[int, list[Station]] = defaultdict(list)
        self.reversed: set[Channel] = set()
        self.slices: Counter[Channel] = Counter()

    def wants(self, stats: Any) -> bool:
        channel, dt = channel_of(stats)
        if channel not in self.numbers or not _channels.same_rate(dt, self.dt):
            return False
        return _quality(stats) >= self._least[channel]

    def upright(self, trace: Any, in_header: Station | None) -> np.ndarray:
        """The samples at normal polarity. It notes where their sensor stood."""
        (channel, dt), start = channel_of(trace.stats), trace.stats.starttime.timestamp
        margin = min(_BRIEF, len(trace) * dt / 2)
        span = start + margin, start + len(trace) * dt - margin
        sources = [_stations.epochs(known, channel, *span) for known in self._lists]
        sources.append([in_header] if in_header else [])
        self.stations[self.numbers[channel]] += (s for s in sources[0] if np.isfinite(s.point[0]))
        samples = trace.data.astype(np.float32)
        for station in next((own for own in sources if any(s.polarity for s in own)), ()):
            if station.polarity < 0:
                first, last = np.ceil((np.array(station.epoch) - start) / dt).clip(0, len(trace))
                samples[int(first) : int(last)] = -trace.data[int(first) : int(last)]
                self.reversed.add(channel)
        return samples


def _least_quality(spans: np.ndarray) -> int:
    """The best of a channel's (quality, start, end), if another is a copy of it; or else 0."""
    best = spans[:, 0] == spans[:, 0].max()
    for a, b in product(spans[best], spans[~best]):
        if min(a[2], b[2]) - max(a[1], b[1]) > min(a[2] - a[1], b[2] - b[1]) / 2:
            return int(a[0])
    return 0
