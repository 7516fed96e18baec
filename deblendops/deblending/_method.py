"""Either method, for callers that take a survey a few receivers at a time."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .. import _checks, _threads
from .._acquisition import Acquisition
from . import direct, geometry
from ._options import Options
from ._records import Recorded
from ._result import DeblendResult
from ._settling import Settled
from .faults import LONGEST_TAIL, LongTailError, ShotTimes, glitches, samples_of, screen
from .geometry import MARGIN, WINDOWS, Layout, Tiling
from .quality import Judge
from .sparse import Checkpoints, Setup, solve_receivers, solver_bytes, stand_alone, tiling_for
from .timing import with_clock_steps

_JUDGING = 4  # copies of one receiver's model that a prediction adds: measured, and rounded up
_CODING = 5  # likewise, of its coded traces
_STORED = 12  # and of its Fourier coefficients on a device
_PADDING = 40  # traces by which the windows overhang a grid


@dataclass(frozen=True)
class Solver:
    """A method, set up for one survey."""

    options: Options
    known: Settled
    receivers: int
    # What the automatic steps may take; less saves memory.
    window: int = WINDOWS[0]
    tail_limit: float = LONGEST_TAIL

    ALLOWANCES = (
        (WINDOWS[0], LONGEST_TAIL),
        *((window, tail) for window in (*WINDOWS, 1) for tail in (1.0, 1 / 3)),
    )

    @property
    def plan(self) -> Acquisition:
        return self.known.plan

    @property
    def layout(self) -> Layout:
        return self.known.layout

    @property
    def tiling(self) -> Tiling:
        if not self.options.sparse:
            return Tiling(self.receivers, 1)
        return tiling_for(self.options, self.receivers, self.window)

    def _tail(self) -> float:
        """The longest, over the traces' length."""
        asked = self.options.tail
        return self.tail_limit if isinstance(asked, str) else asked / self.plan.nt

    def device_memory(self, shots: int) -> int:
        """What a tile's solve takes on another library's device, where coefficients are stored."""
        width = self.tiling.width
        across = 2 * (width + 1.5 * self.tiling.window) if width > 1 else 1
        traces = sum(
            np.prod(2 * np.add(grid, _PADDING)) for grid in self.known.everyone.layout.grids
        )
        return int(_STORED * 2 * across * traces * shots / self.plan.nshots * (1 + self._tail()))

    def memory(self, shots: int, gather: int, judged: bool = False) -> int:
        """What a tile's solve takes, from the bytes of one receiver's shots and of all its data."""
        plan, asked, tail = self.plan, self.options, self._tail()
        shots = shots * self.known.everyone.plan.nshots // plan.nshots
        model = max(shots * (1 + 2 * MARGIN / plan.nshots) * (1 + tail), gather / 1.5)
        solving = solver_bytes(asked, self.tiling.width, model)
        if plan.codes is not None:  # the coded traces, their spectra, and those of the codes
            solving += int(
                _CODING * (self.tiling.width + 4) * shots * (plan.coded_nt / plan.nt + tail)
            )
        return int(1.2 * solving + _JUDGING * model) if judged or asked.polish else solving

    @property
    def judges_itself(self) -> bool:
        """Whether the prediction can go on from the method's own solve."""
        fourier = self.options.sparse and self.options.transform == "fourier"
        return fourier and not self.known.judged_by

    def shortfall(self) -> list[str]:
        """What the lack of memory takes away."""
        cuts, window = [], self.tiling.window
        if window < replace(self, window=WINDOWS[0]).tiling.window:
            cuts.append(f"windows to {window} receiver(s)")
        if self.options.sparse and self.tail_limit < 1 and self.options.tail == "auto":
            cuts.append(f"tails to {self.tail_limit:.0%} of a trace")
        return cuts

    def dither(self) -> tuple[float, float]:
        """The plan's dither and the least that the sparse method needs, in seconds."""
        samples = geometry.dither(self.plan, self.layout)
        return samples * self.plan.dt, geometry.ENOUGH * self.plan.dt

    def leaves_alone(self, tails: np.ndarray) -> np.ndarray:
        """Whether receivers with these `tails` have nothing to separate, and stay as they are."""
        return stand_alone(self.known.everyone.plan, self.options, tails) & self.options.sparse

    @property
    def screens(self) -> bool:
        return self.options.sparse and (self.options.despike or self.options.declip)

    def screen(self, records: np.ndarray, mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The flat indices of one receiver's spikes, and of its clipped samples.

        Other suspects are left to the inversion, which can tell a burst from signal.
        """
        times = ShotTimes(self.plan, self.layout, records.shape[-1])
        found = screen(records, mask, self.plan, times, replace(self.options, deswell=False))
        return samples_of(found.outliers[glitches(found.outliers, records)]), found.clipped

    def solve(
        self,
        recorded: Recorded,
        wanted: range,
        holed: np.ndarray,
        workers: int,
        judge: Judge | None = None,
        monitor: Checkpoints | None = None,
    ) -> DeblendResult:
        """The `wanted` ones of the `recorded` receivers. `holed` ones lack some traces."""
        own_judge = judge if self.judges_itself else None
        result = self.known.everyone.ours(
            self._solved(recorded, wanted, holed, workers, own_judge, monitor)
        )
        if judge is not None and not self.judges_itself:
            plain = replace(self.options, transform="fourier", receiver_window=1)
            plain = replace(plain, niter=Options.niter, force=True)
            judge.shots = result.data
            with _checks.collected_warnings():  # they are not about this result
                alone = Tiling(self.receivers, 1)
                second = self.known.for_judging().setup(recorded, plain, alone, self.tail_limit)
                for one in filter(judge.wants, (range(at, at + 1) for at in wanted)):
                    solve_receivers(second, one, workers, assessors=[judge])
            judge.try_again(second, workers)
        elif judge is not None:
            judge.try_again(self._setup(recorded, self.options), workers)
        return with_clock_steps(result, self.plan, self.layout, workers)

    def _setup(self, recorded: Recorded, options: Options) -> Setup:
        return self.known.setup(recorded, options, self.tiling, self.tail_limit)

    def _solved(
        self,
        recorded: Recorded,
        wanted: range,
        holed: np.ndarray,
        workers: int,
        judge: Judge | None,
        monitor: Checkpoints | None,
    ) -> DeblendResult:
        options = self.options
        if options.method == "direct":
            assert options.velocity is not None
            given = options.velocity, options.max_angle, options.damping
            with _threads.single_threaded_blas():
                result, doubt = direct.inverted(recorded.records, self.plan, *given, None, workers)
            recorded = replace(recorded, start=result.data)
            if not options.refine:
                return self._finished(result, recorded, holed, doubt, workers)
            if options.noise is None and options.schedule is None:
                options = replace(options, schedule=direct.refining_schedule(result))
        setup = self._setup(recorded, options)
        try:
            return solve_receivers(setup, wanted, workers, assessors=[judge], monitor=monitor)
        except LongTailError:
            if self.tiling.window == 1 or self.tail_limit == LONGEST_TAIL:
                raise
        # The memory of a tile holds one receiver with the longest tail, which matters more.
        alone = replace(options, receiver_window=1)
        setup = self.known.setup(recorded, alone, replace(self, window=1).tiling)
        return solve_receivers(setup, wanted, workers, assessors=[judge])

    def _finished(
        self,
        result: DeblendResult,
        recorded: Recorded,
        holed: np.ndarray,
        doubt: Warning | None,
        workers: int,
    ) -> DeblendResult:
        """Go on with the sparse method where the direct one is known to be poor."""
        if holed.any():
            _checks.warn(
                "the direct method cannot leave out dead or missing traces, so receivers that have "
                "some were finished with the sparse method"
            )
        options = self.options
        if doubt:
            direct.warn_of(doubt, refined=not options.force)
            if not options.force:
                options = replace(options, schedule=direct.refining_schedule(result))
                holed = np.ones_like(holed)
        if holed.any():
            setup = self._setup(recorded, options)
            for at in np.flatnonzero(holed).tolist():
                done = solve_receivers(
                    setup, range(recorded.first + at, recorded.first + at + 1), workers
                )
                result.data[:, at], result.receiver_misfit[at] = done.data[:, 0], done.misfit[-1]
        return result
