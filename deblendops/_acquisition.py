"""Who fires when, where and with which code."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _checks
from .codes import Code

UNIT_HINT = (
    "Times are in seconds from the start of each record: "
    "are these milliseconds, samples or clock times?"
)


class Acquisition:
    """The firing plan of a blended survey. It cannot be changed once made.

    Parameters
    ----------
    times
        Firing time of each shot in seconds from the start of its record, on or off the sample grid.
    dt
        Sample interval in seconds.
    nt
        Samples in a deblended trace.
    records
        The record that each shot is summed into, numbered from 0. Default: one continuous record.
    lines
        A label for each shot's vessel or source line. Events are followed within a line.
    positions
        Shot positions in metres, (shots,) or (shots, 2). They put each line in order, and reveal
        gaps and areal grids.
    codes
        A code from `deblendops.codes`, or a product of several.

    Attributes
    ----------
    times, dt, nt, records, lines, positions, codes
        As given, with the defaults filled in.
    nshots, nrecords : int
        The numbers of shots and of records.
    nsamples : int
        Length of the records that `blend` returns: ``ceil(max(times) / dt) + nt``, and more if a
        code lengthens the traces.
    starts, fractions : ndarray
        Each firing time in samples: the whole part, and what is left. A time that misses a sample
        only by rounding is put on it.
    coded_nt : int
        The samples that a shot takes up in the record: `nt`, and what its code adds.

    Examples
    --------
    >>> import deblendops as dbo
    >>> dbo.Acquisition([0.0, 1.1, 1.9], dt=0.004, nt=500)
    <Acquisition: 3 shots on 1 line(s) in 1 record(s) of 975 samples, dt=0.004, nt=500>
    """

    def __init__(
        self,
        times: ArrayLike,
        dt: float,
        nt: int,
        *,
        records: ArrayLike | None = None,
        lines: ArrayLike | None = None,
        positions: ArrayLike | None = None,
        codes: Code | None = None,
    ) -> None:
        given = _checks.real_array(times, "times")
        if given.ndim != 1:
            raise ValueError(f"times must have one entry per shot, not shape {given.shape}")
        if given.min() < 0:
            raise ValueError(f"shot {given.argmin()} has negative time {given.min()}. {UNIT_HINT}")
        self.times, self.nshots = given.astype(float), len(given)
        self.dt, self.nt = _checks.interval(dt), _checks.count(nt, "nt")
        self.records = self._record_numbers(records)
        self.nrecords = int(self.records.max()) + 1
        self.lines = self._per_shot(lines, "lines")
        self.positions = None if positions is None else self._coordinates(positions)
        if codes is not None and not isinstance(codes, Code):
            raise TypeError(
                f"codes must come from deblendops.codes (Phase, Sweep, ...), not {type(codes)}"
            )
        if codes is not None and len(codes) != self.nshots:
            raise ValueError(f"codes has {len(codes)} shots but times has {self.nshots}")
        self.codes = codes

        self.coded_nt = self.nt + (0 if codes is None else codes.reach(self.dt)[1])
        delays, counted = self.times / self.dt, self.times / float(dt)
        if self.dt != float(dt) and np.abs(counted - counted.round()).max() < 1e-6:
            delays = counted  # the times were made from that same rounded interval
        require_memory(self, 4 * (delays.max() + self.coded_nt))
        single = given.dtype == np.float32 == np.asarray(times).dtype
        rounding = 1e-6 + 2 * np.finfo(np.float32 if single else float).eps * delays
        delays = np.where(abs(delays - delays.round()) <= rounding, delays.round(), delays)
        self.starts = np.floor(delays).astype(np.intp)
        self.fractions = delays - self.starts
        self.nsamples = math.ceil(delays.max()) + self.coded_nt
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        self._frozen = True

    def __setattr__(self, name: str, value: Any) -> None:
        if hasattr(self, "_frozen"):
            raise AttributeError("an Acquisition cannot be changed: make a new one")
        super().__setattr__(name, value)

    def _per_shot(self, values: ArrayLike | None, name: str) -> np.ndarray:
        if np.ma.is_masked(values):
            raise ValueError(f"{name} has masked values: give one for every shot")
        array = np.zeros(self.nshots, np.intp) if values is None else np.array(values)
        if array.shape != (self.nshots,):
            raise ValueError(f"{name} has shape {array.shape} but times has {self.nshots} entries")
        if array.dtype.kind == "f":
            _checks.require_finite(array, name)
        return array

    def _record_numbers(self, records: ArrayLike | None) -> np.ndarray:
        numbers = self._per_shot(records, "records")
        if numbers.dtype.kind not in "iuf" or numbers.min() < 0 or np.any(numbers % 1):
            raise ValueError("records must be whole numbers, counted from 0")
        if numbers.max() >= 2**31:
            raise ValueError(
                f"a record is numbered {numbers.max()}: records count from 0 along blended's axis 0"
            )
        return numbers.astype(np.intp)

    def _coordinates(self, positions: ArrayLike) -> np.ndarray:
        array = _checks.real_array(positions, "positions").astype(float)
        if array.shape not in ((self.nshots,), (self.nshots, 2)):
            raise ValueError(
                f"positions must have shape ({self.nshots},) or ({self.nshots}, 2) "
                f"to match times, not {array.shape}"
            )
        return array

    def fold(self, nsamples: int | None = None) -> np.ndarray:
        """Count the shots that are sounding at each sample: (records, samples)."""
        length = self.nsamples if nsamples is None else _checks.count(nsamples, "nsamples")
        return np.repeat(*fold_runs(self, length)).reshape(self.nrecords, length)

    def line_members(self) -> list[np.ndarray]:
        """Return the shots of each line, in the order in which they are listed."""
        if (self.lines == self.lines[0]).all():
            return [np.arange(self.nshots)]
        numbers = np.unique(self.lines, return_inverse=True)[1]
        return np.split(np.argsort(numbers, kind="stable"), np.cumsum(np.bincount(numbers))[:-1])

    def replace(self, **changes: Any) -> Acquisition:
        """Return a copy with other values for some of the constructor's arguments."""
        kept = ("dt", "nt", "records", "lines", "positions", "codes")
        given = {name: getattr(self, name) for name in kept}
        given["times"] = (self.starts + self.fractions) * self.dt
        return Acquisition(**(given | changes))

    def __repr__(self) -> str:
        coded = "" if self.codes is None else f", {self.codes!r}"
        return (
            f"<Acquisition: {self.nshots} shots on {len(np.unique(self.lines))} line(s) in "
            f"{self.nrecords} record(s) of {self.nsamples} samples, dt={self.dt:g}, "
            f"nt={self.nt}{coded}>"
        )


def fold_runs(plan: Acquisition, length: int) -> tuple[np.ndarray, np.ndarray]:
    """The blending fold of records of this `length` laid end to end: its values, and their runs."""
    ends = plan.starts + plan.coded_nt + (plan.fractions > 0)
    edges = (plan.records * length + np.minimum([plan.starts, ends], length)).ravel()
    order = np.argsort(edges, kind="stable")
    counts = np.concatenate([[0], np.where(order < plan.nshots, 1, -1).cumsum()])
    return counts, np.diff(np.concatenate([[0], edges[order], [plan.nrecords * length]]))


def fold_counts(plan: Acquisition) -> np.ndarray:
    """The samples at each blending fold, from 1 to the largest."""
    return np.trim_zeros(np.bincount(*fold_runs(plan, plan.nsamples))[1:], "b")


def require_memory(plan: Acquisition, record_bytes: float) -> None:
    needed = plan.nrecords * record_bytes
    if needed > _checks.physical_memory():
        raise ValueError(
            f"{plan.nrecords} record(s) with firing times up to {plan.times.max():g} s need "
            f"{needed / 2**30:.3g} GiB, more than this machine's memory. {UNIT_HINT}"
        )


def require_acquisition(acquisition: Any) -> Acquisition:
    if not isinstance(acquisition, Acquisition):
        raise TypeError(
            f"expected an Acquisition(times, dt=..., nt=...), not {type(acquisition).__name__}"
        )
    return acquisition
