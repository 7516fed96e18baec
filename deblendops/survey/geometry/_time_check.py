"""Check firing times against the data: traces cut from one record agree where they overlap."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse
from scipy.sparse.linalg import lsqr

from ._framing import unmuted
from ._keys import listing, name
from ._matching import all_lags
from ._plan import UNIT_REMEDY, Plan, since_first

_SEARCH = 3  # samples on either side of the table's lag
_TRIM = 8  # samples at the ends of a trace, which filters and resampling spoil
_RINGING = 32  # samples over which the weight then rises
_SHORTEST = 16  # samples of overlap
_TOLERANCE = 0.6  # samples
_AUDIBLE = 0.03  # share of two traces' energy that makes their overlap worth judging
_EXACT = 1e-7  # a match this near to one means that the traces are copies of the record
# Noise and filters leave the logarithms of overlaps' amplitudes nearer than the first figure. They
# do not make the same side louder by the second, nor either side where the shapes agree.
_GAIN = 0.1, 0.02
_TRIAL_PAIRS = 200
_TIE = 0.05  # samples from halfway, within which the nearest sample may be either
_UNITS = {
    1e-3: "milliseconds", 1e-6: "microseconds", 60.0: "minutes", 1e3: "thousands of seconds",
    86400.0: "days",
}  # fmt: skip


@dataclass(frozen=True)
class Overlaps:
    """One entry for each pair of shots that overlap by the table."""

    pairs: np.ndarray
    match: np.ndarray  # correlation coefficient at the table's lag
    peak: np.ndarray  # the best one within a few samples
    error: np.ndarray  # samples from the table's lag to that peak
    power: np.ndarray  # in the overlap
    share: np.ndarray  # of the two traces' energy that lies in the overlap
    gain: np.ndarray  # the logarithm of the earlier one's amplitude there over the later one's

    @property
    def votes(self) -> np.ndarray:
        """Silent overlaps have no say, and no loud one has all."""
        weights = self.power * np.minimum(self.share / _AUDIBLE, 1)
        return np.minimum(weights, np.quantile(weights, 0.9)) if weights.size else weights

    @property
    def audible(self) -> np.ndarray:
        return self.share > _AUDIBLE

    def _median(self, values: np.ndarray) -> float:
        if not self.votes.any():
            return 0.0
        return float(np.quantile(values, 0.5, weights=self.votes, method="inverted_cdf"))

    @property
    def typical(self) -> float:
        """The median match."""
        return self._median(self.match)

    @property
    def gained(self) -> bool:
        """Whether the overlaps are alike in shape but not in size."""
        mismatch = np.sqrt(max(1 - self.typical, 0))
        either, one_way = self._median(np.abs(self.gain)), abs(self._median(self.gain))
        uneven = either > np.clip(3 * mismatch, _GAIN[1], _GAIN[0])
        return self.typical > 0.5 and bool(uneven or one_way > max(_GAIN[1], mismatch / 3))

    @property
    def confirm(self) -> bool:
        """Whether the overlaps that can be heard agree with the table, but for a noisy few."""
        doubted = (self.match < 0.3) | (np.abs(self.error) >= 1)
        return bool(np.sum(doubted & self.audible) <= 0.1 * np.sum(self.audible))

    def contradictions(self) -> np.ndarray:
        """Pairs that differ by more than noise and the ends of filters can explain."""
        typical, mismatch = self.typical, self.power * (1 - self.match)
        agreeing = self.match >= 0.8 * typical
        noise = np.median(mismatch[agreeing])
        exact = 1 - typical < _EXACT
        loud = (mismatch > 2 * noise) & (self.share > (1e-4 if exact else _AUDIBLE))
        displaced = (np.abs(self.error) >= _TOLERANCE) & (1 - self.peak < 0.7 * (1 - self.match))
        return loud & (displaced | ((self.match < 0.6 * typical) & (mismatch > 4 * noise)))


def _summit(match: np.ndarray) -> tuple[float, float]:
    """The place and height of the highest correlation, between samples."""
    top = int(np.clip(match.argmax(), 1, len(match) - 2))
    left, middle, right = match[top - 1 : top + 2]
    if middle <= max(left, right, 0):
        return float(match.argmax()), float(match.max())
    # Near its peak, a band-limited correlation is a cosine.
    omega = np.arccos(max((left + right) / (2 * middle), -0.9))
    phase = np.arctan((right - left) / (2 * middle * np.sin(omega)))
    return float(top + phase / omega), float(min(middle / np.cos(phase), 1))


class TimeCheck:
    """`traces` is (shots, a few receivers, time), zero where dead; `delays` is one per shot."""

    def __init__(self, plan: Plan, traces: np.ndarray, delays: np.ndarray) -> None:
        self.plan, self.dt, self.delays = plan, plan.acquisition.dt, delays
        peaks = np.abs(traces).max(axis=(0, 2), keepdims=True)
        traces /= np.where(peaks > 0, peaks, 1)
        self.traces, self.live = traces, np.asarray(traces.any(axis=2))
        self.energy = np.einsum("skt,skt->sk", traces, traces)
        self._unmuted = unmuted(traces)

    def overlaps(self, times: np.ndarray, most: int | None = None, apart: bool = True) -> Overlaps:
        """Compare each shot with the next two, of its record if `apart`. A time may be NaN."""
        starts, nt = (times + self.delays) / self.dt, self.traces.shape[2]
        groups = self.plan.groups * apart
        order = np.lexsort((starts, groups))
        order = order[self.live[order].any(axis=1) & np.isfinite(starts[order])]
        pairs = np.concatenate([np.c_[order[:-step], order[step:]] for step in (1, 2)])
        lags = starts[pairs[:, 1]] - starts[pairs[:, 0]]
        trim = min(_TRIM, nt // 16) + _SEARCH
        usable = (groups[pairs[:, 0]] == groups[pairs[:, 1]]) & (lags < nt - 2 * trim - _SHORTEST)
        stride = max(int(usable.sum()) // most, 1) if most else 1
        pairs, lags = pairs[usable][::stride], lags[usable][::stride]
        rows = [self._compare(i, j, lag, trim) for (i, j), lag in zip(pairs, lags, strict=True)]
        return Overlaps(pairs, *np.reshape(rows, (-1, 6)).T)

    def _compare(self, i: int, j: int, lag: float, trim: int) -> tuple[float, ...]:
        both, whole = self.live[i] & self.live[j], round(lag)
        late = self.traces[j, both, trim : self.traces.shape[2] - whole - trim].astype(float)
        early = self.traces[i, both, whole + trim - _SEARCH : _SEARCH - trim or None].astype(float)
        shifted, size = sliding_window_view(early, late.shape[1], axis=1), late.shape[1]
        # Filters ring for a while inside a trace's ends, so the middle of the overlap counts most.
        weights = (
            np.minimum((size / 2 - np.abs(np.arange(size) - (size - 1) / 2)) / _RINGING, 1) ** 2
        )
        times = trim + np.arange(size)
        for spans in (self._unmuted[i, both] - whole, self._unmuted[j, both]):
            weights = weights * (spans[:, :1] <= times) * (times <= spans[:, 1:])
        cross = np.einsum("klt,kt->l", shifted, weights * late)
        mine = np.einsum("klt,klt,kt->l", shifted, shifted, weights)
        theirs = np.sum(weights * late**2)
        total, energy = mine[_SEARCH] + theirs, float((self.energy[i] + self.energy[j])[both].sum())
        if total <= 1e-8 * energy:
            return (0.0,) * 6
        match = cross / np.sqrt(np.maximum(mine * theirs, 1e-300))
        place, peak = _summit(match)
        error = whole + place - _SEARCH - lag
        near = peak if abs(error) < _TOLERANCE else match[_SEARCH]
        gain = np.log((mine[_SEARCH] + 1e-12 * total) / (theirs + 1e-12 * total)) / 2
        return near, peak, error, total / weights.sum(), total / energy, gain

    def true_lag(self, i: int, j: int) -> tuple[float, float]:
        """The seconds from shot `i` to shot `j` at which their traces agree best, and how well."""
        both, nt = self.live[i] & self.live[j], self.traces.shape[2]
        a, b = self.traces[i, both].astype(float), self.traces[j, both].astype(float)
        lags, cross, mine, theirs = all_lags(a, b)
        enough = (mine > 0.02 * mine.max()) & (theirs > 0.02 * theirs.max())
        enough &= nt - np.abs(lags) > 2 * _SHORTEST
        match = np.where(enough, cross / np.sqrt(np.maximum(mine * theirs, 1e-300)), 0)
        place, peak = _summit(match)
        return (lags[0] + place) * self.dt - self.delays[j] + self.delays[i], peak

    def rounding(self) -> np.ndarray:
        """Seconds from each firing to its trace's start, if those were cut at whole samples."""
        phases, times = self.plan.phases, self.plan.times
        if np.ptp(phases) <= 1e-3:
            return 0 * phases
        ties = np.abs(phases - 0.5) < _TIE
        cuts = (phases, 0 * phases, np.where(ties, 0.5, phases.round()))
        errors = []
        for cut in cuts:
            trial = self.overlaps(times + (cut - phases) * self.dt, _TRIAL_PAIRS)
            tied = ties[trial.pairs].sum(axis=1) * (cut is cuts[-1])  # each may go either way
            sizes = np.abs(trial.error)
            sizes = np.minimum(np.abs(sizes - tied / 2), np.where(tied == 2, sizes, 1))
            errors.append(np.sum(sizes * trial.votes))
        if min(errors) >= 0.3 * errors[0]:
            return 0 * phases
        shifts = (cuts[best := int(np.argmin(errors))] - phases) * self.dt
        if cuts[best] is cuts[-1] and ties.any():
            shifts[ties] += self._sides(self.overlaps(times + shifts), ties) * self.dt / 2
        return shifts

    @staticmethod
    def _sides(found: Overlaps, ties: np.ndarray) -> np.ndarray:
        """1 for each tie that was cut at the later sample, and -1 for the earlier."""
        weights = np.sqrt(found.votes / (found.votes.max(initial=0) or 1)) * (found.peak > 0.5)
        rows = np.repeat(np.arange(len(weights)), 2)
        entries = (weights[:, None] * [-1, 1]).ravel(), (rows, found.pairs.ravel())
        differences = sparse.csc_array(entries, shape=(len(weights), len(ties)))[:, ties]
        return np.where(lsqr(differences, weights * found.error)[0] > 0, 1, -1)

    def _other_reading(self, found: Overlaps) -> str | None:
        """A mistake in the whole table that would explain the data much better."""
        times, readings = self.plan.times, {}
        for factor, unit in {**_UNITS, self.dt: "samples"}.items():
            cause = f"the times are in the wrong unit: they fit the data as {unit}. {UNIT_REMEDY}"
            readings[cause] = times * factor
        for factor in (2, 4, 1 / 2, 1 / 4, 1e-3 if self.dt < 1e-4 else 1e3):
            cause = (
                f"the times fit samples of {1e3 * self.dt / factor:g} ms, and not the file's "
                f"{1e3 * self.dt:g} ms. If that is wrong, give --dt."
            )
            if factor in _UNITS:  # of the two readings, the one with a usual interval
                if not 1e-4 <= self.dt / factor <= 0.016:
                    continue
                readings = {k: t for k, t in readings.items() if _UNITS[factor] not in k}
            readings[cause] = times * factor
        for step, side in ((1, "previous"), (-1, "next")):
            moved = np.r_[times[1:], np.nan] if step == 1 else np.r_[np.nan, times[:-1]]
            readings[f"the table is off by one shot: each row has the {side} shot's time."] = moved
        trials = {cause: self.overlaps(t, _TRIAL_PAIRS) for cause, t in readings.items()}
        # Neighbouring shots look alike, so a reading that merely piles them up proves nothing.
        scores = {
            cause: trial.typical
            for cause, trial in trials.items()
            if len(trial.pairs) >= 2
            and np.median(np.diff(readings[cause][trial.pairs])) > _SEARCH * self.dt
        }
        best = max(scores, key=lambda cause: scores[cause], default=None)
        if best and scores[best] > 0.35 and 1 - scores[best] < 0.7 * (1 - max(found.typical, 0)):
            return best
        return None

    def _one_record(self, found: Overlaps) -> bool:
        """Whether traces of different records repeat each other, as those of one record do."""
        times, groups, nt = self.plan.times, self.plan.groups, self.traces.shape[2]
        firsts = since_first(groups, times) == 0
        if np.median(np.diff(np.sort(times[firsts]), append=np.inf)) < nt * self.dt / 20:
            return False  # the clock starts again in each
        trial = self.overlaps(times, 5 * _TRIAL_PAIRS, apart=False)
        i, j = trial.pairs.T
        across = (
            (groups[i] != groups[j]) & trial.audible & (times[j] - times[i] > nt * self.dt / 20)
        )
        least = 1 - 2 * (1 - found.typical) - 1e-5 if found.audible.any() else 0.9
        return bool(across.any() and np.median(trial.match[across]) > max(least, 0.9))

    def _strays(self, found: Overlaps) -> list[tuple[int, int]]:
        """Pairs that the table keeps apart although their traces hold the same samples."""
        present = np.flatnonzero(self.live.any(axis=1))
        alone = ~np.isin(present, found.pairs)
        if alone.mean() > 0.25:
            return []
        pairs, times, dt = [], self.plan.times, self.dt
        for at in np.flatnonzero(alone):
            i = present[at]
            for j in present[max(at - 1, 0) : at + 2]:
                if j != i and self.plan.groups[i] == self.plan.groups[j]:
                    lag, match = self.true_lag(i, j)
                    # Two wavelets can look alike, so only a wild time excuses an imperfect match.
                    wild = abs(times[j] - times[i]) > 3 * self.traces.shape[2] * dt
                    sure = 1 - match < min(2 * (1 - found.typical) + 1e-5, 0.05 if wild else 1e-5)
                    if sure and min(abs(lag), abs(lag - times[j] + times[i])) > _SHORTEST * dt:
                        pairs.append((i, j))
        return pairs

    def verdict(self, found: Overlaps) -> str | None:
        """What is wrong with the table that gives these overlaps, if anything."""
        typical = found.typical
        if self.plan.groups.any() and self._one_record(found):
            return (
                "its column record (or group) keeps shots apart whose traces hold the same "
                "samples. Take it out, or name it source if it tells the fleets or guns apart."
            )
        if typical < 0.95 and (cause := self._other_reading(found)):
            return cause
        if not found.audible.any():
            return None
        if typical < 0.2:
            return (
                "the times disagree with the data: traces that should overlap hold different "
                f"samples (correlation {typical:.2f}, first at shots "
                f"{listing(self.plan.shots[found.pairs[0]])}). Is this the file's table, and is "
                "the file blended?"
            )
        good = (found.match >= 0.8 * typical) & (np.abs(found.error) < _TOLERANCE)
        refuted = np.array([*found.pairs[found.contradictions()], *self._strays(found)])
        named = self._blame(refuted, found.pairs[good & found.audible], typical)
        if not named:
            return None
        culprits = listing(np.array(named), 20)
        doubt = "" if all("too" in one for one in named) else " A faulty trace would look the same."
        return f"the times of shot(s) {culprits} disagree with the data.{doubt}"

    def _blame(self, refuted: np.ndarray, confirmed: np.ndarray, typical: float) -> list[str]:
        """Name the fewest shots that account for the pairs that disagree."""
        shots, times = self.plan.shots, self.plan.times
        support, named = np.bincount(confirmed.ravel(), minlength=len(shots)), {}
        while len(refuted):
            against = np.bincount(refuted.ravel(), minlength=len(shots))
            i = int(np.where(against > 0, against - 1.5 * support, -np.inf).argmax())
            involved = (refuted == i).any(axis=1)
            others, refuted = refuted[involved][refuted[involved] != i], refuted[~involved]
            lag, match, j = max(((*self.true_lag(j, i), j) for j in others), key=lambda r: r[1])
            late = times[i] - times[j] - lag
            if match > 0.95 * typical and abs(late) > _TOLERANCE * self.dt:
                side = "late" if late > 0 else "early"
                named[i] = f"{name(shots[i])} ({1e3 * abs(late):.0f} ms too {side})"
            elif 1 - typical < _EXACT or (len(others) > 1 and not support[i]):
                named[i] = name(shots[i])  # one doubtful pair alone is no ground for a refusal
        return [named[i] for i in sorted(named)]
