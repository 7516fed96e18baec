"""Blend and deblend whole files, a block of receivers at a time."""

from __future__ import annotations

import errno
import os
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks, _threads
from ..deblending import Findings, _findings
from . import _output, _scheduling
from ._coding import CodeOptions
from ._file import PathLike
from ._job import AUTOMATIC, Room, checked_steps
from ._journal import Journal
from ._setup import Setup

Progress = Callable[[int, int], object]


@dataclass(frozen=True, eq=False)
class RunSummary:
    """What a run on a file did.

    Attributes
    ----------
    output : pathlib.Path
        The file written.
    shots, receivers : ndarray
        Their numbers.
    blocks, resumed_blocks : int
        The blocks of receivers in all, and those that an earlier run had finished.
    misfit : ndarray
        The relative misfit of each iteration, as an RMS over the receivers. Empty for blending.
    receiver_misfit : ndarray
        The last one for each receiver. Empty for blending.
    warnings : tuple of str
        Each was also issued as a `DeblendopsWarning`.
    seconds : float
        The time taken.
    found : Findings or None
        What the sparse method's automatic steps found and chose.
    notes : tuple of str
        What else shaped the result: the codes in use, and what a lack of memory cut short.
    """

    output: Path
    shots: np.ndarray
    receivers: np.ndarray
    blocks: int
    resumed_blocks: int
    misfit: np.ndarray
    receiver_misfit: np.ndarray
    warnings: tuple[str, ...]
    seconds: float
    found: Findings | None = None
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return (
            f"<RunSummary: {len(self.shots)} shots x {len(self.receivers)} receivers to "
            f"{self.output} in {self.seconds:.1f} s>"
        )


def blend_file(
    source: PathLike,
    output: PathLike,
    *,
    times: PathLike,
    codes: bool = True,
    sweep: tuple[float, float, float] | None = None,
    signatures: PathLike | None = None,
    shot_key: str | int = "fldr",
    receiver_key: str | int = "tracf",
    dt: float | None = None,
    workers: int | None = None,
    max_memory: str | int | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> RunSummary:
    """Blend a file of unblended shots: each output trace also holds its neighbours' crosstalk.

    The arguments are those of `deblend_file`.
    """
    target = _output.check_target(output, (source, times, signatures or times), overwrite)
    run, coding = (
        _Run(target, workers, max_memory, overwrite, progress),
        CodeOptions(codes, sweep, signatures),
    )
    return run.execute(Setup(source, times, "blend", {}, shot_key, receiver_key, dt, None, coding))


def deblend_file(
    source: PathLike,
    output: PathLike,
    *,
    times: PathLike,
    method: str = "sparse",
    transform: str = "fourier",
    niter: int = 40,
    noise: str | float | None = None,
    receiver_window: int | str = "auto",
    amplitude: float | str = "auto",
    last_threshold: float | str = "auto",
    strengths: bool = True,
    tail: int | str = "auto",
    despike: bool = True,
    declip: bool = True,
    deswell: bool = True,
    demean: bool = True,
    codes: bool = True,
    sweep: tuple[float, float, float] | None = None,
    signatures: PathLike | None = None,
    velocity: float | None = None,
    max_angle: float = 90.0,
    damping: float = 1e-4,
    refine: bool = False,
    shot_key: str | int = "fldr",
    receiver_key: str | int = "tracf",
    dt: float | None = None,
    nt: int | None = None,
    check_times: bool = True,
    workers: int | None = None,
    max_memory: str | int | None = None,
    scheduler: str | None = None,
    report: PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> RunSummary:
    """Deblend a seismic file of any size, keeping its format, order and headers.

    Parameters
    ----------
    source
        One trace per shot and receiver, cut from the record at the firing time; or one long trace
        per record and receiver.
    output
        It appears only when complete. Until then the work is in ``OUTPUT.partial`` and
        ``OUTPUT.resume``.
    times
        The table of firing times; see `read_table`.
    method
        ``"sparse"`` for `deblendops.deblend`, or ``"direct"`` for `deblendops.deblend_direct`.
    transform, niter, noise, receiver_window, amplitude, strengths, tail
        For the sparse method.
    despike, declip, deswell, demean
        Likewise.
    last_threshold
        As a fraction of the largest coefficient; by default it is read from the residual.
    codes
        Apply the table's columns ``phase`` and ``sweep_ratio`` as source codes.
    sweep
        For the latter: the reference sweep's first and last frequency, and its length in seconds.
    signatures
        A seismic file with one source signature for each shot, or one for all.
    velocity, max_angle, damping, refine
        For the direct method. Positions come from the table, or else from the headers.
    shot_key, receiver_key
        The trace header fields that number them: a Seismic Unix or segyio name, or a first byte.
    dt
        Sample interval in seconds, for a file that states none or a wrong one.
    nt
        Samples per shot, for a file of long records. By default, what follows the latest shot.
    check_times
        Refuse a table that disagrees with the overlapping parts of the traces.
    workers
        Threads; all cores by default.
    max_memory
        For the data, in bytes or as ``"4G"``; half the machine's memory by default.
    scheduler
        The address of a Dask scheduler whose workers see `source` under the same path.
    report
        A self-contained HTML page of quality control to write.
    resume
        Go on from where a stopped run with the same inputs and options left off.
    overwrite
        Replace an existing `output` or `report`.
    progress
        Called with the receivers done and their total, after each block.
    """
    steps = {name: value for name, value in locals().items() if name in AUTOMATIC}
    inputs = (source, times, signatures or times)
    target, page = _output.check_target(output, inputs, overwrite), None
    if report is not None:
        taken = (*inputs, target, _output.partial_name(target), _output.journal_name(target))
        page = _output.check_target(report, taken, overwrite)
    options: dict[str, Any] = {
        "transform": _checks.choice(transform, "transform", ("fourier", "curvelet")),
        "niter": _checks.count(niter, "niter"),
        "noise": noise,
    }
    if noise not in (None, "auto"):
        options["noise"] = _checks.positive(noise, "noise, if not 'auto',", or_zero=True)
    options |= checked_steps(steps)
    if _checks.choice(method, "method", ("sparse", "direct")) == "direct":
        if velocity is None:
            raise ValueError("the direct method needs the lowest velocity in m/s: give --velocity")
        options["velocity"], options["refine"] = (
            _checks.positive(velocity, "velocity"),
            bool(refine),
        )
        options["max_angle"], options["damping"] = float(max_angle), float(damping)
        if not refine and (changed := [k for k, v in AUTOMATIC.items() if options[k] != v]):
            raise ValueError(f"{', '.join(changed)}: the direct method needs --refine for that")
    elif velocity is not None or refine:
        raise ValueError("--velocity and --refine go with --method direct")
    run = _Run(target, workers, max_memory, overwrite, progress)
    coding = CodeOptions(codes, sweep, signatures)
    setup = Setup(source, times, method, options, shot_key, receiver_key, dt, nt, coding)
    return run.execute(setup, check_times, scheduler, resume, page)


class _Run:
    def __init__(
        self, target: Path, workers: int | None, max_memory: str | int | None, overwrite: bool,
        progress: Progress | None,
    ) -> None:  # fmt: skip
        self.target, self.overwrite, self.progress = target, overwrite, progress
        self.workers, self.limit = (
            _threads.worker_count(workers),
            _scheduling.parse_size(max_memory),
        )
        self.began = time.perf_counter()
        self.warnings: list[str] = []

    def _warn(self, notes: list[str]) -> None:
        for note in notes:
            # Blocks repeat a warning with figures of their own.
            if not any(_wording(note) == _wording(earlier) for earlier in self.warnings):
                self.warnings.append(note)
                _checks.warn(note)

    def execute(
        self, setup: Setup, check_times: bool = True, scheduler: str | None = None,
        resume: bool = False, page: Path | None = None,
    ) -> RunSummary:  # fmt: skip
        receivers = len(setup.index.receivers)
        budget = _scheduling.Budget.fitted(setup.job, self.limit)
        size = budget.block()
        setup.check_times(check_times)
        self._warn(setup.notes)
        try:
            with Journal(self.target, setup.job.output) as journal:
                if resume and journal.has_work:
                    implied = {"codes": None, **AUTOMATIC}
                    size, room = journal.resume(setup.identity, implied, setup.trailer)
                    budget = _scheduling.Budget.fitted(setup.job, self.limit, size)
                    if room is not None:
                        budget = replace(budget, job=replace(setup.job, room=Room(*room)))
                else:
                    if journal.has_work:
                        self._warn([f"starting {self.target} again; --resume would have gone on"])
                    cut = {"block": size, "room": budget.job.room}
                    journal.begin(setup.identity, cut, setup.head, setup.trailer)
                setup.job = replace(setup.job, room=budget.job.room)
                resumed, blocks = len(journal.done), _threads.blocks(receivers, size)
                self._fill(setup, journal, blocks, budget.at_once(size), scheduler)
                summary = self._summary(setup, journal, blocks, resumed)
                self._finish(setup, journal, summary, page, check_times)
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise
            again = "use --resume" if setup.job.method != "blend" else "run again"
            cause = f"{os.strerror(error.errno)}: make room on the disk, then {again}"
            raise OSError(error.errno, cause, str(self.target)) from None
        return summary

    def _fill(
        self, setup: Setup, journal: Journal, blocks: list[slice], room: int, scheduler: str | None
    ) -> None:
        def tell() -> None:
            if self.progress is not None:
                done = sum(blocks[i].stop - blocks[i].start for i in journal.done)
                self.progress(done, blocks[-1].stop)

        left = [i for i in range(len(blocks)) if i not in journal.done]
        # Blocks that are smaller than a tile share its solve.
        core = setup.job.tiling.core
        keys = [(blocks[i].start // core, i - place) for place, i in enumerate(left)]
        batches = [
            [i for _, i in batch]
            for _, batch in groupby(zip(keys, left, strict=True), itemgetter(0))
        ]
        spans = [range(blocks[batch[0]].start, blocks[batch[-1]].stop) for batch in batches]
        for facts in journal.done.values():
            self._warn(facts["warnings"])
        journal.worth_keeping = setup.job.method != "blend"
        pool = _scheduling.threads(setup.job, self.workers, len(batches), room)
        if scheduler is not None:
            pool = _scheduling.cluster(setup.job, scheduler, room)
        tell()
        with pool as (submit, flying):
            work = enumerate(map(setup.block, spans))
            for n, (indices, raw, facts) in _scheduling.completed(submit, work, flying):
                journal.write(indices, raw)
                del raw
                for i in batches[n]:
                    own = slice(blocks[i].start - spans[n].start, blocks[i].stop - spans[n].start)
                    journal.finished(i, _share(facts, own))
                self._warn(facts["warnings"])
                tell()
        for indices, raw in setup.passengers():
            journal.write(indices, raw)

    def _summary(
        self, setup: Setup, journal: Journal, blocks: list[slice], resumed: int
    ) -> RunSummary:
        facts = [journal.done[i] for i in range(len(blocks))]
        histories = np.array([entry.get("misfit", []) for entry in facts])
        sizes = [block.stop - block.start for block in blocks]
        found, notes, shots = None, [], setup.plan.rows >= 0
        if any("found" in entry for entry in facts):
            parts = [
                _findings.from_values(entry.get("found") or _findings.nothing(size, len(shots)))
                for entry, size in zip(facts, sizes, strict=True)
            ]
            found = _findings.joined(parts)
            found = replace(found, strengths=found.strengths[shots])
        older = sum(size for entry, size in zip(facts, sizes, strict=True) if "found" not in entry)
        if older and setup.job.sparse:
            notes.append(
                f"{older} receiver(s) are kept from a release that had no automatic steps for raw "
                "records; run without --resume to treat all alike"
            )
        return RunSummary(
            output=self.target,
            shots=setup.plan.shots[shots],
            receivers=setup.index.receivers,
            blocks=len(blocks),
            resumed_blocks=resumed,
            misfit=np.sqrt(np.dot(sizes, histories**2) / sum(sizes)),
            receiver_misfit=np.concatenate([entry.get("receiver_misfit", []) for entry in facts]),
            warnings=tuple(self.warnings),
            seconds=time.perf_counter() - self.began,
            found=found,
            notes=(*setup.coding.notes, *setup.job.shortfall(), *notes),
        )

    def _finish(
        self, setup: Setup, journal: Journal, summary: RunSummary, page: Path | None, checked: bool
    ) -> None:
        _output.check_target(self.target, (), self.overwrite)  # it may have appeared meanwhile
        if page is None:
            journal.publish()
            return
        from . import _report

        with _output.whole_or_nothing(page) as name:
            name.write_text(
                _report.render(setup, journal.partial, summary, checked), "utf-8", "replace"
            )
            journal.publish()


def _share(facts: dict[str, Any], receivers: slice) -> dict[str, Any]:
    """The facts on some of a block's receivers."""
    whole = ("misfit", "warnings", "strengths")
    return {
        name: _share(v, receivers) if name == "found" else v if name in whole else v[receivers]
        for name, v in facts.items()
    }


def _wording(note: str) -> str:
    return "".join(c for c in note if c.isalpha())
