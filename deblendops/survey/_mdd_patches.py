"""MDD of two files in patches, each of which is solved in memory."""

from __future__ import annotations

from contextlib import ExitStack
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from solvers import _arrays

from .. import _checks, _threads
from .._warning import EarlyWarning
from ..interferometry import _ON_DEVICE, MDDResult, _Inverse, _joined, _mended_records, _Patched
from . import _delivery, runs
from ._virtual_shots import ShotWriter
from ._wavefields import Wavefield
from .geometry import VirtualShots
from .report import Deconvolved, as_mdd_html

_COPIES = 10, 20  # of a patch's fields, and of its result, that a sparse solve holds at most


@dataclass(frozen=True, eq=False)
class _Work:
    """On some patches. It holds nothing open, and can go to other machines."""

    patched: _Patched
    writer: ShotWriter
    device: runs.Device
    memory: int  # that a patch takes on the host

    def gathers(self, number: int) -> tuple[np.ndarray, np.ndarray]:
        incident, response = map(_mended_records, self.patched.gathers(number))
        dtype = np.result_type(incident, response)
        return incident.astype(dtype, copy=False), response.astype(dtype, copy=False)

    def solved(self, number: int, workers: int) -> tuple[MDDResult, _Inverse, list[Warning]]:
        taken = self.device.taken(_ON_DEVICE * self.memory, "give a smaller --max-offset")
        with _checks.collected_warnings() as notes, _threads.single_threaded_blas():
            gathers = self.gathers(number)
            with taken as kind:
                placed = _arrays.like(gathers[0], kind), _arrays.like(gathers[1], kind)
                return *self.patched.solved(number, placed, workers, np.inf), notes

    def rows(self, numbers: range) -> np.ndarray:
        return np.concatenate([self.patched.patches[number].core for number in numbers])

    def __call__(self, numbers: slice, workers: int) -> tuple[np.ndarray, list[Any]]:
        shots, facts, spreads = [], [], self.writer.spreads
        assert spreads is not None
        for number in range(numbers.start, numbers.stop):
            patch, (found, _, notes) = self.patched.patches[number], self.solved(number, workers)
            for row, gather in zip(patch.core, found.data, strict=True):
                at = patch.around.searchsorted(spreads[row]).clip(max=len(gather) - 1)
                traces = gather[at] * (patch.around[at] == spreads[row])[:, None]
                shots.append(self.writer.encoded(row, traces))
            assert found.misfit is not None
            facts.append((float(found.misfit[-1]), found.expected_snr, [*map(str, notes)]))
        return np.array(shots), facts


@dataclass(frozen=True, eq=False)
class PatchedRun:
    patched: _Patched
    shots: VirtualShots
    incident: Wavefield
    response: Wavefield
    how: runs.RunOptions

    @cached_property
    def _work(self) -> _Work:
        from scipy.spatial import KDTree

        data, points = self.response.data, self.patched.points
        if not data.format.header:
            raise ValueError(f"--max-offset needs trace headers, which {data.name} lacks")
        tree = KDTree(points)
        width = tree.query_ball_point(points, self.patched.max_offset, return_length=True).max()
        spreads = np.sort(tree.query(points, np.arange(width) + 1)[1])
        stations, lags = self.response.index.examples(0), self.patched.asked.lags(data.samples)
        writer = ShotWriter(self.shots, len(points), data, stations, lags, None, spreads)
        return _Work(self.patched, writer, runs.Device(self.how.device), self._memory)

    @cached_property
    def _memory(self) -> int:
        patched, (_, _, nt) = self.patched, self.response.cube.shape
        sizes = zip(
            map(len, patched.sources), (len(x.around) for x in patched.patches), strict=True
        )
        length = max(patched.asked.lags(nt).length, nt)
        most = max(n * (_COPIES[0] * s + _COPIES[1] * n) for s, n in sizes)
        return most * length * self.response.cube.dtype.itemsize

    @cached_property
    def _middle(self) -> tuple[MDDResult, _Inverse, list[Warning]]:
        if self._memory > runs.parse_size(self.how.max_memory):
            raise ValueError(
                f"a patch needs --max-memory {self._memory // 2**20 + 1}M: raise it, or give a "
                "smaller --max-offset"
            )
        workers = _threads.worker_count(self.how.workers)
        return self._work.solved(len(self.patched.patches) // 2, workers)

    def tried(self, may_turn: bool) -> PatchedRun:
        """Two-sided, if that is left open and much of the middle patch lies before time zero."""
        if not (may_turn and any(isinstance(note, EarlyWarning) for note in self._middle[2])):
            return self
        _checks.warn(_delivery.KEPT_EARLY)
        patched = copy(self.patched)
        patched.asked = replace(patched.asked, two_sided=True)
        return replace(self, patched=patched)

    def _page(self, result: MDDResult, said: list[str], run: runs.Run) -> str:
        """Its figures are those of the middle patch."""
        number, (own, inverse, _) = len(self.patched.patches) // 2, self._middle
        a, y = inverse.system.matrices(*self._work.gathers(number), slice(None), run.workers)
        names = self.incident.data.name, self.response.data.name, run.target
        shot = own.data[len(own.data) // 2, None]
        given = inverse, lambda bins: (a[bins], y[bins]), lambda _: shot, said, run.limit
        return as_mdd_html(Deconvolved(names, result, *given))

    def written(
        self,
        stack: ExitStack,
        claims: tuple[runs.Claim, runs.Claim | None],
        identity: dict[str, Any],
        said: list[str],
    ) -> MDDResult:
        """The result holds no samples."""
        (main, page), work, middle = claims, self._work, self._middle[0]
        count, layout = len(self.patched.patches), work.writer.layout
        identity = identity | {"max_offset": self.patched.max_offset}
        task = runs.FileStage(
            work, "patch", count, self._memory, layout, identity, False, work.rows
        )
        run = runs.Run(main.target, self.how)
        outcome = stack.enter_context(run.completed(task, work.writer.notes))
        facts = [own for block in outcome.facts for own in block["each"]]
        run.warn(note for *_, notes in facts for note in notes)
        each = [replace(middle, misfit=np.array([x]), expected_snr=snr) for x, snr, _ in facts]
        assert work.writer.spreads is not None
        result = replace(_joined(each), data=np.empty((*work.writer.spreads.shape, 0)))
        if page is not None:
            _delivery.publish_text(
                self._page(result, said + run.warnings, run), page, outcome.journal
            )
        _delivery.publish_plain(outcome.journal, main)
        return result
