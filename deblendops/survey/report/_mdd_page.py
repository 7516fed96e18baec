"""One page on the quality of an MDD."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from ... import __version__, plotting
from ..._toolkit import Lags, to_traces
from ...interferometry import Illumination
from ._deconvolved import Deconvolved
from ._html import listed, page, section, table
from ._run import around

_FREQUENCIES = 48  # at which the singular values are found


def _illumination(run: Deconvolved) -> Illumination:
    system = run.inverse.system
    bins = np.arange(0, len(system.frequencies), len(system.frequencies) // _FREQUENCIES + 1)
    matrices = (run.read(slice(i, i + 1))[0][0] for i in bins.tolist())
    values = np.array([np.linalg.svd(a, compute_uv=False) for a in matrices])
    values /= run.inverse.largest or values.max() or 1
    return Illumination(system.frequencies[bins], values, np.sum(values > system.asked.cutoff, 1))


def _shot(run: Deconvolved) -> Figure:
    system, figure = run.inverse.system, Figure(figsize=(11, 5), layout="constrained")
    middle, axes = system.shape[0] // 2, figure.subplots(1, 2)
    near, shown = (around(n // 2, n, system.shape[2], run.limit) for n in system.shape[:2])
    matrices = (run.read(block)[0] for block in run.inverse.blocks)
    spread = np.concatenate(
        [a[..., [middle]].conj().swapaxes(1, 2) @ a[..., near] for a in matrices]
    )
    half = system.recorded // 4
    spread = to_traces(spread, system.nfft, system.bins, Lags(2 * half + 1, half))[0]
    panels = (
        ("Point spread", spread, -half * system.dt, near),
        (
            "Virtual shot",
            run.green(slice(middle, middle + 1))[0, shown],
            run.result.times[0],
            shown,
        ),
    )
    for ax, (title, traces, t0, own) in zip(axes, panels, strict=True):
        across = np.arange(own.start, own.stop)
        plotting.gathers(
            {title: traces},
            dt=system.dt,
            t0=t0,
            x=across,
            xlabel="Receiver index",
            clip=99,
            axes=ax,
        )
    return figure


def render(run: Deconvolved) -> str:
    result, system, lit = run.result, run.inverse.system, _illumination(run)
    assert result.misfit is not None
    ranks = Figure(figsize=(11, 3.8), layout="constrained")
    plotting.singular_values(lit, ax=ranks.add_subplot(1, 2, 1))
    if result.damping is not None:
        ax = ranks.add_subplot(1, 2, 2, xlabel="Frequency (Hz)", ylabel="Relative damping")
        ax.semilogy(system.frequencies, result.damping[system.bins])
    asked = {k: v for k, v in vars(run.inverse.asked).items() if v is not None and k != "mask"}
    rows: dict[str, object] = {
        **dict(zip(("Incident field", "Response", "Output"), run.names, strict=True)),
        "Size": "{} sources, {} virtual ones, {} receivers".format(
            len(system.scale), *system.shape
        ),
        "Band": f"{result.band[0]:.3g} to {result.band[1]:.3g} Hz",
        "Rank": f"up to {lit.rank.max()} of {lit.singular_values.shape[1]}",
        "Settings": ", ".join(f"{k}={v}" for k, v in asked.items()),
        "Version": f"deblendops {__version__}",
    }
    explained = max(1 - result.misfit[-1] ** 2, 0)
    verdict = "<b>No grade.</b> That needs both fields on one array, under reciprocity."
    if result.grade is not None:
        verdict = (
            f"<b>{result.grade.title()}.</b> The expected SNR is {result.expected_snr:.0f} dB."
        )
    parts = [
        f'<p class="verdict {result.grade or "fair"}">{verdict} The result explains '
        f"<b>{explained:.1%}</b> of the response's energy.</p>",
        table(rows),
        listed("Warnings", run.warnings),
        section(
            "Rank",
            "<p>The rank counts the independent waves in the incident field. Where it reaches the "
            "number of sources, more sources would improve the result.</p>",
            ranks,
        ),
        section(
            f"Virtual source {system.shape[0] // 2 + 1} of {system.shape[0]}",
            "<p>The point-spread function is the blur that correlation would leave. The slopes of "
            "its events are those of the waves that the virtual source can send.</p>",
            _shot(run),
        ),
    ]
    return page(f"MDD report: {run.names[2].name}", parts)
