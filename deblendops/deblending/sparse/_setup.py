"""What all the receivers of one call share: the records, the layout, and the user's parts."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np
from pylops import LinearOperator
from pyproximal import ProxOperator

import solvers
from solvers import _arrays

from ... import _checks
from ..._acquisition import Acquisition
from ..._cached import cached, remembered
from ...operators import Blending, ShotFilter, _Mixing
from .._cells import CELL
from .._options import Options, checked_power
from .._records import Recorded, noise_levels
from ..faults import LONGEST_TAIL, ShotTimes
from ..geometry import (
    ENOUGH,
    FEWEST,
    MARGIN,
    WINDOWS,
    Layout,
    Tiling,
    arrange,
    codes_differ,
    dither,
)
from ..sweeps import Correlation, Filters, Guns
from ._chain import Chain, checked_operator, reorders
from ._envelope import Envelopes
from ._links import Moves
from ._pieces import Each, Pieces
from ._priors import (
    Prior,
    Shape,
    by_denoiser,
    curvelets,
    in_frames,
    in_own_transforms,
    shifted_windows,
)
from ._weights import FoldWeights

_NEGLIGIBLE = 1e-3  # a weight of a neighbour that is not worth its time


def tiling_for(options: Options, total: int, window: int = WINDOWS[0]) -> Tiling:
    """The tiles of `total` receivers; `window` stands in for an automatic choice."""
    if not options.joins_receivers:
        return Tiling(total, 1)
    if not isinstance(options.receiver_window, str):
        window = options.receiver_window
        window += window % 2 if window > 1 else 0  # windows overlap by half
        return Tiling(total, window, whole=window > 1 and options.transform == "curvelet")
    return Tiling(total, window if options.transform == "fourier" and total >= FEWEST else 1)


class Setup:
    """`tiling` and `layout` are the whole survey's, where `recorded` is only a part of it.

    An automatic tail may grow to `tail_limit` times the traces' length. If the shots share a sweep,
    `plan` is that of the correlated records, whose shots begin `lead` samples early. `filters` are
    the shots' own, and `restoring` is a gain by time for a conservative result.
    """

    def __init__(
        self,
        recorded: Recorded,
        acquisition: Acquisition,
        options: Options,
        layout: Layout | None = None,
        tiling: Tiling | None = None,
        tail_limit: float = LONGEST_TAIL,
        filters: Filters | None = None,
        restoring: np.ndarray | None = None,
    ) -> None:
        _, receivers, self.length = recorded.records.shape
        self.recorded = recorded
        self.acquisition = acquisition
        self.options = options
        self.tail_limit = tail_limit
        self.restoring = restoring
        self.dtype = recorded.records.dtype
        self.kind = _arrays.like(np.zeros(1, self.dtype), recorded.kind)
        self.noise = noise_levels(options.noise, receivers)
        self.partial = tiling is not None
        self.tiling = tiling or tiling_for(options, receivers)
        self.gives: Shape = (acquisition.nshots, acquisition.nt)  # what the user's operator gives
        self.takes: Shape = self.gives  # and its model
        if options.operator is not None:
            shapes = checked_operator(options.operator, acquisition, receivers, self.kind)
            self.takes, self.gives = shapes
        if options.first_tail and not self.keeps_time:
            raise ValueError("tail cannot lengthen a model with a time axis of its own: raise nt")
        self.correlation = Correlation.of(acquisition) if self.keeps_time else None
        self.plan = self.correlation.plan if self.correlation else acquisition
        self.lead = self.correlation.filters.lead if self.correlation else 0
        self.layout = layout or arrange(self.plan, self.gather, binning=options.binning)
        self.guns = Guns.of(acquisition) if self.keeps_time else None
        undithered = self.guns and dither(acquisition, self.layout) < 2 * ENOUGH
        if undithered and codes_differ(acquisition, self.layout):
            self.guns = None  # they must serve as codes
        self.plan = self.guns.plan if self.guns else self.plan
        self.filters = self.guns.filters if self.guns else filters
        self.grid = self.layout  # of the model
        own = options.operator
        if own is not None and (self.takes != self.gives or reorders(own, self.takes, self.kind)):
            traces = np.arange(self.takes[0])  # they are taken to lie evenly along a line
            places = np.c_[traces, np.zeros(len(traces))]
            self.grid = Layout([(len(traces) + 2 * MARGIN,)], MARGIN + traces, places=places)
        self.tight = True  # whether the prior acts on the model, and not on coefficients
        self._frames: list[LinearOperator] = []
        self._spans: Shape = self.takes  # what the user's transform takes
        if options.own_transform and options.denoiser is None:
            self._take_transforms(receivers)
        if len(self.gives) == 3 or len(self._spans) > len(self.takes):
            self.tiling = Tiling(receivers, receivers, whole=True)
        elif len(self.takes) > 2:
            self.tiling = Tiling(receivers, 1)

    def gather(self) -> np.ndarray:
        return self.recorded.first_gather(self.acquisition)

    @property
    def keeps_time(self) -> bool:
        """Whether the model's samples are the shots', so that it can be lengthened with them."""
        return self.takes[-1] == self.gives[-1]

    @property
    def takes_gain(self) -> bool:
        """A gain upsets absolute thresholds, and the sparsity that a transform was designed for."""
        return self.tight and not self.options.absolute

    @property
    def power(self) -> float | None:
        """Of the variance, that the amplitude field is; None if the data are to decide."""
        given = checked_power(self.options.amplitude, "amplitude")
        return 0.0 if given is None and not self.takes_gain else given

    def result(self, traces: np.ndarray, shots: slice | np.ndarray | None = None) -> np.ndarray:
        """As the user gets them, from these `shots` or a user's model, of the model's length."""
        if self.correlation:
            return self.correlation.responses(traces)
        if self.guns and self.options.signature == "auto":
            return self.guns.responses(traces, shots)
        common = self.options.signature == "common" and shots is not None
        if self.filters and common and len(traces):
            traces = self.filters.on(traces.shape, traces.dtype, shots).undo(traces)
        return traces[..., : self.acquisition.nt]

    def reblended(self, shots: np.ndarray) -> np.ndarray:
        """The records of (shots, receivers, nt), as `result` gives them."""
        plan = self.acquisition
        if self.guns and self.options.signature != "auto":  # the shots hold their signatures
            plan = plan.replace(codes=None)
        return (
            Blending(plan, receivers=shots.shape[1], nsamples=self.length, dtype=self.dtype) @ shots
        )

    @property
    def result_gain(self) -> float:
        """The model's typical amplitude over the result's."""
        return self.guns.gain if self.guns and self.options.signature == "auto" else 1.0

    @remembered
    def filtering(self, dims: Shape, threads: int) -> ShotFilter | None:
        """The shots' filters on the rows of the model, unless they are among the chain's links."""
        if self.filters is None or self.options.operator is not None:
            return None
        taps, lead, _ = self.filters
        taps = np.where(
            self.layout.shots[:, None] < 0,
            np.eye(1, taps.shape[1], lead),
            taps[self.layout.nearest],
        )
        return ShotFilter(dims, taps, lead=lead, workers=threads, dtype=self.dtype)

    @remembered
    def moving(self, dims: Shape, threads: int) -> Moves | None:
        """What the shots' true positions add to the model."""
        moves = self.grid.moves if self.options.binning else None
        if moves is None:
            return None
        back = moves @ moves - moves
        back.data[np.abs(back.data) < _NEGLIGIBLE] = 0
        back.eliminate_zeros()
        both = (_Mixing(matrix, dims, 1, threads, self.dtype) for matrix in (moves, back))
        return Moves(*both)

    def _take_transforms(self, receivers: int) -> None:
        plan = self.acquisition
        shapes: list[Shape] = [self.takes]
        if self.options.operator is None:
            shapes.append((plan.nshots, receivers, plan.nt))
            sizes = {len(members) for members in plan.line_members()}
            shapes += [(size, plan.nt) for size in sizes if len(sizes) == 1]
        given = self.options.transform
        given = given if isinstance(given, list | tuple) else [given]
        frames, spans = zip(*(solvers._oriented(x, shapes, self.kind) for x in given), strict=True)
        tight = [solvers._as_tight(x, self.kind, not self.options.absolute) for x in frames]
        self.tight = all(frame is not None for frame in tight)
        if len(frames) > 1 and (not self.tight or len(set(spans)) > 1):
            raise ValueError("a list of transforms must hold tight frames of one shape")
        self._frames = tight if self.tight else list(frames)
        self._spans = spans[0]

    @cached
    def _transformed_rows(self) -> np.ndarray:
        """Those of the model, in the order in which a user's transform takes them."""
        plan = self.acquisition
        by_line = self.options.operator is None and len(self._spans) == 2
        if not by_line or self._spans[0] != len(next(iter(plan.line_members()))):
            return self.grid.rows
        with _checks.collected_warnings():  # the layout has given them
            return self.grid.rows[arrange(plan, self.gather, free=False).order]

    @remembered
    def lengthened(self, tail: int) -> Acquisition:
        return self.plan.replace(nt=self.plan.nt + tail) if tail else self.plan

    @remembered
    def shot_times(self, tail: int) -> ShotTimes:
        return ShotTimes(self.lengthened(tail), self.layout, self.length)

    @remembered
    def dither(self, tail: int = 0) -> float:
        """In samples. Shots that are too far apart to overlap may fire into each other's `tail`."""
        coded = codes_differ(self.plan, self.layout)
        return np.inf if coded else dither(self.plan, self.layout, tail)

    @remembered
    def fold_weights(self, tail: int) -> FoldWeights:
        return FoldWeights(self.lengthened(tail), self.length, self.dtype)

    @remembered
    def envelopes(self, tail: int, stretch: int) -> Envelopes:
        return Envelopes(self.lengthened(tail), self.layout, self.length, CELL * stretch)

    @remembered
    def blending(self, tail: int, receivers: int | None = None, threads: int = 1) -> Blending:
        sizes: Any = {"receivers": receivers, "nsamples": self.length, "workers": threads}
        return Blending(self.lengthened(tail), **sizes, dtype=self.dtype)

    @remembered
    def beyond(self, tail: int, nt: int, receivers: int) -> Blending:
        """For `nt` samples of each shot that come after that `tail`."""
        plan = self.plan
        later = plan.replace(times=(plan.starts + plan.nt + tail) * plan.dt, nt=nt)
        return Blending(later, receivers=receivers, nsamples=self.length, dtype=self.dtype)

    def axes(self, receivers: int) -> Shape:
        """Those of the model between its traces and time."""
        return self.takes[1:-1] or ((receivers,) if receivers > 1 else ())

    @remembered
    def chain(self, receivers: int, threads: int, tail: int, stretch: int) -> Chain:
        blending = self.blending(tail, receivers, threads)
        links = None
        if self.options.operator is not None:
            nt = self.takes[-1] + blending.dims[-1] - self.gives[-1]
            dims = self.grid.size, math.prod(self.axes(receivers)), nt
            model = Pieces(dims, self.grid.rows, self.takes, self.lead, self.dtype)
            listed = np.arange(self.plan.nshots)
            shots = Pieces(blending.dims, listed, self.gives, self.lead, self.dtype)
            links = shots.H @ Each(self.options.operator, model.dimsd[0]) @ model
            if self.filters:
                links = self.filters.on(blending.dims, self.dtype) @ links
            links.exact = True  # the user's operator has been tested
        return Chain(blending, self.envelopes(tail, stretch), self.grid, links, self.kind, threads)

    @remembered
    def windows(
        self, axes: Shape, stretch: int, threads: int, band: float, of_shots: bool = False
    ) -> list[ProxOperator]:
        """Our own prior, on a model or on shots that have these `axes` after the traces."""
        frames = partial(self._windows_on, axes, stretch, threads, band)
        return in_frames(self.layout if of_shots else self.grid, frames, "firm").turns

    def _windows_on(
        self, axes: Shape, stretch: int, threads: int, band: float, grid: Shape
    ) -> list[Any]:
        window = None if self.options.window is None else tuple(self.options.window)
        across = WINDOWS[0] if len(self.takes) > 2 else self.tiling.window
        across = across if len(axes) > 1 else 1
        return shifted_windows(grid, axes, window, across, stretch, threads, self.dtype, band)

    @remembered
    def prior(self, axes: Shape, stretch: int, threads: int, band: float) -> Prior:
        """The one that was asked for."""
        options = self.options
        if self._frames:
            dims = self.grid.size, math.prod(axes[:-1]), axes[-1]
            pieces = Pieces(dims, self._transformed_rows, self._spans, self.lead, self.dtype)
            return in_own_transforms(self._frames, pieces, options.threshold, self.tight)
        frames = partial(self._windows_on, axes, stretch, threads, band)
        if options.denoiser is not None:
            lone = (1,) if options.joins_receivers and len(axes) == 1 else ()
            return by_denoiser(self.grid, frames, options.denoiser, lone + axes)
        if options.transform == "curvelet":
            frames = partial(curvelets, axes, self.dtype)
        return in_frames(self.grid, frames, options.threshold)

    def limitations(self) -> dict[str, str]:
        """The steps that cannot run with the user's parts, and why."""
        steps: dict[str, str] = {}
        if not self.tight:
            cause = "The transform is not a tight frame, so the solve is on its coefficients."
            names = "amplitude field", "shot strengths", "weak events under loud ones"
            wanted = self.power == 0, self.options.strengths, self.options.uncover
            steps |= {name: cause for name, asked in zip(names, wanted, strict=True) if asked}
        if self.options.conservative and self.options.own_parts:
            steps["true amplitudes"] = "The share that your own parts keep is not measured."
        if not self.keeps_time:
            cause = "The operator's model has another number of samples than the shots."
            steps |= {"tail": cause} if self.options.tail == "auto" else {}
            steps |= {"correlation": cause} if Correlation.of(self.acquisition) else {}
        return steps
