"""Blend and deblend whole files."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from .. import _checks
from .._options import FOR_FILES, require_known, takes
from ..deblending import Findings, _Options, _pooled, _Solver
from ..deblending.timing import clock_jumps
from . import _delivery, _migration, formats, runs
from ._difference import fill_difference, history
from ._length import with_true_length
from ._settling import settled
from ._tasks import BlendingTask
from .formats import Key, PathLike
from .geometry import Cuts, Delivery, Survey, listing, name, survey_of
from .report import Finished, Judgement, RunSummary, as_html, as_json
from .runs import Progress

Kind = TypeVar("Kind")
_UNCHECKED = "the stopped run did not judge its blocks; run without --resume to judge them all"
_NONE_JUDGED = "no live receiver was judged; try --assess all"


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
    return _run(dict(locals()), None)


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
    device: str = "cpu",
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
    shot_filters, signature
        As for `deblendops.deblend`. The filters are learnt once, from up to 8 receivers.
    interference
        As for `deblendops.deblend`. The times are found once, for all the blocks.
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
    device
        Where the sparse solves run: ``"cpu"``; ``"cuda"``, through the first of CuPy, PyTorch and
        JAX that finds a GPU; or a library and its own name for a device, as ``"torch:cuda:1"``.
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
    asked = dict(locals())
    require_known(options, FOR_FILES, "deblend_file")
    chosen = _Options(**options).for_files()
    if not check_times and (times is None or chosen.repair_times):
        _checks.warn("--no-check-times has no effect without --times, or with --repair-times")
    if not (check_times or chosen.repair_times):
        chosen = replace(chosen, repair_times=False)
    _checks.choice(assess, "assess", ("auto", "all", "sample", "none"))
    if assess == "auto" and (report is not None or json is not None):
        asked["assess"] = "all"
    return _run(
        asked | vars(chosen) | {"tail": chosen.tail if chosen.method == "sparse" else 0}, chosen
    )


def _picked(kind: type[Kind], values: dict[str, Any]) -> Kind:
    return kind(**{name: values[name] for name in kind.__annotations__.keys() & values.keys()})


def _run(asked: dict[str, Any], options: _Options | None) -> RunSummary:
    """From the arguments that were `asked` for, by their names."""
    given, how = _picked(Delivery, asked), _picked(runs.RunOptions, asked)
    source, assess = Path(given.source), asked.get("assess", "none")
    taken = filter(None, (source, given.times, given.signatures, given.stations))
    with ExitStack() as stack:
        claim = _delivery.Claims(stack, taken, how.overwrite, how.resume).claim
        main = claim(asked["output"], source.is_dir())
        forms = {"report": as_html, "json": as_json}
        pages = [(claim(asked[key]), form) for key, form in forms.items() if asked.get(key)]
        removed = claim(asked["difference"], source.is_dir()) if asked.get("difference") else None
        run = runs.Run(main.target, how)
        data = stack.enter_context(formats.opened(source, given.dt, main.scratch, given.stations))
        survey = survey_of(data, given, run.within_limit)
        if options is not None and options.sparse and survey.guessed:
            survey = with_true_length(survey, data, run)
        for one in filter(None, (main, removed)):
            _delivery.require_names(survey.output, one)
        survey.output = replace(survey.output, history=history(_step(options)))
        known, said = (None, []) if options is None else settled(survey, options, run)
        notes = survey.notes + said
        if survey.apart and not (known and known.crews):
            notes.append(survey.apart)
        table = None
        if survey.found_times or given.repair_times or survey.shifts.any():
            table = claim(runs.beside(main.target, ".times.csv"))
            notes += _on_times(survey, table.target)
        task = BlendingTask(survey, options, known, assess, run)
        migrate = partial(_migration.of_deblending, survey, known, task.identity)
        outcome = stack.enter_context(run.completed(task, notes, migrate))
        job = task.job(outcome.allowance)
        judgement = Judgement.of_blocks(outcome.facts, outcome.sizes, survey.acquisition)
        unchecked = any(not {"checked", "shot_quality"} & x.keys() for x in outcome.facts)
        judgement = None if unchecked else judgement
        if judgement is not None:
            conservative = options is not None and options.conservative
            keys = survey.plan.shots, survey.receivers.labels
            run.warn(judgement.warnings(*keys, bool(given.repair_times), conservative))
        summary = _summary(run, survey, job.solver, outcome)
        summary = replace(
            _judged(summary, survey, judgement), times=table.target if table else None
        )
        if judgement is None and assess != "none":
            cause = task.unjudged(job) or (_UNCHECKED if unchecked else _NONE_JUDGED)
            summary = replace(summary, notes=(*summary.notes, f"no SNR is estimated: {cause}"))
        with run.within_limit(6 * survey.gather_bytes if pages or removed else 0):
            written, texts = survey.output.reading(outcome.journal.partial), []
            if job.solver is not None:
                errors = partial(task.errors, job)
                finished = Finished(
                    survey, job.solver, written, summary, judgement, errors, run.limit
                )
                texts = [(form(finished), page) for page, form in pages]
            if table is not None:
                texts.append((survey.table_text(), table))
            main.require_free()
            if removed:
                with runs.Journal(removed.target, task.layout) as journal:
                    _delivery.publish(fill_difference(survey, written, journal), journal, removed)
                outcome.journal.published(removed.target)
        for text, page in texts:
            _delivery.publish_text(text, page, outcome.journal)
        _delivery.publish(survey.output, outcome.journal, main)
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
        time_snr=judgement.curves.time_snr,
        trusted_until=judgement.curves.trusted_until,
        time_kept=judgement.curves.time_kept,
        frequencies=judgement.curves.frequencies,
        frequency_kept=judgement.curves.frequency_kept,
        grade=judgement.grade,
        notes=tuple(notes),
    )


def _summary(
    run: runs.Run, survey: Survey, solver: _Solver | None, outcome: runs.Outcome
) -> RunSummary:
    facts, sizes, shots = outcome.facts, outcome.sizes, survey.plan.present
    parts = [entry.get("found") or size for entry, size in zip(facts, sizes, strict=True)]
    found = None
    if solver and any(entry.get("found") for entry in facts):
        found = Findings._of_blocks(parts, len(shots))
        names = ([*map(name, keys)] for keys in (survey.receivers.labels, survey.plan.shots))
        run.warn(clock_jumps(found, *names))
        found = solver.known.added_to(found, np.flatnonzero(shots))
        found = replace(found, shifts=survey.shifts[shots])
    notes = [*run.notes, *survey.coding.notes]
    if run.monitor.resumed:
        notes.append(
            f"{sum(map(len, run.monitor.resumed))} receiver(s) went on from a finished stage"
        )
    if survey.given.repair_times and not survey.shifts.any():
        notes.append("no firing time was changed")
    if solver and (cuts := solver.shortfall()):
        notes.append(f"--max-memory limits {' and '.join(cuts)}; more may give a better result")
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
