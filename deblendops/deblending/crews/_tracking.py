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

_WINDOW = 0.6, 1.8  # seconds before and after the loudest arrival
_SEEDS = 12  # bursts from which a vessel is sought
_ALIKE = 0.4  # the likeness to its neighbours, in shape and size, from which a shot is picked
_CLEAR = 0.75  # a likeness that leaves no doubt, and the share of the best one that is as good
_TRIED, _REPEATS = 80, 5  # periods, and the most shots either way that bear one out
_CHANCE = 0.6  # over the root of their number: by how much a typical shot must exceed that
_DOUBT = 0.25  # of a typical shot's likeness, by which the first and the last shot may fall short
_STRAY = 0.35  # of the period, by which a shot may be early or late
_MEMORY = 0.75  # the weight of a shot in the running waveform, over that of the next
_LOST = 8  # shots in a row that are recorded but not found, after which the vessel has gone
_HIDDEN = 32  # the same, with those in gaps or under loud shots
_PACE, _PHASE = 0.05, 0.3  # of a shot's delay, that go into the period and into the next time
_NEIGHBOURS = 2.0  # shots, as the deviation of a Gaussian
FEWEST = 16  # shots that must be picked
_LOCKED = 0.032  # seconds; a waveform that follows our shots as closely as this is our own
_IN_STEP = 0.02  # and so is one whose period differs from ours by less than this share


def follows(times: np.ndarray, others: np.ndarray, dt: float) -> bool:
    """Whether most of the `times` come as long after one of the `others` as the time before did."""
    before = others.searchsorted(times + sum(_WINDOW) / dt)[:, None] - np.arange(1, 7)
    lags = times[:, None] - others[before.clip(0)]
    nearest = np.abs(lags[1:, :, None] - lags[:-1, None]).min(axis=(1, 2))
    return bool(np.mean(nearest * dt < _LOCKED) > 0.6)


def _peaks(values: np.ndarray, apart: int, least: float) -> np.ndarray:
    highest = ndimage.maximum_filter1d(values, 2 * apart + 1)
    return np.flatnonzero((values == highest) & (values > least))


def _likeliest(evidence: np.ndarray, likeness: np.ndarray, scatter: float) -> np.ndarray:
    """Of lags round the time that is due. A shot far off for this vessel may be another's."""
    lags = np.arange(evidence.shape[-1]) - evidence.shape[-1] // 2
    prior = 1 / (1 + (lags / (4 * scatter + 25)) ** 2)
    return np.argmax((evidence * likeness.clip(0) * prior)[..., 1:-1], axis=-1) + 1


def _trimmed(times: np.ndarray, likeness: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Before a vessel comes and after it has gone, our own misfit passes for a shot or two."""
    sure = np.flatnonzero(likeness >= np.median(likeness) - _DOUBT * abs(np.median(likeness)))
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
        self._lead, self._length = round(_WINDOW[0] / dt), round(sum(_WINDOW) / dt)
        self._pad = round(2.5 * PERIODS[1] / dt)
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
        """The evidence, and the likeness up to 1, within `reach` of the `starts`."""
        traces, weights = self._cut(starts - reach, self._length + 2 * reach)
        nfft = fft.next_fast_len(traces.shape[-1], real=True)

        def sums(a: np.ndarray, b: np.ndarray) -> np.ndarray:
            spectra = fft.rfft(a, nfft) * fft.rfft(b, nfft).conj()
            return fft.irfft(spectra.sum(axis=-2), nfft)[..., : 2 * reach + 1]

        own, theirs = sums(weights, waveform**2), sums(weights * traces**2, np.ones_like(waveform))
        both, own = sums(weights * traces, waveform), own.clip(0)
        evidence = both / np.sqrt(own + 1e-4 * np.sum(waveform**2, (-2, -1))[..., None] + 1e-30)
        return np.array([evidence, 2 * both / (own + theirs.clip(0) + 1e-2 * self._length)])

    def _period(self, seed: int) -> float | None:
        """In samples, from the repeats of the burst there."""
        traces, weights = self._cut(seed, self._length)
        reach = self._pad - self._length
        likeness = self._matches(traces * weights / (weights + 0.1), seed, reach)[1]
        scores, steps = [], []
        for period in np.geomspace(*PERIODS, _TRIED) / self._dt:
            stray = round(_STRAY / 2 * period)
            count = min(int((reach - stray) / period), _REPEATS)
            numbers = np.r_[-count:0, 1 : count + 1]
            near = np.rint(numbers * period).astype(int)[:, None] + np.arange(-stray, stray + 1)
            found = near[np.arange(len(near)), likeness[reach + near].argmax(axis=1)]
            shares = likeness[reach + found].clip(0)
            scores.append(shares.mean())
            steps.append(shares**2 @ (found * numbers) / (shares**2 @ numbers**2 + 1e-30))
        # A multiple of the period scores as well as the period does.
        best = int(np.argmax(np.array(scores) >= _CLEAR * max(scores)))
        best += int(np.argmax(scores[best : best + _TRIED // 10]))
        return float(steps[best]) if scores[best] > _ALIKE / 2 else None

    def _followed(self, seed: int, step: float) -> list[float]:
        """One way from the `seed`, up to the last shot that is found."""
        traces, weights = self._cut(seed, self._length)
        total, counts = traces * weights, weights.copy()
        times: list[float] = []
        due, scatter, lost, last = float(seed), _STRAY * abs(step), 0, 0
        least, most = sorted([step * (1 - _STRAY / 2), step * (1 + _STRAY / 2)])
        while lost < _LOST and len(times) - last < _HIDDEN:
            due += step
            if not -self._length < due < self._size:
                break
            reach = round(_STRAY * abs(step))
            evidence, likeness = self._matches(total / (counts + 0.1), round(due), reach)
            at = int(_likeliest(evidence, likeness, scatter))
            if likeness[at] < _ALIKE:
                lost += self._cut(round(due), self._length)[1].mean() > 0.2
                times.append(due)
                continue
            times.append(best := round(due) - reach + at)
            traces, weights = self._cut(best, self._length)
            total = _MEMORY * total + traces * weights
            counts = _MEMORY * counts + weights
            scatter = np.sqrt(_MEMORY * scatter**2 + (1 - _MEMORY) * (best - due) ** 2)
            step = float(np.clip(step + _PACE * (best - due) / (len(times) - last), least, most))
            due += _PHASE * (best - due)
            lost, last = 0, len(times)
        return times[:last]

    def aligned(self, times: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray]:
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
            traces, weights = self.aligned(times, self._length)
            weights = weights * np.where(picked, 1, 0.1)[:, None, None]
            total, counts = (
                ndimage.correlate1d(x, bell, 0, mode="constant")
                for x in (traces * weights, weights)
            )
            steady = rows * np.ptp(times) / rows[-1]
            due = np.rint(steady + ndimage.median_filter(times - steady, 9, mode="mirror")).astype(
                int
            )
            evidence, likeness = self._matches(total / (counts + 0.1), due, reach)
            best = _likeliest(evidence, likeness, 1.5 * np.median(np.abs(times - due)))
            before, at, after = (evidence[rows, best + k] for k in (-1, 0, 1))
            between = 0.5 * (after - before) / np.maximum(2 * at - before - after, 1e-30)
            picked = likeness[rows, best] > _ALIKE
            change = (due - reach + best + between.clip(-1, 1) - times) * picked
            times = times + change * np.where(np.abs(change) > 2, 1, 0.7)  # neighbours move too
        return _trimmed(times, likeness[rows, best])

    def _track(self, seed: int, period: float) -> _Candidate | None:
        times = np.r_[self._followed(seed, -period)[::-1], seed, self._followed(seed, period)]
        if len(times) < FEWEST:
            return None
        times, likeness = self.refined(times, 4)
        picked, typical, steps = likeness > _ALIKE, float(np.median(likeness)), np.diff(times)
        if picked.sum() < FEWEST or typical < _ALIKE + _CHANCE / len(times) ** 0.5:
            return None
        in_step = abs(steps.mean() * self._dt / self._line.interval - 1) < _IN_STEP
        if in_step or follows(times[picked], self._line.ours, self._dt):
            return None
        # A track that leaps between two vessels has more shots, but uneven steps.
        merit = np.sum(likeness.clip(0) ** 4) / (1 + 10 * steps.std() / steps.mean())
        return _Candidate(times, typical, merit)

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
            period = self._period(seed) or 0.0
            # Gaps and loud shots can hide every second or third repeat.
            for part in (1, 2, 3):
                track = period / part * self._dt >= PERIODS[0] and self._track(seed, period / part)
                if track:
                    tracks.append(track)
                    if track.likeness > _CLEAR:  # no other seed will do better
                        seeds = seeds[
                            (seeds < track.times[0] - period) | (seeds > track.times[-1] + period)
                        ]
                elif part == 1:
                    break
        found: list[np.ndarray] = []
        for times, *_ in sorted(tracks, key=lambda track: -track.merit):
            if all(times[0] > other[-1] or times[-1] < other[0] for other in found):
                found.append(times)
        return found

    def onset(self, times: np.ndarray, nt: int) -> float:
        """From the `times` to the start of traces of `nt` samples that hold most of the shots."""
        period = round(np.median(np.diff(times)))
        traces, weights = self.aligned(times - period, 2 * period)
        # The product with the next shot holds only what the two share.
        shared = weights[1:] * weights[:-1]
        power = np.sum(traces[1:] * traces[:-1] * shared, axis=0) / (shared.sum(axis=0) + 1)
        power = ndimage.uniform_filter1d(power, self._lead // 4 + 1)
        power = np.max(power / (power.max(axis=1, keepdims=True).clip(0) + 1e-30), axis=0)
        loudest = period + self._lead
        earliest = loudest - min(nt, period) // 2
        first = earliest + int(np.argmax(power[earliest : loudest + 1] > 0.02))
        return max(first - min(self._lead // 2, nt // 8), earliest) - period
