"""One self-contained HTML page on the quality of a run."""

from __future__ import annotations

import base64
import io
import shlex
from html import escape
from importlib.metadata import version
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import fft
from scipy.signal.windows import tukey

from ... import __version__, plotting
from ...deblending import _Method, _Solver, pseudo_deblend
from ..formats import Dataset, File
from ..geometry import Cuts, Survey
from ..geometry import name as key_name
from ._summary import RunSummary

_MOST_TRACES = 400  # in a picture
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 70rem; margin: 2rem auto; padding: 0 1rem;
       color: #1c2430; background: #fff; overflow-wrap: anywhere }
h2 { margin-top: 2rem; border-bottom: 1px solid #ccd }
img { max-width: 100% }
th { text-align: left; padding-right: 2rem; font-weight: 600; white-space: nowrap }
pre { background: #f2f4f7; padding: .8rem; white-space: pre-wrap }
li { color: #8a3b00 }
"""


def _picture(figure: Figure, description: str) -> str:
    with io.BytesIO() as buffer:
        figure.savefig(buffer, format="png", dpi=100, metadata={"Software": None})
        data = base64.b64encode(buffer.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{data}">'


def _middle(count: int) -> slice:
    first = max((count - _MOST_TRACES) // 2, 0)
    return slice(first, first + _MOST_TRACES)


def _before(survey: Survey, shots: slice, receivers: slice) -> np.ndarray:
    if isinstance(survey.form, Cuts):
        cells = survey.sources[shots, receivers]
        return survey.data.cube(np.where(survey.traces.scan.dead[cells], -1, cells))
    gathers = []
    for i in range(survey.sources.shape[1])[receivers]:
        records = survey.form.read(
            survey.data, survey.block(range(i, i + 1), range(i, i + 1))
        ).pop()
        gathers.append(pseudo_deblend(records, survey.plan.acquisition)[shots].copy())
    return np.concatenate(gathers, axis=1) * (survey.sources[shots, receivers, None] >= 0)


def _axis(numbers: np.ndarray, what: str) -> tuple[np.ndarray, str]:
    """Keys of several fields do not lie along a line."""
    return (numbers, what) if numbers.ndim == 1 else (np.arange(len(numbers)), f"{what} index")


def _gathers(survey: Survey, written: Path) -> list[str]:
    """A receiver gather, a shot gather and their spectra."""
    output = Dataset(written, [File(written, written, (survey.output.format,))])
    live, dt, parts = (
        (survey.sources >= 0) & ~survey.traces.scan.dead[survey.sources],
        survey.data.dt,
        [],
    )
    shot, receiver = (
        int(np.argmax(live.sum(axis) - np.abs(np.linspace(-0.4, 0.4, live.shape[1 - axis]))))
        for axis in (1, 0)
    )
    spectra = Figure(figsize=(11, 3.2), layout="constrained")
    views = (
        (
            f"Receiver gather {key_name(survey.receivers.labels[receiver])}",
            "Shot index",
            _middle(len(live)),
            slice(receiver, receiver + 1),
        ),
        (
            f"Shot gather {key_name(survey.plan.shots[shot])}",
            "Receiver index",
            slice(shot, shot + 1),
            _middle(live.shape[1]),
        ),
    )
    for (title, label, shots, receivers), ax in zip(views, spectra.subplots(1, 2), strict=True):
        before, after = (
            cube.reshape(-1, cube.shape[-1]).astype(float)
            for cube in (
                _before(survey, shots, receivers),
                output.cube(survey.targets[shots, receivers]),
            )
        )
        panels = {"Before": before, "After": after, "Difference": before - after}
        figure = Figure(figsize=(11, 5), layout="constrained")
        across = np.arange(len(before)) + (shots if label == "Shot index" else receivers).start
        plotting.gathers(
            panels,
            dt=dt,
            x=across,
            xlabel=label,
            gain=after,
            axes=figure.subplots(1, 3, sharey=True),
        )
        parts.append(f"<h2>{escape(title)}</h2>{_picture(figure, title)}")
        taper = tukey(before.shape[1], 0.1)  # crosstalk that a trace's end cuts off is broadband
        powers = {k: np.mean(np.abs(fft.rfft(taper * x)) ** 2, axis=0) for k, x in panels.items()}
        for name, power in powers.items():
            decibels = 10 * np.log10(power / (powers["Before"].max() or 1) + 1e-9)
            ax.plot(fft.rfftfreq(before.shape[1], dt), decibels, label=name, linewidth=1)
        ax.set(title=title, xlabel="Frequency (Hz)", ylabel="Power (dB)")
        ax.legend()
    hint = (
        "<p>Panels share one scale, and one gain that evens the result out; time counts from each "
        "trace's first sample. In the receiver "
        "gather the difference should look random: continuous events in it are lost signal.</p>"
    )
    return [parts[0], hint, parts[1], f"<h2>Spectra</h2>{_picture(spectra, 'Spectra')}"]


def _solver(summary: RunSummary) -> str:
    figure = Figure(figsize=(11, 3.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    plotting.convergence({"All receivers": np.maximum(summary.misfit, 1e-12)}, ax=left)
    receivers, label = _axis(summary.receivers, "Receiver")
    right.plot(receivers, summary.receiver_misfit, ".")
    top = 1.1 * summary.receiver_misfit.max() or 1
    right.set(xlabel=label, ylabel="Relative misfit", ylim=(0, top))
    right.locator_params(axis="x", integer=True)
    title = "Convergence and misfit per receiver"
    return f"<h2>{title}</h2>{_picture(figure, title)}"


def _found(method: _Method, summary: RunSummary) -> str:
    """What the automatic steps found, in words, and by receiver and shot where there is any."""
    found, title = summary.found, "Found in the records"
    notes = "".join(f"<p>{escape(note[0].upper() + note[1:])}.</p>" for note in summary.notes)
    if found is None:
        return f"<h2>Notes</h2>{notes}" if notes else ""
    steps = dict(Spikes="despike", Clipping="declip", Offset="demean", Swell="deswell", Tail="tail")
    rows: dict[str, object] = {
        name: "none" if getattr(method, step) else "not looked for" for name, step in steps.items()
    }
    rows |= found._lines()
    rows["Amplitude field"] = (
        f"a power of {found.amplitude.min():.2f} to {found.amplitude.max():.2f}"
    )
    rows["Last threshold"] = f"{np.median(found.last_threshold):.1e} of the largest coefficient"
    curves = {
        "Spikes": found.spikes, "Clipped samples": found.clipped, "Offset": found.offset,
        "Swell (RMS)": found.swell, "Tail (samples)": found.tail,
    }  # fmt: skip
    panels = [(*_axis(summary.receivers, "Receiver"), k, v) for k, v in curves.items() if v.any()]
    if np.ptp(found.strengths):
        panels.append((*_axis(summary.shots, "Shot"), "Strength", found.strengths))
    picture = ""
    if panels:
        figure = Figure(figsize=(11, 2.6 * -(-len(panels) // 3)), layout="constrained")
        for i, (x, xlabel, ylabel, values) in enumerate(panels, 1):
            ax = figure.add_subplot(-(-len(panels) // 3), 3, i, xlabel=xlabel, ylabel=ylabel)
            ax.plot(x, values, ".")
            ax.locator_params(axis="x", integer=True)
        picture = _picture(figure, title)
    return f"<h2>{title}</h2>{_table(rows)}{notes}{picture}"


def _firing(survey: Survey, solver: _Solver) -> str:
    plan, acquisition = survey.plan, survey.plan.acquisition
    counts = np.bincount(acquisition.fold().ravel())[1:]
    order = np.lexsort((plan.times, plan.groups))
    gaps = np.diff(plan.times[order])
    close = (np.diff(plan.groups[order]) == 0) & (gaps < acquisition.nt * acquisition.dt)
    figure = Figure(figsize=(11, 3.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    folds = np.arange(1, len(counts) + 1)
    left.bar(folds, 100 * counts / counts.sum())
    left.set(xlabel="Fold (shots sounding at once)", ylabel="Share of the record (%)")
    left.locator_params(axis="x", integer=True)
    shots, label = _axis(survey.numbers(plan.shots), "Shot")
    right.plot(shots[order][1:][close], gaps[close], ".")
    right.set(xlabel=label, ylabel="Time since the shot before (s)")
    spread, enough = solver.dither()
    dither = f"{1e3 * spread:.0f} ms" if np.isfinite(spread) else "not measurable"
    return (
        f"<h2>Fold and dither</h2><p>The mean fold is {folds @ counts / counts.sum():.2f} and the "
        f"largest {len(counts)}. The dither is {dither}; the sparse method needs at least "
        f"{1e3 * enough:g} ms.</p>{_picture(figure, 'Fold and dither')}"
    )


def _command(survey: Survey, method: _Method, summary: RunSummary) -> str:
    given = survey.given
    words: list[object] = ["deblendops", "deblend", survey.data.name, summary.output]
    words += [] if given.times is None else ["--times", given.times]
    for flag, key in (("--shot-key", given.shot_key), ("--receiver-key", given.receiver_key)):
        words += [flag, ",".join(map(str, key)) if isinstance(key, tuple | list) else key]
    automatic, options = method.automatic(), {"method": method.name, **method.options()}
    for name, value in ({"dt": survey.data.dt, "nt": given.nt} | options).items():
        flag = name.replace("_", "-")
        if name in automatic and value is False:
            words.append(f"--no-{flag}")
        elif value is None or value is False:
            continue
        elif name not in automatic or value != automatic[name]:
            words += [f"--{flag}"] + [value] * (value is not True)
    words += survey.coding.options.words()
    return shlex.join(map(str, words + ["--no-check-times"] * (not survey.given.check_times)))


def _table(rows: dict[str, object]) -> str:
    cells = (f"<tr><th>{escape(k)}</th><td>{escape(str(v))}</td></tr>" for k, v in rows.items())
    return f"<table>{''.join(cells)}</table>"


def render(survey: Survey, solver: _Solver, written: Path, summary: RunSummary) -> str:
    """Return the page for an output whose traces are in `written`."""
    file, title = survey.data, escape(f"Deblending report: {survey.data.name.name}")
    overview = {
        "Input": f"{file.name} ({file.format.kind}, {len(file.files)} file(s))",
        "Output": summary.output,
        "Size": f"{len(summary.shots)} shots, {len(summary.receivers)} receivers, "
        f"{survey.output.samples} samples at {1e3 * file.dt:g} ms",
        "Dead traces": int(survey.traces.scan.dead.sum()),
        "Method": solver.method.name,
        "Last misfit": f"{summary.misfit[-1]:.3g}",
        "Time taken": f"{summary.seconds:.1f} s for {summary.blocks - summary.resumed_blocks} "
        f"of {summary.blocks} blocks",
    }
    libraries = (f"{name} {version(name)}" for name in ("numpy", "numba", "pylops", "pyproximal"))
    provenance: dict[str, object] = {
        "Versions": ", ".join([f"deblendops {__version__}", *libraries]),
        "Input (bytes:CRC-32)": survey.traces.scan.digest,
    }
    warnings = "".join(f"<li>{escape(note)}</li>" for note in summary.warnings)
    text = file.text()[0]
    parts = [
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">",
        f"<title>{title}</title><style>{_STYLE}</style></head><body><h1>{title}</h1>",
        _table(overview),
        "<h2>Warnings</h2>" + (f"<ul>{warnings}</ul>" if warnings else "<p>None.</p>"),
        _found(solver.method, summary),
        *_gathers(survey, written),
        _solver(summary),
        _firing(survey, solver),
        f"<h2>Settings</h2><pre>{escape(_command(survey, solver.method, summary))}</pre>",
        _table(provenance),
        f"<h2>Text header</h2><pre>{escape(text)}</pre>" if text else "",
        "</body></html>\n",
    ]
    return "\n".join(parts)
