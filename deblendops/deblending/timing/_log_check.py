"""Which shots stand out from their neighbours in a way that a wrong firing time explains.

A source's static moves a shot just as a wrong time does, and field data are full of small ones. So
a shot is measured against its neighbours: by their fit, and by the scatter of their own shifts.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._acquisition import Acquisition
from ..geometry import FEWEST, Layout
from ..sparse import PredictedShots
from ._lags import Fits, LagSearch

REACH = 5.0  # seconds
_TELLING = 8.0  # the least usual fit at which anything can be said
_OUTLIER = 5.5  # times the scatter of the neighbours' shifts
_SMALLEST, SMALL = 0.1, 4.5  # samples: the least move, and the most that a static might be
_APART = 2.0  # samples between two lags that are rivals
# These are shares of the neighbours' fit.
GOOD, _RESTORED = 0.4, 0.75  # that a shot must reach at its new time; and after a small move
_GAIN = {False: 0.4, True: 0.1}  # and gain by it; less, if it is small and many receivers agree
_ABSENT = -0.3  # the plain fit of a shot that is not there at all
_TRIAL = 0.15  # the gain for which a large move is worth a trial
_FAR = 0.04  # and the handicap of a lag that is e times as long
_CLEAR = 1.5  # the best lag's fit over the next one's
_UPRIGHT = 1.25  # and over that of the shot reversed, which looks like one half a period late
_ROUGH = 0.55  # the fit under which a tenth of the shots lie, in rough data
GONE = 0.12  # and the fit under which a shot then counts as absent
_NEIGHBOURS = 6  # on either side
_LONG, _BESIDE = 0.25, 0.12  # seconds: a long move, and the moveout between neighbours
_AGREE = 0.75  # share of the receivers
# To move all shots: the least usual gain and share of the receivers, and the most scatter.
_JITTER, _JITTER_AGREE, _JITTER_SCATTER = 0.06, 0.9, 0.5


class Move(NamedTuple):
    lag: float  # samples by which a shot may have fired later
    gain: float
    plain: bool  # whether it is beyond doubt as it stands


class LogCheck:
    def __init__(self, plan: Acquisition, layout: Layout, predictions: PredictedShots) -> None:
        self._lags, self._order = LagSearch(plan, predictions), layout.order
        self._places = np.argsort(self._order)
        self.fits = fits = self._lags.fits(np.arange(plan.nshots), np.zeros(plan.nshots))
        self._heard = fits.before.any(axis=1) | (fits.plain != 0)
        self.usual = self._around(fits.before.sum(axis=1), 7)
        self.scatter = 1.48 * self._around(np.abs(fits.shift), 12)
        self.judged = self._heard & (self.usual >= max(_TELLING, 0.3 * np.median(self.usual)))
        self._share = self.judged / np.maximum(self.usual, _TELLING)
        self.fit = self._share * fits.before.sum(axis=1)
        self._gain = self._share * fits.after.sum(axis=1) - self.fit
        self._many = np.count_nonzero(fits.before, axis=1) >= FEWEST
        # Statics have long tails, which show over the whole line and not among a few neighbours.
        sound = np.abs(fits.shift[self.fit + self._gain > GOOD])
        tail = np.quantile(sound, 0.8) / 1.28 if sound.size else 0  # as a normal deviation
        self._least = np.maximum(_OUTLIER * np.maximum(self.scatter, tail), _SMALLEST)
        self.reach = round(REACH / plan.dt)

    def _around(self, values: np.ndarray, reach: int) -> np.ndarray:
        order, out = self._order[self._heard[self._order]], np.zeros(len(values))
        out[order] = ndimage.median_filter(values[order], 2 * reach + 1, mode="mirror")
        return out

    def most_nearby(self, values: np.ndarray) -> np.ndarray:
        return ndimage.maximum_filter1d(values[self._order], 7)[self._places]

    def moves(self, most: int | None = None) -> dict[int, list[Move]]:
        """What may mend each of the `most` shots that fit worst, the likeliest first."""
        shift = np.abs(self.fits.shift)
        odd = (shift > self._least) & (self._gain > _GAIN[True])
        suspects = np.flatnonzero(self.judged & (odd | (self.fit < 0.6)))
        suspects = suspects[np.argsort(self.fit[suspects])][:most].tolist()
        found = {shot: moves for shot in suspects if (moves := self._moves(shot))}
        # A wrong shot spoils its neighbours' predictions, and makes them seem a little wrong too.
        gains = np.zeros(len(shift))
        gains[list(found)] = [moves[0].gain for moves in found.values()]
        best = self.most_nearby(gains)
        return {
            shot: moves
            for shot, moves in found.items()
            if moves[0].gain >= best[shot] or self.fit[shot] < 0.1
        }

    def mistimed(self, most: int) -> list[int]:
        plain = [shot for shot, moves in self.moves(most).items() if moves[0].plain]
        return [shot for shot in plain if self.fit[shot] < GONE or not self.rough]

    def _candidates(self, shot: int) -> tuple[np.ndarray, np.ndarray, Fits]:
        """Lags, their merits, and their fits."""
        lags, found = self._lags.search(shot, self.reach)
        merits = self._share[shot] * found.before.sum(axis=1) - _FAR * np.log1p(np.abs(lags) / 25)
        return lags, merits * self._plausible(shot, lags), found

    def _plausible(self, shot: int, lags: np.ndarray) -> np.ndarray:
        """A shot looks like its neighbours, so a long move must not reach or pass their times."""
        plan, place = self._lags.plan, self._places[shot]
        near = self._order[max(place - _NEIGHBOURS, 0) : place + _NEIGHBOURS + 1]
        near = near[(near != shot) & (plan.records[near] == plan.records[shot])]
        after = (plan.starts[near] - plan.starts[shot] - np.r_[0, lags][:, None]) * plan.dt
        way = np.sign(np.sum(np.sign(np.diff(plan.starts[near]))))  # in which the line is shot
        passed = np.sum(way * after * (self._places[near] - place) < 0, axis=1)
        lengths = np.abs(lags) * plan.dt
        beside = np.abs(after[1:]) < np.where(lengths < _LONG, lengths / 4, _BESIDE)[:, None]
        return ~beside.any(axis=1) & ((passed[1:] <= passed[0]) | (lengths < _LONG))

    def _moves(self, shot: int) -> list[Move]:
        lags, merits, found = self._candidates(shot)
        moves: list[Move] = []
        upside_down = self._share[shot] * self.fits.inverted[shot]
        for i in np.argsort(-merits):
            lag, gain = float(lags[i]), float(merits[i] - self.fit[shot])
            small, gains = abs(lag) < SMALL, found.before[i] - self.fits.before[shot]
            agreed = np.sum(gains > 0) >= _AGREE * np.count_nonzero(gains)
            plain = (
                merits[i] > max(GOOD, _CLEAR * merits[np.abs(lags - lag) > _APART].max(initial=0))
                and gain > _GAIN[small and bool(self._many[shot])]
                and agreed
            )
            if (
                (plain or (not small and gain > _TRIAL))
                and abs(lag) > self._least[shot]
                and merits[i] > _UPRIGHT * upside_down
                and 0.25 < found.strength[i] < 4
                and all(abs(lag - move.lag) > 1 for move in moves)
            ):
                moves.append(Move(lag, gain, bool(plain)))
        return moves[:3]

    def confirms(self, shot: int, small: bool) -> bool:
        """Whether the shot fits here, and clearly better than anywhere else."""
        lags, merits, _ = self._candidates(shot)
        rival = merits[np.abs(lags) > _APART].max(initial=0)
        return bool(self.fit[shot] > max(_RESTORED if small else GOOD, _CLEAR * rival))

    def unfired(self) -> np.ndarray:
        """The shots for which the records have nothing to spare, at their times or any other."""
        absent = self.judged & (self._share * self.fits.plain < _ABSENT) & (self.fit < 0.1)
        absent[self._order[[0, -1]]] = False  # these may lie beyond the record's ends
        for shot in np.flatnonzero(absent).tolist():
            found = self._lags.search(shot, self.reach)[1]
            best = max(found.before.sum(axis=1).max(), self.fits.inverted[shot])
            absent[shot] = self._share[shot] * best < GOOD
        return absent

    @property
    def rough(self) -> bool:
        """Whether many shots are unlike their neighbours."""
        return bool(self._heard.any() and np.quantile(self.fit[self._heard], 0.1) < _ROUGH)

    def jitter(self) -> np.ndarray | None:
        """Every shot's shift, if all are off by fractions of a sample and the receivers agree."""
        sure = self.judged & self._many
        if 2 * sure.sum() < len(sure) or np.median(self.scatter[sure]) > _JITTER_SCATTER:
            return None
        gains = (self.fits.after - self.fits.before)[sure]
        agree = np.sum(gains > 0) >= _JITTER_AGREE * np.count_nonzero(gains)
        return self.nudges() if agree and np.median(self._gain[sure]) > _JITTER else None

    def nudges(self) -> np.ndarray:
        return np.where(
            self.judged & (self.fit + self._gain > GOOD), self.fits.shift.clip(-1, 1), 0
        )
