"""The records of the receivers that are solved together, and what is known of their faults."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .. import _checks
from ._envelope import CELL
from ._noise import Expected, Noise
from ._screening import Screened
from ._spectrogram import cell_powers


@dataclass(frozen=True)
class Member:
    """A receiver of the group."""

    screened: Screened
    noise: Expected
    start: np.ndarray | None
    blank: bool = False  # whether its result is zeros, whatever its neighbours suggest

    def unrecorded(self) -> Member:
        """One of the same shape, on which nothing is known."""
        zeros, none = np.broadcast_to(False, self.screened.records.shape), np.empty(0, np.intp)
        nothing = Screened(zeros, zeros, none, none, 0.0)
        return Member(nothing, Expected(0.0, 0.0), None if self.start is None else 0 * self.start)


def bridged(values: np.ndarray, sounding: np.ndarray) -> np.ndarray:
    """Positive `values` with receivers along axis 1, interpolated from the `sounding` ones."""
    found, places = values.copy(), np.interp(range(values.shape[1]), sounding, range(len(sounding)))
    for i in set(range(values.shape[1])).difference(sounding.tolist()):
        place, share = int(places[i]), float(places[i] % 1)
        below, above = values[:, sounding[place]], values[:, sounding[place + (share > 0)]]
        found[:, i] = below ** (1 - share) * above**share
    return found


class Records:
    """`data` is (records, receivers, samples), divided by each receiver's entry in `scales`.

    That gives it a peak of one, and with `balance` a like size on all receivers.
    """

    def __init__(self, members: Sequence[Member], balance: bool, dt: float) -> None:
        self.data = data = np.stack([member.screened.records for member in members], axis=1)
        peak, sizes = _checks.peak(data) or 1.0, np.ones(len(members), data.dtype)
        data /= peak
        if balance and len(members) > 1:
            sizes = np.mean(cell_powers(data, CELL) ** 0.25, axis=(0, 2)) ** 2
            sizes = bridged(sizes[None], np.flatnonzero(sizes))[0] if sizes.any() else sizes + 1
            sizes *= np.max(np.abs(data).max(axis=(0, 2)) / sizes) or 1
            data /= sizes[:, None]
        self.scales, self._dt = peak * sizes, dt
        live, clipped = np.ones(data.shape, bool), []
        for i, own in enumerate(member.screened for member in members):
            if own.live is not None:
                live[:, i] = own.live
            record, sample = np.divmod(own.clipped, data.shape[-1])
            clipped.append(np.ravel_multi_index((record, 0 * record + i, sample), data.shape))
        self._gaps = [(i, live[:, i]) for i in np.flatnonzero(~live.all(axis=(0, 2)))]
        self.live = live if self._gaps else None
        self.clipped = np.concatenate(clipped)  # flat indices
        self._clipping = {
            i: own.screened.clipped for i, own in enumerate(members) if own.screened.clipped.size
        }
        self._noise: dict[int, Noise] = {}
        for i, (member, scale) in enumerate(zip(members, self.scales.tolist(), strict=True)):
            white = member.noise.white
            self.expect(i, replace(member.noise, white=white and white / scale))

    def expect(self, receiver: int, expected: Expected) -> None:
        """Set what noise is looked for on a receiver."""
        self._noise.pop(receiver, None)
        if expected != Expected(0.0, 0.0) and self.data[:, receiver].any():
            own = self.data[:, receiver]
            known = np.ones(own.shape, bool) if self.live is None else self.live[:, receiver].copy()
            if receiver in self._clipping:
                known.flat[self._clipping[receiver]] = False
            self._noise[receiver] = Noise(own, known, expected, self._dt)

    @property
    def noisy(self) -> list[tuple[int, Noise]]:
        return list(self._noise.items())

    @property
    def faulty(self) -> list[int]:
        """The receivers that are noisy or clipped."""
        return sorted({*self._noise, *self._clipping})

    def masked(self, values: np.ndarray) -> np.ndarray:
        """Zero `values` where nothing was recorded."""
        for i, live in self._gaps:
            values[:, i] *= live
        return values

    def calm(self, values: np.ndarray | None = None) -> np.ndarray:
        """The data, or `values` of their shape, without the band of any swell."""
        values = self.data if values is None else values
        values = values.copy() if self._noise else values
        for i, noise in self.noisy:
            values[:, i] = noise.without_swell(values[:, i])
            values[:, i] *= True if self.live is None else self.live[:, i]
        return values
