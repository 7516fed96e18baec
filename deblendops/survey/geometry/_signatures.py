"""Each shot's source signature: from a file, from an auxiliary trace, or from a sweep's numbers."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import ndimage

from solvers import _arrays

from ..._sweep import tapered_sweep
from .. import formats
from ..formats import Dataset, Key
from ._delivery import Delivery
from ._index import Traces
from ._keys import listing, rows_of

_PILOTS = (6, 21)  # trace identification codes: a sweep, and a vibrator's reference
_SILENT = 3e-3  # of a pilot's peak
_PAUSE = 0.5  # seconds of silence that end a sweep


def signatures_of(
    traces: Traces, shots: np.ndarray, given: Delivery
) -> tuple[np.ndarray | None, object]:
    """(shots, samples), with zeros for a shot that has none; and where they are from."""
    dt = traces.data.dt
    if given.signatures is not None:
        with formats.opened(given.signatures) as data:
            return _from_file(data, shots, dt, traces.shot_key), given.signatures
    if given.pilot is not None:
        return _from_records(traces, shots, given.pilot), f"the pilot traces of {traces.data.name}"
    if given.sweep is not None and given.sweep_tapers is not None:
        sweep = tapered_sweep(given.sweep[:2], given.sweep[2], given.sweep_tapers, dt)
        return np.broadcast_to(sweep, (len(shots), len(sweep))), "--sweep"
    return None, None


def _pilot_traces(traces: Traces, pilot: int | str) -> np.ndarray:
    if pilot == "auto":
        found, which = (
            np.isin(traces.scan.kind, _PILOTS),
            "identification code 6 or 21: give its channel",
        )
    else:
        number = int(pilot) if str(pilot).removeprefix("-").isdecimal() else None
        if number is None:
            raise ValueError(
                f"--pilot takes a channel number or auto, not {pilot!r}. Give a pilot that is in a "
                "file of its own with --signatures"
            )
        found, which = traces.scan.receiver[:, -1] == number, f"channel number {number}"
    if not (found := found & ~traces.scan.dead).any():
        raise ValueError(f"--pilot: no live trace of {traces.data.name} has the {which}")
    return found


def without_pilots(traces: Traces, pilot: int | str | None) -> Traces:
    """With the pilot's traces as auxiliary ones, although their headers may not say so."""
    if pilot is None:
        return traces
    auxiliary = traces.scan.auxiliary | _pilot_traces(traces, pilot)
    return replace(traces, scan=replace(traces.scan, auxiliary=auxiliary))


def _from_records(traces: Traces, shots: np.ndarray, pilot: int | str) -> np.ndarray:
    """Each shot's own pilot trace. Of long records, the first one serves all shots."""
    data, found = traces.data, np.flatnonzero(_pilot_traces(traces, pilot))
    numbers, first, repeats = np.unique(traces.shots[found], return_index=True, return_counts=True)
    if repeats.max() > 1 and data.format.kind not in formats.CONTINUOUS:
        raise ValueError(
            f"--pilot: {data.name} has {repeats.max()} pilot traces in a record: give the channel "
            "of the one to use"
        )
    places = rows_of(numbers, shots)
    own = np.sum(places >= 0) > max(len(shots) / 2, 1)
    sweeps = {at: _first_sweep(data, at) for at in found[first if own else first[:1]].tolist()}
    samples = np.zeros((len(shots), max(map(len, sweeps.values()))), data.dtype)
    for row, place in zip(samples, places * own, strict=True):
        if place >= 0:
            sweep = sweeps[found[first[place]]]
            row[: len(sweep)] = sweep
    return samples


def _first_sweep(data: Dataset, trace: int) -> np.ndarray:
    """Up to the first pause."""
    samples, pause = (
        data.window(trace, 0, int(data.lengths(np.array(trace)))),
        round(_PAUSE / data.dt),
    )
    heard = np.abs(samples) > _SILENT * _arrays.peak(samples)
    if not heard[:pause].any():
        raise ValueError(
            f"--pilot: {data.describe(trace)} of {data.name} does not start with a sweep, so its "
            "time zero is unknown: give the pilot with --signatures or --sweep"
        )
    quiet = np.flatnonzero(~ndimage.maximum_filter1d(heard, pause, origin=-(pause // 2)))
    if not quiet.size:
        raise ValueError(
            f"--pilot: {data.describe(trace)} of {data.name} never falls silent, so its sweeps "
            "cannot be told apart: give the pilot with --signatures or --sweep"
        )
    return samples[: quiet[0] + 1]


def _from_file(data: Dataset, shots: np.ndarray, dt: float, shot_key: Key) -> np.ndarray:
    path = data.name
    if data.interval is not None and abs(data.interval / dt - 1) > 1e-6:
        raise ValueError(
            f"{path} is sampled at {1e3 * data.interval:g} ms but the records at {1e3 * dt:g} ms: "
            "resample the signatures"
        )
    found, count = Traces.scanned(data, shot_key, "tracf"), data.count
    scan = found.scan
    if count == 1:
        cells = np.zeros(len(shots), np.intp)
    elif not data.format.header:
        if count != len(shots):
            raise ValueError(f"{path} has {count} signatures but the table has {len(shots)} shots")
        cells = np.arange(count)
    else:
        numbers, first, repeats = np.unique(found.shots, return_index=True, return_counts=True)
        if repeats.max() > 1:
            raise ValueError(
                f"{path} has {repeats.max()} traces for shot "
                f"{listing(numbers[[repeats.argmax()]])}: give one signature for each shot, "
                "numbered as in the records"
            )
        places = rows_of(numbers, shots)
        cells = np.where(places >= 0, first[places], -1)
    if scan.delay.any():
        raise ValueError(f"{path} has a recording delay: signatures start at the firing time")
    samples = found.data.cube(np.where(scan.dead[cells], -1, cells))
    return samples[:, : np.flatnonzero(samples.any(axis=0)).max(initial=0) + 1]
