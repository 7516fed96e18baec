"""What all the groups of receivers in one call share: the layout, the prior and the operators."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import pylops
from pylops import LinearOperator

import solvers

from ..._acquisition import Acquisition
from ...operators import Blending, WindowedFourier
from .._options import Options, checked_power
from .._tuning import TUNING
from ..faults import ShotTimes
from ..geometry import WINDOWS, Layout, arrange, codes_differ, dither
from ..sweeps import Correlation
from . import _frames
from ._chain import Chain
from ._envelope import Envelopes
from ._weights import FoldWeights


@dataclass(frozen=True)
class Extent:
    """The size of one inversion."""

    receivers: int
    receiver_window: int
    threads: int
    tail: int = 0
    stretch: int = 1  # the factor by which windows and cells are longer than usual


@dataclass(frozen=True)
class Operators:
    """Those of one `Extent`. None of them depends on the data."""

    plan: Acquisition  # with the tail
    blending: Blending  # from the shots to the records
    from_cells: Blending  # and from the layout's cells
    frames: list[LinearOperator]
    weights: FoldWeights
    envelopes: Envelopes
    # What a step more of tail would add on so many receivers, after so many steps are skipped.
    beyond: Callable[[int, int], Blending]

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


class Setup:
    """For `records` of (records, receivers, samples); `gather` is as for `arrange`.

    An automatic tail may grow to `tail_limit` times the traces' length. The parts of a
    survey share a `layout` that was made once. If the shots share a sweep, `plan` becomes that of
    the correlated records.
    """

    def __init__(
        self,
        records: np.ndarray,
        plan: Acquisition,
        options: Options,
        gather: Callable[[], np.ndarray],
        tail_limit: float = TUNING.longest_tail,
        layout: Layout | None = None,
    ) -> None:
        self.correlation = None if options.custom else Correlation.of(plan)
        lead = self.correlation.filters.lead if self.correlation else 0
        self.output = slice(lead, lead + plan.nt)  # the model's samples at the result's times
        plan = self.correlation.plan if self.correlation else plan
        self.plan, self.options, self.tail_limit = plan, options, tail_limit
        self.window = None if options.window is None else tuple(options.window)
        self._length, self._dtype = records.shape[-1], records.dtype
        free = not options.own_transform and options.denoiser is None
        self.layout = layout or arrange(plan, gather, free, options.binning)
        self.rows, self.nearest = self.layout.rows, self.layout.nearest  # of the shots in the model
        self.chain, self.model = None, self.layout  # the user's operator, and the model's layout
        self.whole, self.tight = False, True  # whether all receivers are one model; and the frames
        self._own: list[LinearOperator] = []
        if options.operator is not None:
            self.chain = Chain(options.operator, plan, records, self.layout, free)
            self.model, self.whole = self.chain.layout, self.chain.whole
        if options.own_transform and options.denoiser is None:
            self._take_frames(records.shape[1])
        self._made: dict[Extent, Operators] = {}
        self._times: dict[int, ShotTimes] = {}
        self._dithers: dict[int, float] = {}

    def result(self, shots: np.ndarray) -> np.ndarray:
        """As the user gets them, from traces of the model's length."""
        return self.correlation.responses(shots) if self.correlation else shots[..., self.output]

    def shot_times(self, tail: int) -> ShotTimes:
        if tail not in self._times:
            plan = self.plan.replace(nt=self.plan.nt + tail) if tail else self.plan
            self._times[tail] = ShotTimes(plan, self.layout, self._length)
        return self._times[tail]

    def dither(self, tail: int = 0) -> float:
        """In samples. Shots that are too far apart to overlap may fire into each other's `tail`."""
        if tail not in self._dithers:
            coded = codes_differ(self.plan, self.layout)
            self._dithers[tail] = np.inf if coded else dither(self.plan, self.layout, tail)
        return self._dithers[tail]

    @property
    def takes_gain(self) -> bool:
        """A gain upsets absolute thresholds, and the sparsity that a transform was designed for."""
        return self.tight and not self.options.absolute

    @property
    def power(self) -> float | None:
        """Of the variance, that the amplitude field is; None if the data are to decide."""
        given = checked_power(self.options.amplitude, "amplitude")
        return 0.0 if given is None and not self.takes_gain else given

    def _take_frames(self, receivers: int) -> None:
        plan, given = self.plan, self.options.transform
        spans: dict[tuple[int, ...], str] = {(plan.nshots, plan.nt): "gather"}
        spans.setdefault((plan.nshots, receivers, plan.nt), "survey")
        if len(sizes := {len(members) for members in plan.line_members()}) == 1:
            spans[(*sizes, plan.nt)] = "line"
        spans = spans if self.chain is None else {self.chain.dims: "model"}
        given = given if isinstance(given, list | tuple) else [given]
        frames, kinds = zip(*(_frames.match(frame, spans) for frame in given), strict=True)
        tight = [
            solvers._as_tight(frame, np.empty(0, self._dtype), not self.options.absolute)
            for frame in frames
        ]
        self.tight, span = all(frame is not None for frame in tight), kinds[0]
        if len(frames) > 1 and (not self.tight or len(set(kinds)) > 1):
            raise ValueError("a list of transforms must hold tight frames of one shape")
        for frame in frames:
            solvers._require_adjoint(frame, "transform", np.empty(0, self._dtype))
        copies = len(self.layout.grids) if span == "line" else 1
        self._own = [_frames.PerGrid([one] * copies) for one in (tight if self.tight else frames)]
        self.whole |= span == "survey"
        if span != "line":
            self.model = Layout([(self.model.size,)], np.arange(self.model.size))
        if self.chain is None:
            self.rows, self.nearest = self.model.rows, np.argsort(self.model.rows)
        else:
            self.chain.layout = self.model

    def operators(self, extent: Extent) -> Operators:
        if extent not in self._made:
            self._made[extent] = self._make(extent)
        return self._made[extent]

    def _make(self, extent: Extent) -> Operators:
        plan, length, dtype = self.plan, self._length, self._dtype
        plan = plan.replace(nt=plan.nt + extent.tail) if extent.tail else plan
        blending = Blending(
            plan, receivers=extent.receivers, nsamples=length, workers=extent.threads, dtype=dtype
        )
        cells = (self.layout.size, *blending.dims[1:])
        step = -(-max(self.plan.nt, extent.tail) // TUNING.tail_steps)

        def beyond(receivers: int, skipped: int) -> Blending:
            more = plan.replace(times=(plan.starts + plan.nt + skipped * step) * plan.dt, nt=step)
            return Blending(more, receivers=receivers, nsamples=length, dtype=dtype)

        return Operators(
            plan,
            blending,
            blending @ pylops.Restriction(cells, self.rows, axis=0, dtype=dtype),
            self._frames(extent, plan.nt),
            FoldWeights(plan, length, dtype),
            Envelopes(plan, self.layout, length, TUNING.cell * extent.stretch),
            cache(beyond),
        )

    def _frames(self, extent: Extent, nt: int) -> list[LinearOperator]:
        options = self.options
        if self._own or options.denoiser is not None:
            return self._own
        axes: tuple[int, ...] = (extent.receivers, nt) if extent.receivers > 1 else (nt,)
        axes, across = (
            (self.chain.tail, WINDOWS[0]) if self.chain else (axes, extent.receiver_window)
        )
        if options.transform == "curvelet":
            return _frames.curvelet(self.model, axes, self._dtype)
        sizes = _frames.WindowSizes(self.window, across, extent.stretch)
        return _frames.fourier(self.model, axes, sizes, extent.threads, self._dtype)
