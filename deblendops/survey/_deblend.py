"""Blend and deblend whole files."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import _checks
from .._options import FOR_FILES, require_known, takes
from ..deblending import Findings, _clock_jumps, _Options, _pooled, _Solver
from . import _delivery, formats, runs
from ._difference import fill_difference, history
from ._length import with_true_length
from ._settling import laid_out, settle_harmonics, settle_times
from ._tasks import BlendingTask
from .formats import Key, PathLike
from .geometry import CodeOptions, Cuts, Delivery, Survey, listing, name, survey_of
from .report import Finished, Judgement, RunSummary, as_html, as_json
from .runs import Progress


def blend_file(
    source: PathLike,
    output: PathLike,
    *,
    times: PathLike,
    codes: bool = True,
    sweep: tuple[float, float, float] | None = None,
    sweep_tapers: tuple[float, float] | None = None,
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
    code_options = CodeOptions(codes, sweep, signatures, sweep_tapers)
    delivery = Delivery(source, times, code_options, shot_key, receiver_key, dt)
    how = runs.RunOptions(workers, max_memory, overwrite=overwrite, progress=progress)
    return _run(delivery, None, how, _Outputs(output))


@takes(FOR_FILES)
def deblend_file(
    source: PathLike,
    output: PathLike,
    *,
    times: PathLike | None = None,
    codes: bool = True,
    sweep: tuple[float, float, float] | None = None,
    sweep_tapers: tuple[float, float] | None = None,
    signatures: PathLike | None = None,
    pilot: int | str | None = None,
    shot_key: Key = "fldr",
    receiver_key: Key = "auto",
    dt: float | None = None,
    nt: int | None = None,
    check_times: bool = True,
    assess: str = "auto",
    workers: int | None = None,
    max_memory: str | int | None = None,
    scheduler: str | None = None,
    report: PathLike | None = None,
    json: PathLike | None = None,
    difference: PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
    scratch: PathLike | None = None,
    status: Callable[[float, str], object] | None = None,
    stations: PathLike | None = None,
    **options: Any,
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
        As for `deblendops.deblend`.
    despike, declip, deswell, demean, polish, binning, moveout, uncover, conservative
        As for `deblendops.deblend`.
    harmonics
        As for `deblendops.deblend`. They are learnt once, from up to 32 receivers.
    last_threshold
        The final threshold, as a fraction of the largest coefficient. By default the data decide.
    codes
        Apply the table's columns ``phase`` and ``sweep_ratio`` as source codes.
    sweep
        The first and last frequency of a linear sweep, and its length in seconds. The column
        ``sweep_ratio`` is relative to it.
    sweep_tapers
        The seconds over which that sweep starts and ends, by cosine tapers. It is then the pilot of
        uncorrelated records: linear in frequency, and starting as a sine.
    signatures
        A seismic file with one source signature for each shot, or one for all: a pilot sweep, or
        measured ground forces.
    pilot
        Take the pilot sweep from the records themselves: from the channel of this number, or with
        ``"auto"`` from the traces whose identification code is 6 or 21.
    velocity, max_angle, damping, refine
        For the direct method. Positions come from the table, or else from the headers.
    shot_key, receiver_key
        The trace header fields that number them: a Seismic Unix or segyio name, or a first byte;
        or several, as ``"ep,fldr"``. By default receivers are known by ``tracf``, or by their
        coordinates where the channels roll or run on.
    dt
        Sample interval in seconds, for a file that states none or a wrong one.
    nt
        Samples per shot, for a file of long records. By default, as many as follow the latest shot,
        or more if the signal lasts longer. After it has died away, they are zeros.
    check_times
        Hold the table against the data: refuse it if it disagrees with the overlapping parts of the
        traces or is too coarse, and look for shots that were logged wrongly.
    repair_times
        Correct the shots that were logged wrongly, from the overlaps and by
        `deblendops.repair_times` on up to 16 receivers. The table goes to ``OUTPUT.times.csv``. By
        default the second step runs if a quick look finds cause; False turns that off.
    force
        As for `deblendops.deblend`. It also overrules the refusal of traces that were gained.
    assess
        The receivers on which the expected SNR is found: ``"all"``, which triples the time;
        ``"sample"``; or ``"none"``. ``"auto"`` is all for a small run or a report, else a sample.
        Receivers outside a sample get a quick check, and are judged too if they fail it.
    workers
        Threads; all cores by default.
    max_memory
        For the data, in bytes or as ``"4G"``; by default half of the memory that is free.
    scheduler
        The address of a Dask scheduler whose workers see `source` under the same path.
    report, json
        A self-contained HTML page of quality control to write, and a file for its figures.
    difference
        Where to write what was removed: the input less the output, with the same headers. From
        long or coded records it is the pseudo-deblended shots less the output.
    resume
        Go on from where a stopped run with the same inputs and options left off.
    overwrite
        Replace an existing `output` or report.
    progress
        Called with the receivers done and their total, after each block.
    scratch
        The folder for a gather that does not fit in `max_memory`; by default the output's.
    status
        Called within the blocks, from any thread, with the share of the run that is done and the
        name of the stage. Not on a cluster.
    stations
        A table of stations, or StationXML, whose coordinates go into the output's headers.
    """
    require_known(options, FOR_FILES, "deblend_file")
    chosen = _Options(**options).for_files()
    repair_times = chosen.repair_times
    if not (check_times or repair_times):
        chosen = replace(chosen, repair_times=False)
    code_options = CodeOptions(codes, sweep, signatures, sweep_tapers, pilot)
    delivery = Delivery(
        source,
        times,
        code_options,
        shot_key,
        receiver_key,
        dt,
        nt,
        check_times,
        bool(repair_times),
        stations,
        chosen.force,
    )
    if not check_times and (times is None or repair_times):
        _checks.warn("--no-check-times has no effect without --times, or with --repair-times")
    _checks.choice(assess, "assess", ("auto", "all", "sample", "none"))
    if assess == "auto" and (report is not None or json is not None):
        assess = "all"
    how = runs.RunOptions(
        workers, max_memory, scheduler, resume, overwrite, progress, scratch, status
    )
    return _run(delivery, chosen, how, _Outputs(output, report, json, assess, difference))


class _Outputs(NamedTuple):
    traces: PathLike
    report: PathLike | None = None
    json: PathLike | None = None
    assess: str = "none"
    difference: PathLike | None = None


def _run(
    given: Delivery, options: _Options | None, how: runs.RunOptions, outputs: _Outputs
) -> RunSummary:
    source, method = Path(given.source), options.method if options else "blend"
    taken = filter(None, (source, given.times, given.codes.signatures, given.stations))
    with ExitStack() as stack:
        claim = _delivery.Claims(stack, taken, how.overwrite).claim
        main = claim(outputs.traces, source.is_dir())
        forms = ((outputs.report, as_html), (outputs.json, as_json))
        pages = [(claim(path), form) for path, form in forms if path is not None]
        removed = claim(outputs.difference, source.is_dir()) if outputs.difference else None
        run = runs.Run(main.target, how)
        data = stack.enter_context(formats.opened(source, given.dt, main.scratch, given.stations))
        tail = options.tail if options and method == "sparse" else 0
        survey = survey_of(data, given, method, tail, run.within_limit)
        if options is not None and options.sparse and survey.guessed:
            survey = with_true_length(survey, data, tail, run)
        for one in filter(None, (main, removed)):
            _delivery.require_names(survey.output, one)
        survey.output = replace(survey.output, history=history(_step(options)))
        layout, notes = None, list(survey.notes)
        if options is not None:
            layout, said = laid_out(survey, options, run)
            notes += said
            if options.repair_times or (options.repair_times is None and options.sparse):
                notes += settle_times(survey, layout, options, run)
            if options.sparse:
                settle_harmonics(survey, options.harmonics, run)
        table = None
        if survey.found_times or given.repair_times or survey.shifts.any():
            table = claim(runs.beside(main.target, ".times.csv"))
            notes += _on_times(survey, table.target)
        task = BlendingTask(survey, options, layout, outputs.assess, run)
        outcome = stack.enter_context(run.completed(task, notes))
        job, judgement = (
            task.job(outcome.allowance),
            Judgement.of_blocks(outcome.facts, outcome.sizes, data.dt),
        )
        if judgement is not None:
            conservative = options is not None and options.conservative
            keys = survey.plan.shots, survey.receivers.labels
            run.warn(judgement.warnings(*keys, given.repair_times, conservative))
        summary = _summary(run, survey, job.solver, outcome)
        summary = replace(
            _judged(summary, survey, judgement), times=table.target if table else None
        )
        if judgement is None and outputs.assess != "none":
            cause = task.unjudged(job) or "no live receiver was judged; try --assess all"
            summary = replace(summary, notes=(*summary.notes, f"no SNR is estimated: {cause}"))
        with ExitStack() as drafts:  # these take their names after the output has
            if pages or removed:
                drafts.enter_context(run.within_limit(6 * survey.gather_bytes))
            written = survey.output.reading(outcome.journal.partial)
            if job.solver is not None:

                def errors(at: int) -> np.ndarray:
                    return job.errors(task.block(job, range(at, at + 1)), run.workers)

                finished = Finished(
                    survey, job.solver, written, summary, judgement, errors, run.limit
                )
                for page, form in pages:
                    text = form(finished).encode("utf-8", "replace")
                    drafts.enter_context(page.writing()).write(text)
            if table is not None:
                drafts.enter_context(table.writing()).write(survey.table_text().encode())
            if removed:
                journal = drafts.enter_context(runs.Journal(removed.target, task.layout))
                difference = fill_difference(survey, written, journal)
            _delivery.publish(survey.output, outcome.journal, main)
            if removed:
                _delivery.publish(difference, journal, removed)
    return summary


def _step(options: _Options | None) -> str:
    if options is None:
        return "blended"
    return f"deblended ({options.method}{', conservative' * options.conservative})"


def _on_times(survey: Survey, written: Path) -> list[str]:
    notes, given, moved = [], survey.given, survey.shifts != 0
    if survey.found_times:
        lacking = f"{given.times} holds rounded times" if given.times else "there is no table"
        notes.append(
            f"{lacking}, so the firing times are taken from the traces' overlaps. They are "
            f"written to {written}"
        )
    if moved.any():
        notes.append(
            f"the times of {moved.sum()} shot(s) are corrected, by up to "
            f"{1e3 * np.abs(survey.shifts).max():.4g} ms: {listing(survey.plan.shots[moved])}. "
            f"The corrected table is {written}"
        )
    recut = (survey.acquisition.times != survey.plan.acquisition.times) & survey.plan.present
    if isinstance(survey.form, Cuts) and recut.any():
        notes.append(
            "the traces were cut at the wrong times, and the output's start at the corrected ones. "
            "To run this input again, give the table that it was cut by, and --repair-times"
        )
    return notes


def _judged(summary: RunSummary, survey: Survey, judgement: Judgement | None) -> RunSummary:
    if judgement is None:
        shots, receivers = (np.full(len(x), np.nan) for x in (summary.shots, summary.receivers))
        return replace(summary, shot_snr=shots, receiver_snr=receivers)
    notes = list(summary.notes)
    if summary.found is not None and summary.found.swell.any():
        notes.append("the expected SNR is that of the band above the swell")
    if judgement.judged < survey.live.any(axis=0).sum():
        notes.append(
            "the expected SNR is that of a sample. The other receivers passed a quick check, "
            "and --assess all gives a figure for each"
        )
    return replace(
        summary,
        expected_snr=judgement.overall,
        shot_snr=judgement.shots[survey.plan.present],
        receiver_snr=judgement.receivers,
        time_snr=judgement.time_snr(survey.acquisition.nt),
        trusted_until=judgement.trusted_until,
        grade=judgement.grade,
        notes=tuple(notes),
    )


def _summary(
    run: runs.Run, survey: Survey, solver: _Solver | None, outcome: runs.Outcome
) -> RunSummary:
    facts, sizes, shots = outcome.facts, outcome.sizes, survey.plan.present
    parts = [entry.get("found") or size for entry, size in zip(facts, sizes, strict=True)]
    older, found = sum(part for part in parts if isinstance(part, int)), None
    if older < sum(sizes):
        found = Findings._of_blocks(parts, len(shots))
        names = ([*map(name, keys)] for keys in (survey.receivers.labels, survey.plan.shots))
        run.warn(_clock_jumps(found, *names))
        found = replace(found, strengths=found.strengths[shots], shifts=survey.shifts[shots])
        if survey.harmonics.size:
            found = replace(found, harmonics=survey.harmonics[shots])
    notes = list(survey.coding.notes)
    if run.monitor.resumed:
        notes.append(
            f"{sum(map(len, run.monitor.resumed))} receiver(s) went on from a finished stage"
        )
    if survey.given.repair_times and not survey.shifts.any():
        notes.append("no firing time was changed")
    if solver and (cuts := solver.shortfall()):
        notes.append(f"--max-memory limits {' and '.join(cuts)}; more may give a better result")
    if solver and solver.options.sparse and older:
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
        misfit=_pooled([entry.get("misfit", []) for entry in facts], np.sqrt(sizes)),
        receiver_misfit=np.concatenate([entry.get("receiver_misfit", []) for entry in facts]),
        warnings=tuple(run.warnings),
        seconds=run.seconds,
        found=found,
        notes=tuple(notes),
        shifts=survey.shifts[shots],
        unfired=survey.numbers(survey.unfired),
    )
