"""Where the receivers stand, if their trace headers do not say."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from segyio import TraceField

from .. import logs
from ..logs import Station
from . import _headers
from ._channels import Channel

_SECONDS_OF_ARC = 2  # SEG-Y's code for the unit of coordinates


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


def is_station_xml(path: Path) -> bool:
    with path.open("rb") as file:
        return b"FDSNStationXML" in file.read(2048)


def read(path: Path, start: int | None) -> list[Station]:
    """Of StationXML, only what was in place at the records' `start`, in nanoseconds from 1970."""
    if not (path.is_file() and is_station_xml(path)):
        return logs.read_stations(path)
    try:
        import obspy
    except ImportError:
        raise ImportError(f"{path} is StationXML, which needs ObsPy: pip install obspy") from None
    try:
        with path.open("rb") as file:
            inventory = obspy.read_inventory(file, format="STATIONXML", level="channel")
    except Exception as error:  # as for its readers of traces
        raise ValueError(f"{path} is damaged StationXML: {str(error)[:200]}") from None
    if start is not None:  # a station that began later was where it first stood
        inventory = inventory.select(starttime=obspy.UTCDateTime(ns=start))
    found: dict[tuple[str, str, str], Station] = {}
    for network in inventory:
        for station in sorted(network, key=lambda one: one.start_date or 0):
            channels = sorted(station, key=lambda one: one.start_date or 0)
            for one, location in [(station, ""), *((c, c.location_code) for c in channels)]:
                point = float(one.longitude), float(one.latitude), float(one.elevation or 0)
                key = network.code, station.code, location
                found.setdefault(key, Station(*key, point, angular=True))
    return list(found.values())


def of_channels(stations: list[Station], numbers: Mapping[Channel, int]) -> dict[int, Station]:
    """Each receiver's station. A table need not name the network or the location."""
    known = {tuple(part.casefold() for part in station[:3]): station for station in stations}
    found = {}
    for channel, number in numbers.items():
        network, name, location = (part.casefold() for part in channel[1:])
        keys = ((a, name, b) for b in (location, "") for a in (network, ""))
        if station := next(filter(None, map(known.get, keys)), None):
            found[number] = station
    return found


def places(stations: Mapping[int, Station], name: Path) -> Places | None:
    if not stations:
        return None
    if len(kinds := {station.angular for station in stations.values()}) > 1:
        raise ValueError(f"{name}: some stations are placed in degrees and some in metres")
    numbers = sorted(stations)
    return Places(np.array(numbers), np.array([stations[n].point for n in numbers]), kinds.pop())
