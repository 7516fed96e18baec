"""What the automatic steps of the sparse method found and chose."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

_COUNTS = (
    "spikes", "clipped", "tail", "receiver_window", "left_out", "carpet_lines", "uncovered",
    "moveout", "clock_shot",
)  # fmt: skip
_APART = ("left_out", "harmonics", "shifts", "statics", "departures", "restoring", "crews")
_UNUSUAL = 1.5  # a shot this much stronger or weaker than its neighbours is counted


@dataclass(frozen=True, eq=False)
class OtherCrew:
    """One spell of shooting by a vessel whose firing times were not logged.

    Attributes
    ----------
    period : float
        The mean time between its shots, in seconds.
    times, records : ndarray
        For each of its shots, a time shortly before it arrives, and the record. The times are on
        the clock of our own, and true to a fraction of a sample against their neighbours.
    level : float
        The energy of a typical shot of theirs over that of one of ours, in decibels.
    """

    period: float
    times: np.ndarray
    records: np.ndarray
    level: float

    def __str__(self) -> str:
        return (
            f"{len(self.times)} shots every {self.period:.2f} s, from {self.times[0]:.0f} to "
            f"{self.times[-1]:.0f} s, at {self.level:+.0f} dB"
        )


@dataclass(frozen=True, eq=False)
class Findings:
    """What `deblend` found in the records, and what it chose. ``print`` it for a summary.

    Each has one entry per receiver, unless it says otherwise.

    Attributes
    ----------
    spikes, clipped : ndarray
        How many samples were spikes or noise bursts, and how many were clipped.
    offset : ndarray
        The DC offset that was removed.
    swell, swell_band : ndarray
        The RMS of the swell that was kept out, and the frequency in hertz at which it ends.
    tail : ndarray
        Samples that were solved for beyond ``nt``.
    receiver_window : ndarray
        How many receivers each Fourier window spanned; 1 for a receiver that was solved alone.
    amplitude : ndarray
        The power of the amplitude field.
    last_threshold : ndarray
        The final threshold, as a fraction of the largest coefficient.
    strengths : ndarray
        Each shot's amplitude over its neighbours', as a mean over the receivers that showed uneven
        shots. Ones if under a quarter of them did. The gain of any learnt filter is in it.
    left_out : ndarray
        (count, 3): the record, receiver and sample of each spike and clipped sample. Runs on files
        keep only the counts.
    carpet_lines : ndarray
        The source lines that were binned into carpets, or 0.
    uncovered, moveout : ndarray
        1 where the stage for weak events under loud ones ran, and where it flattened the first
        arrival.
    harmonics : ndarray
        (shots, orders from 2): the RMS of each harmonic over the fundamental's, while it is within
        the sweep's band. NaN where the records do not show it. Empty unless they were learnt.
    shifts : ndarray
        The seconds that were added to each shot's firing time.
    clock_jump, clock_shot : ndarray
        The seconds by which a receiver's clock seems to jump, or 0, and about the first shot that
        this moves. It is not corrected. A single receiver is checked only on files.
    removed : ndarray
        The share of the records' energy that was taken out as spikes and bursts.
    statics, departures : ndarray
        Of each shot's learnt filter: its delay in seconds, and the share of the signature's
        amplitude that a gain and a delay do not explain. Empty unless filters were learnt.
    restoring : ndarray
        (nt,): the gain that gave a conservative result its true amplitudes, or empty.
    crews : tuple of OtherCrew
        The other vessels whose shots were removed.
    """

    spikes: np.ndarray
    clipped: np.ndarray
    offset: np.ndarray
    swell: np.ndarray
    swell_band: np.ndarray
    tail: np.ndarray
    receiver_window: np.ndarray
    amplitude: np.ndarray
    last_threshold: np.ndarray
    strengths: np.ndarray
    left_out: np.ndarray
    carpet_lines: np.ndarray
    uncovered: np.ndarray
    moveout: np.ndarray
    harmonics: np.ndarray
    shifts: np.ndarray
    removed: np.ndarray
    clock_jump: np.ndarray
    clock_shot: np.ndarray
    statics: np.ndarray
    departures: np.ndarray
    restoring: np.ndarray
    crews: tuple[OtherCrew, ...] = field(default=(), kw_only=True)

    def _values(self) -> dict[str, Any]:
        """Lists for JSON, of what a block of receivers finds."""
        return {name: value.tolist() for name, value in vars(self).items() if name not in _APART}

    @staticmethod
    def _of_blocks(values: Sequence[dict[str, Any] | int], shots: int) -> Findings:
        """Join such lists. A number stands for so many receivers that had no automatic step."""

        def nothing(count: int) -> dict[str, Any]:
            zeros = {f.name: [0] * count for f in fields(Findings) if f.name not in _APART}
            return zeros | {"receiver_window": [1] * count, "strengths": [1] * shots}

        return joined([from_values(nothing(v) if isinstance(v, int) else v) for v in values])

    def _lines(self) -> dict[str, str]:
        """A sentence on each thing that was found."""

        def where(values: np.ndarray) -> str:
            return f"on {np.count_nonzero(values)} of {len(values)} receiver(s)"

        lines, together = {}, self.receiver_window > 1
        for name, counts in (("Spikes", self.spikes), ("Clipping", self.clipped)):
            if counts.any():
                lines[name] = f"{counts.sum()} sample(s) kept out, {where(counts)}"
        if self.removed.any():
            lines["Spikes"] += f"; they held up to {self.removed.max():.1%} of a receiver's energy"
        if self.shifts.any():
            lines["Firing times"] = (
                f"{np.count_nonzero(self.shifts)} corrected, by up to "
                f"{1e3 * np.abs(self.shifts).max():.4g} ms"
            )
        if self.crews:
            lines["Other crews"] = "; ".join(map(str, self.crews))
        if self.clock_jump.any():
            lines["Clocks"] = f"a jump that is not corrected, {where(self.clock_jump)}"
        if self.offset.any():
            lines["Offset"] = (
                f"up to {np.abs(self.offset).max():.3g} taken off, {where(self.offset)}"
            )
        if self.swell.any():
            lines["Swell"] = (
                f"an RMS of up to {self.swell.max():.3g} under {self.swell_band.max():.2g} Hz "
                f"kept out of the inversion, {where(self.swell)}; it stays in the result unless "
                "the noise option is given"
            )
        if self.tail.any():
            lines["Tail"] = (
                f"signal outlasts the traces; up to {self.tail.max()} more samples solved for, "
                f"{where(self.tail)}"
            )
        if np.ptp(self.strengths):
            odd = np.count_nonzero(np.abs(np.log(self.strengths)) > np.log(_UNUSUAL))
            lines["Shot strengths"] = (
                f"{self.strengths.min():.2f} to {self.strengths.max():.2f} of their neighbours', "
                f"{odd} of them off by over {_UNUSUAL - 1:.0%}"
            )
        if self.departures.size:
            lines["Shot filters"] = (
                f"a typical signature departs by {np.median(self.departures):.0%} from the common "
                f"one, and the statics are up to {1e3 * np.abs(self.statics).max():.2g} ms"
            )
        if self.restoring.size:
            lines["True amplitudes"] = f"restored by a gain of up to {self.restoring.max():.2f}"
        if self.carpet_lines.any():
            lines["Carpet"] = f"the shots are binned into {self.carpet_lines.max()} lines"
        if self.uncovered.any():
            lines["Weak events"] = f"sought under loud ones, {where(self.uncovered)}"
        if self.moveout.any():
            lines["Moveout"] = f"the first arrival was flattened, {where(self.moveout)}"
        if np.isfinite(self.harmonics).any():
            each = np.linalg.norm(np.nan_to_num(self.harmonics), axis=1)
            each = each[np.isfinite(self.harmonics).any(axis=1)]
            lines["Harmonics"] = (
                f"together {np.median(each):.0%} of the fundamental's amplitude on a typical shot, "
                f"and up to {each.max():.0%}"
            )
        if together.any():
            lines["Receivers"] = (
                f"{together.sum()} of {len(together)} solved together, in windows of "
                f"{self.receiver_window.max()}"
            )
        return lines

    def __str__(self) -> str:
        return (
            "\n".join(f"{k}: {v}" for k, v in self._lines().items())
            or "The automatic steps found nothing to report."
        )

    def __repr__(self) -> str:
        return f"<Findings: {', '.join(self._lines()).lower() or 'none'}>"


def from_values(values: dict[str, Any]) -> Findings:
    """From lists, as `Findings._values` gives them. A stored log may hold more names, or fewer."""
    empty: dict[str, Any] = {name: [] for name in _APART}
    empty |= {"left_out": np.empty((0, 3)), "harmonics": np.empty((0, 0))}
    given = {one.name: [0] * len(values["tail"]) for one in fields(Findings)} | empty | values
    names = (one.name for one in fields(Findings)[:-1])
    return Findings(*(np.array(given[name], int if name in _COUNTS else float) for name in names))


def joined(parts: Sequence[Findings]) -> Findings:
    """The findings on successive receivers together."""
    values: dict[str, Any] = {
        f.name: np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(Findings)[:-1]
    }
    uneven = [part for part in parts if np.ptp(part.strengths)]
    values["strengths"] = np.ones_like(parts[0].strengths)
    if sum(len(part.tail) for part in uneven) >= len(values["tail"]) / 4:  # fewer are faulty
        logs, counts = [np.log(p.strengths) for p in uneven], [len(p.tail) for p in uneven]
        values["strengths"] = np.exp(np.average(logs, axis=0, weights=counts))
    return Findings(**values)
