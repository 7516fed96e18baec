"""Fields of raw trace headers, by segyio's names and positions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import segyio
from numpy.typing import ArrayLike
from segyio import TraceField

from . import _samples
from ._format import PASSCAL, TRACE_HEADER, Format

_STARTS = sorted(segyio.tracefield.keys.values())
_WIDTHS = {a: min(b - a, 4) for a, b in zip(_STARTS, [*_STARTS[1:], TRACE_HEADER + 1], strict=True)}
_NAMES = {
    **{k: v for k, v in vars(segyio.su.words).items() if isinstance(v, int) and v in _WIDTHS},
    **{name.lower(): start for name, start in segyio.tracefield.keys.items()},
    "ffid": TraceField.FieldRecord,
    "channel": TraceField.TraceNumber,
}
Key = str | int | Sequence[str | int]
LOCAL, GMT, UTC, GPS = 1, 2, 4, 5  # time basis codes
UNIX_EPOCH = 2_208_988_800 * 10**6  # microseconds from 1900
_EPOCH = np.datetime64("1900", "us")
_CLOCK = range(TraceField.YearDataRecorded, TraceField.SecondOfMinute + 1, 2)
_LARGEST_POWER = 64  # a weighting factor beyond this is something else
NO_TIME, IMPOSSIBLE = -1, -2  # in the place of a start time
EARTH = 2e8  # no coordinate is larger, in metres or feet
_PASSCAL_SCALE = slice(220, 224)
# A scalar's first byte, and those of the fields under it.
COORDINATES = (TraceField.SourceGroupScalar, *range(TraceField.SourceX, TraceField.GroupY + 1, 4))
HEIGHTS = (TraceField.ElevationScalar, *range(41, 66, 4))


def positions(key: Key, option: str) -> tuple[int, ...]:
    """The first byte of each field that `key` names."""
    parts = key if isinstance(key, tuple | list) else str(key).split(",")
    starts = tuple(_position(part, option) for part in parts)
    if not starts or len(set(starts)) < len(starts):
        raise ValueError(f"{option} {key!r} must name one field or more, each once")
    return starts


def _position(key: str | int, option: str) -> int:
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


def patch(raw: np.ndarray, order: str, values: Mapping[int, ArrayLike]) -> None:
    for start, value in values.items():
        field(raw, start, order)[:] = np.asarray(value, np.int64)


def renumber(raw: np.ndarray, order: str, traces: np.ndarray, counts: np.ndarray) -> None:
    """Set the sequence numbers of `traces`, which count through files of these `counts`."""
    firsts = np.cumsum(counts) - counts
    own = traces - firsts[np.searchsorted(np.cumsum(counts), traces, side="right")]
    numbers = {TraceField.TRACE_SEQUENCE_LINE: traces + 1, TraceField.TRACE_SEQUENCE_FILE: own + 1}
    patch(raw, order, numbers)


def scaled(values: np.ndarray, scalar: np.ndarray) -> np.ndarray:
    """A positive scalar multiplies and a negative one divides."""
    scalar = scalar.astype(float)
    return values * np.maximum(scalar, 1) / np.maximum(-scalar, 1)


def best_scalar(values: np.ndarray, width: int) -> tuple[int, np.ndarray]:
    """The plainest scalar under which `width` bytes hold `values` exactly, or else most nearly."""
    fitting = []
    for scalar in (1, -10, -100, -1000, -10000, 10, 100, 1000, 10000):
        unit = float(scaled(np.ones(()), np.array(scalar)))
        whole = np.rint(values / unit)
        if np.abs(whole).max() < 2 ** (8 * width - 1):
            fitting.append((round(float(np.abs(whole * unit - values).max()), 6), scalar, whole))
    if not fitting:
        raise ValueError(f"{np.abs(values).max():g} is too large for a trace header")
    return min(fitting, key=lambda entry: entry[0])[1:]


def set_scaled(
    raw: np.ndarray, order: str, group: Sequence[int], values: Mapping[int, ArrayLike]
) -> None:
    """Set some fields of a `group`. A trace's scalar changes if it cannot hold them to a 100th."""
    scalars, starts = field(raw, group[0], order), group[1:]
    old = {at: scaled(field(raw, at, order), scalars) for at in starts}
    table = np.stack(np.broadcast_arrays(*(old | dict(values)).values()), axis=1)
    unit = scaled(np.ones(len(raw)), scalars)[:, None]
    unfit = (np.abs(np.rint(table / unit) * unit - table) > 0.0051) | (
        np.abs(table / unit) >= 2**31
    )
    choices, sizes = np.array([-1000, -100, -10, 1, 10**4]), np.abs(table).max(axis=1)
    finest = choices[np.searchsorted(scaled(np.full(4, 2**31 - 1), choices[:4]), sizes)]
    scalars[:] = np.where(unfit.any(axis=1), finest, scalars)
    whole = np.rint(table / scaled(np.ones(len(raw)), scalars)[:, None])
    patch(raw, order, dict(zip(starts, whole.T, strict=True)))


def place(raw: np.ndarray, order: str, points: np.ndarray) -> None:
    """Set the source's x and y, and the receiver's, from (traces, 4)."""
    set_scaled(raw, order, COORDINATES, dict(zip(COORDINATES[1:], points.T, strict=True)))


def degrees(values: np.ndarray, raw: np.ndarray, order: str) -> np.ndarray:
    """From `coordinates` in seconds of arc, in degrees, or written as DDDMMSS."""
    units, sizes = field(raw, TraceField.CoordinateUnits, order)[:, None], np.abs(values)
    written = np.sign(values) * (sizes // 10**4 + sizes // 100 % 100 / 60 + sizes % 100 / 3600)
    return np.where(units == 2, values / 3600, np.where(units == 4, written, values))


def coordinates(raw: np.ndarray, order: str, source: bool) -> np.ndarray:
    """(traces, 2) in the file's unit."""
    first = TraceField.SourceX if source else TraceField.GroupX
    points = np.stack([field(raw, first, order), field(raw, first + 4, order)], axis=1)
    return scaled(points, field(raw, TraceField.SourceGroupScalar, order)[:, None])


def stored_as(raw: np.ndarray, order: str, code: int) -> np.ndarray:
    """The (traces, 4) coordinates, if their fields hold numbers of this sample format."""
    words = np.ascontiguousarray(raw[:, TraceField.SourceX - 1 :][:, :16])
    with np.errstate(all="ignore"):
        values = _samples.decode(words, code, order).astype(float)
    return scaled(values, field(raw, TraceField.SourceGroupScalar, order)[:, None])


def possible_codes(raw: np.ndarray, order: str) -> list[int]:
    """The formats under which all coordinates lie on the earth."""
    codes = (_samples.INT32, _samples.IEEE, _samples.IBM)
    sizes = {code: np.abs(stored_as(raw, order, code)) for code in codes}
    used = sizes[_samples.INT32] > 0  # a small integer is next to nothing as a float
    return [code for code, x in sizes.items() if np.all((x[used] > 1e-12) & (x[used] < EARTH))]


def are_angles(raw: np.ndarray, order: str) -> np.ndarray:
    return np.isin(field(raw, TraceField.CoordinateUnits, order), (2, 3, 4))


def elevations(raw: np.ndarray, order: str, start: int) -> np.ndarray:
    return scaled(field(raw, start, order), field(raw, TraceField.ElevationScalar, order))


def weights(raw: np.ndarray, order: str) -> np.ndarray:
    """N, where a count is worth 2 ** -N."""
    powers = field(raw, TraceField.TraceWeightingFactor, order).astype(np.int32)
    return np.where(np.abs(powers) <= _LARGEST_POWER, powers, 0)


def passcal_factors(raw: np.ndarray, order: str) -> np.ndarray:
    """What a count is worth: the scale over the gain. Either may be unset."""
    scales = raw[:, _PASSCAL_SCALE].view(order + "f4")[:, 0]
    gains = field(raw, TraceField.InstrumentGainConstant, order)
    with np.errstate(invalid="ignore"):
        usable = (np.abs(scales) > 1e-20) & (np.abs(scales) < 1e20)
    return np.where(usable, scales, 1) / np.maximum(gains, 1)


def clear_weights(raw: np.ndarray, form: Format) -> None:
    """Of traces whose samples have taken them."""
    field(raw, TraceField.TraceWeightingFactor, form.order)[weights(raw, form.order) != 0] = 0
    if form.kind == PASSCAL:
        gains = field(raw, TraceField.InstrumentGainConstant, form.order)
        gains[gains > 1] = 1


def start_times(raw: np.ndarray, form: Format) -> np.ndarray:
    """Microseconds from 1900, `NO_TIME` or `IMPOSSIBLE`. A time without a year lies in 1900."""
    parts = np.array([field(raw, start, form.order) for start in _CLOCK], np.int64)
    year, day, hour, minute, second = parts
    timed = parts.any(axis=0) & ((day != 0) | (year == 0))
    valid = np.all((parts >= 0) & (parts.T <= (2199, 366, 24, 59, 60)).T, axis=0)
    valid &= ((year < 200) | (year > 1900)) & ((hour < 24) | (minute + second == 0))
    year = np.where(year > 1900, year - 1900, np.where((year > 0) & (year < 70), year + 100, year))
    valid &= (day < 366) | (year % 4 == 0)
    new_year = (np.datetime64("1900") + np.where(valid, year, 0)).astype("datetime64[us]") - _EPOCH
    seconds = ((np.maximum(day - 1, 0) * 24 + hour) * 60 + minute) * 60 + second
    times = new_year.astype(np.int64) + seconds * 10**6
    if form.subsecond:
        start, kind, rate = form.subsecond
        counts = raw[:, start - 1 : start - 1 + int(kind[1])].view(form.order + kind)[:, 0]
        valid &= (rate == 10**9) | (counts >= 0) & (counts <= rate)  # nanoseconds may be negative
        times += np.rint(counts * (1e6 / rate)).astype(int)
    if form.untimely:
        return np.full(len(raw), IMPOSSIBLE)
    return np.select([~timed, ~valid], [NO_TIME, IMPOSSIBLE], times)


def stamps(microseconds: np.ndarray) -> dict[int, np.ndarray]:
    """The way back, in whole seconds."""
    moments = _EPOCH + microseconds.astype("timedelta64[us]")
    years = moments.astype("datetime64[Y]")
    day, rest = np.divmod((moments - years).astype(np.int64) // 10**6, 86400)
    year = years.astype(np.int64) + 1970
    parts = (year * (year > 1900), day + 1, rest // 3600, rest // 60 % 60, rest % 60)
    return dict(zip(_CLOCK, parts, strict=True))
