"""Fields of raw trace headers, by segyio's names and positions."""

from __future__ import annotations

import numpy as np
import segyio
from numpy.typing import ArrayLike
from segyio import TraceField

from ._format import TRACE_HEADER

_STARTS = sorted(segyio.tracefield.keys.values())
_WIDTHS = {a: min(b - a, 4) for a, b in zip(_STARTS, [*_STARTS[1:], TRACE_HEADER + 1], strict=True)}
_NAMES = {
    **{k: v for k, v in vars(segyio.su.words).items() if isinstance(v, int) and v in _WIDTHS},
    **{name.lower(): start for name, start in segyio.tracefield.keys.items()},
    "ffid": TraceField.FieldRecord,
    "channel": TraceField.TraceNumber,
}


def position(key: str | int, option: str) -> int:
    """The first byte of the field that `key` names."""
    text = str(key).strip().lower()
    start = int(text) if text.isdecimal() else _NAMES.get(text, 0)
    if start not in _WIDTHS:
        raise ValueError(
            f"{option} {key!r} is not a trace header field: give a name such as fldr, ep, tracf "
            "or FieldRecord, or the field's first byte, such as 17"
        )
    return int(start)


def field(raw: np.ndarray, start: int, order: str) -> np.ndarray:
    """A view of one field of every trace in (traces, bytes)."""
    return raw[:, start - 1 : start - 1 + _WIDTHS[start]].view(f"{order}i{_WIDTHS[start]}")[:, 0]


def patch(raw: np.ndarray, order: str, values: dict[int, ArrayLike]) -> None:
    for start, value in values.items():
        field(raw, start, order)[:] = np.asarray(value, np.int64)


def scaled(values: np.ndarray, scalar: np.ndarray) -> np.ndarray:
    """A positive scalar multiplies and a negative one divides."""
    scalar = scalar.astype(float)
    return values * np.maximum(scalar, 1) / np.maximum(-scalar, 1)


def coordinates(raw: np.ndarray, order: str, source: bool) -> np.ndarray:
    """(traces, 2) in the file's unit of length; NaN where they are angles."""
    first = TraceField.SourceX if source else TraceField.GroupX
    points = np.stack([field(raw, first, order), field(raw, first + 4, order)], axis=1)
    points = scaled(points, field(raw, TraceField.SourceGroupScalar, order)[:, None])
    points[np.isin(field(raw, TraceField.CoordinateUnits, order), (2, 3, 4))] = np.nan
    return points
