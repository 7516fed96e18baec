"""Blending and deblending as tasks for a run: what to read, to compute and to write."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks
from ..deblending import _Options, _Recorded, _Settled, _Solver
from ..deblending.geometry import too_few
from ..deblending.quality import Judge, Trials
from ..deblending.sparse import LARGE
from . import formats, runs
from ._sampling import spread_of
from .geometry import Block, Cuts, Recording, Survey
from .report import block_facts

# Multiples of one receiver's data, rounded up from measured peaks: while traces are read, cut
# and written, and beside the sparse solver.
_COPIES = {"blend": (5, 0), "sparse": (5, 1), "direct": (8, 3)}
_DIRECT_SCRATCH = 2**26  # bytes for a block of the direct method's matrices
_BLOCK_BYTES = {"blend": 2**25, "sparse": 2**23, "direct": 2**27}  # larger ones gain nothing
_FEWEST_BLOCKS = {"blend": 1, "sparse": 16, "direct": 4}
_SMALL = 2**24  # samples of a survey that is judged whole, since that takes only seconds
# One tile in so many is judged, for a sixth more time: by a solve that goes on, or by a second one.
_SAMPLED = {"sparse": 20, "direct": 100}
_ENOUGH = 16  # tiles
# Any other receiver is judged if its shots line up less than this, or than this share of the usual.
_DOUBTFUL = 0.1, 0.6
_TRIED = 5  # receivers that show what is usual
# In memory while the large arrays are on scratch: bytes in all, and for each shot.
_RESIDENT = 2**25, 800
_SPARE = 1.3  # the scratch file over the memory that it stands in for, as its blocks leave gaps
_SMALLER = "give --receiver-window 1 or a --tail"
_ON_SCRATCH = (1, 1.0, True)  # the last of the allowances


@dataclass(frozen=True)
class BlendingJob:
    """The work on one block of receivers. Without a solver it is blending."""

    data: formats.Dataset
    form: Cuts | Recording
    output: formats.Format
    counts: np.ndarray  # of the traces in each output file
    receivers: int
    solver: _Solver | None
    judged: int = 0  # one tile in so many; 0 for none
    monitor: runs.Monitor | None = None
    scratch: Path | None = None  # the folder, if the arrays do not fit in memory
    least: float = 0.0  # the likeness under which a receiver outside those tiles is judged too
    tried: Trials | None = None  # where the share of the signal that is kept is measured
    device: runs.Device = runs.Device()

    @property
    def _kind(self) -> str:
        return self.solver.options.method if self.solver else "blend"

    @property
    def _gather(self) -> tuple[int, int]:
        """The bytes of one receiver's shots, and of all its data."""
        plan, size = self.form.plan.acquisition, np.dtype(self.data.dtype).itemsize
        length = max(plan.nsamples, self.form.length)
        shots = plan.nshots * plan.nt * size
        return shots, shots + plan.nshots * self.output.header + plan.nrecords * length * size

    @property
    def cost(self) -> runs.Cost:
        kind, solver = self._kind, self.solver
        largest = min(_BLOCK_BYTES[kind] // self._gather[1], self.receivers // _FEWEST_BLOCKS[kind])
        core, width = (solver.tiling.core, solver.tiling.width) if solver else (1, 1)
        large = self.form.plan.acquisition.nshots * self.form.plan.acquisition.nt >= LARGE
        if self.scratch is None:
            return runs.Cost(core, width, largest, large=large)
        return runs.Cost(core, width, core, large=large, scratch=int(_SPARE * self.arrays(core)))

    @property
    def on_device(self) -> int:
        """The bytes that the solve of a tile takes there."""
        return self.solver.device_memory(self._gather[0]) if self.solver else 0

    def memory(self, receivers: int) -> int:
        if self.scratch is None:
            return self.arrays(receivers)
        return _RESIDENT[0] + _RESIDENT[1] * self.form.plan.acquisition.nshots

    def arrays(self, receivers: int) -> int:
        """The bytes that the arrays of a block take, wherever they lie."""
        (shots, gather), tiling = self._gather, self.solver.tiling if self.solver else None
        core, width = (tiling.core, tiling.width) if tiling else (1, 1)
        halo = width - core + 2 * (core - 1) * (receivers % core > 0)
        held = min(receivers + halo, self.receivers) * gather
        moving, solving = (copies * held for copies in _COPIES[self._kind])
        if self.solver is None:
            return moving
        scratch = _DIRECT_SCRATCH * (self._kind == "direct")
        return max(moving, solving + self.solver.memory(shots, gather, bool(self.judged))) + scratch

    def run(
        self, block: Block, workers: int = 1, turn: AbstractContextManager[Any] | None = None
    ) -> tuple[np.ndarray, np.ndarray, runs.Facts]:
        with _checks.collected_warnings() as notes, self._on_scratch():
            targets, raw, facts = self._run(block, workers, turn)
        return targets, raw, {**facts, "warnings": [*map(str, notes)]}

    def _on_scratch(self) -> AbstractContextManager[None]:
        return runs.on_scratch(self.scratch, self.cost.scratch) if self.scratch else nullcontext()

    def _run(
        self, block: Block, workers: int, turn: AbstractContextManager[Any] | None
    ) -> tuple[np.ndarray, np.ndarray, runs.Facts]:
        held, targets = self.form.read(self.data, block), block.targets.ravel()
        wanted = np.flatnonzero(targets >= 0)
        wanted = wanted[np.argsort(targets[wanted])]
        headers = self.data.headers(block.sources[:, block.own].ravel()[wanted])
        facts: runs.Facts = {}
        with turn or nullcontext():
            if self.solver is not None:
                traces, facts = self._deblend(self.solver, held, block, workers)
            elif isinstance(self.form, Cuts):
                traces = self.form.blended(held.pop(), block)
        traces[~block.live[:, block.own]] = 0
        if isinstance(self.form, Recording) and headers.size:
            self.form.relabel(headers, wanted // len(block.wanted), self.data)
            formats.renumber(headers, self.output.order, targets[wanted], self.counts)
        raw = formats.encoded(headers, traces.reshape(-1, traces.shape[-1])[wanted], self.output)
        return targets[wanted], raw, facts

    def errors(self, block: Block, workers: int) -> np.ndarray:
        """The expected RMS error of the traces that `run` gives for a block of one receiver."""
        assert self.solver is not None
        with _checks.collected_warnings(), self._on_scratch():
            rms = np.zeros((self.solver.plan.nshots, 1, self.solver.plan.nt), self.data.dtype)
            held = self.form.read(self.data, block)
            replace(self, judged=1, monitor=None, tried=None)._deblend(
                self.solver, held, block, workers, rms
            )
        return np.abs(self.form.traces(rms, block)[:, 0]) * block.live[:, block.own]

    def _deblend(
        self,
        solver: _Solver,
        held: list[np.ndarray],
        block: Block,
        workers: int,
        rms: np.ndarray | None = None,
    ) -> tuple[np.ndarray, runs.Facts]:
        # Traces between the samples would not come back exactly by way of the records.
        apart = isinstance(self.form, Cuts) and solver.leaves_alone(np.zeros(1, int)).all()
        given = held[0][:, block.own].copy() if apart else None
        records, mask, mended = self.form.records(
            held, block, solver.screen if solver.screens else None
        )
        if mended:  # the clipped samples are out of the mask already
            solver = replace(solver, options=replace(solver.options, declip=False))
        judge = None
        if self.judged:
            sampled = np.array(block.wanted) // solver.tiling.core % self.judged == self.judged // 2
            chosen = sampled.copy()
            if self.judged > 1:
                likeness = solver.known.likeness(records[:, block.own], mask[:, block.own], workers)
                chosen |= likeness < self.least
            judge = Judge(
                (solver.plan.nshots, solver.plan.nt),
                block.wanted,
                chosen,
                rms=rms,
                tried=self.tried,
            )
        with self.device.taken(self.on_device, _SMALLER) as kind:
            recorded = _Recorded(records, mask, first=block.needed.start, kind=kind)
            result = solver.solve(recorded, block.wanted, block.holed, workers, judge, self.monitor)
        facts: runs.Facts = {
            "misfit": result.misfit.tolist(),
            "receiver_misfit": result.receiver_misfit.tolist(),
        }
        if judge is not None:
            # A receiver in the sample stands for many, and a doubtful one only for itself.
            weights = np.where(sampled, 1, 1 / self.judged)
            facts |= block_facts(judge, block.live[:, block.own], weights) | {"checked": True}
        traces = self.form.traces(result.data, block)
        if (found := result.found) is not None:
            alone = solver.leaves_alone(found.tail)
            if given is not None:
                traces[:, alone] = given[:, alone]
            if mended:
                spikes, clipped = np.transpose(mended[block.own]) * ~alone
                found = replace(found, spikes=found.spikes + spikes, clipped=clipped)
            facts["found"] = found._values()
        return traces, facts


class BlendingTask:
    """Deblend a survey with these `options`, or blend it if there are none.

    `assess` is as for `deblend_file`. Small gathers are not judged if that does not fit in the
    run's memory; large ones go to scratch.
    """

    def __init__(
        self,
        survey: Survey,
        options: _Options | None,
        known: _Settled | None,
        assess: str,
        run: runs.Run,
    ) -> None:
        self._known = known
        self._assess = assess
        self._run = run
        plan = survey.acquisition
        self._large = plan.nshots * plan.nt >= LARGE
        self.allowances: Sequence[Sequence[Any]] = _Solver.ALLOWANCES
        if self._large:
            self.allowances = [
                *(allowance for allowance in self.allowances if allowance[1] >= 1),
                _ON_SCRATCH,
            ]
        self.survey, self.options, self.resumable = survey, options, options is not None
        self.receivers, output = len(survey.receivers.labels), survey.output
        head, trailer = output.surround()
        self.layout = runs.FileLayout(head, output.format.stride, output.format.traces, trailer)
        self.identity = survey.identity()
        self.identity["method"] = options.method if options else "blend"
        self.identity |= options.listed() if options else {}
        if (free := run.options.free_on_device()) < np.inf:
            fitting = [one for one in self.allowances if self.job(one).on_device <= free]
            self.allowances = fitting or self.allowances[-1:]

    def job(self, allowance: Sequence[Any]) -> BlendingJob:
        survey, output, solver = self.survey, self.survey.output, None
        if self.options is not None and self._known is not None:
            solver = _Solver(self.options, self._known, self.receivers, *allowance[:2])
        job = BlendingJob(
            survey.data,
            survey.form,
            output.format,
            output.counts,
            self.receivers,
            solver,
            monitor=self._run.monitor,
            scratch=self._run.scratch if allowance[2:] else None,
            device=runs.Device(self._run.options.device),
        )
        if solver is None or self._assess == "none" or self.unjudged(job):
            return job
        tiles, plan = -(-self.receivers // solver.tiling.core), solver.known.everyone.plan
        small = self.receivers * plan.nshots * plan.nt <= _SMALL and solver.options.sparse
        judged, core = 1, solver.tiling.core
        if self._assess != "all" and not (self._assess == "auto" and small):
            least = _SAMPLED["sparse" if solver.options.sparse else "direct"]
            judged = min(max(least, tiles // _ENOUGH), tiles)
        alive = np.flatnonzero(survey.live.any(axis=0))
        tried = Trials.among(
            plan, alive[alive // core % judged == judged // 2], core, self.receivers
        )
        likeness = self._least_likeness if judged > 1 else 0
        return replace(job, judged=judged, least=likeness, tried=tried)

    @cached_property
    def _least_likeness(self) -> float:
        spread = spread_of(self.survey, self._run)
        if self._known is None or not spread.alive.size:
            return _DOUBTFUL[0]
        with spread.taking(8):
            each = (self.survey.records(at)[1] for at in spread.apart(_TRIED))
            found = [self._known.likeness(*one[:2], self._run.workers) for one in each]
        return max(_DOUBTFUL[0], _DOUBTFUL[1] * float(np.median(np.nan_to_num(found))))

    def unjudged(self, job: BlendingJob) -> str | None:
        """Why the result cannot be judged, if it cannot."""
        assert job.solver is not None
        needed = replace(job, judged=1).memory(job.cost.core)
        if needed > self._run.limit and not self._large:
            return f"that takes --max-memory {needed // 2**20 + 1}M"
        return too_few(job.solver.plan)

    def block(self, job: BlendingJob, wanted: range) -> Block:
        return self.survey.block(job.solver.tiling.needed(wanted) if job.solver else wanted, wanted)

    def errors(self, job: BlendingJob, receiver: int) -> np.ndarray:
        return job.errors(self.block(job, range(receiver, receiver + 1)), self._run.workers)

    def auxiliary_traces(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        return self.survey.auxiliary_traces()
