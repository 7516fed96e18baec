"""One self-contained HTML page on the quality of a run."""

from __future__ import annotations

import shlex
from html import escape
from importlib.metadata import version

import numpy as np

from ... import __version__
from ..._acquisition import fold_counts
from ..._metrics import GOOD, POOR
from ...deblending import _Options
from ...deblending.geometry import source_dither
from ...deblending.quality import LEAST_KEPT
from ..geometry import Survey, listing, name
from . import _figures
from ._html import listed, page, section, table
from ._judgement import worst
from ._run import Finished
from ._summary import RunSummary

_STANDS_OUT = 2.5  # times a typical signature's departure


def _verdict(run: Finished) -> str:
    judgement, survey = run.judgement, run.survey
    if judgement is None:
        return '<p class="verdict">The result was not judged.</p>'

    def lowest(keys: np.ndarray, values: np.ndarray) -> str:
        return ", ".join(f"{name(keys[i])} ({values[i]:.1f} dB)" for i in worst(values))

    rows: dict[str, object] = {
        "Worst shots": lowest(survey.plan.shots, judgement.shots),
        "Worst receivers": lowest(survey.receivers.labels, judgement.receivers),
        "Signal kept at a typical time": f"{judgement.curves.typical_kept:.0%}",
        "A typical trace": f"{judgement.typical:.1f} dB",
        "Receivers judged": f"{judgement.judged} of {len(judgement.receivers)}",
    }
    found = run.summary.found
    band = ", in the band above the swell" * bool(found is not None and found.swell.any())
    lost = ""
    if (until := judgement.curves.trusted_until) is not None:
        cause = "much crosstalk remains" if run.solver.options.conservative else "signal is lost"
        lost = f" <b>It cannot be trusted from {until:.2g} s on</b>, where {cause}."
    return (
        f'<p class="verdict {judgement.grade}"><b>{judgement.grade.title()}.</b> The signal is '
        f"expected to stand <b>{judgement.overall:.1f} dB</b> above the error{band}.{lost}</p>"
        f"{table(rows)}"
        "<p>This is an estimate from the records alone, as a rule within 3 dB. A result is good "
        f"from {GOOD:g} dB and poor under {POOR:g}, overall or on a typical trace. It is "
        "not good if, for a second or more after the loudest arrival, the SNR is under "
        f"{POOR:g} dB or the share kept under {LEAST_KEPT:.0%}. It is poor if most of the signal "
        "is lost at most times.</p>"
    )


def _maps(run: Finished) -> list[str]:
    if (judgement := run.judgement) is None:
        return []
    text = (
        "<p>The figure for the whole gather is that of its loudest arrival. Read the curve against "
        "time to see what became of the deep events. Before the first arrival it means nothing.</p>"
    )
    hint = "<p>A red column is a bad shot or a wrong time, and a red row is a bad receiver.</p>"
    kept = (
        "<p>Signal that went out with the crosstalk cannot be seen in the result. It is measured "
        "by putting a known signal into the records, as a rule to within 15%. A loss that grows "
        "with time and frequency looks like absorption.</p>"
    )
    figure = _figures.by_place_and_time(judgement, run.summary, run.solver.plan)
    return [
        section("Expected SNR by place and time", text, figure),
        section(
            "Share of the signal that was kept",
            kept,
            _figures.kept(run.summary, run.solver.plan.dt),
        ),
        section("Error map", hint, _figures.expected(judgement, run.summary)),
    ]


def _gathers(run: Finished) -> list[str]:
    dt, gathers = run.survey.data.dt, list(run.receivers.values())
    errors = {at: run.error(at) for at in run.receivers}  # before any picture takes memory
    parts = [
        section(
            gather.title,
            "",
            _figures.panels(gather, dt, "Shots, line by line", errors[at]),
        )
        for at, gather in run.receivers.items()
    ]
    if (views := run.areal()) is not None:
        parts.append(section("A time slice and a crossline", "", _figures.areal(views, dt)))
    hint = (
        "<p>All panels have the same gain, so that weak events show. What was removed should look "
        "random. Continuous events in it are lost signal, but weak ones do not show. The expected "
        "error is darkest where it is about as strong as the signal.</p>"
    )
    across = [run.shot] if len(run.summary.receivers) > _figures.FEW else []
    return [
        parts[0],
        hint,
        *parts[1:],
        *(section(x.title, "", _figures.panels(x, dt, "Receiver index")) for x in across),
        section("Spectra", "", _figures.spectra(gathers + across, dt)),
    ]


def _found(run: Finished) -> str:
    """What the automatic steps found, in words, and by receiver and shot where there is any."""
    summary, survey, method = run.summary, run.survey, run.solver.options
    rows: dict[str, object] = {"Repaired times": "not looked for"}
    if method.repair_times or (method.repair_times is None and method.sparse):
        moved = np.flatnonzero(summary.shifts)
        moves = [f"{name(summary.shots[i])} ({1e3 * summary.shifts[i]:+.4g} ms)" for i in moved]
        rows["Repaired times"] = listing(np.array(moves), 20) or "none"
        rows["Never fired"] = listing(survey.unfired, 20) or "none"
    if (found := summary.found) is not None:
        steps = {
            "Spikes": "despike", "Clipping": "declip", "Offset": "demean", "Swell": "deswell",
            "Tail": "tail", "Other crews": "interference",
        }  # fmt: skip
        rows |= {k: "none" if getattr(method, v) else "not looked for" for k, v in steps.items()}
        rows["Shot strengths"] = "even" if method.strengths else "not looked for"
        rows |= found._lines()
        if found.departures.size:
            usual = _STANDS_OUT * np.median(found.departures)
            odd = worst(-found.departures, min(int(np.sum(found.departures > usual)), 20))
            each = [f"{name(summary.shots[i])} ({found.departures[i]:.0%})" for i in odd]
            rows["Signatures that stand out"] = ", ".join(each) or "none"
        rows["Amplitude field"] = (
            f"a power of {found.amplitude.min():.2f} to {found.amplitude.max():.2f}"
        )
        rows["Last threshold"] = f"{np.median(found.last_threshold):.1e} of the largest coefficient"
    notes = "".join(f"<p>{escape(note[0].upper() + note[1:])}.</p>" for note in summary.notes)
    return section("Found in the records", table(rows) + notes, _figures.findings(summary))


def _firing(run: Finished) -> str:
    counts = fold_counts(run.survey.acquisition)
    mean = np.arange(1, len(counts) + 1) @ counts / counts.sum()
    spread, enough = run.solver.dither()
    text = f"<p>On average {mean:.2f} shots sound at once, and at most {len(counts)}."
    if np.isfinite(either_way := source_dither(run.solver.plan, run.solver.layout)):
        text += f" The firing times are dithered by about ±{1e3 * either_way:.0f} ms."
    if np.isfinite(spread):
        text += (
            f" From shot to shot the crosstalk jumps by {1e3 * spread:.0f} ms, and the sparse "
            f"method needs at least {1e3 * enough:g} ms."
        )
    text += "</p>"
    return section("Blending fold and dither", text, _figures.firing(run.survey, counts))


def _command(survey: Survey, method: _Options, summary: RunSummary) -> str:
    """The options that are not at their defaults, and the keys and the interval in any case."""
    words: list[object] = ["deblendops", "deblend", survey.data.name, summary.output]
    usual = {"codes": True, "check_times": True, **method.automatic()}
    given = vars(survey.given) | {"dt": survey.data.dt, "source": None, "solved": None}
    for option, value in (given | method.listed()).items():
        flag = option.replace("_", "-")
        if isinstance(value, tuple | list):
            words += [f"--{flag}", *([",".join(map(str, value))] if "key" in flag else value)]
        elif value is False and (usual.get(option) or option == "repair_times"):
            words.append(f"--no-{flag}")
        elif value is not None and value is not False and value != usual.get(option):
            words += [f"--{flag}"] if value is True else [f"--{flag}", value]
    return shlex.join(map(str, words))


def render(run: Finished) -> str:
    survey, solver, summary = run.survey, run.solver, run.summary
    file, title = survey.data, f"Deblending report: {survey.data.name.name}"
    overview = {
        "Input": f"{file.name} ({file.format.kind}, {len(file.files)} file(s))",
        "Output": summary.output,
        "Size": f"{len(summary.shots)} shots, {len(summary.receivers)} receivers, "
        f"{survey.output.samples} samples at {1e3 * file.dt:g} ms",
        "Dead traces": int(survey.traces.scan.dead.sum()),
        "Method": solver.options.method,
        "Last misfit": f"{summary.misfit[-1]:.3g}",
        "Time taken": f"{summary.seconds:.1f} s for {summary.blocks - summary.resumed_blocks} "
        f"of {summary.blocks} blocks",
    }
    libraries = (f"{name} {version(name)}" for name in ("numpy", "numba", "pylops", "pyproximal"))
    provenance: dict[str, object] = {
        "Versions": ", ".join([f"deblendops {__version__}", *libraries]),
        "Input (bytes:CRC-32)": survey.traces.scan.digest,
    }
    text = file.text()[0]
    gathers = _gathers(run)
    fit = (
        "<p>The misfit is the part of the records that the shots do not explain. It should fall "
        "until any rounds of prediction begin, and a receiver that stands out is noisy or faulty. "
        "A low misfit does not show "
        "that the result is right.</p>"
    )
    parts = [
        _verdict(run),
        listed("Warnings", summary.warnings),
        *_maps(run),
        *gathers,
        _found(run),
        section("Convergence and misfit per receiver", fit, _figures.convergence(summary)),
        _firing(run),
        section("The run", table(overview), None),
        f"<h2>Settings</h2><pre>{escape(_command(survey, solver.options, summary))}</pre>",
        table(provenance),
        f"<h2>Text header</h2><pre>{escape(text)}</pre>" if text else "",
    ]
    return page(title, parts)
