"""Learn a filter for each shot from several receivers: its signature, strength and static.

What its neighbours fail to predict of a shot is partly the earth, which differs from place to
place, and partly the source, which does not. So the receivers are split in two halves, Wiener
filters are fitted to each, and only the ways of varying on which the halves agree are kept.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import fft, ndimage

from solvers import _arrays

from .. import _checks
from .._acquisition import Acquisition
from ._cells import CELL, cell_powers
from ._options import Options
from ._records import Recorded
from ._spread import Spread, excerpt, middle_shots
from .geometry import Layout, overlap_at_all, too_few
from .sparse import Assessor, Prediction, Setup, solve_receivers
from .sweeps import Filters

LISTENING = 8  # receivers that the filters are learnt from
_TRIED = 32, 400  # shots, on lines and on a carpet, that show whether there is anything to learn
_QUICK = Options(niter=10, receiver_window=1, tail=0, force=True)
_LAGS = 0.1, 0.5  # seconds before and after time zero; an air gun's bubble rings for about that
_WAYS = 16  # in which the filters may vary
_CHANCE = 4.0  # standard errors, by which the halves must agree on a way
_SAME_PLACE = 4  # samples, within which the components of one node hear most shots
# The share of what one half fails to predict that the other half's filters must explain, in each
# round. Guns and statics that vary give over 0.5. The rough earth of land surveys gives up to 0.15,
# and crosstalk that close receivers share up to 0.3; filters from those cost several decibels.
_GAINS = 0.35, 0.04
# The same in the first round, if all the receivers lie at one place. They then share the earth's
# roughness and their crosstalk too, which give up to 0.6 on field data.
_GAIN_AT_ONE_PLACE = 0.62


class _WienerSums(Assessor):
    """Follows the solves of some receivers, and sums the spectra that the filters are fitted to."""

    rounds = 3  # of the prediction, at least

    def __init__(self, plan: Acquisition) -> None:
        self._lead, after = (min(round(lag / plan.dt), plan.nt // 4) for lag in _LAGS)
        self._length = self._lead + after + 1
        self._nfft = fft.next_fast_len(plan.nt + after, real=True)
        self._each: dict[int, tuple[np.ndarray, np.ndarray, np.ndarray]] = {}

    def assess(self, prediction: Prediction, receivers: range, shots: np.ndarray) -> None:
        problem = prediction.problem
        predicted = _arrays.host(problem.chain.shots(prediction.solver.predicted))[:, 0]
        missed = shots[:, 0] / problem.scales[0] - predicted
        sizes = np.linalg.norm(missed, axis=1, keepdims=True)
        sizes = np.sqrt(sizes * problem.setup.layout.smoothed(sizes)) + 1e-12
        errors, spectra = (fft.rfft(x / sizes, self._nfft) for x in (missed, predicted))
        errors *= spectra.conj()
        arrivals = ndimage.uniform_filter1d(predicted**2, 4 * _SAME_PLACE).argmax(axis=1)
        self._each[receivers.start] = arrivals, errors, np.abs(spectra) ** 2

    def _places(self) -> list[int]:
        """A number for each receiver, which is the same for those at one place."""
        known: list[np.ndarray] = []
        places = []
        for at in sorted(self._each):
            arrivals = self._each[at][0]
            same = [np.mean(np.abs(arrivals - other) <= _SAME_PLACE) > 0.4 for other in known]
            known += [] if any(same) else [arrivals]
            places.append([*same, True].index(True))
        return places

    def _halves(self, places: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """The products and the powers. Receivers at one place share a half, unless all do."""
        each = [self._each[at] for at in sorted(self._each)]
        products, powers = (np.zeros((2, *x.shape), x.dtype) for x in each[0][1:])
        for i, (_, product, power) in enumerate(each):
            half = (places[i] if any(places) else i) % 2
            products[half] += product
            powers[half] += power
        return products, powers

    def _taps(self, spectra: np.ndarray) -> np.ndarray:
        return np.roll(fft.irfft(spectra, self._nfft), self._lead, axis=-1)[..., : self._length]

    def _spectra(self, taps: np.ndarray) -> np.ndarray:
        taps = np.pad(taps, ((0, 0), (0, self._nfft - self._length)))
        return fft.rfft(np.roll(taps, -self._lead, axis=1))

    def revised(self, old: Filters | None) -> Filters | None:
        """None unless each half's filters explain enough of what the other half misses."""
        places = self._places()
        least = _GAINS[old is not None] if old or any(places) else _GAIN_AT_ONE_PLACE
        products, powers = self._halves(places)
        if not powers[1].any():
            return None
        usual = ndimage.gaussian_filter1d(np.median(powers, axis=(0, 1)), self._nfft / self._length)
        usual += 1e-3 * usual.max() + 1e-30
        damped = ndimage.uniform_filter1d(powers, self._nfft // self._length | 1) + 0.1 * usual
        band = np.sqrt(usual)  # the filters count where the shots have energy
        first, second = self._taps(products / damped * band).astype(float)
        shared, ways = np.linalg.eigh(first.T @ second + second.T @ first)
        shared, ways = shared[-_WAYS:], ways[:, -_WAYS:]
        agreement = shared / (np.sum((first @ ways) ** 2 + (second @ ways) ** 2, axis=0) + 1e-30)
        agreement[agreement < _CHANCE / len(first) ** 0.5] = 0

        def changes(taps: np.ndarray, weights: np.ndarray) -> np.ndarray:
            return self._spectra((taps @ ways * weights @ ways.T).astype(np.float32)) / band

        explained = 0.0
        for own, other in ((first, 1), (second, 0)):
            change = changes(own, agreement)
            explained += 2 * np.vdot(change, products[other]).real
            explained -= np.vdot(np.abs(change) ** 2, powers[other])
        if 2 * explained / self._nfft < least * len(self._each) * len(first):
            return None
        both = self._taps(products.sum(axis=0) / damped.sum(axis=0) * band)
        spectra = 1 + changes(both, 2 * agreement / (1 + agreement))
        spectra = spectra if old is None else spectra * self._spectra(old.taps)
        return Filters(self._taps(spectra).astype(np.float32), self._lead, usual)


class _Misses(Assessor):
    """Follows a solve, and takes the mean logarithm of the power that its predictions leave."""

    rounds = 6
    level = 0.0

    def assess(self, prediction: Prediction, receivers: range, shots: np.ndarray) -> None:
        powers = cell_powers(_arrays.host(prediction.solver.residual), 2 * CELL)
        self.level = float(np.mean(np.log(powers + 1e-6 * powers.mean() + 1e-30)))


def learnt_filters(
    sample: Callable[[int], Recorded],
    plan: Acquisition,
    layout: Layout,
    asked: Options,
    workers: int | None,
) -> Filters | None:
    """None unless they predict the shots better. `sample` gives up to so many live receivers."""
    wanted = asked.shot_filters and asked.strengths and asked.operator is None
    if not wanted or plan.codes is not None or too_few(plan) or not overlap_at_all(plan):
        return None

    def fitted(recorded: Recorded, own: Acquisition, old: Filters | None) -> Filters | None:
        sums, options = _WienerSums(own), replace(_QUICK, binning=asked.binning)
        if few := own.nshots <= _TRIED[0] < plan.nshots:
            options = replace(options, niter=6, strengths=False, deswell=False, moveout=False)
            sums.rounds = 2
        with _checks.collected_warnings():  # the solve itself gives them
            setup = Setup(recorded, own, options, layout if own is plan else None, filters=old)
            # Threads would only wait for each other on so few shots.
            solve_receivers(setup, workers=1 if few else workers, assessors=[sums])
        return sums.revised(old)

    def missed(filters: Filters | None) -> float:
        misses = _Misses()
        with _checks.collected_warnings():
            few = filters and filters.of(shots)
            setup = Setup(
                Spread.of(trial).sample(1),
                part,
                Options(binning=asked.binning, force=True),
                filters=few,
            )
            solve_receivers(setup, workers=workers, assessors=[misses])
        return misses.level

    spread = sample(LISTENING // 2)
    if (count := spread.records.shape[1]) < 2:
        return None
    ends = np.s_[:, :: count - 1]
    live = None if spread.live is None else spread.live[ends]
    pair = Recorded(spread.records[ends], live, kind=spread.kind)
    if not fitted(*excerpt(pair, plan, middle_shots(plan, _TRIED[layout.areal])), None):
        return None
    shots = middle_shots(plan, _TRIED[1])
    trial, part = excerpt(pair, plan, shots)
    recorded = sample(LISTENING)
    filters = fitted(recorded, plan, None)
    filters = filters and (fitted(recorded, plan, filters) or filters)
    # Close receivers also share the crosstalk that a quick solve leaves under a small dither.
    return filters if filters and missed(filters) < missed(None) else None
