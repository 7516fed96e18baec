"""The work on one block of receivers, wherever it runs."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from segyio import TraceField

import solvers

from .. import _checks
from .._warning import AliasingWarning
from ..deblending import DeblendResult, _findings, _layout, deblend_direct
from ..deblending._descent import COLD
from ..deblending._direct import refining_schedule
from ..deblending._receivers import WINDOWS, Tiling
from ..deblending._screening import screen
from ..deblending._separation import Separation, Spread, noise_levels, tiling_for
from ..deblending._settings import Settings
from ..operators import Blending
from . import _headers, _output
from ._file import SeismicFile
from ._format import Format
from ._framing import Framing
from ._plan import Plan

AUTOMATIC: dict[str, Any] = {
    **dict.fromkeys(("receiver_window", "amplitude", "last_threshold", "tail"), "auto"),
    **dict.fromkeys(("strengths", "despike", "declip", "deswell", "demean"), True),
}


class Room(NamedTuple):
    """How much memory the automatic steps may take."""

    receiver_window: int
    tail_limit: float


ROOMS = [Room(window, tail) for window in (*WINDOWS, 1) for tail in (1.0, 1 / 3)]


def checked_steps(steps: dict[str, Any]) -> dict[str, Any]:
    """The options in `AUTOMATIC` as plain values; numbers may be given as text."""
    steps = dict(steps)
    for name in ("receiver_window", "tail"):
        if isinstance(steps[name], str) and steps[name].isdecimal():
            steps[name] = int(steps[name])
    if steps["last_threshold"] != "auto":
        steps["last_threshold"] = _checks.positive(steps["last_threshold"], "last_threshold")
        if steps["last_threshold"] >= COLD:
            raise ValueError(f"last_threshold is a fraction under {COLD}, such as 0.001")
    Settings(**{name: value for name, value in steps.items() if name != "last_threshold"})
    if steps["amplitude"] != "auto":
        steps["amplitude"] = float(steps["amplitude"])
    return {k: v.item() if isinstance(v, np.generic) else v for k, v in steps.items()}


@dataclass(frozen=True)
class Block:
    """Arrays of (the plan's shots, receivers); the numbers are of traces, or -1."""

    sources: np.ndarray  # whose header an output trace takes
    live: np.ndarray
    delays: np.ndarray
    targets: np.ndarray  # of the `wanted` receivers; the others are of all that are `needed`
    needed: range
    wanted: range

    @property
    def own(self) -> slice:
        """The wanted receivers among the needed ones."""
        return slice(self.wanted.start - self.needed.start, self.wanted.stop - self.needed.start)


@dataclass(frozen=True)
class Job:
    file: SeismicFile
    output: Format
    plan: Plan
    rounding: np.ndarray  # seconds from each firing time to the sample at which its trace was cut
    shot_key: int
    method: str  # "blend", "sparse" or "direct"
    options: dict[str, Any]
    receivers: int
    room: Room = ROOMS[0]

    @property
    def sparse(self) -> bool:
        """Whether every receiver goes through the sparse method."""
        return self.method == "sparse" or self.options.get("refine", False)

    @property
    def settings(self) -> Settings:
        given = {k: v for k, v in self.options.items() if k in Settings.__annotations__}
        if (last := self.options.get("last_threshold", "auto")) != "auto":
            given["schedule"] = solvers.Exponential(COLD, last)
        return Settings(**given, tail_limit=self.room.tail_limit)

    @property
    def tiling(self) -> Tiling:
        if not self.sparse:
            return Tiling(self.receivers, 1)
        return tiling_for(self.settings, self.receivers, self.room.receiver_window)

    def shortfall(self) -> list[str]:
        """What the lack of room takes away."""
        cuts, window = [], self.tiling.window
        if window < replace(self, room=ROOMS[0]).tiling.window:
            cuts.append(f"windows to {window} receiver(s)")
        if self.sparse and self.room.tail_limit < 1 and self.options["tail"] == "auto":
            cuts.append(f"tails to {self.room.tail_limit:.0%} of a trace")
        advice = "more may give a better result"
        return [f"--max-memory limits {' and '.join(cuts)}; {advice}"] if cuts else []

    def run(
        self, block: Block, workers: int = 1, turn: AbstractContextManager[Any] | None = None
    ) -> tuple[np.ndarray, np.ndarray, dict[str, Any]]:
        """Return the output's trace numbers, their bytes, and facts for the report.

        Only the computation waits for its `turn`, so other blocks are read meanwhile.
        """
        cells = np.where(block.live, block.sources, -1)
        if self.plan.long_records:
            cells = cells[np.unique(self.plan.rows, return_index=True)[1]]
        held = [self.file.cube(cells)]  # in a list, so that the work can let go of it
        wanted = np.flatnonzero(block.targets.ravel() >= 0)
        wanted = wanted[np.argsort(block.targets.ravel()[wanted])]
        headers = self.file.raw(block.sources[:, block.own].ravel()[wanted], headers_only=True)
        facts: dict[str, Any] = {}
        with turn or nullcontext(), _checks.collected_warnings() as notes:
            if self.method == "blend":
                traces = self._blend(held.pop(), block)
            else:
                traces, facts = self._deblend(held, cells >= 0, block, workers)
        traces[~block.live[:, block.own]] = 0
        if self.plan.long_records and headers.size:
            numbers = self.plan.shots[wanted // block.targets.shape[1]]
            changes = {self.shot_key: numbers, TraceField.TRACE_SAMPLE_COUNT: self.output.samples}
            _headers.patch(headers, self.output.order, changes)
        raw = _output.encoded(headers, traces.reshape(-1, traces.shape[-1])[wanted], self.output)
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
        self, held: list[np.ndarray], live: np.ndarray, block: Block, workers: int
    ) -> tuple[np.ndarray, dict[str, Any]]:
        plan, samples, asked = self.plan, self.file.format.samples, self.settings
        mended: list[tuple[int, int]] = []
        if plan.long_records:
            records = held.pop()
            mask = np.broadcast_to(live[..., None], records.shape)
        else:
            cuts, spoiled = Framing(plan, block.delays + self.rounding[:, None], samples), None
            if self.sparse and (asked.despike or asked.declip) and cuts.interpolates:
                layout = _layout.arrange_without_data(plan.acquisition)
                find = partial(screen, plan=plan.acquisition, layout=layout, asked=asked)
                spoiled, mended = cuts.mend(held[0], live, find)
                asked = replace(asked, despike=False, declip=False)
            records, mask = cuts.assemble(held.pop(), live)
            mask &= True if spoiled is None else ~spoiled
        noise = noise_levels(self.options["noise"], records.shape[1])
        spread = Spread(records, mask, noise, None, block.needed.start)
        result = self._solve(spread, asked, block, np.ptp(live.astype(int), axis=0) > 0, workers)
        facts = {
            "misfit": result.misfit.tolist(),
            "receiver_misfit": result.receiver_misfit.tolist(),
        }
        if result.found is not None:
            facts["found"] = _findings.to_values(result.found)
            if mended:
                spikes, clipped = zip(*mended[block.own], strict=True)
                facts["found"] |= {"spikes": spikes, "clipped": clipped}
        if plan.long_records:
            return result.data, facts
        return Framing(plan, block.delays[:, block.own], samples).shift(result.data, True), facts

    def _solve(
        self, spread: Spread, asked: Settings, block: Block, holed: np.ndarray, workers: int
    ) -> DeblendResult:
        plan = self.plan.acquisition
        if self.method == "direct":
            direct = {k: self.options[k] for k in ("velocity", "max_angle", "damping")}
            with _checks.collected_warnings() as notes:
                result = deblend_direct(spread.records, plan, workers=workers, **direct)
            for note in notes:
                if not (self.sparse and isinstance(note, AliasingWarning)):
                    _checks.warn(str(note), type(note))
            spread = replace(spread, start=result.data)
            if not self.sparse:
                return self._with_holes(result, spread, asked, holed, workers)
            if spread.noise is None and asked.schedule is None:
                asked = replace(asked, schedule=refining_schedule(result))
        return Separation(spread, plan, asked, self.tiling).run(block.wanted, workers)

    def _with_holes(
        self,
        result: DeblendResult,
        spread: Spread,
        asked: Settings,
        holed: np.ndarray,
        workers: int,
    ) -> DeblendResult:
        """Finish the receivers that have some dead traces."""
        if holed.any():
            _checks.warn(
                "the direct method cannot leave out dead or missing traces, so receivers that have "
                "some were finished with the sparse method"
            )
            plan, tiling = self.plan.acquisition, self.tiling
            separation = Separation(spread, plan, asked, tiling)
            for at in np.flatnonzero(holed).tolist():
                done = separation.run(range(spread.first + at, spread.first + at + 1), workers)
                result.data[:, at], result.receiver_misfit[at] = done.data[:, 0], done.misfit[-1]
        return result
