"""The share of the signal's amplitude that a result keeps, by time and by frequency.

Lost signal is not in the result to be measured. While the signal stands well above its expected
error, the share is that of a Wiener filter. For the other times the solve is tried: the stretch
before the first of them is repeated at the level to which the signal decays, put into the records
in place of the late signal, and sought again.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ... import _checks
from ..._acquisition import Acquisition
from .._spread import evenly_apart, excerpt, middle_shots
from ..sparse import Setup, solve_receivers
from ._by_time import SILENT, smoothed, spell

FREQUENCIES = 65  # from zero to the Nyquist frequency
_SURE = 0.95  # the share down to which the result still shows the signal's texture and level
_UNSURE = 0.9  # under this only the trial counts; it would read too low where the signal is strong
_FADE = 0.1  # of the spell that is repeated, in which it takes the signal's place
# The trials may take this share of a run's traces, or else so many samples, or else so many shots.
_EFFORT, _QUICK, _FEWEST_SHOTS = 1 / 8, 2**22, 512
_MOST_TRIALS = 4


class Sums(NamedTuple):
    """By time: energies, and products with the likeliest shots."""

    signal: np.ndarray
    variance: np.ndarray
    judged: np.ndarray
    own: np.ndarray  # of the solve, if other shots are judged


class Trial(NamedTuple):
    """Some shots on receivers that were solved together."""

    receivers: range
    shots: np.ndarray
    likeliest: np.ndarray
    own: np.ndarray  # the solve's result


class Trials(NamedTuple):
    """Where the solve is tried: on the groups that hold these receivers, with these shots."""

    receivers: list[int]
    shots: np.ndarray

    @classmethod
    def among(cls, plan: Acquisition, receivers: np.ndarray, width: int, total: int) -> Trials:
        """Among these of a `total` of receivers, of which `width` may be solved together."""
        affordable = max(_EFFORT * total * plan.nshots, _QUICK / plan.nt) / min(width, total)
        count = int(np.clip(affordable // plan.nshots, 1, _MOST_TRIALS))
        shots = middle_shots(plan, int(max(affordable, _FEWEST_SHOTS)))
        return cls(evenly_apart(receivers, count), shots)


def _ratio(above: np.ndarray, below: np.ndarray, heard: np.ndarray) -> np.ndarray:
    return np.divide(above, below, out=np.ones(len(above)), where=heard & (below > 0))


def _probe(shots: np.ndarray, stretch: slice, dt: float) -> np.ndarray:
    """Reversed in time, so that it owes nothing to the shots that it overlapped."""
    nt, length = shots.shape[-1], stretch.stop - stretch.start
    sizes = np.sqrt(smoothed(np.mean(np.square(shots, dtype=float), axis=0), dt))
    levels = np.log(sizes.mean(axis=0)[stretch] + 1e-30)
    decay = min(np.polyfit(np.arange(length), levels, 1)[0], 0)
    texture = (shots[..., stretch] / (sizes[:, stretch] + 1e-30)).astype(shots.dtype)
    later = np.maximum(np.arange(nt) - stretch.stop, 0)
    probe = texture[..., (stretch.stop - 1 - np.arange(nt)) % length]
    # The signal is no weaker than what was kept of it.
    probe *= np.maximum(
        sizes[:, stretch.stop - 1, None] * np.exp(decay * later), sizes * (later > 0)
    )
    return probe


def part_of(setup: Setup, receivers: range, shots: np.ndarray) -> Setup:
    """Some receivers and shots, as a survey of their own."""
    recorded, plan = excerpt(setup.recorded.part(receivers), setup.acquisition, shots)
    filters = setup.filters and setup.filters.of(shots)
    layout = setup.layout if plan is setup.acquisition else None
    options = replace(setup.options, force=True)
    return Setup(recorded, plan, options, layout, None, setup.tail_limit, filters, setup.restoring)


def _tried(
    whole: Setup, trial: Trial, stretch: slice, workers: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """By time, the probe's product with what the solve makes of it, and its energy."""
    dt = whole.plan.dt
    probe = _probe(trial.likeliest, stretch, dt)
    fade = _FADE * (stretch.stop - stretch.start)
    change = probe - trial.likeliest
    change *= np.clip((np.arange(probe.shape[-1]) - stretch.stop) / fade + 1, 0, 1)
    with _checks.collected_warnings():  # they are not about the user's result
        setup = part_of(whole, trial.receivers, trial.shots)
        records = setup.recorded.records + setup.reblended(change)
        setup.recorded = replace(setup.recorded, records=records)
        found = solve_receivers(setup, workers=workers).data
    pairs = (found, probe), (probe, probe), (found, found), (trial.own, trial.own)
    sums = smoothed(np.array([np.einsum("srt,srt->t", *x, dtype=float) for x in pairs]), dt)
    # A real result that is louder than the trial's shows a louder signal, or one that is easier to
    # keep. The two cannot be told apart, so the share takes half of that, in decibels.
    return sums[0] * np.clip(sums[3] / (sums[2] + 1e-300), 1 / 9, 9) ** 0.25, sums[1]


def time_share(setup: Setup, trial: Trial, sums: Sums, workers: int | None) -> np.ndarray:
    """(nt,), from the `sums` over the trial's receivers. It is 1 where there is nothing to lose."""
    dt = setup.plan.dt
    signal, variance, judged, own = smoothed(np.array(sums), dt)
    loudest = int(signal.argmax())
    heard = signal + variance > SILENT * signal.max()
    heard[:loudest] &= signal[:loudest] > variance[:loudest]  # there is no signal before it arrives
    share = _ratio(judged, signal + variance, heard)
    wiener = _ratio(signal, signal + variance, heard)
    doubtful = wiener < _SURE
    length = spell(len(share), dt)
    doubtful[: loudest + length] = False
    if not doubtful.any():
        return share.clip(0)
    end = int(doubtful.argmax())
    found, probe = _tried(setup, trial, slice(end - length, end), workers)
    tried = _ratio(found, probe, heard) * _ratio(judged, own, heard)
    weights = doubtful * np.minimum((_SURE - wiener) / (_SURE - _UNSURE), 1)
    return (share + weights * (tried - share)).clip(0)


def balanced_spectra(shots: np.ndarray, predicted: np.ndarray, dt: float) -> np.ndarray:
    """The power of (shots, nt) and of what their neighbours miss, with all late times alike."""
    powers = smoothed(np.mean(np.square(shots, dtype=float), axis=0), dt)
    gain = np.zeros(len(powers))
    gain[powers.argmax() :] = (powers[powers.argmax() :] + SILENT * powers.max() + 1e-300) ** -0.5
    gain *= np.minimum(np.arange(len(gain))[::-1] / 16, 1) * np.clip(
        (np.arange(len(gain)) - powers.argmax()) / 16, 0, 1
    )
    step = -(-len(gain) // (2 * FREQUENCIES - 2))
    spectra = fft.rfft(gain * [shots, shots - predicted], step * (2 * FREQUENCIES - 2))
    return ndimage.uniform_filter1d(np.mean(np.abs(spectra) ** 2, axis=1), step)[:, ::step]
