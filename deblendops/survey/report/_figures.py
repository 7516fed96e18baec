"""The report's pictures."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import fft
from scipy.signal.windows import tukey

from ... import plotting
from ..._acquisition import Acquisition
from ..._metrics import GOOD, POOR
from ..geometry import Survey
from ._judgement import Judgement, worst
from ._run import AreaViews, Gather
from ._summary import RunSummary

_MOST_DOTS = 30_000
FEW = 4  # receivers, as the components of one node, make no picture


def _figure(height: float) -> Figure:
    return Figure(figsize=(11, height), layout="constrained")


def _dots(ax: Axes, numbers: np.ndarray, values: np.ndarray, what: str, ylabel: str) -> None:
    """Keys of several fields do not lie along a line, and are counted instead."""
    plain = numbers.ndim == 1
    some = slice(None, None, len(values) // _MOST_DOTS + 1)
    ax.plot((numbers if plain else np.arange(len(numbers)))[some], values[some], ".")
    ax.set(xlabel=what if plain else f"{what} index", ylabel=ylabel)
    ax.locator_params(axis="x", integer=True)


def expected(judgement: Judgement, summary: RunSummary) -> Figure:
    """The map of the SNR, beside its sums by shot and by receiver."""
    figure, judged = _figure(4.6), np.flatnonzero(~np.isnan(judgement.receivers))
    if len(summary.receivers) == 1:
        figure.set_figheight(3)
        _dots(figure.subplots(), summary.shots, summary.shot_snr, "Shot", "Expected SNR (dB)")
        return figure
    axes = figure.subplot_mosaic("ms;mr")
    image = axes["m"].imshow(
        judgement.map[judged].clip(-99, 99), cmap="RdYlBu", vmin=0, vmax=GOOD + POOR, aspect="auto",
        interpolation="nearest", extent=(-0.5, len(judgement.shots) - 0.5, len(judged) - 0.5, -0.5),
    )  # fmt: skip
    ticks = np.unique(np.linspace(0, len(judged) - 1, 8).astype(int))
    axes["m"].set_yticks(ticks, map(str, judged[ticks]))
    axes["m"].set(xlabel="Shot index", ylabel="Receiver index")
    figure.colorbar(image, ax=axes["m"], label="Expected SNR (dB)", extend="both")
    _dots(axes["s"], summary.shots, summary.shot_snr, "Shot", "dB")
    _dots(axes["r"], summary.receivers, summary.receiver_snr, "Receiver", "dB")
    return figure


def by_place_and_time(judgement: Judgement, summary: RunSummary, plan: Acquisition) -> Figure:
    """A map of the shots, and the SNR against time."""
    figure = _figure(4.4)
    left, right = figure.subplots(1, 2)
    shown = np.union1d(
        np.arange(0, plan.nshots, plan.nshots // _MOST_DOTS + 1), worst(judgement.shots, 100)
    )
    if plan.positions is not None and plan.positions.ndim == 2:
        x, y = (plan.positions - np.median(plan.positions, axis=0)).T
        left.set(
            xlabel="x from the middle (m)",
            ylabel="y from the middle (m)",
            aspect="equal",
            adjustable="datalim",
        )
        reach = 2 * np.quantile(np.hypot(x, y), 0.9)  # stray coordinates are left out
        shown = shown[np.hypot(x, y)[shown] <= reach]
    else:
        x = np.arange(plan.nshots) if plan.positions is None else plan.positions
        y = np.unique(plan.lines, return_inverse=True)[1] + 1
        left.set(xlabel="Shot position or number", ylabel="Line")
        left.locator_params(axis="y", integer=True, min_n_ticks=1)
    values = judgement.shots[shown].clip(-99, 99)
    low, high = np.nanquantile(np.r_[values, judgement.typical], (0.01, 0.99))
    dots = left.scatter(
        x[shown], y[shown], c=values, s=np.clip(2e4 / len(shown), 1, 30), linewidths=0,
        cmap="viridis", vmin=min(low, high - POOR), vmax=high,
    )  # fmt: skip
    figure.colorbar(dots, ax=left, label="Expected SNR of each shot (dB)", extend="both")
    right.plot(plan.dt * np.arange(len(summary.time_snr)), summary.time_snr.clip(-POOR, 3 * GOOD))
    for level, colour in ((POOR, "tab:red"), (GOOD, "tab:green")):
        right.axhline(level, color=colour, linestyle=":", linewidth=1)
    if summary.trusted_until is not None:
        right.axvline(summary.trusted_until, color="tab:red", label="Not to be trusted from here")
        right.legend()
    right.set(xlabel="Time (s)", ylabel="Expected SNR of all traces (dB)")
    return figure


def kept(summary: RunSummary, dt: float) -> Figure:
    figure = _figure(3.2)
    left, right = figure.subplots(1, 2, sharey=True)
    left.plot(dt * np.arange(len(summary.time_kept)), 100 * summary.time_kept)
    left.set(xlabel="Time (s)", ylabel="Amplitude kept (%)", ylim=(0, 120))
    right.plot(summary.frequencies, 100 * summary.frequency_kept)
    right.set(xlabel="Frequency (Hz), with all times weighted alike")
    for ax in (left, right):
        ax.grid(alpha=0.3)
    return figure


def areal(views: AreaViews, dt: float) -> Figure:
    figure = _figure(6)
    axes = figure.subplot_mosaic("a12;b12", width_ratios=(2, 1, 1))
    limit = np.nanpercentile(np.abs(views.slices[1]), 99) or 1
    for key, name, values in zip("ab", ("Before", "After"), views.slices, strict=True):
        axes[key].imshow(values, cmap="gray", vmin=-limit, vmax=limit, aspect="auto")
        axes[key].set(title=f"{name}, at {views.time:.2f} s", xlabel="Shot point", ylabel="Line")
    shown = dict(zip(("Crossline before", "Crossline after"), views.crossline, strict=True))
    plotting.gathers(
        shown, dt=dt, xlabel="Line", gain=views.crossline[1], axes=[axes["1"], axes["2"]]
    )
    return figure


def panels(gather: Gather, dt: float, across: str, error: np.ndarray | None = None) -> Figure:
    shown = {
        "Before": gather.before,
        "After": gather.after,
        "Removed": gather.before - gather.after,
    }
    if error is not None:
        shown["Expected error"] = error
    figure = _figure(5)
    axes = figure.subplots(1, len(shown), sharey=True)
    plotting.gathers(shown, dt=dt, x=gather.places, xlabel=across, gain=gather.after, axes=axes)
    if error is not None:
        image = axes[3].images[0]
        image.set(cmap="Reds", clim=(0, image.get_clim()[1] / 2.5))
    for ax in axes:
        ax.locator_params(axis="x", integer=True, nbins=4)
    return figure


def spectra(gathers: list[Gather], dt: float) -> Figure:
    figure = _figure(3.2)
    for gather, ax in zip(
        gathers, figure.subplots(1, len(gathers), sharey=True, squeeze=False)[0], strict=True
    ):
        before, after = gather.before, gather.after
        taper = tukey(before.shape[1], 0.1)  # crosstalk that a trace's end cuts off is broadband
        powers = [
            np.mean(np.abs(fft.rfft(taper * x)) ** 2, 0) for x in (before, after, before - after)
        ]
        for name, power in zip(("Before", "After", "Removed"), powers, strict=True):
            decibels = 10 * np.log10(power / (powers[0].max() or 1) + 1e-9)
            ax.plot(fft.rfftfreq(before.shape[1], dt), decibels, label=name, linewidth=1)
        ax.set(title=gather.title.partition(":")[0], xlabel="Frequency (Hz)")
    figure.axes[0].set_ylabel("Power (dB)")
    figure.axes[0].legend()
    return figure


def convergence(summary: RunSummary) -> Figure:
    figure = _figure(3.2)
    left, *others = figure.subplots(1, 1 + (len(summary.receivers) > 1), squeeze=False)[0]
    plotting.convergence({"All receivers": np.maximum(summary.misfit, 1e-12)}, ax=left)
    for right in others:
        _dots(right, summary.receivers, summary.receiver_misfit, "Receiver", "Relative misfit")
        right.set_ylim(0, 1.1 * summary.receiver_misfit.max() or 1)
    return figure


def findings(summary: RunSummary) -> Figure | None:
    """By receiver and by shot, where anything was found."""
    curves = []
    if (found := summary.found) is not None:
        faults = {
            "Spikes": found.spikes, "Clipped samples": found.clipped, "Offset": found.offset,
            "Swell (RMS)": found.swell, "Tail (samples)": found.tail,
        }  # fmt: skip
        curves = [
            (summary.receivers, v, "Receiver", k)
            for k, v in faults.items()
            if v.any() and len(v) > 1
        ]
        if np.ptp(found.strengths):
            curves.append((summary.shots, found.strengths, "Shot", "Strength"))
        if found.departures.size:
            curves.append((summary.shots, 1e3 * found.statics, "Shot", "Static (ms)"))
            curves.append(
                (summary.shots, 100 * found.departures, "Shot", "Signature's departure (%)")
            )
        for crew in found.crews:
            curves.append(
                (crew.times[1:], np.diff(crew.times), "Time (s)", "Other crew's interval (s)")
            )
        for order, levels in enumerate(found.harmonics.T, 2):
            curves.append((summary.shots, 100 * levels, "Shot", f"Harmonic {order} (%)"))
    if summary.shifts.any():
        curves.append((summary.shots, 1e3 * summary.shifts, "Shot", "Added to the time (ms)"))
    if not curves:
        return None
    rows = -(-len(curves) // 3)
    figure = _figure(2.6 * rows)
    for i, curve in enumerate(curves, 1):
        _dots(figure.add_subplot(rows, 3, i), *curve)
    return figure


def firing(survey: Survey, counts: np.ndarray) -> Figure:
    """`counts` are the samples at each fold from 1 on."""
    plan, figure = survey.plan, _figure(3.2)
    order = np.lexsort((plan.times, plan.groups))
    gaps, duration = np.diff(plan.times[order]), plan.acquisition.nt * plan.acquisition.dt
    close = (np.diff(plan.groups[order]) == 0) & (gaps < duration)
    left, right = figure.subplots(1, 2)
    left.bar(np.arange(1, len(counts) + 1), 100 * counts / counts.sum())
    left.set(xlabel="Fold (shots sounding at once)", ylabel="Share of the record (%)")
    left.locator_params(axis="x", integer=True)
    shots = survey.numbers(plan.shots)[order][1:][close]
    _dots(right, shots, gaps[close], "Shot", "Time since the shot before (s)")
    return figure
