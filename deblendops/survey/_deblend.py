"""Blend and deblend whole files."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..deblending import Findings, _Method, _Solver
from . import _delivery, formats, runs
from ._tasks import Task
from .formats import Key, PathLike
from .geometry import CodeOptions, Delivery, Survey
from .report import RunSummary, render
from .runs import Progress


def blend_file(
    source: PathLike,
    output: PathLike,
    *,
    times: PathLike,
    codes: bool = True,
    sweep: tuple[float, float, float] | None = None,
    signatures: PathLike | None = None,
    shot_key: Key = "fldr",
    receiver_key: Key = "auto",
    dt: float | None = None,
    workers: int | None = None,
    max_memory: str | int | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> RunSummary:
    """Blend a file of unblended shots: each output trace also holds its neighbours' crosstalk.

    The arguments are those of `deblend_file`.
    """
    code_options = CodeOptions(codes, sweep, signatures)
    delivery = Delivery(source, times, code_options, shot_key, receiver_key, dt)
    how = runs.Options(workers, max_memory, overwrite=overwrite, progress=progress)
    return _run(delivery, None, how, output, None)


def deblend_file(
    source: PathLike,
    output: PathLike,
    *,
    times: PathLike | None = None,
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
    shot_key: Key = "fldr",
    receiver_key: Key = "auto",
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
        A file or a folder of files. It holds one trace per shot and receiver, cut from the record
        at the firing time; or long records, whole or in slices.
    output
        A folder if `source` is one. It appears only when complete; until then the work is in
        ``OUTPUT.partial`` and ``OUTPUT.resume``.
    times
        The table of firing times; see `read_table`. Without it, or where it is rounded, the
        overlaps of the traces give the times, and those are written to ``OUTPUT.times.csv``.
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
        The trace header fields that number them: a Seismic Unix or segyio name, or a first byte;
        or several, as ``"ep,fldr"``. By default receivers are told by ``tracf``, or by their
        coordinates where the channels roll or run on.
    dt
        Sample interval in seconds, for a file that states none or a wrong one.
    nt
        Samples per shot, for a file of long records. By default, what follows the latest shot.
    check_times
        Refuse a table that disagrees with the overlapping parts of the traces.
    workers
        Threads; all cores by default.
    max_memory
        For the data, in bytes or as ``"4G"``; by default half of what the process may take.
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
    chosen = _Method(method, **{k: v for k, v in locals().items() if k in _Method.__annotations__})
    code_options = CodeOptions(codes, sweep, signatures)
    delivery = Delivery(source, times, code_options, shot_key, receiver_key, dt, nt, check_times)
    how = runs.Options(workers, max_memory, scheduler, resume, overwrite, progress)
    return _run(delivery, chosen, how, output, report)


def _run(
    given: Delivery,
    method: _Method | None,
    how: runs.Options,
    output: PathLike,
    report: PathLike | None,
) -> RunSummary:
    source, name = Path(given.source), method.name if method else "blend"
    taken = [
        source,
        *formats.members(source),
        given.times or source,
        given.codes.signatures or source,
    ]
    with ExitStack() as stack:

        def claim(path: PathLike, folder: bool = False) -> runs.Claim:
            claimed = stack.enter_context(runs.claimed(path, taken, how.overwrite, folder))
            taken.extend(claimed.names)
            return claimed

        main = claim(output, source.is_dir())
        page, run = None if report is None else claim(report), runs.Run(main.target, how)
        data = stack.enter_context(formats.opened(source, given.dt, main.scratch))
        survey = Survey(data, given, name, method.tail if method and name == "sparse" else 0)
        _delivery.require_names(survey.output, main)
        table = claim(runs.beside(main.target, ".times.csv")) if survey.found_times else None
        notes = list(survey.notes)
        if table is not None:
            lacking = f"{given.times} holds rounded times" if given.times else "there is no table"
            notes.append(
                f"{lacking}, so the firing times are taken from the traces' overlaps. They are "
                f"written to {table.target}"
            )
        task = Task(survey, method)
        outcome = stack.enter_context(run.completed(task, notes))
        solver = task.job(outcome.room).solver
        summary = replace(
            _summary(run, survey, solver, outcome), times=table.target if table else None
        )
        with ExitStack() as drafts:  # these take their names after the output has
            if page is not None and solver is not None:
                html = render(survey, solver, outcome.journal.partial, summary)
                drafts.enter_context(page.writing()).write(html.encode("utf-8", "replace"))
            if table is not None:
                drafts.enter_context(table.writing()).write(survey.table_text().encode())
            _delivery.publish(survey.output, outcome.journal, main)
    return summary


def _summary(
    run: runs.Run, survey: Survey, solver: _Solver | None, outcome: runs.Outcome
) -> RunSummary:
    facts, sizes, shots = outcome.facts, outcome.sizes, survey.plan.present
    histories = np.array([entry.get("misfit", []) for entry in facts])
    parts = [entry.get("found") or size for entry, size in zip(facts, sizes, strict=True)]
    older, found = sum(part for part in parts if isinstance(part, int)), None
    if older < sum(sizes):
        found = Findings._of_blocks(parts, len(shots))
        found = replace(found, strengths=found.strengths[shots])
    notes = list(survey.coding.notes)
    if solver and (cuts := solver.shortfall()):
        notes.append(f"--max-memory limits {' and '.join(cuts)}; more may give a better result")
    if solver and solver.method.sparse and older:
        notes.append(
            f"{older} receiver(s) are kept from a release that had no automatic steps for raw "
            "records; run without --resume to treat all alike"
        )
    return RunSummary(
        output=run.target,
        shots=survey.shots,
        receivers=survey.receivers.labels,
        blocks=len(sizes),
        resumed_blocks=outcome.resumed,
        misfit=np.sqrt(np.dot(sizes, histories**2) / sum(sizes)),
        receiver_misfit=np.concatenate([entry.get("receiver_misfit", []) for entry in facts]),
        warnings=tuple(run.warnings),
        seconds=run.seconds,
        found=found,
        notes=tuple(notes),
    )
