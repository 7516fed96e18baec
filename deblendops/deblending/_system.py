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
from ._chain import Chain
from ._receivers import WINDOWS
from ._settings import Settings
from ._weights import Weights

_WATCHED = 4
_TAIL_STEPS = 3  # a tail grows in so many steps to the length of the traces


@dataclass(frozen=True)
class Form:
    """The size of one inversion."""

    receivers: int
    receiver_window: int
    tail: int
    stretch: int
    threads: int
    dense: bool = False  # see `_descent`


@dataclass(frozen=True)
class Operators:
    plan: Acquisition  # with the tail
    blending: Blending  # from the layout's cells to the records
    alone: Blending  # the same for one receiver
    frames: list[LinearOperator]
    weights: Weights
    envelopes: _envelope.Envelopes
    tail_step: int

    @cached_property
    def beyond(self) -> Blending:
        """Of the samples that a longer tail would add, on the `watched` receivers."""
        plan, (_, receivers, length) = self.plan, self.blending.dimsd
        later = plan.replace(times=(plan.starts + plan.nt) * plan.dt, nt=self.tail_step)
        count = len(range(receivers)[self.watched])
        return Blending(later, receivers=count, nsamples=length, dtype=self.blending.dtype)

    @property
    def watched(self) -> slice:
        """Receivers that are solved together look alike, so a few of them show a tail."""
        stride = max(self.blending.dimsd[1] // _WATCHED, 1)
        return slice(stride // 2, None, stride)

    @cached_property
    def coefficient_gain(self) -> float:
        """The RMS coefficient of white noise of unit RMS."""
        if not self.frames:
            return 1.0
        frame = self.frames[0]
        first = frame.parts[0] if isinstance(frame, _frames.PerGrid) else frame
        if isinstance(first, WindowedFourier):
            # Away from the edges, which would weigh on a small array.
            return 0.5 ** (sum(size > 1 for size in first.window[:-1]) / 2)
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
        free = not asked.own_transform and asked.denoiser is None
        self.layout = _layout.arrange(plan, gather, free)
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
                "direct method." + " The codes are too regular to help." * (plan.codes is not None)
            )
        elif not coded and (count := _dither.undithered(plan, self.layout).sum()):
            _checks.warn(
                f"about {count} of the {plan.nshots} shots have no dither, or one that repeats, so "
                "their crosstalk will remain, and no estimate of the error can see it"
            )
        self.rows, self.nearest = self.layout.rows, self.layout.nearest  # of the shots in the model
        self._own: list[LinearOperator] = []
        self.chain, self.model = None, self.layout  # and the model's own layout
        if asked.operator is not None:
            self.chain = Chain(asked.operator, plan, records, self.layout, free)
            self.model, self.whole = self.chain.layout, self.chain.whole
        if asked.own_transform and asked.denoiser is None:
            self._take_frames(records.shape[1])
        self._made: dict[Form, Operators] = {}

    def _take_frames(self, receivers: int) -> None:
        plan, given = self.plan, self.settings.transform
        spans: dict[tuple[int, ...], str] = {(plan.nshots, plan.nt): "gather"}
        spans.setdefault((plan.nshots, receivers, plan.nt), "survey")
        if len(sizes := {len(members) for members in plan.line_members()}) == 1:
            spans[(*sizes, plan.nt)] = "line"
        spans = spans if self.chain is None else {self.chain.dims: "model"}
        given = given if isinstance(given, list | tuple) else [given]
        frames, kinds = zip(*(_frames.match(frame, spans) for frame in given), strict=True)
        tight = [
            solvers._as_tight(frame, self._dtype, not self.settings.absolute) for frame in frames
        ]
        self.tight, span = all(frame is not None for frame in tight), kinds[0]
        if len(frames) > 1 and (not self.tight or len(set(kinds)) > 1):
            raise ValueError("a list of transforms must hold tight frames of one shape")
        if any(solvers._adjoint_fails(frame, self._dtype) for frame in frames):
            _checks.warn("the transform fails a dot test: its adjoint is wrong")
        copies = len(self.layout.grids) if span == "line" else 1
        self._own = [_frames.owned(frame, copies) for frame in (tight if self.tight else frames)]
        self.whole |= span == "survey"
        if span != "line":
            self.model = _layout.Layout([(self.model.size,)], np.arange(self.model.size))
        if self.chain is None:
            self.rows, self.nearest = self.model.rows, np.argsort(self.model.rows)
        else:
            self.chain.layout = self.model

    def operators(self, form: Form) -> Operators:
        if form not in self._made:
            self._made[form] = self._make(form)
        return self._made[form]

    def _make(self, form: Form) -> Operators:
        plan, length, dtype, layout = self.plan, self._length, self._dtype, self.layout
        plan = plan.replace(nt=plan.nt + form.tail) if form.tail else plan
        tail: tuple[int, ...] = (form.receivers, plan.nt) if form.receivers > 1 else (plan.nt,)
        model, tail = self.model, tail if self.chain is None else self.chain.tail
        if self._own or self.settings.denoiser is not None:
            frames = self._own
        elif self.settings.transform == "curvelet":
            frames = _frames.curvelet(model, tail, dtype)
        else:
            given, automatic = self.settings.window, self.settings.receiver_window == "auto"
            across = form.receiver_window if self.chain is None else WINDOWS[0]
            windows = _frames.Windows(
                None if given is None else tuple(given), across, automatic, form.stretch, form.dense
            )
            frames = _frames.fourier(model, tail, windows, form.threads, dtype)
        made = {
            count: Blending(plan, receivers=count, nsamples=length, dtype=dtype)._from_rows(
                self.rows, layout.size, form.threads
            )
            for count in {form.receivers, 1}
        }
        return Operators(
            plan,
            made[form.receivers],
            made[1],
            frames,
            Weights(plan, length, dtype),
            _envelope.Envelopes(plan, layout, length, _envelope.CELL * form.stretch),
            -(-self.plan.nt // _TAIL_STEPS),
        )
