"""One stretch of a line: from its records to calibrated equations, or to the cause why not."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft

from ... import _checks
from ..._toolkit import fft_length
from ..._warning import AliasingWarning
from .. import _regularisation
from ._calibration import COUPLING, calibrated
from ._direct_waves import shot_strengths, wavelet
from ._first_arrivals import first_arrival
from ._inversion import NodeSystem
from ._water import NodeCalibration, WaterWaves, smooth_line

FEWEST_NODES, _FEWEST_SHOTS = 3, 32
_SPREAD = 2.0  # depths that the shots must span
_LEAD = 0.12  # seconds that are put before the peak of a wavelet that would begin before time zero
_STEEPEST = 12.0  # degrees
_DECAY = 2.0  # nepers over the records, by which what wraps round is weakened
_WEAK = 2e-5  # of the pressure's peak power, under which the high frequencies are left out
_ALIASED = 0.25  # of the pressure's power, at frequencies whose grazing waves are aliased
_ASTRAY = 4.0  # metres from the other nodes' error, beyond which a depth that was given is dropped
_USUAL_RATIOS = 0.3, 1.5, 8.0  # of the pressure to the velocity in pascals: least, usual and most
_BETTER = 0.8  # of the misfit, that evening out the shots must leave at most
_UNFIT, _ODD = 0.25, (0.1, 3.0)  # misfits: of all nodes; and of one, also over the usual one


class CannotModel(ValueError):
    """The records are sound, but are not those of a line of nodes under a layer of water."""


class Stretch(NamedTuple):
    """`fields` are (sensors, nodes, shots, time), with the velocity in pascals."""

    fields: np.ndarray
    dt: float
    dx: float
    positions: np.ndarray
    depths: np.ndarray  # NaN if they are unknown
    speed: float
    shot_depth: float
    names: np.ndarray  # by which the user knows the nodes

    def only(self, nodes: np.ndarray) -> Stretch:
        own = {name: getattr(self, name)[nodes] for name in ("positions", "depths", "names")}
        return self._replace(fields=self.fields[:, nodes], **own)

    def _waves(self) -> WaterWaves:
        *_, count, nt = self.fields.shape
        nfft, falling = fft_length(round(1.4 * nt), (1, 3)), np.hanning(2 * nt)[nt:]
        power = np.sum(
            [np.sum(np.abs(fft.rfft(x * falling, nfft)) ** 2, 0) for x in self.fields[0]], 0
        )
        bins = _regularisation.useful_bins(power, _regularisation.white_floor(power), "auto").stop
        bins = min(bins, np.flatnonzero(power > _WEAK * power.max())[-1] + 1, nfft // 2)
        limit = self.speed / (2 * self.dx)
        if (share := power[fft.rfftfreq(nfft, self.dt) > limit].sum() / power.sum()) > _ALIASED:
            _checks.warn(
                f"shots {self.dx:g} m apart are aliased above {limit:.3g} Hz, where {share:.0%} of "
                "the pressure's power lies: filter out the higher frequencies",
                AliasingWarning,
            )
        time = self.dt, nfft, int(bins)
        return WaterWaves(
            count, self.dx, fft.next_fast_len(4 * count), time, _DECAY / (nt * self.dt)
        )

    def _geophones(self) -> np.ndarray:
        """Their signs, since more goes down than comes up; and their unit, if that is far off."""
        p, v = self.fields
        signs = np.where(np.einsum("nst,nst->n", p, v) < 0, -1.0, 1.0)
        if (signs < 0).any():
            _checks.warn(
                f"the geophones of node(s) {self.listed(signs < 0)} are reversed, and are put right"
            )
        ratio = float(np.median(p.std(axis=(1, 2), dtype=float) / v.std(axis=(1, 2), dtype=float)))
        if _USUAL_RATIOS[0] < ratio < _USUAL_RATIOS[2]:
            return signs
        _checks.warn(
            f"the velocity is in another unit, and is scaled by {ratio / _USUAL_RATIOS[1]:.1g}"
        )
        return signs * ratio / _USUAL_RATIOS[1]

    def listed(self, which: np.ndarray) -> str:
        return ", ".join(map(str, self.names[which][:10])) + " and more" * int(which.sum() > 10)

    def _first_guess(self) -> tuple[NodeCalibration, float]:
        """And the time of the wavelet's peak."""
        nodes = zip(self.fields[0], self.positions, self.depths, strict=True)
        arrivals = [first_arrival(p, self.dt, self.dx, self.speed, x, z) for p, x, z in nodes]
        places, picked, delays = np.transpose(arrivals)
        shifted = self.depths + np.median(picked - self.depths)
        depths = np.where(np.abs(picked - shifted) < _ASTRAY, shifted, picked)
        delays += (picked - depths) / self.speed
        slopes, ones = smooth_line(places, depths, places)[0], np.ones(len(places))
        clocks, water = delays - delays.mean(), (self.speed, self.shot_depth, np.zeros(COUPLING))
        return NodeCalibration(places, depths, slopes, clocks, ones, ones, *water), delays.mean()

    def _require_room(self, guess: NodeCalibration, delay: float) -> None:
        *_, count, nt = self.fields.shape
        depth, length = np.median(guess.depths), (count - 1) * self.dx
        if np.median(np.abs(guess.positions - self.positions)) > max(3 * self.dx, 0.2 * depth):
            raise CannotModel(
                "the direct waves do not arrive first at the nodes' positions: give those in "
                "metres from the first shot, and check the shots' spacing"
            )
        if length < _SPREAD * depth:
            raise CannotModel(
                f"the shots span {length:.0f} m, which is too short for water {depth:.0f} m deep"
            )
        if delay + 3 * depth / self.speed > nt * self.dt:
            raise CannotModel("the records end before the first multiple, which calibrates them")
        if (dip := np.degrees(np.arctan(np.median(np.abs(guess.slopes))))) > _STEEPEST:
            raise CannotModel(
                f"the sea bed dips by {dip:.0f} degrees, and {_STEEPEST:g} is the most"
            )

    def system(self, workers: int, strict: bool = False) -> NodeSystem:
        """A node that is unlike the others is left out, unless that is to be `strict`."""
        _, nodes, shots, _ = self.fields.shape
        if nodes < FEWEST_NODES or shots < _FEWEST_SHOTS:
            raise CannotModel(
                f"it takes {FEWEST_NODES} live nodes under {_FEWEST_SHOTS} shots, but there are "
                f"{nodes} under {shots}"
            )
        guess, delay = self._first_guess()
        self._require_room(guess, delay)
        if delay < _LEAD / 2:  # the response does not depend on the time of the wavelet
            lead = ((0, 0),) * 3 + ((round((_LEAD - delay) / self.dt), 0),)
            return self._replace(fields=np.pad(self.fields, lead)).system(workers, strict)
        waves = self._waves()
        signs = self._geophones()
        fields = self.fields * np.array([np.ones(nodes), signs], "f")[..., None, None]
        lines, state, misfits = calibrated(fields, waves, guess, delay, workers)
        odd = misfits > max(_ODD[0], _ODD[1] * np.median(misfits))
        if odd.any() and not strict:
            _checks.warn(f"node(s) {self.listed(odd)} are unlike the others, and are left out")
            return self.only(np.flatnonzero(~odd)).system(workers, strict=True)
        if np.isnan(state.misfit):
            raise CannotModel("no direct wave can be fitted: the shots above a node may be dead")
        if state.misfit >= _UNFIT:
            raise CannotModel(
                f"no layer of water explains the direct wave and its multiple ({state.misfit:.0%} "
                "is left): the fields may not be pressure and vertical velocity, the shots may be "
                "aliased or uneven, or the sea bed rough"
            )
        if np.ptp(strengths := shot_strengths(lines, waves, state)[:, None]):
            evened, even, _ = calibrated(fields / strengths, waves, guess, delay, workers)
            if even.misfit < _BETTER * state.misfit:
                lines, state = evened, even
                _checks.warn(
                    f"the shots have strengths of {strengths.min():.2f} to {strengths.max():.2f}, "
                    "and are evened out"
                )
        system = NodeSystem(lines, waves, state, wavelet(lines, waves, state), workers)
        system.calibration = replace(state, geophones=state.geophones * signs)
        return system
