"""The operators that the inversions of one call share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pylops import LinearOperator

import solvers

from .. import _checks
from .._acquisition import Acquisition
from ..operators import Blending, WindowedFourier
from . import _dither, _envelope, _frames, _layout
from ._settings import Settings
from ._weights import Weights

_TAIL_STEPS = 3  # a tail grows in so many steps to the length of the traces


@dataclass(frozen=True)
class Form:
    """The size of one inversion."""

    receivers: int
    receiver_window: int
    tail: int
    stretch: int
    threads: int


@dataclass(frozen=True)
class Operators:
    plan: Acquisition  # with the tail
    blending: Blending  # from the layout's cells to the records
    frames: list[LinearOperator]
    weights: Weights
    envelopes: _envelope.Envelopes
    tail_step: int

    @cached_property
    def beyond(self) -> Blending:
        """Of the samples that a longer tail would add."""
        plan, (_, receivers, length) = self.plan, self.blending.dimsd
        later = plan.replace(times=(plan.starts + plan.nt) * plan.dt, nt=self.tail_step)
        return Blending(later, receivers=receivers, nsamples=length, dtype=self.blending.dtype)

    @cached_property
    def coefficient_gain(self) -> float:
        """The RMS coefficient of white noise of unit RMS."""
        frame = self.frames[0]
        first = frame.parts[0] if isinstance(frame, _frames.PerGrid) else frame
        if isinstance(first, WindowedFourier):
            # Away from the edges, which would weigh on a small array.
            return 0.5 ** (sum(size > 1 for size in first.window[:-1]) / 2)
        if getattr(frame, "tight", False):
            return (frame.shape[1] / frame.shape[0]) ** 0.5
        noise = np.random.default_rng(0).standard_normal(frame.shape[1], np.float32)
        return float(np.sqrt(np.mean(np.abs(frame.matvec(noise)) ** 2)))


class System:
    """For `records` of (records, receivers, samples); `gather` is as for `_layout.arrange`."""

    def __init__(
        self,
        records: np.ndarray,
        plan: Acquisition,
        asked: Settings,
        gather: Callable[[], np.ndarray],
    ) -> None:
        self.plan, self.settings, self.whole, self.tight = plan, asked, False, True
        self._length, self._dtype = records.shape[-1], records.dtype
        self.layout = _layout.arrange(plan, gather, free=not asked.own_transform)
        spread = _dither.dither(plan, self.layout)
        coded = _dither.codes_differ(plan, self.layout)
        # Shots that are too far apart to overlap may still fire into each other's tails.
        late = min(spread, _dither.dither(plan, self.layout, plan.nt))
        self.tail_dither = np.inf if coded else late
        if spread < _dither.ENOUGH and not coded:
            _checks.warn(
                f"the firing times have too little dither (about {1e3 * spread * plan.dt:.1f} ms "
                "from shot to shot), so the crosstalk is as coherent as the signal and will "
                "remain. Check that these are the actual firing times; for dense shots, try the "
                "direct method."
            )
        elif not coded and (count := _dither.undithered(plan, self.layout).sum()):
            _checks.warn(
                f"about {count} of the {plan.nshots} shots have no dither, or one that repeats, so "
                "their crosstalk will remain, and no estimate of the error can see it"
            )
        self.rows, self._own = self.layout.rows, []  # where the shots lie in the model
        if isinstance(asked.transform, LinearOperator):
            sizes = {len(members) for members in plan.line_members()}
            frame, span = _frames.match(
                asked.transform, plan.nshots, sizes, records.shape[1], plan.nt
            )
            self.whole, self.tight = span == "survey", solvers._is_tight(frame, records.dtype)
            self._own = [
                _frames.stacked([frame] * (len(self.layout.grids) if span == "line" else 1))
            ]
            self.rows = self.layout.rows if span == "line" else np.arange(plan.nshots)
        self.nearest = np.argsort(self.rows) if self._own else self.layout.nearest
        self._made: dict[Form, Operators] = {}

    def operators(self, form: Form) -> Operators:
        if form not in self._made:
            self._made[form] = self._make(form)
        return self._made[form]

    def _make(self, form: Form) -> Operators:
        plan, length, dtype, layout = self.plan, self._length, self._dtype, self.layout
        plan = plan.replace(nt=plan.nt + form.tail) if form.tail else plan
        tail = (form.receivers, plan.nt) if form.receivers > 1 else (plan.nt,)
        if self._own:
            frames = self._own
        elif self.settings.transform == "curvelet":
            frames = _frames.curvelet(layout, tail, dtype)
        else:
            given, automatic = self.settings.window, self.settings.receiver_window == "auto"
            windows = _frames.Windows(given, form.receiver_window, automatic, form.stretch)
            frames = _frames.fourier(layout, tail, windows, form.threads, dtype)
        blending = Blending(plan, receivers=form.receivers, nsamples=length, dtype=dtype)
        return Operators(
            plan,
            blending._from_rows(self.rows, layout.size),
            frames,
            Weights(plan, length, dtype),
            _envelope.Envelopes(plan, layout, length, _envelope.CELL * form.stretch),
            -(-self.plan.nt // _TAIL_STEPS),
        )
