"""Solve the groups of receivers side by side, and gather their results."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from solvers import _arrays

from ... import _checks, _threads
from ..._acquisition import Acquisition
from .. import _findings
from .._findings import Findings
from .._options import Options
from .._records import pseudo_deblend
from .._result import DeblendResult, pooled
from ..geometry import Group, overlap_at_all
from ._groups import Groups
from ._saved import Checkpoints
from ._setup import Setup
from ._solve import Assessor, Solve

# Of its model, that an inversion holds at once: measured peaks, rounded up.
_COPIES = {"fourier": 8, "fourier in noise": 12, "curvelet": 30, "joint curvelet": 95}
_SCRATCH = 3 * 2**26  # bytes that inversions may always take together, or else twice the result


def solver_bytes(options: Options, receivers: int, gather: float) -> int:
    """The memory that the inversion of so many `receivers` takes, if one's model takes `gather`."""
    kind = "fourier" if options.noise is None else "fourier in noise"
    if options.transform == "curvelet":
        kind = "joint curvelet" if receivers > 1 else "curvelet"
    free = 2 if receivers > 1 else 0
    return int(_COPIES[kind] * (receivers + free) * gather)


@_threads.single_threaded_blas()
def solve_receivers(
    setup: Setup,
    wanted: range | None = None,
    workers: int | None = None,
    callback: Callable[[np.ndarray], object] | None = None,
    assessors: Sequence[Assessor | None] = (),
    monitor: Checkpoints | None = None,
) -> DeblendResult:
    """Solve the `wanted` receivers, or all; `callback` sees the shots after each iteration."""
    wanted = wanted or range(setup.tiling.total)
    workers = _threads.worker_count(workers)
    groups = Groups(setup)
    # The large groups come first, and the small ones fill in.
    order = sorted(groups.holding(wanted, workers), key=lambda group: -len(group.members))
    shots = np.empty((setup.plan.nshots, len(wanted), setup.acquisition.nt), setup.dtype)
    jobs = _at_once(setup, order, shots, workers)

    def begin(group: Group) -> tuple[Solve, Iterator[None]]:
        out = shots[:, group.kept.start - wanted.start : group.kept.stop - wanted.start]
        solve = Solve(group.kept, out, monitor)
        return solve, solve.iterations(groups.problem(group, workers // jobs))

    def finish(solve: Solve, iterations: Iterator[None]) -> tuple[DeblendResult, float]:
        deque(iterations, maxlen=0)
        return solve.finish(assessors)

    if callback is None:
        parts = _threads.run_all(lambda group: finish(*begin(group)), order, jobs)
    else:
        started = _threads.run_all(begin, order, jobs)
        _watch(started, lambda: callback(shots), jobs)
        parts = _threads.run_all(lambda pair: finish(*pair), started, jobs)
    parts.sort(key=lambda part: part[0].stages[0].receivers.start)
    _keep_dead(setup, wanted, shots)
    result = _joined(setup, wanted, shots, parts)
    if callback is not None:
        callback(shots)
    return result


def _watch(
    running: list[tuple[Solve, Iterator[None]]], show: Callable[[], object], jobs: int
) -> None:
    """Run all the groups one iteration at a time, and `show` each iteration but the last."""

    def advance(pair: tuple[Solve, Iterator[None]]) -> bool:
        return next(pair[1], False) is None

    begun = False
    while True:
        goes_on = _threads.run_all(advance, running, jobs)
        if not any(goes_on):
            return
        if begun:
            show()
        begun = True
        _threads.run_all(lambda pair: pair[0].write(), running, jobs)
        running = [pair for pair, going in zip(running, goes_on, strict=True) if going]


def _keep_dead(setup: Setup, wanted: range, shots: np.ndarray) -> None:
    """A record of zeros was solved as a missing one, but is filled in only if `live` asks."""
    given = setup.recorded
    own = np.s_[:, wanted.start - given.first : wanted.stop - given.first]
    dead = ~np.asarray(given.records[own].any(axis=2))
    if dead.any():
        dead &= True if given.live is None else given.live[own].any(axis=2)
        shots[dead[setup.plan.records]] = 0


def _at_once(setup: Setup, groups: list[Group], shots: np.ndarray, workers: int) -> int:
    """The caller runs the parts of a survey side by side, so the tiles of one part take turns."""
    widths = [len(group.members) for group in groups[:workers]]
    if setup.options.own_code or _arrays.foreign(setup.kind) or (setup.partial and widths[0] > 1):
        return 1
    if widths[0] == 1:
        return len(widths)
    gather = setup.layout.size * shots[0, 0].nbytes
    needs = np.cumsum([solver_bytes(setup.options, width, gather) for width in widths])
    return max(int(np.sum(needs <= max(2 * shots.nbytes, _SCRATCH))), 1)


def stand_alone(plan: Acquisition, options: Options, tails: np.ndarray) -> np.ndarray:
    """Whether there is nothing to separate, on receivers with these `tails`, or else to undo."""
    asked = plan.codes, options.operator, options.noise
    if any(part is not None for part in asked) or overlap_at_all(plan):
        return np.zeros(len(tails), bool)
    return np.array([not overlap_at_all(plan, tail) for tail in tails])


def _untouched(setup: Setup, wanted: range, shots: np.ndarray, found: Findings) -> Findings:
    """Where no shots overlap, put them back as they were recorded; and so no fault was removed.

    The faults were still kept out of the model, which had to show that there is no tail.
    """
    given = setup.recorded
    places = np.flatnonzero(stand_alone(setup.acquisition, setup.options, found.tail))
    if not places.size:
        return found
    for place in places:
        at = wanted[place] - given.first
        if given.is_heard(at):
            live = True if given.live is None else given.live[:, at]
            filling = 0 if np.all(live) else setup.blending(0) @ shots[:, place]
            records = np.where(live, given.records[:, at], filling)
            shots[:, place] = pseudo_deblend(records, setup.plan)
    for values in (found.spikes, found.removed, found.clipped, found.offset, found.swell):
        values[places] = 0
    kept = ~np.isin(found.left_out[:, 1], wanted.start + places)
    return replace(found, left_out=found.left_out[kept])


def _joined(
    setup: Setup, wanted: range, shots: np.ndarray, parts: list[tuple[DeblendResult, float]]
) -> DeblendResult:
    results, norms = zip(*parts, strict=True)
    noise = None
    if setup.noise is not None:
        given = setup.noise[wanted.start - setup.recorded.first :][: len(wanted)]
        measured = np.concatenate([result.noise for result in results])
        if setup.correlation is not None:  # it was measured in the sweep's band alone
            measured /= setup.correlation.noise_gain * setup.correlation.bandwidth**0.5
        noise = np.where(np.isnan(given), measured, given)
    if not setup.tight:
        _checks.warn(
            "the transform is not a tight frame, so the solve had no amplitude field, took the "
            "slower synthesis form, and may be far from converged: check the result with assess"
        )
    models = [result.model for result in results if result.model is not None]
    found = _findings.joined([result.found for result in results])
    return replace(
        results[0],
        data=shots,
        misfit=pooled([result.misfit for result in results], np.array(norms)),
        receiver_misfit=np.concatenate([result.receiver_misfit for result in results]),
        noise=noise,
        found=_untouched(setup, wanted, shots, found),
        model=np.concatenate(models, axis=1) if models else None,
        stages=tuple(stage for result in results for stage in result.stages),
    )
