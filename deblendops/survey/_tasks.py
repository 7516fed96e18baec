"""Blending and deblending as tasks for a run: what to read, to compute and to write."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import _checks
from ..deblending import _Judge, _Options, _Part, _Solver
from . import formats, runs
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
        return runs.Cost(core, width, largest)

    def memory(self, receivers: int) -> int:
        (shots, gather), (core, width, *_) = self._gather, self.cost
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
        held, targets = self.form.read(self.data, block), block.targets.ravel()
        wanted = np.flatnonzero(targets >= 0)
        wanted = wanted[np.argsort(targets[wanted])]
        headers = self.data.headers(block.sources[:, block.own].ravel()[wanted])
        facts: runs.Facts = {}
        with turn or nullcontext(), _checks.collected_warnings() as notes:
            if self.solver is not None:
                traces, facts = self._deblend(self.solver, held, block, workers)
            elif isinstance(self.form, Cuts):
                traces = self.form.blended(held.pop(), block)
        traces[~block.live[:, block.own]] = 0
        if isinstance(self.form, Recording) and headers.size:
            self.form.relabel(headers, wanted // len(block.wanted), self.data)
            formats.renumber(headers, self.output.order, targets[wanted], self.counts)
        raw = formats.encoded(headers, traces.reshape(-1, traces.shape[-1])[wanted], self.output)
        return targets[wanted], raw, {**facts, "warnings": list(map(str, notes))}

    def errors(self, block: Block, workers: int) -> np.ndarray:
        """The expected RMS error of the traces that `run` gives for a block of one receiver."""
        assert self.solver is not None
        rms = np.zeros((self.solver.plan.nshots, 1, self.solver.plan.nt), self.data.dtype)
        with _checks.collected_warnings():
            held = self.form.read(self.data, block)
            replace(self, judged=1)._deblend(self.solver, held, block, workers, rms)
        return np.abs(self.form.traces(rms, block)[:, 0]) * block.live[:, block.own]

    def _deblend(
        self,
        solver: _Solver,
        held: list[np.ndarray],
        block: Block,
        workers: int,
        rms: np.ndarray | None = None,
    ) -> tuple[np.ndarray, runs.Facts]:
        records, mask, mended = self.form.records(
            held, block, solver.screen if solver.screens else None
        )
        part = _Part(records, mask, block.needed, block.wanted, block.holed, bool(mended))
        judge = None
        if self.judged:
            chosen = np.array(block.wanted) // solver.tiling.core % self.judged == self.judged // 2
            judge = _Judge((solver.plan.nshots, solver.plan.nt), block.wanted, chosen, rms=rms)
        result = solver.solve(part, workers, judge)
        facts: runs.Facts = {
            "misfit": result.misfit.tolist(),
            "receiver_misfit": result.receiver_misfit.tolist(),
        }
        if judge is not None:
            facts |= block_facts(judge, block.live[:, block.own])
        if result.found is not None:
            facts["found"] = result.found._values()
            if mended:
                spikes, clipped = np.transpose(mended[block.own]).tolist()
                spikes = (result.found.spikes + spikes).tolist()
                facts["found"] |= {"spikes": spikes, "clipped": clipped}
        return self.form.traces(result.data, block), facts


class BlendingTask:
    """Deblend a survey with these `options`, or blend it if there are none.

    `assess` is as for `deblend_file`. Judging gives way if it does not fit in `limit` bytes.
    """

    rooms: Sequence[Sequence[Any]] = _Solver.ROOMS

    def __init__(self, survey: Survey, options: _Options | None, assess: str, limit: int) -> None:
        self._assess, self._limit = assess, limit
        self.survey, self.options, self.resumable = survey, options, options is not None
        self.receivers, output = len(survey.receivers.labels), survey.output
        head, trailer = output.surround()
        self.layout = runs.FileLayout(head, output.format.stride, output.format.traces, trailer)
        self.identity, tables = survey.identity()
        self.implied = {"codes": None, "reading": [], **_Options.automatic()}
        self.aliases: dict[str, list[Any]] = {"table": tables}
        self.identity["method"] = options.method if options else "blend"
        self.identity |= options.listed() if options else {}

    def job(self, room: Sequence[Any]) -> BlendingJob:
        survey, output, solver = self.survey, self.survey.output, None
        if self.options is not None:
            solver = _Solver(self.options, survey.acquisition, self.receivers, *room)
        job = BlendingJob(
            survey.data, survey.form, output.format, output.counts, self.receivers, solver
        )
        if solver is None or self._assess == "none" or self.unjudged(job):
            return job
        tiles, plan = -(-self.receivers // solver.tiling.core), solver.plan
        small = self.receivers * plan.nshots * plan.nt <= _SMALL and solver.options.sparse
        if self._assess == "all" or (self._assess == "auto" and small):
            return replace(job, judged=1)
        least = _SAMPLED["sparse" if solver.options.sparse else "direct"]
        return replace(job, judged=min(max(least, tiles // _ENOUGH), tiles))

    def unjudged(self, job: BlendingJob) -> str | None:
        """Why the result cannot be judged, if it cannot."""
        assert job.solver is not None
        if (needed := replace(job, judged=1).memory(job.cost.core)) > self._limit:
            return f"that takes --max-memory {needed // 2**20 + 1}M"
        return job.solver.unjudgeable

    def block(self, job: BlendingJob, wanted: range) -> Block:
        return self.survey.block(job.solver.tiling.needed(wanted) if job.solver else wanted, wanted)

    def share(self, facts: runs.Facts, receivers: slice) -> runs.Facts:
        whole = ("misfit", "warnings", "strengths", "shot_quality")
        return {
            k: self.share(v, receivers) if k == "found" else v if k in whole else v[receivers]
            for k, v in facts.items()
            if k != "shot_quality" or not receivers.start  # sums over them all must count once
        }

    def passengers(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        return self.survey.passengers()
