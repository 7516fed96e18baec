"""Where the sensors stand and which way they point, from inventories and tables."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from segyio import TraceField

from ..._geometry import on_a_plane
from .. import logs
from ..logs import Station
from . import _headers
from ._channels import Channel

_SECONDS_OF_ARC = 2  # SEG-Y's code for the unit of coordinates
_ASKEW = 10.0  # degrees
_RESURVEYED = 10.0  # metres, by which a sensor's coordinates may change while it stays


class Places(NamedTuple):
    """East, north and up for the receivers of these increasing `numbers`."""

    numbers: np.ndarray
    points: np.ndarray
    angular: bool  # whether the first two are degrees, and not metres

    def write(self, raw: np.ndarray, order: str, metre: float) -> None:
        """Into the headers of those receivers. `metre` is the headers' unit."""
        own = _headers.field(raw, TraceField.TraceNumber, order)
        rows = np.searchsorted(self.numbers, own).clip(max=len(self.numbers) - 1)
        if not (known := self.numbers[rows] == own).any():
            return
        part, points = raw[known], self.points[rows[known]]
        sources = _headers.coordinates(part, order, source=True)
        sources *= (_headers.are_angles(part, order) == self.angular)[:, None]
        scale = 3600 if self.angular else 1 / metre
        _headers.place(part, order, np.c_[sources, points[:, :2] * scale])
        units = _SECONDS_OF_ARC if self.angular else 1
        height = {TraceField.ReceiverGroupElevation: points[:, 2] / metre}
        _headers.set_scaled(part, order, _headers.HEIGHTS, height)
        _headers.patch(part, order, {TraceField.CoordinateUnits: units})
        raw[known] = part


def inventory_format(path: Path) -> str | None:
    """ObsPy's name for it, if this is StationXML or the FDSN's text with epochs."""
    if not path.is_file():
        return None
    with path.open("rb") as file:
        head = file.read(2048)
    if re.match(rb"# *network *\| *station.*\| *starttime", head, re.I):
        return "STATIONTXT"
    return "STATIONXML" if b"FDSNStationXML" in head else None


def polarity(code: str, dip: float | None, azimuth: float | None) -> int:
    """-1 for a sensor that points down, south or west against its `code`; 0 if that is unknown."""
    if dip is not None and abs(abs(dip) - 90) < _ASKEW:
        return -1 if dip > 0 else 1
    if azimuth is None or code[-1:] not in ("N", "E"):
        return 0
    return -1 if abs((azimuth - 90 * (code[-1] == "E")) % 360 - 180) < _ASKEW else 1


def read(path: Path) -> list[Station]:
    """Of an inventory, every epoch of each station and of each of its channels."""
    if not (kind := inventory_format(path)):
        return logs.read_stations(path)
    try:
        import obspy
    except ImportError:
        raise ImportError(f"{path} is an inventory, which needs ObsPy: pip install obspy") from None
    try:
        with path.open("rb") as file:
            inventory = obspy.read_inventory(file, format=kind)
    except Exception as error:  # as for its readers of traces
        raise ValueError(f"{path} is a damaged inventory: {str(error)[:200]}") from None

    def placed(names: tuple[str, str, str], one: Any) -> Station:
        point = float(one.longitude), float(one.latitude), float(one.elevation or 0)
        epoch = float(one.start_date or -np.inf), float(one.end_date or np.inf)
        return Station(*names, point, True, epoch=epoch)

    found = []
    for network, station in ((a, b) for a in inventory for b in a):
        found.append(placed((network.code, station.code, ""), station))
        for one in station:
            sign = polarity(one.code, one.dip, one.azimuth)
            gain = one.response and one.response.instrument_sensitivity
            if gain and (gain.value or 0) < 0:
                sign = -sign or -1
            own = placed((network.code, station.code, one.location_code), one)
            found.append(own._replace(channel=one.code, polarity=sign))
    return found


def by_name(stations: list[Station]) -> dict[str, list[Station]]:
    found = defaultdict(list)
    for station in stations:
        found[station.name.casefold()].append(station)
    return found


def epochs(
    known: Mapping[str, list[Station]], channel: Channel, start: float, end: float
) -> list[Station]:
    """Those within this time that describe the channel most nearly. A table may name less."""
    wanted = [part.casefold() for part in (channel.code, channel.location, channel.network)]
    found = defaultdict(list)
    for one in known.get(channel.station.casefold(), ()):
        own = [part.casefold() for part in (one.channel, one.location, one.network)]
        same = tuple(a == b for a, b in zip(own, wanted, strict=True))
        fits = all(equal or not part for equal, part in zip(same, own, strict=True))
        if fits and (same[1] or not one.channel) and one.epoch[0] <= end and one.epoch[1] >= start:
            found[same].append(one)
    return found[max(found)] if found else []


def places(stations: Mapping[int, list[Station]], names: Mapping[int, str]) -> Places | None:
    """From all that each receiver stood at."""
    if not (numbers := sorted(number for number, own in stations.items() if own)):
        return None
    if len(kinds := {one.angular for own in stations.values() for one in own}) > 1:
        raise ValueError("some stations are placed in degrees and some in metres")
    angular = kinds.pop()
    for number in numbers:
        points = np.unique([one.point[:2] for one in stations[number]], axis=0)
        moved = len(points) > 1 and np.ptp(on_a_plane(points) if angular else points, axis=0).max()
        if moved > _RESURVEYED:
            raise ValueError(
                f"receiver {names[number]} moves by {moved:.0f} m during the records, by its "
                "coordinates: give the records of each of its places by themselves"
            )
    return Places(np.array(numbers), np.array([stations[n][0].point for n in numbers]), angular)
