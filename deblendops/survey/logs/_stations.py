"""Tables of stations: a name and a place on each row."""

from __future__ import annotations

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from . import _text
from ._column import Column
from ._headings import LENGTH_UNITS, Heading, plain

_NAMES = {
    "station": "station sta stn receiver site name code id channel",
    "network": "network net",
    "location": "location loc",
    "x": "x gx easting east receiverx stationx",
    "y": "y gy northing north receivery stationy",
    "longitude": "longitude lon long lng stlo",
    "latitude": "latitude lat stla",
    "z": "elevation elev z height altitude stel",
}
_ENDINGS = ("", "code", "name", "id", "number", "no", "deg", "degrees", *LENGTH_UNITS)
_HEADINGS = {
    name + ending: (role, rank, ending)
    for role, names in _NAMES.items()
    for rank, name in enumerate(names.split())
    for ending in _ENDINGS
}


class Station(NamedTuple):
    network: str
    name: str
    location: str
    point: tuple[float, float, float]  # east, north and up
    angular: bool  # whether the first two are degrees, and not metres
    channel: str = ""  # if it is one sensor's
    epoch: tuple[float, float] = (-np.inf, np.inf)  # seconds from 1970
    polarity: int = 0  # -1 if it is reversed, and 0 if that is not known


def _roles(headings: list[str]) -> dict[int, Heading]:
    known = {i: _HEADINGS.get(plain(text)) for i, text in enumerate(headings)}
    found = {i: Heading(headings[i], *about) for i, about in known.items() if about}
    roles = {heading.role for heading in found.values()}
    return (
        found if "station" in roles and ("x" in roles or {"longitude", "latitude"} <= roles) else {}
    )


_KIND = _text.TableKind(
    _roles, "station", r"[\w.'/+-]+", ("x", "longitude"),
    "station, and x and y or longitude and latitude",
)  # fmt: skip


def read_stations(path: Path) -> list[Station]:
    try:
        return _stations(_text.columns(_text.decoded(_text.content(path)), _KIND))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _stations(given: list[Column]) -> list[Station]:
    columns = {c.heading.role: c for c in sorted(given, key=lambda c: -c.heading.rank)}
    names, angular = columns["station"], "x" not in columns
    names.require(names.texts != "", "is empty")

    def numbers(role: str) -> np.ndarray:
        if (column := columns.get(role)) is None:
            return np.zeros(len(names.lines))
        values = column.numbers(lacking=True)
        most = {"latitude": 90, "longitude": 360}.get(role, np.inf)
        column.require(~(np.abs(values) > most), "is no angle in degrees")
        return values * LENGTH_UNITS.get(column.heading.unit, 1)

    def labels(role: str) -> list[str]:
        texts = columns[role].texts if role in columns else [""] * len(names.lines)
        return [re.sub(r"^--$|(?<=\d)[.,]0*$", "", text) for text in texts]

    east, north = map(numbers, ("longitude", "latitude") if angular else "xy")
    points = np.c_[east, north, np.nan_to_num(numbers("z"))]
    found: dict[tuple[str, ...], Station] = {}
    rows = zip(*map(labels, ("network", "station", "location")), points.tolist(), strict=True)
    for row, (network, name, location, point) in enumerate(rows):
        if np.isnan(point).any():  # a lost fix, which is named if that station has records
            continue
        if not network and "." in name:  # as in XX.S01
            network, name, location = [*name.split("."), location][:3]
        station = Station(network, name, location, tuple(point), angular)
        if found.setdefault((network, name.casefold(), location), station).point != station.point:
            raise names.fault(row, "is listed twice, at different places")
    return list(found.values())
