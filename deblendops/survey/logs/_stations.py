"""Tables of stations: a name and a place on each row."""

from __future__ import annotations

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from . import _headings, _text, _values
from ._headings import LENGTH_UNITS, Heading, plain
from ._values import BadCell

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


def _roles(headings: list[str]) -> dict[int, Heading]:
    known = {i: _HEADINGS.get(plain(text)) for i, text in enumerate(headings)}
    found = {i: Heading(headings[i], *about) for i, about in known.items() if about}
    roles = {heading.role for heading in found.values()}
    return (
        found if "station" in roles and ("x" in roles or {"longitude", "latitude"} <= roles) else {}
    )


def _read(text: str, unit: str) -> Heading | None:
    about = _HEADINGS.get(plain(text + unit))
    return Heading(text, *about) if about else None


_KIND = _text.TableKind(
    _roles, _read, "station", ("x", "longitude"), ("x", "y", "z", "longitude"),
    r"[\w.'/+-]+", "stations",
    "station, and x and y or longitude and latitude",
)  # fmt: skip


def read_stations(path: Path) -> list[Station]:
    try:
        return _stations(*_text.columns(_text.decoded(_text.content(path)), _KIND))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _stations(given: list[_headings.Column], delimiter: str) -> list[Station]:
    columns = {c.heading.role: c for c in sorted(given, key=lambda c: -c.heading.rank)}
    cells, angular = columns["station"].cells, "x" not in columns

    def numbers(role: str) -> np.ndarray:
        if role not in columns or (role == "z" and not any(t for _, t in columns[role].cells)):
            return np.zeros(len(cells))
        values = np.array(_values.numbers(columns[role].cells, role, delimiter), float)
        if (wild := np.abs(values) > {"latitude": 90, "longitude": 360}.get(role, np.inf)).any():
            raise BadCell(columns[role].cells[wild.argmax()], role, "is no angle in degrees")
        return values * LENGTH_UNITS.get(columns[role].heading.unit, 1)

    def labels(role: str) -> list[str]:
        texts = [text for _, text in columns[role].cells] if role in columns else [""] * len(cells)
        return [re.sub(r"^--$|(?<=\d)[.,]0*$", "", text) for text in texts]

    points = np.transpose([*map(numbers, ("longitude", "latitude", "z") if angular else "xyz")])
    found: dict[tuple[str, ...], Station] = {}
    rows = zip(
        cells, *map(labels, ("network", "station", "location")), points.tolist(), strict=True
    )
    for cell, network, name, location, point in rows:
        if not name:
            raise BadCell(cell, "station", "is empty")
        if not network and "." in name:  # as in XX.S01
            network, name, location = [*name.split("."), location][:3]
        station = Station(network, name, location, tuple(point), angular)
        if found.setdefault((network, name.casefold(), location), station).point != station.point:
            raise BadCell(cell, "station", "is listed twice, at different places")
    return list(found.values())
