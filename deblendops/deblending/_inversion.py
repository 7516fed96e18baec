"""One sparse inversion: a receiver gather, or a group of neighbouring receivers."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import solvers

from .._order import median
from . import _descent, _envelope, _evidence, _under_swell
from ._denoising import Denoising
from ._group import Member, Records, bridged
from ._prediction import Prediction
from ._problem import Problem
from ._settings import checked_power
from ._spectrogram import cell_powers
from ._system import Form, System

_ROUGH = 0.9  # clean gathers stay under this even if their shots are uneven
_DENSE = 4.0  # times the crowding that counts; sparser data lose by the shorter windows
_MILD = 0.25  # scatter of strengths; more makes any residual look dense
_REVIEW_STEP = 5.0  # the threshold falls by this factor from one review to the next
# The scatter of strengths that counts, by whether the residual is crowded: it blurs them.
_UNEVEN = {False: 0.025, True: 0.09}
_ODD = 1.4  # a shot that is off by this factor counts even among even shots
_REVISIONS, _SETTLES = 4, 0.35  # of the strengths; each must be this much smaller than the last
_DIVERGED = 3.0  # times the misfit of the first iterate, or of no model at all
_FEWEST_SHOTS, _SHORTEST = 12, 48  # shots and samples, to tell strengths or a tail


class Inversion:
    """Steps through the solver's iterates, and reviews its model on the way.

    A review may find a tail, uneven shots or a dense residual. The solve then goes back, and on
    again with those.
    """

    def __init__(self, system: System, form: Form, members: Sequence[Member]) -> None:
        self.system, self.form, asked = system, form, system.settings
        power = checked_power(asked.amplitude, "amplitude")
        chained = system.chain is not None or asked.denoiser is not None
        # A gain upsets absolute thresholds, and the sparsity that a transform was designed for.
        gainable = system.tight and not asked.absolute
        self._automatic = power is None and gainable
        self.power = power or 0.0
        self._revisions = _REVISIONS if asked.strengths and gainable and not chained else 0
        self._growing = asked.tail == "auto" and not asked.custom
        self._growing &= system.plan.nt >= _SHORTEST
        if system.plan.nshots < _FEWEST_SHOTS:
            self._revisions, self._growing = 0, False
        self.records = Records(
            members, bool(self._automatic or self.power) and not chained, system.plan.dt
        )
        self.scales = self.records.scales
        starts = [member.start for member in members if member.start is not None]
        self._start = np.stack(starts, axis=1) / self.scales[:, None] if starts else None
        self.strengths, self._change = np.ones(system.plan.nshots), np.inf
        self.misfit, self._review_under = np.zeros(asked.niter), np.inf
        self.form = replace(form, stretch=_evidence.stretch(self.records.calm()))
        self._learn_gains()
        plain = asked.schedule is None and asked.transform == "fourier" and asked.denoiser is None
        plain &= asked.solver == "ista" or asked.momentum <= _descent.BRISK_MOMENTUM
        plain &= system.plan.codes is None
        self._fold = self.parts.weights.fold if plain and self._start is None else None  # if brisk
        self._count, self._turns, self._rough, self.model = 0, 0, False, np.empty(0)
        self._may_be_dense = bool(self._fold and self._revisions) and asked.window is None
        self._dense = self._tail_tested = False
        self._descent: _descent.Descent
        self._begin()

    def _learn_gains(self, changed: Sequence[int] = ()) -> None:
        """For all receivers, unless only some have `changed`."""
        self.parts = parts = self.system.operators(self.form)
        self._gains = None
        if not (self._automatic or self.power):
            return
        live, receivers = self.records.live, self.form.receivers
        if not changed:
            self._variances = np.zeros((parts.plan.nshots, receivers, parts.envelopes.shape[1]))
        calm, variances = self.records.calm(), self._variances
        for i in changed or range(receivers):
            if calm[:, i].any():
                combed = parts.alone.rmatvec(calm[:, i].ravel()).reshape(-1, parts.plan.nt)
                known = None if live is None else live[:, i]
                variances[:, i] = parts.envelopes.learn(combed[self.system.rows], known)
        sounding = np.flatnonzero(variances.any(axis=(0, 2)))
        if sounding.size:
            variances = bridged(variances / variances.max(), sounding)
            self.power = _envelope.suited_power(variances) if self._automatic else self.power
            self._gains = _envelope.gains_of(variances, self.power)

    def _begin(self, back: _descent.Back | None = None) -> None:
        """Set the problem up anew, and run it for as many iterations as have been done.

        A brisk descent through rough data keeps its model, and goes only so far `back`. On cleaner
        data its residual would then pass for a crowd; and noise is read on the way down.
        """
        steps, model, knee = self._count, None, self._descent.search if back else 0
        if back and self._fold and self._rough and not self.records.noisy:
            model = self.model
        self._rough = model is not None
        self.close()
        system, asked, gains, plan = self.system, self.system.settings, self._gains, self.parts.plan
        if np.ptp(self.strengths):
            ones = np.ones((1, self.form.receivers, self.parts.envelopes.shape[1]))
            gains = (ones if gains is None else gains) * self.strengths[:, None, None]
        for _, noise in self.records.noisy:
            noise.restart()
        noisy = any(noise.expected.white != 0 for _, noise in self.records.noisy)
        self._descent = descent = _descent.Descent(
            asked.niter, self._start is not None, plan.codes is not None, self._fold, noisy
        )
        if self.form.dense:
            descent.hasten()
        self.problem = problem = Problem(system, self.parts, self.records, gains, descent.step)
        if (tempered := problem.tempered) is not None:
            descent.floor = tempered.floor
        schedule: Any = self._schedule
        frames, self._count, self._averaged = self.parts.frames, 0, 0
        if back and model is not None:
            if back is _descent.FAR:
                self._largest = descent.step * frames[0].largest(problem.update(self.records.data))
            self._count, schedule = descent.resumed(back, self._largest, knee)
            turn = self._turns % len(frames)  # other shifts than those that made the model
            frames = frames[turn:] + frames[:turn]
        elif self._start is not None:
            # A free cell starts as the nearest shot, since zeros would make an edge.
            nearest = system.nearest if system.chain is None else system.model.nearest
            model = np.pad(self._start[nearest], ((0, 0), (0, 0), (0, self.form.tail)))
            model = model.reshape(problem.operator.dims)
            model /= 1 if problem.gain is None else problem.gain
        threshold = asked.threshold
        if asked.denoiser is not None:
            tail = (system.plan.nt,) if system.chain is None else system.chain.tail
            size = self.scales[0] * (1 if problem.gain is None else problem.gain.reshape(-1, *tail))
            threshold = Denoising(asked.denoiser, system.model, tail, size)
        self._iterates: Iterator[solvers.SparseSolution] = solvers.iterate(
            problem.operator,
            self.records.data,
            transform=frames or None,
            threshold=threshold,
            schedule=schedule,
            niter=asked.niter - self._count,
            momentum=asked.momentum if asked.solver == "fista" else 0.0,
            step=descent.step if system.tight else None,
            weights=problem.weights if tempered is None else tempered,
            x0=model,
        )
        del model
        self._turns *= self._count > 0
        while self._count < steps:
            self._step()

    def close(self) -> None:
        """Let go of the solver's arrays, which refer back to this object."""
        if hasattr(self, "problem"):
            self.problem.tempered = None
            del self.problem, self._iterates
        self.model = self._mean = np.empty(0)
        self._left: np.ndarray | None = None

    def _schedule(self, niter: int, largest: float) -> Any:
        self._largest, given = largest, self.system.settings.schedule
        if given is None:
            return self._descent(niter, largest)
        return given(niter, largest) if callable(given) else given

    def _step(self) -> None:
        if self._descent.finished:
            self.misfit[self._count], self._count = self.misfit[self._count - 1], self._count + 1
            return
        solution, tempered = next(self._iterates), self.problem.tempered
        self._turns, self._left = self._turns + 1, None
        self._level, fit = float(solution.levels[-1]), solution.misfit[-1]
        if tempered is not None:
            if tempered.level is not None:
                fit = (tempered.energy / (self.problem.recorded.sum() or 1)) ** 0.5
            tempered.level = self._level
        self.misfit[self._count], self._count = fit, self._count + 1
        if self._count == 1:
            self._descent.begun(fit)
        if fit > _DIVERGED * max(self.misfit[0], 1):
            raise FloatingPointError(
                f"the inversion diverged: its misfit has grown to {fit:.3g}. Try amplitude=0; with "
                "a transform of your own, run a dot test on it"
            )
        self.model, self.solved = solution.x, (solution.form, solution.step)
        if self._descent.counts:
            self._averaged += 1
            if self._averaged > 1:
                self.model = self._mean + (self.model - self._mean) / self._averaged
            self._mean = self.model
        if self._level and self._descent.watches(self._count):
            residual = np.sqrt(self.problem.diagonal)
            residual *= self._residual()
            crowding = _evidence.crowding(residual, self._level / self._descent.step)
            self._descent.crowded = crowding > self._descent.crowd
            self._rough |= crowding > _ROUGH
            self._dense = self._may_be_dense and crowding > _DENSE * self._descent.crowd
            if self._count == self._descent.search:
                self._descent.aim(_evidence.balanced(residual, self.parts.envelopes.cell * 4)[1])
                for _, noise in self.records.noisy:
                    noise.sparse = not self._descent.crowded

    def _residual(self) -> np.ndarray:
        """Without swell. It is kept until the next step, and is not to be changed."""
        if self._left is None:
            self._left = self.records.calm(self.problem.residual(self.model))
        return self._left

    def advance(self) -> None:
        self._step()
        due = self._count >= self._descent.search and 0 < self._level < self._review_under
        last = self._count == len(self.misfit)
        self._tail_tested = False  # once is enough at one threshold, unless it grows
        while (due or last) and self._review(due):
            pass
        if due:
            self._review_under = self._level / _REVIEW_STEP
        self._left = None

    def _review(self, fully: bool) -> bool:
        """Allow for what the model shows, and return whether there was anything."""
        suspects = [(i, noise) for i, noise in self.records.noisy if noise.expected.swell]
        residual = self.problem.residual(self.model) if suspects else self.records.data
        # Low frequencies that the model explains are signal.
        cleared = {i: noise for i, noise in suspects if not noise.confirmed(residual[:, i])}
        grown, even = fully and self._grow_tail(), not np.ptp(self.strengths)
        revised = fully and not grown and self._revise_strengths()
        dense, self._dense = self._dense and len(cleared) == len(self.records.noisy), False
        dense = dense and fully and not grown and self._shorten_windows()
        if not (grown or revised or cleared or dense):
            return False
        for i, noise in cleared.items():
            self.records.expect(i, replace(noise.expected, swell=0.0))
        if grown or cleared:
            self._learn_gains(() if grown else list(cleared))
        del residual
        far = cleared or (even and revised)
        self._begin(None if grown else _descent.FAR if far else _descent.NEAR)
        return True

    def _shorten_windows(self) -> bool:
        if self.form.dense or self.strengths.std() > _MILD:
            return False
        left = self.problem.update(self._residual()).reshape(self.problem.operator.dims)
        if not _evidence.persists(left, 4 * self.parts.envelopes.cell):
            return False
        self.form = replace(self.form, dense=True)
        self.parts = self.system.operators(self.form)
        return True

    def _grow_tail(self) -> bool:
        nt, form, system = self.system.plan.nt, self.form, self.system
        if not self._growing or self._tail_tested or form.tail >= nt * system.settings.tail_limit:
            return False
        residual = self._residual()[:, self.parts.watched]
        residual = _evidence.balanced(residual, self.parts.envelopes.cell * 2)[0]
        combed = self.parts.beyond._backward(np.ascontiguousarray(residual))
        if not _evidence.outlasts(combed, system.layout, system.tail_dither, form.stretch):
            self._tail_tested = True
            return False
        self.form = replace(form, tail=min(form.tail + combed.shape[-1], nt))
        return True

    def _revise_strengths(self) -> bool:
        if not self._revisions:
            return False
        shots = self.problem.fitted(self.model, self._residual())
        shots *= 1 if self.problem.gain is None else self.problem.gain
        layout, rows, first = self.system.layout, self.system.rows, not np.ptp(self.strengths)
        logs = np.log(_evidence.strengths(np.vecdot(shots, shots)[rows].astype(float), layout))
        least = _UNEVEN[self._descent.crowded]
        if 1.48 * median(np.abs(logs)) < least:  # even shots, but for a few that misfired
            logs *= np.abs(logs) > np.log(_ODD)
        change = np.sqrt(np.mean((logs - np.log(self.strengths)) ** 2))
        found = change >= 0.2 * least
        if found and first:
            cells = cell_powers(shots, 2 * self.parts.envelopes.cell).sum(axis=1)
            found = _evidence.throughout(logs, cells[rows], layout)
        if not found:
            self._revisions *= not first
            return False
        # Strengths that are real settle fast. Others feed on themselves.
        settling = change < _SETTLES * self._change or not self._descent.crowded
        self._revisions = self._revisions - 1 if settling else 0
        if self.form.dense and not settling and change < least:  # not worth going back for
            return False
        self.strengths, self._change = np.exp(logs), change
        return True

    def prediction(self) -> Prediction:
        """Hand the finished solve over, and close it."""
        problem, residual = self.problem, self.problem.residual(self.model)
        for i, own in self.records.noisy:
            residual[:, i] = own.separate(residual[:, i])
        shots = problem.fitted(self.model, residual).reshape(problem.operator.dims)
        shots *= 1 if problem.gain is None else problem.gain
        gain = problem.gain
        del problem, residual
        self.close()
        return Prediction(self.system.layout, self.parts, self.records, shots, gain)

    def estimate(self) -> Estimate:
        """The model, plus as much of its residual as noise does not account for."""
        problem, receivers = self.problem, self.form.receivers
        residual = problem.residual(self.model)
        misfits = problem.energies(residual) / np.where(
            problem.recorded > 0, problem.recorded, np.inf
        )
        noise, swell = np.zeros((2, receivers))
        lows, live = {}, self.records.live
        for i, own in self.records.noisy:
            if own.expected.swell and self._count == len(self.misfit):
                lows[i] = own, residual[:, i] - own.without_swell(residual[:, i])
            residual[:, i], noise[i] = own.separate(residual[:, i]), own.rms
        shots = problem.fitted(self.model, residual)
        shots *= 1 if problem.gain is None else problem.gain
        model = None
        if (chain := self.system.chain) is None:
            shots = shots[self.system.rows]
        else:
            shots = chain.shots(model := shots[chain.layout.rows]).copy()
            model *= self.scales[0]
        for i, (own, low) in lows.items():
            signal, left = _under_swell.recover(
                low, shots[:, i], self.parts.plan, self.system.layout
            )
            shots[:, i] += signal
            if own.expected.white == 0:  # no noise is to be removed
                plan = self.system.plan
                shots[:, i, : plan.nt] += _under_swell.as_recorded(left, plan, own.swell_edge)
            swell[i] = left.std(where=True if live is None else live[:, i])
        shots = shots[..., : self.system.plan.nt]
        shots *= self.scales[:, None]
        return Estimate(
            shots,
            np.sqrt(misfits),
            self.scales * np.sqrt(problem.recorded),
            self.scales * noise,
            self.scales * swell,
            self._level / (self._largest or 1),
            model,
        )


@dataclass(frozen=True)
class Estimate:
    """The shots, and by receiver what is needed to judge them."""

    shots: np.ndarray
    misfits: np.ndarray
    norms: np.ndarray
    noise: np.ndarray
    swell: np.ndarray
    last_threshold: float
    model: np.ndarray | None  # behind a user's operator
