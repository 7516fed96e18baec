"""Blending and deblending as tasks for a run: what to read, to compute and to write."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks
from ..deblending import _Method, _Part, _Solver
from . import formats, runs
from .geometry import Block, Cuts, Recording, Survey

# Multiples of one receiver's data, rounded up from measured peaks: while traces are read, cut
# and written, and beside the sparse solver.
_COPIES = {"blend": (5, 0), "sparse": (5, 1), "direct": (8, 3)}
_DIRECT_SCRATCH = 2**26  # bytes for a block of the direct method's matrices
_BLOCK_BYTES = {"blend": 2**25, "sparse": 2**23, "direct": 2**27}  # larger ones gain nothing
_FEWEST_BLOCKS = {"blend": 1, "sparse": 16, "direct": 4}


@dataclass(frozen=True)
class Job:
    """The work on one block of receivers. Without a solver it is blending."""

    data: formats.Dataset
    form: Cuts | Recording
    output: formats.Format
    counts: np.ndarray  # of the traces in each output file
    receivers: int
    solver: _Solver | None

    @property
    def _kind(self) -> str:
        return self.solver.method.name if self.solver else "blend"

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

    def _deblend(
        self, solver: _Solver, held: list[np.ndarray], block: Block, workers: int
    ) -> tuple[np.ndarray, runs.Facts]:
        records, mask, mended = self.form.records(
            held, block, solver.screen if solver.screens else None
        )
        part = _Part(records, mask, block.needed, block.wanted, block.holed, bool(mended))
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
        return self.form.traces(result.data, block), facts


class Task:
    """Deblend a survey by `method`, or blend it if that is None."""

    rooms: Sequence[Sequence[Any]] = _Solver.ROOMS

    def __init__(self, survey: Survey, method: _Method | None) -> None:
        self.survey, self.method, self.resumable = survey, method, method is not None
        self.receivers, output = len(survey.receivers.labels), survey.output
        head, trailer = output.surround()
        self.layout = runs.Layout(head, output.format.stride, output.format.traces, trailer)
        self.identity, tables = survey.identity()
        self.implied = {"codes": None, "reading": [], **_Method.automatic()}
        self.aliases: dict[str, list[Any]] = {"table": tables}
        self.identity["method"] = method.name if method else "blend"
        self.identity |= method.options() if method else {}

    def job(self, room: Sequence[Any]) -> Job:
        survey, plan = self.survey, self.survey.plan
        solver = None
        if self.method is not None:
            solver = _Solver(self.method, plan.acquisition, self.receivers, *room)
        output = survey.output
        return Job(survey.data, survey.form, output.format, output.counts, self.receivers, solver)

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
