"""One pass over all the traces, for what their headers say."""

from __future__ import annotations

import zlib
from dataclasses import dataclass

import numpy as np
from segyio import TraceField

from ... import _threads
from . import _headers
from ._dataset import CHUNK, Dataset
from ._format import PASSCAL, SEISMIC_UNIX, Format

# Trace identification codes. The auxiliary ones are: other; time break, uphole, sweep, timing,
# water break and gun signatures; the vibrator's four; tables; and what is no seismogram.
_DEAD = (2, 3)
_AUXILIARY = (-1, *range(4, 11), *range(18, 39))
_TEST = 2  # for the use of the data, as against production


@dataclass(frozen=True)
class Scan:
    """One entry per trace."""

    shot: np.ndarray  # (traces, fields of the key)
    receiver: np.ndarray  # likewise
    place: np.ndarray  # the receiver's x, y and elevation, in any units
    kind: np.ndarray  # the identification code
    delay: np.ndarray  # of the recording after the shot, in seconds
    start: np.ndarray  # in microseconds from 1900; or NO_TIME, or IMPOSSIBLE
    power: np.ndarray  # the weighting factor's exponent
    dead: np.ndarray
    auxiliary: np.ndarray
    basis: np.ndarray  # the time basis code
    digest: str  # changes with any byte that was read
    point_unit: float = 1.0  # what the last of the shot key's numbers counts in
    notes: tuple[str, ...] = ()

    @property
    def live(self) -> np.ndarray:
        return ~self.dead & ~self.auxiliary


def scan(
    data: Dataset, shot_key: tuple[int, ...], receiver_key: tuple[int, ...], samples: bool
) -> Scan:
    """Read every header. With `samples`, also refuse NaN and count traces of zeros as dead."""
    count, order, shape = data.count, data.format.order, data.format.shape
    shot, receiver = (np.zeros((count, len(key)), np.int32) for key in (shot_key, receiver_key))
    if shape:
        shot[:, -1], receiver[:, -1] = np.divmod(
            np.arange(count), shape[1] if len(shape) == 3 else 1
        )
    place, delay, start = np.zeros((count, 3)), np.zeros(count), np.full(count, -1)
    kind, power = np.ones(count, np.int16), np.zeros(count, np.int8)
    silent, broken = np.zeros((2, count), bool)
    use = np.zeros(count, np.int16)
    checksum, basis, units = 0, np.zeros(count, np.int8), np.ones(count, np.float32)
    for run, (file, form) in enumerate(data.runs):
        if form is file.runs[0]:
            checksum = zlib.crc32(file.head, checksum)
        for rows in _threads.blocks(form.traces, CHUNK // form.stride):
            part = slice(data.firsts[run] + rows.start, data.firsts[run] + rows.stop)
            size = form.header + samples * min(form.stride - form.header, CHUNK * form.width)
            raw = data.read(run, np.arange(rows.start, rows.stop), 0, size)
            if form.header:
                for keys, key in ((shot, shot_key), (receiver, receiver_key)):
                    keys[part] = np.transpose([_headers.field(raw, at, order) for at in key])
                kind[part] = _headers.field(raw, TraceField.TraceIdentificationCode, order)
                place[part, :2] = _headers.coordinates(raw, order, source=False)
                place[part, 2] = _headers.elevations(raw, order, TraceField.ReceiverGroupElevation)
                delay[part], start[part] = _delays(raw, form), _headers.start_times(raw, form)
                use[part] = _headers.field(raw, TraceField.DataUse, order)
                power[part] = _headers.weights(raw, order)
                codes = _headers.field(raw, TraceField.TimeBaseCode, order)
                basis[part] = np.where(codes, codes, form.basis).clip(0, 99)
                if shot_key[-1] == TraceField.ShotPoint:
                    scalars = _headers.field(raw, TraceField.ShotPointScalar, order)
                    units[part] = _headers.scaled(np.ones(len(raw)), _valid(scalars, form))
            silent[part] = samples
            # A trace of days is read in pieces.
            for first in range(0, form.samples, CHUNK) if samples else ():
                at = form.header + first * form.width
                more = min(form.stride - at, CHUNK * form.width)
                piece = data.read(run, np.array([rows.start]), at, more) if first else raw
                checksum = zlib.crc32(piece.data, checksum)
                values = data.decode(raw, piece if first else raw[:, form.header :], form)
                silent[part] &= ~values.any(axis=1)
                broken[part] |= ~np.isfinite(values).all(axis=1)
    flagged, auxiliary = np.isin(kind, _DEAD), np.isin(kind, _AUXILIARY)
    auxiliary &= not (auxiliary | flagged).all()  # then the codes mean something else
    tests, notes = (use == _TEST) & ~auxiliary & ~flagged, []
    if tests.any():
        few = tests.mean() < 0.25 and use.max() == _TEST  # or else the field numbers something
        auxiliary |= tests & few
        fate = "not used" if few else "used, as the field seems to mean something else"
        notes.append(f"{data.name}: {tests.sum()} trace(s) marked as tests (byte 35) are {fate}")
    if (broken := broken & ~flagged & ~auxiliary).any():
        i = int(broken.argmax())
        who = ("/".join(map(str, keys[i])) for keys in (shot, receiver))
        raise ValueError(
            f"{data.name}: {data.describe(i)} (shot {next(who)}, receiver {next(who)}) has NaN "
            "or infinite samples. Set it to zero, or flag it dead (bytes 29-30 = 2)."
        )
    digest = f"{sum(file.runs[-1].end for file in data.files)}:{checksum:08x}"
    dead = silent | flagged
    unit = float(f"{units.min(where=~dead, initial=units.max()):.1g}")
    shot[:, -1] *= np.rint(units / unit).astype(np.int32).clip(1)
    return Scan(
        shot,
        receiver,
        place,
        kind,
        delay,
        start,
        power,
        dead,
        auxiliary,
        basis,
        digest,
        unit,
        tuple(notes),
    )


def _valid(scalars: np.ndarray, form: Format) -> np.ndarray:
    """Some formats, and often revision 0, keep other things in the bytes of the later scalars."""
    usual = np.isin(np.abs(scalars), (10, 100, 1000, 10000))
    return scalars * (usual & (form.kind not in (SEISMIC_UNIX, PASSCAL)))


def _delays(raw: np.ndarray, form: Format) -> np.ndarray:
    milliseconds = _headers.field(raw, TraceField.DelayRecordingTime, form.order)
    scalars = _headers.field(raw, TraceField.ScalarTraceHeader, form.order)
    return _headers.scaled(milliseconds, _valid(scalars, form)) / 1e3
