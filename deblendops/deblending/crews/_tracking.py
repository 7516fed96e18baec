"""Follow a vessel from shot to shot by its waveform, in what our own shots leave unexplained.

Times are samples of a timeline, at which a window round the vessel's loudest arrival starts.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from ._rhythm import PERIODS
from ._timeline import OneClock

LEAD, _WINDOW = 0.6, 2.4  # seconds: before the loudest arrival, and in all
_SEEDS = 12  # bursts from which a vessel is sought
_ALIKE = 0.4  # the likeness to its neighbours, in shape and size, from which a shot is picked
_CLEAR = 0.75  # a likeness that leaves no doubt
_REACH, _REPEATS = 150.0, 3  # seconds either way in which a burst must come so many times
_SLOWER = 0.03, 0.5  # powers of a period by which it is preferred: beside gaps, and beside a vessel
_CHANCE = 0.6  # over the root of their number: by how much a typical shot must exceed that
_DOUBT = 0.25  # of a typical shot's likeness, by which the first and the last shot may fall short
_STRAY = 0.35  # of the period, by which a shot may be early or late
_UNEVEN = 0.13  # and the most that the steps' deviation may be
_NEAR, _HEARD = (
    0.8,
    0.05,
)  # of the usual stray; and of the waveform's energy, under which it is hidden
_MEMORY = 0.75  # the weight of a shot in the running waveform, over that of the next
_LOST = 8  # shots in a row that are recorded but not found, after which the vessel has gone
_HIDDEN = 32  # the same, with those in gaps or under loud shots
_PACE, _PHASE = 0.015, 0.3  # of a shot's delay, that go into the period and into the next time
_NEIGHBOURS = 2.0  # shots, as the deviation of a Gaussian
FEWEST = 16  # shots that must be picked
_LOCKED = 0.032  # seconds; a waveform that follows our shots as closely as this is our own
_IN_STEP = 0.02  # and so is one whose period differs from ours by less than this share


def follows(times: np.ndarray, others: np.ndarray, dt: float) -> bool:
    """Whether most of the `times` come as long after one of the `others` as the time before did."""
    before = others.searchsorted(times + _WINDOW / dt)[:, None] - np.arange(1, 7)
    lags = times[:, None] - others[before.clip(0)]
    nearest = np.abs(lags[1:, :, None] - lags[:-1, None]).min(axis=(1, 2))
    return bool(np.mean(nearest * dt < _LOCKED) > 0.6)


def _peaks(values: np.ndarray, apart: int, least: float) -> np.ndarray:
    highest = ndimage.maximum_filter1d(values, 2 * apart + 1)
    return np.flatnonzero((values == highest) & (values > least))


def _likeliest(matches: np.ndarray, scatter: float) -> tuple[np.ndarray, np.ndarray]:
    """Of lags round the time that is due; and its likeness, which is NaN for a hidden shot.

    A match far off for this vessel may be another's, or our own misfit. It does not count at all
    if the shot can be hidden near its due time, in a gap or under a loud shot.
    """
    evidence, likeness, heard = matches
    lags = (np.arange(heard.shape[-1]) - heard.shape[-1] // 2) / (4 * scatter + 25)
    near = np.abs(lags) <= _NEAR
    plain = heard[..., near].min(axis=-1, keepdims=True) > _HEARD
    scores = evidence * likeness.clip(0) / (1 + lags**2)
    best = np.argmax(np.where(near | plain, scores, -np.inf)[..., 1:-1], axis=-1) + 1
    found = np.take_along_axis(likeness, best[..., None], -1)
    return best, np.where(plain | (found > _ALIKE), found, np.nan)[..., 0]


def _trimmed(times: np.ndarray, likeness: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Before a vessel comes and after it has gone, our own misfit passes for a shot or two."""
    typical = np.nanmedian(likeness)
    sure = np.flatnonzero(likeness >= typical - _DOUBT * abs(typical))
    return times[sure[0] : sure[-1] + 1], likeness[sure[0] : sure[-1] + 1]


class _Candidate(NamedTuple):
    times: np.ndarray
    likeness: float  # of a typical shot
    merit: float


class Listener:
    """`traces` and `weights` are (receivers, samples of the `line`)."""

    def __init__(self, traces: np.ndarray, weights: np.ndarray, line: OneClock, dt: float) -> None:
        self._dt = dt
        self._line = line
        self._lead, self._length = round(LEAD / dt), round(_WINDOW / dt)
        self._pad = round(_REACH / dt)
        self._size = traces.shape[1]
        self._traces, self._weights = (
            np.pad(x, ((0, 0), (self._pad,) * 2)) for x in (traces, weights)
        )

    def _cut(self, starts: np.ndarray | int, length: int) -> tuple[np.ndarray, np.ndarray]:
        """The traces and their weights, as (..., receivers, length)."""
        starts = np.clip(starts + self._pad, 0, self._traces.shape[1] - length)
        traces, weights = (
            sliding_window_view(x, length, axis=1)[:, starts] for x in (self._traces, self._weights)
        )
        return np.moveaxis(traces, 0, -2), np.moveaxis(weights, 0, -2)

    def _matches(self, waveform: np.ndarray, starts: np.ndarray | int, reach: int) -> np.ndarray:
        """Within `reach` of the `starts`: the evidence, the likeness, and the share heard."""
        traces, weights = self._cut(starts - reach, self._length + 2 * reach)
        nfft = fft.next_fast_len(traces.shape[-1], real=True)

        def sums(a: np.ndarray, b: np.ndarray) -> np.ndarray:
            spectra = fft.rfft(a, nfft) * fft.rfft(b, nfft).conj()
            return fft.irfft(spectra.sum(axis=-2), nfft)[..., : 2 * reach + 1]

        own, theirs = sums(weights, waveform**2), sums(weights * traces**2, np.ones_like(waveform))
        both, own = sums(weights * traces, waveform), own.clip(0)
        whole = np.sum(waveform**2, (-2, -1))[..., None] + 1e-26
        likeness = 2 * both / (own + theirs.clip(0) + 1e-2 * self._length)
        return np.array([both / np.sqrt(own + 1e-4 * whole), likeness, own / whole])

    def _in_step(self, rates: np.ndarray | float) -> np.ndarray:
        """Whether so many shots in a sample are as many as ours, or a multiple of that."""
        ratios = rates * self._line.interval / self._dt
        return np.abs(ratios - np.rint(ratios)) < _IN_STEP * ratios

    def _paces(self, seed: int) -> list[tuple[float, float]]:
        """Likely periods, each with its scatter in samples, from the repeats of the burst there.

        Repeats that are hidden do not count against a period, which is the one that brings those
        that are heard into phase. A half or a third of it may do so as well.
        """
        traces, weights = self._cut(seed, self._length)
        reach = self._pad - self._length
        evidence, likeness, _ = self._matches(traces * weights / (weights + 0.1), seed, reach)
        at = _peaks(evidence * likeness.clip(0), round(0.7 * PERIODS[0] / self._dt), 0)
        lags, shares = at - reach, np.where(at == reach, 0, likeness[at].clip(0) ** 4)
        if np.sum(likeness[at] > _ALIKE) < _REPEATS:
            return []
        rates = np.arange(self._dt / PERIODS[1], self._dt / PERIODS[0], 0.05 / reach)
        rates = rates[~self._in_step(rates)]

        in_phase = np.abs(np.exp(2j * np.pi * np.outer(rates, lags)) @ shares) / shares.sum()
        spreads = np.sqrt(-2 * np.log(in_phase.clip(1e-9, 1))) / (2 * np.pi * rates)
        best = {np.argmax(in_phase * rates**-power) for power in _SLOWER}
        return [(1 / rates[k], spreads[k]) for k in sorted(best) if in_phase[k] > _ALIKE]

    def _followed(self, seed: int, step: float, scatter: float) -> list[float]:
        """One way from the `seed`, up to the last shot that is found."""
        traces, weights = self._cut(seed, self._length)
        total, counts = traces * weights, weights.copy()
        times: list[float] = []
        due, lost, last = float(seed), 0, 0
        least, most = sorted([step * (1 - _STRAY / 2), step * (1 + _STRAY / 2)])
        while lost < _LOST and len(times) - last < _HIDDEN:
            due += step
            if not -self._length < due < self._size:
                break
            reach = round(_STRAY * abs(step))
            matches = self._matches(total / (counts + 0.1), round(due), reach)
            at, likeness = _likeliest(matches, scatter)
            if not likeness > _ALIKE:
                lost += bool(likeness <= _ALIKE)
                times.append(due)
                continue
            times.append(best := round(due) - reach + int(at))
            traces, weights = self._cut(best, self._length)
            total = _MEMORY * total + traces * weights
            counts = _MEMORY * counts + weights
            scatter = np.sqrt(_MEMORY * scatter**2 + (1 - _MEMORY) * (best - due) ** 2)
            step = float(np.clip(step + _PACE * (best - due) / (len(times) - last), least, most))
            due += _PHASE * (best - due)
            lost, last = 0, len(times)
        return times[:last]

    def _aligned(self, times: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray]:
        """`_cut` between the samples."""
        whole = np.floor(times).astype(int)
        traces, weights = self._cut(whole, length)
        turns = 2j * np.pi * fft.rfftfreq(length) * (times - whole)[:, None, None]
        return fft.irfft(fft.rfft(traces * (weights > 0)) * np.exp(turns), length), weights

    def refined(self, times: np.ndarray, rounds: int) -> tuple[np.ndarray, np.ndarray]:
        """Align each shot with the mean of its neighbours, and give its likeness to them."""
        reach = round(_STRAY * np.median(np.diff(times)))
        bell = np.exp(-0.5 * (np.arange(-8, 9) / _NEIGHBOURS) ** 2) * (np.arange(-8, 9) != 0)
        picked, rows = np.ones(len(times), bool), np.arange(len(times))
        for _ in range(rounds):
            traces, weights = self._aligned(times, self._length)
            weights = weights * np.where(picked, 1, 0.1)[:, None, None]
            total, counts = (
                ndimage.correlate1d(x, bell, 0, mode="constant")
                for x in (traces * weights, weights)
            )
            steady = rows * np.ptp(times) / rows[-1]
            late = ndimage.median_filter((times - steady)[picked], 9, mode="mirror")
            due = np.rint(steady + np.interp(rows, rows[picked], late)).astype(int)
            matches = self._matches(total / (counts + 0.1), due, reach)
            best, likeness = _likeliest(matches, 1.5 * np.median(np.abs(times - due)[picked]))
            before, at, after = (matches[0, rows, best + k] for k in (-1, 0, 1))
            between = 0.5 * (after - before) / np.maximum(2 * at - before - after, 1e-30)
            if not (picked := likeness > _ALIKE).any():
                return times, np.zeros(len(times))
            change = np.where(picked, due - reach + best + between.clip(-1, 1), due) - times
            times = times + change * np.where(np.abs(change) > 2, 1, 0.7)  # neighbours move too
        return _trimmed(times, likeness)

    def extended(self, times: np.ndarray) -> np.ndarray:
        """With the times that are due beyond either end, where shots may have been passed over."""
        steps = np.median(np.diff(times)) * np.arange(1, _LOST + 1)
        times = np.r_[times[0] - steps[::-1], times, times[-1] + steps]
        return times[(times > -self._length) & (times < self._size)]

    def _track(self, seed: int, period: float, scatter: float) -> _Candidate | None:
        before, after = (self._followed(seed, step, scatter) for step in (-period, period))
        times = np.r_[before[::-1], seed, after]
        if len(times) < FEWEST:
            return None
        times, likeness = self.refined(times, 4)
        picked, heard, steps = likeness > _ALIKE, likeness[~np.isnan(likeness)], np.diff(times)
        typical = float(np.median(heard))
        if picked.sum() < FEWEST or typical < _ALIKE + _CHANCE / len(heard) ** 0.5:
            return None
        if self._in_step(1 / steps.mean()) or follows(times[picked], self._line.ours, self._dt):
            return None
        if steps.std() > _UNEVEN * steps.mean():  # it leaps between vessels, or between misfits
            return None
        return _Candidate(times, typical, np.sum(heard.clip(0) ** 4))

    def vessels(self) -> list[np.ndarray]:
        """The times of each spell of shooting; no two of them overlap."""
        loudness = np.sum(self._weights * self._traces**2, axis=0)[self._pad : -self._pad]
        loudness = ndimage.uniform_filter1d(loudness, self._lead // 4 + 1)
        # A vessel is heard for a while, and a spike or a misfit only for a moment.
        lasting = ndimage.uniform_filter1d(np.log1p(loudness.clip(0)), self._length // 2)
        seeds = _peaks(loudness, self._length, 0)
        seeds = (
            seeds[np.argsort(-lasting[(seeds + self._lead // 2).clip(max=self._size - 1)])]
            - self._lead
        )
        tracks: list[_Candidate] = []
        for _ in range(_SEEDS):
            if not seeds.size:
                break
            seed, seeds = int(seeds[0]), seeds[1:]
            for period, scatter in self._paces(seed):
                if track := self._track(seed, period, scatter):
                    again = any(len(other.times) == len(track.times) for other in tracks)
                    tracks.append(track)
                    if again or track.likeness > _CLEAR:  # no other seed will do better
                        first, last = track.times[0] - period, track.times[-1] + period
                        seeds = seeds[(seeds < first) | (seeds > last)]
        found: list[np.ndarray] = []
        for times, *_ in sorted(tracks, key=lambda track: -track.merit):
            if all(times[0] > other[-1] or times[-1] < other[0] for other in found):
                found.append(times)
        return found
