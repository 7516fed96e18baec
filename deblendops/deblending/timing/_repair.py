"""Mend a log of firing times from the records."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._acquisition import Acquisition
from .._cells import cell_means
from .._options import Options
from .._records import Recorded, live_records
from ..geometry import too_few
from ..sparse import Assessor, PredictedShots, Prediction, Setup, solve_receivers
from ._log_check import GONE, GOOD, REACH, SMALL, LogCheck

_PASSES, _NUDGES = 6, 6
_TURNS = 4  # in which neighbouring moves are taken back, to see if they are missed
# Of a shot's usual fit, by which a move must lower the cost; by whether it is small.
_LOWER = {False: 0.4, True: 0.06}
_LOWER_ALL = 0.05  # and of all the shots' fit, for a repair of them all
_STATIC = 1.4  # samples
_UNLIKE = 0.45  # the most logarithm of a moved shot's strength, in rough data


@dataclass(frozen=True, eq=False)
class TimeRepair:
    """What `repair_times` found. ``print`` it for a summary.

    Attributes
    ----------
    acquisition : Acquisition
        The corrected plan. It has every shot of the given one, the `unfired` ones too.
    shifts : ndarray
        Seconds that were added to each shot's time; exactly zero for those that were left alone.
    unfired : ndarray
        The shots that were logged but are not in the records, at their time or near it.
    unconfirmed : ndarray
        The shots whose times could be neither confirmed nor corrected.
    """

    acquisition: Acquisition
    shifts: np.ndarray
    unfired: np.ndarray
    unconfirmed: np.ndarray

    def __repr__(self) -> str:
        moved = np.flatnonzero(self.shifts)
        some = ", ".join(f"{i}: {1e3 * self.shifts[i]:+.4g} ms" for i in moved[:6])
        listed = f" ({some}{', ...' * (len(moved) > 6)})" * bool(some)
        return (
            f"<TimeRepair: {len(moved)} of {len(self.shifts)} shots moved{listed}, "
            f"{len(self.unfired)} never fired, {len(self.unconfirmed)} unconfirmed>"
        )


def repair_times(
    blended: ArrayLike,
    acquisition: Acquisition,
    *,
    max_shift: float = REACH,
    live: ArrayLike | None = None,
    workers: int | None = None,
) -> TimeRepair:
    """Find the shots whose firing times were logged wrongly, and correct them.

    Each shot is predicted from its neighbours and sought in the records. It is moved only if it
    stands out from its neighbours, the receivers agree, and the records are then explained better.
    Fractions of a sample take five receivers or more, or data without noise.

    Parameters
    ----------
    blended, acquisition, live, workers
        As for `deblend`. All receivers are used; to save time, pass a few from across the spread.
    max_shift
        Seconds on either side of its logged time within which a shot is sought.

    Warns
    -----
    DeblendopsWarning
        If most of the times cannot be confirmed.

    Notes
    -----
    Most of the log must be right. An error that neighbouring shots share, such as a clock's drift,
    cannot be told from dip; and a source's static cannot be told from a wrong time.

    Examples
    --------
    >>> import deblendops as dbo
    >>> shots, plan = dbo.synthetic.field_survey()
    >>> logged = plan.times.copy()
    >>> logged[30] += 0.2
    >>> dbo.repair_times(dbo.blend(shots, plan), plan.replace(times=logged))
    <TimeRepair: 1 of 80 shots moved (30: -200 ms), 0 never fired, 0 unconfirmed>
    """
    _, cube, mask = live_records(blended, acquisition, live)
    reach = _checks.positive(max_shift, "max_shift")
    if cause := too_few(acquisition):
        raise ValueError(cause)
    return repaired(Recorded(cube, mask), acquisition, workers, reach=reach)


def repaired(
    recorded: Recorded,
    plan: Acquisition,
    workers: int | None,
    asked: bool = True,
    reach: float = REACH,
) -> TimeRepair:
    """Unless that was `asked` for, no shot is moved by a sample or less: it may be a static."""
    samples = min(round(reach / plan.dt), recorded.records.shape[-1])
    search = _TimeSearch(recorded, plan, samples, workers)
    state = search.at(np.zeros(plan.nshots))
    state = search.sobered(search.audited(search.mended(state)))
    state = search.settled(search.unjittered(state) if asked else state)
    lags = state.lags if asked else np.where(np.abs(state.lags) > _STATIC, state.lags, 0)
    unfired = state.check.unfired()
    poor = state.check.fit < GOOD / 2
    unconfirmed = np.flatnonzero(poor & ~unfired)
    # Where most shots are unlike their neighbours, some fit another time by chance.
    lags = lags * (asked or 2 * poor.sum(where=state.check.judged) <= state.check.judged.sum())
    if asked and 2 * len(unconfirmed) > plan.nshots:
        _checks.warn(
            f"the times of {len(unconfirmed)} of {plan.nshots} shots cannot be confirmed: either "
            "most of the log is wrong, or neighbouring shots are too unlike to be compared"
        )
    corrected = search.plan_at(lags) if lags.any() else plan
    return TimeRepair(corrected, lags * plan.dt, np.flatnonzero(unfired), unconfirmed)


@dataclass(frozen=True)
class _State:
    lags: np.ndarray  # samples that are added to the logged times
    check: LogCheck
    costs: np.ndarray  # (records, cells): the logarithm of what the predictions leave


class _Predictions(Assessor):
    """Collects the predictions of receivers that are solved alone, in units of their peaks."""

    rounds = 5

    def __init__(self, recorded: Recorded) -> None:
        self._recorded = recorded
        self._found: dict[int, PredictedShots] = {}

    def assess(self, prediction: Prediction, receivers: range, shots: np.ndarray) -> None:
        (at,), live = receivers, self._recorded.live
        sizes = np.abs(self._recorded.records[:, at])
        peak = sizes.max(where=live is None or live[:, at], initial=0)
        self._found[at] = found = prediction.predicted_shots(receivers)
        for values in (found.predicted, found.residual):
            values *= prediction.problem.scales[0] / (peak or 1)

    def joined(self) -> PredictedShots:
        predicted, residual, live, cells = zip(
            *map(self._found.__getitem__, sorted(self._found)), strict=True
        )
        longest = max(values.shape[-1] for values in predicted)  # tails differ
        padded = [np.pad(p, ((0, 0), (0, 0), (0, longest - p.shape[-1]))) for p in predicted]
        a, b, c = (np.concatenate(x, axis=1) for x in (padded, residual, live))
        return PredictedShots(a, b, c, max(cells))


class _TimeSearch:
    def __init__(
        self, recorded: Recorded, plan: Acquisition, reach: int, workers: int | None
    ) -> None:
        self._recorded, self._plan, self._reach, self._workers = recorded, plan, reach, workers
        self._logged, self._cell = plan.starts + plan.fractions, 0
        self._floor = np.empty(0)  # of each receiver's power; like the cell, it is set once
        self._fit = np.zeros(plan.nshots)  # the best of each shot at its logged time

    def plan_at(self, lags: np.ndarray) -> Acquisition:
        times = np.where(lags, (self._logged + lags) * self._plan.dt, self._plan.times)
        return self._plan.replace(times=times)

    def _inside(self, lags: np.ndarray) -> np.ndarray:
        last = self._recorded.records.shape[-1] - 1
        return lags.clip(-self._logged, last - self._logged)

    def at(self, lags: np.ndarray) -> _State:
        lags = self._inside(lags)
        plan = self.plan_at(lags)
        with _checks.collected_warnings():  # `deblend` gives them
            options = Options(receiver_window=1, strengths=False, uncover=False, force=True)
            setup = Setup(self._recorded, plan, options)
            found = _Predictions(self._recorded)
            solve_receivers(setup, workers=self._workers, assessors=[found])
        predictions = found.joined()
        self._cell = self._cell or predictions.cell
        powers = cell_means(predictions.residual**2, self._cell).astype(float)
        if not self._floor.size:
            quiet = [np.quantile(p[p > 0], 0.2) if p.any() else 1 for p in powers.swapaxes(0, 1)]
            self._floor = np.array(quiet)[:, None]
        check = LogCheck(plan, setup.layout, predictions._replace(cell=self._cell))
        check.reach = self._reach
        return _State(lags, check, np.log(powers + self._floor).sum(axis=1))

    def _gains(self, old: _State, new: _State, shots: list[int]) -> dict[int, float]:
        """By how much each move lowers the cost, if it proves right."""
        plan, gains = self._plan, {}
        for shot in shots:
            span, lags = np.zeros(old.costs.shape[1], bool), np.r_[old.lags[shot], new.lags[shot]]
            for start in (self._logged[shot] + lags).astype(int):
                span[start // self._cell : (start + plan.coded_nt) // self._cell + 1] = True
            lower = float(np.sum((old.costs - new.costs)[plan.records[shot], span]))
            small = bool(np.ptp(lags) < SMALL)
            if lower > _LOWER[small] * new.check.usual[shot] and new.check.confirms(shot, small):
                gains[shot] = lower
        return gains

    def _tried(self, state: _State, moves: dict[int, float]) -> tuple[_State, dict[int, float]]:
        lags = state.lags.copy()
        lags[list(moves)] += list(moves.values())
        trial = self.at(lags)
        return trial, self._gains(state, trial, list(moves))

    def mended(self, state: _State) -> _State:
        """Try the shots that stand out at each of their new times, and keep what proves right."""
        for _ in range(_PASSES):
            moves, self._fit = (
                state.check.moves(),
                np.maximum(self._fit, state.check.fit * (state.lags == 0)),
            )
            best: dict[int, tuple[float, float]] = {}
            for rank in range(max(map(len, moves.values()), default=0)):
                trying = {i: own[rank].lag for i, own in moves.items() if rank < len(own)}
                trial, gains = self._tried(state, trying)
                for shot, gain in gains.items():
                    best[shot] = max(best.get(shot, (0.0, 0.0)), (gain, trying[shot]))
            chosen = {shot: lag for shot, (_, lag) in best.items()}
            while chosen and not (trying == chosen and len(gains) == len(chosen)):
                trying = chosen
                trial, gains = self._tried(state, trying)
                chosen = {shot: trying[shot] for shot in gains}
            if not chosen:
                break
            state = trial
        return state

    def audited(self, state: _State) -> _State:
        """Of moves made side by side, one may have taken the credit for another's gain."""
        moved = np.flatnonzero(state.lags)
        if 2 * len(moved) > len(state.lags):
            return state
        times = (
            self._logged[moved] + self._plan.records[moved] * 2 * self._recorded.records.shape[-1]
        )
        moved, close = moved[np.argsort(times)], np.diff(np.sort(times)) < 2 * self._plan.coded_nt
        crowded = moved[np.r_[close, False][: len(moved)] | np.r_[False, close][: len(moved)]]
        for shots in (crowded[turn::_TURNS] for turn in range(min(_TURNS, len(crowded)))):
            without = self.at(np.where(np.isin(np.arange(len(state.lags)), shots), 0, state.lags))
            right = self._gains(without, state, shots.tolist())
            if wrong := [shot for shot in shots.tolist() if shot not in right]:
                state = self.at(np.where(np.isin(np.arange(len(state.lags)), wrong), 0, state.lags))
        return state

    def sobered(self, state: _State) -> _State:
        """Where many shots are odd anyway, only one that was wholly absent proves a wrong time."""
        check, strengths = state.check, state.check.fits.strength.clip(1e-9)
        odd = (self._fit > GONE * check.fit.clip(None, 1)) | (np.abs(np.log(strengths)) > _UNLIKE)
        doubtful, sizes = (state.lags != 0) & odd & check.rough, np.abs(state.lags)
        # Beside a long move, a fraction of a sample only makes up for that one's inexactness.
        doubtful |= (sizes > 0) & (sizes < 0.7) & (check.most_nearby(sizes) > SMALL)
        return self.at(state.lags * ~doubtful) if doubtful.any() else state

    def unjittered(self, state: _State) -> _State:
        if (nudges := state.check.jitter()) is None:
            return state
        best = state
        for _ in range(_NUDGES):  # a shift is measured against neighbours that move too
            trial = self.at(best.lags + 0.7 * (nudges - nudges.mean() * (nudges != 0)))
            if trial.costs.sum() >= best.costs.sum():
                break
            best, nudges = trial, trial.check.nudges()
        lower = state.costs.sum() - best.costs.sum()
        return best if lower > _LOWER_ALL * state.check.usual.sum() else state

    def settled(self, state: _State) -> _State:
        """Measure the moved shots again, now that their neighbours' predictions are sound."""
        moved, check = state.lags != 0, state.check
        if 2 * moved.sum() > len(moved):
            return state
        lags = state.lags + moved * check.nudges()
        if not self._plan.fractions[~moved].any():  # the shots are fired on the samples
            times = self._logged + lags
            near = np.abs(times - times.round()) < np.maximum(3 * check.scatter, 0.1)
            near |= np.abs(lags) > 1.5
            lags = np.where(near & moved, times.round() - self._logged, lags)
        return _State(self._inside(lags), check, state.costs)
