"""Blending and deblending as tasks for a run: what to read, to compute and to write."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np
from segyio import TraceField

from .. import _checks
from ..deblending import _Method, _Part, _Solver
from ..operators import Blending
from . import formats, runs
from .geometry import Block, Framing, Plan, Survey

# Multiples of one receiver's data, rounded up from measured peaks: while traces are read, cut
# and written, and beside the sparse solver.
_COPIES = {"blend": (5, 0), "sparse": (5, 1), "direct": (8, 3)}
_DIRECT_SCRATCH = 2**26  # bytes for a block of the direct method's matrices
_BLOCK_BYTES = {"blend": 2**25, "sparse": 2**23, "direct": 2**27}  # larger ones gain nothing
_FEWEST_BLOCKS = {"blend": 1, "sparse": 16, "direct": 4}


@dataclass(frozen=True)
class Job:
    """The work on one block of receivers. Without a solver it is blending."""

    file: formats.SeismicFile
    output: formats.Format
    plan: Plan
    rounding: np.ndarray
    shot_key: int
    receivers: int
    solver: _Solver | None

    @property
    def _kind(self) -> str:
        return self.solver.method.name if self.solver else "blend"

    @property
    def _gather(self) -> tuple[int, int]:
        """The bytes of one receiver's shots, and of all its data."""
        plan, size = self.plan.acquisition, 8 if self.output.code == 6 else 4
        length = max(plan.nsamples, self.file.format.samples)
        shots = plan.nshots * plan.nt * size
        return shots, shots + plan.nshots * self.output.header + plan.nrecords * length * size

    @property
    def cost(self) -> runs.Cost:
        kind, solver = self._kind, self.solver
        largest = min(_BLOCK_BYTES[kind] // self._gather[1], self.receivers // _FEWEST_BLOCKS[kind])
        core, width = (solver.tiling.core, solver.tiling.width) if solver else (1, 1)
        return runs.Cost(core, width, largest)

    def memory(self, receivers: int) -> int:
        (shots, gather), (core, width, _) = self._gather, self.cost
        halo = width - core + 2 * (core - 1) * (receivers % core > 0)
        held = min(receivers + halo, self.receivers) * gather
        moving, solving = (copies * held for copies in _COPIES[self._kind])
        if self.solver is None:
            return moving
        scratch = _DIRECT_SCRATCH * (self._kind == "direct")
        return max(moving, solving + self.solver.memory(shots, gather)) + scratch

    def run(
        self, block: Block, workers: int = 1, turn: AbstractContextManager[Any] | None = None
    ) -> tuple[np.ndarray, np.ndarray, runs.Facts]:
        cells = np.where(block.live, block.sources, -1)
        if self.plan.long_records:
            cells = cells[np.unique(self.plan.rows, return_index=True)[1]]
        held = [self.file.cube(cells)]  # in a list, so that the work can let go of it
        wanted = np.flatnonzero(block.targets.ravel() >= 0)
        wanted = wanted[np.argsort(block.targets.ravel()[wanted])]
        headers = self.file.raw(block.sources[:, block.own].ravel()[wanted], headers_only=True)
        facts: runs.Facts = {}
        with turn or nullcontext(), _checks.collected_warnings() as notes:
            if self.solver is None:
                traces = self._blend(held.pop(), block)
            else:
                traces, facts = self._deblend(self.solver, held, cells >= 0, block, workers)
        traces[~block.live[:, block.own]] = 0
        if self.plan.long_records and headers.size:
            numbers = self.plan.shots[wanted // block.targets.shape[1]]
            changes = {self.shot_key: numbers, TraceField.TRACE_SAMPLE_COUNT: self.output.samples}
            formats.patch(headers, self.output.order, changes)
        raw = formats.encoded(headers, traces.reshape(-1, traces.shape[-1])[wanted], self.output)
        return block.targets.ravel()[wanted], raw, {**facts, "warnings": list(map(str, notes))}

    def _blend(self, traces: np.ndarray, block: Block) -> np.ndarray:
        framing = Framing(self.plan, block.delays, self.file.format.samples)
        blending = Blending(
            self.plan.acquisition,
            receivers=traces.shape[1],
            nsamples=framing.length,
            dtype=traces.dtype,
        )
        return framing.cut(blending @ framing.shift(traces, to_traces=False))

    def _deblend(
        self, solver: _Solver, held: list[np.ndarray], live: np.ndarray, block: Block, workers: int
    ) -> tuple[np.ndarray, runs.Facts]:
        plan, samples = self.plan, self.file.format.samples
        mended: list[tuple[int, int]] = []
        if plan.long_records:
            records = held.pop()
            mask = np.broadcast_to(live[..., None], records.shape)
        else:
            cuts, spoiled = Framing(plan, block.delays + self.rounding[:, None], samples), None
            if solver.screens and cuts.interpolates:
                spoiled, mended = cuts.mend(held[0], live, solver.screen)
            records, mask = cuts.assemble(held.pop(), live)
            mask &= True if spoiled is None else ~spoiled
        holed = np.ptp(live.astype(int), axis=0) > 0
        part = _Part(records, mask, block.needed, block.wanted, holed, bool(mended))
        result = solver.solve(part, workers)
        facts: runs.Facts = {
            "misfit": result.misfit.tolist(),
            "receiver_misfit": result.receiver_misfit.tolist(),
        }
        if result.found is not None:
            facts["found"] = result.found._values()
            if mended:
                spikes, clipped = zip(*mended[block.own], strict=True)
                facts["found"] |= {"spikes": spikes, "clipped": clipped}
        if plan.long_records:
            return result.data, facts
        return Framing(plan, block.delays[:, block.own], samples).shift(result.data, True), facts


class Task:
    """Deblend a survey by `method`, or blend it if that is None."""

    rooms: Sequence[Sequence[Any]] = _Solver.ROOMS

    def __init__(self, survey: Survey, method: _Method | None) -> None:
        self.survey, self.method, self.resumable = survey, method, method is not None
        self.receivers, output = len(survey.index.receivers), survey.output
        self.layout = runs.Layout(survey.head, output.stride, output.traces, survey.trailer)
        self.implied = {"codes": None, **_Method.automatic()}
        self.identity = {**survey.identity, "method": method.name if method else "blend"}
        self.identity |= method.options() if method else {}

    def job(self, room: Sequence[Any]) -> Job:
        survey, plan = self.survey, self.survey.plan
        solver = None
        if self.method is not None:
            solver = _Solver(self.method, plan.acquisition, self.receivers, *room)
        shot_key = survey.identity["shot_key"]
        return Job(
            survey.file, survey.output, plan, survey.rounding, shot_key, self.receivers, solver
        )

    def block(self, job: Job, wanted: range) -> Block:
        return self.survey.block(job.solver.tiling.needed(wanted) if job.solver else wanted, wanted)

    def share(self, facts: runs.Facts, receivers: slice) -> runs.Facts:
        whole = ("misfit", "warnings", "strengths")
        return {
            k: self.share(v, receivers) if k == "found" else v if k in whole else v[receivers]
            for k, v in facts.items()
        }

    def passengers(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        return self.survey.passengers()
