"""Solve the groups of a spread side by side, and gather their results."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ... import _checks, _threads
from ..._acquisition import Acquisition
from ...operators import Blending
from .. import _findings
from .._findings import Findings
from .._options import Options
from .._records import pseudo_deblend
from .._result import DeblendResult, pooled
from ..geometry import Group, overlap_at_all
from ._progress import Examiner, GroupSolve, Solved
from ._saved import Follower
from ._spread import ReceiverSpread

# Of its model, that an inversion holds at once: measured peaks, rounded up.
_COPIES = {"fourier": 8, "fourier in noise": 12, "curvelet": 30, "joint curvelet": 95}
_SCRATCH = 3 * 2**26  # bytes that inversions may always take together, or else twice the result


def solver_bytes(options: Options, receivers: int, gather: float) -> int:
    """The memory that the inversion of so many `receivers` takes, if one's model takes `gather`."""
    kind = "fourier" if options.noise is None else "fourier in noise"
    if options.transform == "curvelet":
        kind = "joint curvelet" if receivers > 1 else "curvelet"
    free = 2 * (receivers > 1)
    return int(_COPIES[kind] * (receivers + free) * gather)


@_threads.single_threaded_blas()
def solve_spread(
    spread: ReceiverSpread,
    wanted: range | None = None,
    workers: int | None = None,
    watch: Callable[[np.ndarray], object] | None = None,
    examiner: Examiner | None = None,
    follower: Follower | None = None,
) -> DeblendResult:
    """Solve the `wanted` receivers, or all; `watch` sees the shots after each iteration."""
    plan, options = spread.setup.plan, spread.setup.options
    wanted, workers = wanted or range(spread.tiling.total), _threads.worker_count(workers)
    workers = 1 if options.custom else workers
    groups = spread.groups(wanted, workers)
    shots = np.empty((plan.nshots, len(wanted), spread.nt), spread.recorded.records.dtype)
    jobs = _at_once(spread, groups, shots, workers)

    def begin(group: Group) -> GroupSolve:
        out = shots[:, group.kept.start - wanted.start :][:, : len(group.kept)]
        return GroupSolve(spread.records_of(group, workers // jobs), group.kept, out, follower)

    if watch is None:
        order = sorted(groups, key=lambda group: -len(group.members))  # small ones fill in last
        done = _threads.run_all(lambda group: begin(group).finish(examiner), order, jobs)
        solved = [*map(dict(zip(order, done, strict=True)).__getitem__, groups)]
    else:
        started = _threads.run_all(begin, groups, jobs)
        for _ in range(options.niter - 1):
            _threads.run_all(GroupSolve.advance, started, jobs)
            watch(shots)
        solved = _threads.run_all(lambda solve: solve.finish(examiner), started, jobs)
    result = _result(spread, wanted, shots, solved)
    if watch is not None:
        watch(shots)
    return result


def _at_once(spread: ReceiverSpread, groups: list[Group], shots: np.ndarray, workers: int) -> int:
    """The caller runs the parts of a survey side by side, so the tiles of one part take turns."""
    widths, setup = sorted((len(group.members) for group in groups), reverse=True), spread.setup
    if widths[0] == 1:
        return min(workers, len(groups))
    gather = setup.layout.size * shots[0, 0].nbytes
    needs = np.cumsum([solver_bytes(setup.options, width, gather) for width in widths[:workers]])
    return 1 if spread.partial else max(int(np.sum(needs <= max(2 * shots.nbytes, _SCRATCH))), 1)


def stand_alone(plan: Acquisition, options: Options, tails: np.ndarray) -> np.ndarray:
    """Whether there is nothing to separate, on receivers with these `tails`, or else to undo."""
    asked = plan.codes, options.operator, options.noise
    if any(part is not None for part in asked) or overlap_at_all(plan):
        return np.zeros(len(tails), bool)
    return np.array([not overlap_at_all(plan, tail) for tail in tails])


def _untouched(
    spread: ReceiverSpread, wanted: range, shots: np.ndarray, found: Findings
) -> Findings:
    """Where no shots overlap, put them back as they were recorded; and so no fault was removed.

    The faults were still kept out of the model, which had to show that there is no tail.
    """
    plan, given = spread.setup.plan, spread.recorded
    places = np.flatnonzero(stand_alone(spread.acquisition, spread.setup.options, found.tail))
    if not places.size:
        return found
    for place in places:
        blending = Blending(plan, nsamples=given.records.shape[-1], dtype=shots.dtype)
        at = wanted[place] - given.first
        live = True if given.live is None else given.live[:, at]
        if np.any(given.records[:, at] != 0, where=live):
            estimate = 0 if np.all(live) else blending @ shots[:, place]
            shots[:, place] = pseudo_deblend(np.where(live, given.records[:, at], estimate), plan)
    for values in (found.spikes, found.removed, found.clipped, found.offset, found.swell):
        values[places] = 0
    kept = ~np.isin(found.left_out[:, 1], wanted.start + places)
    return replace(found, left_out=found.left_out[kept])


def _result(
    spread: ReceiverSpread, wanted: range, shots: np.ndarray, solved: list[Solved]
) -> DeblendResult:
    noise, models = None, [part.model for part in solved if part.model is not None]
    if spread.noise is not None:
        given = spread.noise[wanted.start - spread.recorded.first :][: len(wanted)]
        measured = np.concatenate([part.noise for part in solved]) / spread.noise_gain
        if spread.setup.correlation is not None:  # it was measured in the sweep's band alone
            measured /= spread.setup.correlation.bandwidth**0.5
        noise = np.where(np.isnan(given), measured, given)
    if not spread.setup.tight:
        _checks.warn(
            "the transform is not a tight frame, so the solve had no amplitude field, took the "
            "slower synthesis form, and may be far from converged: check the result with assess"
        )
    return DeblendResult(
        shots,
        pooled(np.array([part.misfit for part in solved]), np.array([p.norm for p in solved])),
        np.concatenate([part.receiver_misfit for part in solved]),
        noise,
        found=_untouched(spread, wanted, shots, _findings.joined([part.found for part in solved])),
        model=np.stack(models, axis=-2) if models else None,
        form=solved[0].form,
        step=solved[0].step,
        stages=tuple(stage for part in solved for stage in part.stages),
    )
