"""The work on one block of receivers, wherever it runs."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np
from segyio import TraceField

from .. import _checks
from ..deblending import DeblendResult, deblend, deblend_direct
from ..deblending._direct import refining_schedule
from ..operators import Blending
from . import _headers, _output
from ._file import SeismicFile
from ._format import Format
from ._framing import Framing
from ._plan import Plan

_DIRECT = ("velocity", "max_angle", "damping", "refine")


@dataclass(frozen=True)
class Block:
    """Arrays of (the plan's shots, receivers); the numbers are of traces, or -1."""

    sources: np.ndarray  # whose header an output trace takes
    live: np.ndarray
    targets: np.ndarray
    delays: np.ndarray


@dataclass(frozen=True)
class Job:
    file: SeismicFile
    output: Format
    plan: Plan
    rounding: np.ndarray  # seconds from each firing time to the sample at which its trace was cut
    shot_key: int
    method: str  # "blend", "sparse" or "direct"
    options: dict[str, Any]

    def run(
        self, block: Block, workers: int = 1, turn: AbstractContextManager[Any] | None = None
    ) -> tuple[np.ndarray, np.ndarray, dict[str, Any]]:
        """Return the output's trace numbers, their bytes, and facts for the report.

        Only the computation waits for its `turn`, so other blocks are read meanwhile.
        """
        cells = np.where(block.live, block.sources, -1)
        if self.plan.long_records:
            cells = cells[np.unique(self.plan.rows, return_index=True)[1]]
        traces = self.file.cube(cells)
        wanted = np.flatnonzero(block.targets.ravel() >= 0)
        wanted = wanted[np.argsort(block.targets.ravel()[wanted])]
        headers = self.file.raw(block.sources.ravel()[wanted], headers_only=True)
        with turn or nullcontext(), _checks.collected_warnings() as notes:
            traces, facts = self._process(traces, cells >= 0, block.delays, workers)
        traces[~block.live] = 0
        if self.plan.long_records and headers.size:
            numbers = self.plan.shots[wanted // block.targets.shape[1]]
            changes = {self.shot_key: numbers, TraceField.TRACE_SAMPLE_COUNT: self.output.samples}
            _headers.patch(headers, self.output.order, changes)
        raw = _output.encoded(headers, traces.reshape(-1, traces.shape[-1])[wanted], self.output)
        return block.targets.ravel()[wanted], raw, {**facts, "warnings": notes}

    def _process(
        self, traces: np.ndarray, live: np.ndarray, delays: np.ndarray, workers: int
    ) -> tuple[np.ndarray, dict[str, Any]]:
        plan, samples = self.plan, self.file.format.samples
        framing = Framing(plan, delays, samples)
        if self.method == "blend":
            blending = Blending(
                plan.acquisition,
                receivers=live.shape[1],
                nsamples=framing.length,
                dtype=traces.dtype,
            )
            return framing.cut(blending @ framing.shift(traces, to_traces=False)), {}
        if plan.long_records:
            records, mask = traces, np.broadcast_to(live[..., None], traces.shape)
        else:
            cuts = Framing(plan, delays + self.rounding[:, None], samples)
            records, mask = cuts.assemble(traces, live)
        result = self._solve(records, mask, np.ptp(live.astype(int), axis=0) > 0, workers)
        facts = {
            "misfit": result.misfit.tolist(),
            "receiver_misfit": result.receiver_misfit.tolist(),
        }
        return result.data if plan.long_records else framing.shift(result.data, True), facts

    def _solve(
        self, records: np.ndarray, mask: np.ndarray, holed: np.ndarray, workers: int
    ) -> DeblendResult:
        acquisition = self.plan.acquisition
        sparse = {k: v for k, v in self.options.items() if k not in _DIRECT}
        sparse |= {"live": mask if mask.any() else None, "workers": workers}
        if self.method == "sparse":
            return deblend(records, acquisition, **sparse)
        direct = {k: v for k, v in self.options.items() if k in _DIRECT}
        refine = direct.pop("refine")
        with _checks.collected_warnings() as notes:
            result = deblend_direct(records, acquisition, workers=workers, **direct)
        for note in notes:
            if not (refine and "aliased" in note):
                _checks.warn(note)
        if refine:
            if sparse["noise"] is None:
                sparse["schedule"] = refining_schedule(result)
            return deblend(records, acquisition, x0=result.data, **sparse)
        if holed.any():
            _checks.warn(
                "the direct method cannot leave out dead or missing traces, so receivers that have "
                "some were finished with the sparse method"
            )
            sparse["live"] = mask[:, holed]
            mended = deblend(records[:, holed], acquisition, x0=result.data[:, holed], **sparse)
            result.data[:, holed], result.receiver_misfit[holed] = (
                mended.data,
                mended.receiver_misfit,
            )
        return result
