"""A run's expected error: what each block keeps of it, and what the blocks say together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._acquisition import Acquisition
from ..._metrics import GOOD, POOR
from ...deblending.quality import LEAST_KEPT, Curves, Judge, decibels
from ..geometry import listing

_STANDS_OUT = 15.0  # decibels under the better receivers
_BINS = 100  # of shots, in the map
CELL = 5  # samples that share an entry of the sums by time
_BY_TIME = ("time_quality", "time_kept")
_HALF = 0.5
_SUMS = ("signal", "error", "mistimed")


def _edges(shots: int) -> np.ndarray:
    return np.unique(np.linspace(0, shots, _BINS, endpoint=False).astype(int))


def _short(values: np.ndarray) -> list[float]:
    return [float(f"{value:.4g}") for value in values]


def block_facts(judge: Judge, live: np.ndarray, weights: np.ndarray) -> dict[str, Any]:
    """Fit for JSON. `live` is (shots, receivers), and `weights` say how much each receiver counts.

    One that was not judged gets None.
    """
    live = live & judge.error.any(axis=0)
    if not live.any():
        return {}
    signal, error, mistimed = (getattr(judge, name) * live * weights for name in _SUMS)
    sums = (np.add.reduceat(x, _edges(len(x))).T for x in (signal, error))
    counts = weights * live.any(axis=0)
    times = np.arange(0, judge.by_time.shape[-1], CELL)
    return {
        "time_quality": [*map(_short, np.add.reduceat(counts @ judge.by_time, times, axis=1))],
        "time_kept": [*map(_short, np.add.reduceat(judge.kept, times, axis=1))],
        "spectra": [*map(_short, counts @ judge.spectra)],
        "shot_quality": [_short(x.sum(axis=1)) for x in (signal, error, mistimed, live * weights)],
        "receiver_quality": [
            [_short(a), _short(b)] if b.any() else None for a, b in zip(*sums, strict=True)
        ],
    }


@dataclass(frozen=True)
class Judgement:
    """Decibels, which are NaN for what was not judged. The shots are the plan's."""

    overall: float
    shots: np.ndarray
    receivers: np.ndarray
    map: np.ndarray  # (receivers, runs of shots)
    mistimed: np.ndarray  # whether each shot fits the records much better at another time
    curves: Curves

    @classmethod
    def of_blocks(
        cls, facts: Sequence[dict[str, Any]], sizes: Sequence[int], plan: Acquisition
    ) -> Judgement | None:
        """None if no receiver was judged."""
        parts = [entry["shot_quality"] for entry in facts if entry.get("shot_quality")]
        each = [
            own
            for entry, size in zip(facts, sizes, strict=True)
            for own in entry.get("receiver_quality", [None] * size)
        ]
        if not parts or not any(each):
            return None
        signal, error, mistimed, heard = np.sum(parts, axis=0)
        cells = np.zeros((2, len(each), len(_edges(len(signal)))))
        for i, own in enumerate(each):
            cells[:, i] = own or 0
        overall, receivers = (decibels(*cells.sum(axis)) for axis in ((1, 2), 2))
        shots = decibels(signal, error)

        def total(name: str) -> np.ndarray:
            return np.sum([entry[name] for entry in facts if name in entry], axis=0)

        by_time = (total(name).repeat(CELL, axis=1)[:, : plan.nt] for name in _BY_TIME)
        curves = Curves(next(by_time), next(by_time), total("spectra"), plan.dt)
        return cls(float(overall), shots, receivers, decibels(*cells), 2 * mistimed > heard, curves)

    @property
    def judged(self) -> int:
        return int(np.sum(~np.isnan(self.receivers)))

    @property
    def typical(self) -> float:
        """The overall figure is that of the loudest traces; this is a typical one's."""
        return float(np.nanmedian(self.map))

    @property
    def grade(self) -> str:
        least = min(self.overall, self.typical)
        if self.curves.typical_kept < _HALF:
            return "poor"
        good = least >= GOOD and self.curves.trusted_until is None
        return "good" if good else "fair" if least >= POOR else "poor"

    def warnings(
        self, shots: np.ndarray, receivers: np.ndarray, repaired: bool, conservative: bool
    ) -> list[str]:
        """`shots` and `receivers` are their keys."""
        notes, remedy = [], "Check the log" if repaired else "Try --repair-times"
        if self.mistimed.any():
            notes.append(
                f"shot(s) {listing(shots[self.mistimed])} fit the records much better at other "
                f"times, and may be logged wrongly. {remedy}"
            )
        bad = self.receivers < min(POOR, np.nanquantile(self.receivers, 0.75) - _STANDS_OUT)
        if bad.any():
            notes.append(
                f"the result is poor on receiver(s) {listing(receivers[bad])}, unlike on the "
                "others: they may be noisy or faulty, or their clocks wrong"
            )
        if self.grade == "poor":
            lost = ", and most of the signal is lost" * (self.curves.typical_kept < _HALF)
            notes.append(
                f"the result is poor: its SNR is expected to be {self.overall:.0f} dB, and "
                f"{self.typical:.0f} dB on a typical trace{lost}. The firing times may be "
                "wrong, the records noisy (try --noise auto), or the shots too many at once or too "
                "far apart"
            )
        if (until := self.curves.trusted_until) is not None:
            advice = (
                "A conservative result keeps the signal there, but much crosstalk with it"
                if conservative
                else "--conservative keeps more of the signal there"
            )
            notes.append(
                f"the result cannot be trusted from {until:.2g} s on, where the SNR is expected to "
                f"be under {POOR:g} dB, or the share kept under {LEAST_KEPT:.0%}. {advice}"
            )
        return notes


def worst(decibels: np.ndarray, most: int = 5) -> np.ndarray:
    """The places of the lowest."""
    return np.argsort(decibels, kind="stable")[: min(most, np.sum(~np.isnan(decibels)))]
