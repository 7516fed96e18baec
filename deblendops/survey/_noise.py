"""Virtual shots from continuous records of ambient noise."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import fft

from .. import _checks, _threads
from .._toolkit import band_bins, fft_length, lag_axis
from .._warning import StationWarning
from ..interferometry import _STATION_FAULTS, MDDResult, NoiseStack
from . import formats, runs
from ._grids import shares
from ._noise_windows import Evening, Windows
from ._virtual_shots import ShotWriter
from .formats import Key, PathLike
from .geometry import VirtualShots, continuous, listing
from .runs import Progress

_LONGER = 6  # a window over the virtual shots, by default


def noise_file(
    records: PathLike,
    output: PathLike,
    *,
    nt: int = 500,
    method: str = "correlation",
    sources: str | Sequence[int] | None = None,
    window: float | None = None,
    normalise: str = "window",
    whiten: bool = False,
    band: tuple[float, float] | None = None,
    two_sided: bool = False,
    dx: float | None = None,
    damping: str | float = "auto",
    receiver_key: Key = "auto",
    dt: float | None = None,
    max_memory: str | int | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    stations: PathLike | None = None,
    robust: bool = True,
) -> MDDResult:
    """Make virtual shots from noise of any duration, through `deblendops.NoiseStack`.

    Parameters
    ----------
    records
        A file or a folder of continuous records, which may have gaps and late starts. Without start
        times in the headers, each field record is taken by itself.
    output
        The virtual shots, with headers as from `mdd_file`.
    nt, two_sided, band, damping
        As for `deblendops.mdd`.
    method
        ``"correlation"`` uses all the time that each pair of receivers shares. ``"mdd"`` uses the
        time that all share, and needs `sources`.
    sources
        The numbers of the receivers that become virtual sources, as ``"1-20,25"`` or a list; all by
        default. For MDD the noise must pass these on its way to the others, which get the result.
    window
        Seconds; six times `nt` by default. Windows overlap by half, and lose their mean and trend.
    normalise
        ``"window"`` gives each window the same energy, ``"running"`` divides by a running mean of
        the amplitude, ``"onebit"`` keeps the sign, and ``"none"`` does nothing.
    whiten
        Flatten each window's spectrum. For MDD all receivers share these weights and those of
        `normalise`, which keeps their amplitudes true; so it does not take ``"onebit"``.
    dx
        For MDD, as for `mdd_file`.
    receiver_key, dt, max_memory, overwrite
        As for `deblend_file`.
    progress
        Called with the windows done and their total.
    stations
        A table of stations, or StationXML, that says where the receivers stand. SAC and nodal
        SEG-D say so themselves, and StationXML among the `records` is found.
    robust
        Weigh down windows with glitches or earthquakes, as `deblendops.NoiseStack` does.

    Returns
    -------
    MDDResult
        For correlation, the mean over the windows, without a damping or a misfit.
    """
    solve = _checks.choice(method, "method", ("correlation", "mdd")) == "mdd"
    evening, nt = Evening(normalise, whiten, solve), _checks.count(nt, "nt")
    if solve and sources is None:
        raise ValueError("MDD needs --sources: the receivers that the noise passes first")
    if not solve and (dx is not None or damping != "auto"):
        raise ValueError("--dx and --damping go with --method mdd")
    with (
        runs.claimed(output, filter(None, (records, stations)), overwrite) as claim,
        formats.opened(records, dt, claim.scratch, stations) as opened,
    ):
        formats.require_true_name(claim.target, opened.format.kind)
        data, receivers, timeline = continuous(opened, receiver_key)
        chosen = _chosen(sources, labels := receivers.labels)
        rows, columns = np.flatnonzero(chosen), np.flatnonzero(~(chosen & solve))
        size = _LONGER * nt
        if window is not None:
            size = _checks.count(round(_checks.positive(window, "window") / data.dt), "window", 0)
        if size < nt:
            raise ValueError(f"the window of {window} s must be longer than the {nt} samples of nt")
        if not columns.size:
            raise ValueError("MDD needs receivers other than the --sources")
        _require_room((len(rows), len(columns), size), band, data.dt, max_memory)
        examples = np.array(
            [track.alive().traces[:1].tolist() or track.traces[:1] for track in timeline.tracks]
        )[:, 0]
        shots = VirtualShots(
            data, examples[rows], labels[rows], formats.positions("fldr", "shot key")
        )
        lags, channels = lag_axis(nt, two_sided), labels[columns] if receivers.renumbered else None
        writer = ShotWriter(shots, len(rows), data, examples[columns], lags, channels)
        weights = shares(data, examples[rows]).weights if solve and dx is None else dx
        windows = Windows(data, timeline, size, together=solve)
        stack = NoiseStack(dt=data.dt, band=band, robust=robust)
        stack._detrends = False  # that is done before the windows are evened out
        if band is not None:
            evening = replace(evening, band=(band[0] * data.dt, max(band[1] * data.dt, 1e-9)))
        with _threads.single_threaded_blas():
            even = (evening(traces, nt) for traces in windows.read(progress))
            stack.extend((traces[rows], traces[columns]) for traces in even)
        for note in (*data.notes, *timeline.notes, *windows.notes(labels), *writer.notes):
            _checks.warn(note)
        with _checks.collected_warnings() as notes:
            if weights is not None:
                result = stack.mdd(dx=weights, damping=damping, nt=nt, two_sided=two_sided)
            else:
                traces = stack.correlate(nt=nt, two_sided=two_sided)
                traces /= np.where(stack.coverage > 0, stack.coverage, 1)[..., None]
                times = (np.arange(traces.shape[-1]) - writer.lags[1]) * data.dt
                frequencies = fft.rfftfreq(size, data.dt)
                result = MDDResult(traces, times, band or (0.0, 0.5 / data.dt), frequencies)
        for said in notes:
            if not isinstance(said, StationWarning):
                _checks.warn(str(said))
        for fault, (first, second) in stack.faults.items():
            named = np.union1d(rows[first], columns[second])
            if (named := named[windows.shared.diagonal()[named] > 0]).size:  # the rest are named
                _checks.warn(f"receiver(s) {listing(labels[named])} {_STATION_FAULTS[fault]}")
        weighed = {windows.starts[i] * data.dt: share for i, share in stack.weighed_down.items()}
        result = replace(result, weighed_down=weighed)
        with claim.writing() as file:
            file.write(writer.layout.head)
            for row, gather in enumerate(result.data):
                file.write(writer.encoded(row, gather).data)
    return result


def _chosen(sources: str | Sequence[int] | None, labels: np.ndarray) -> np.ndarray:
    if sources is None:
        return np.ones(len(labels), bool)
    text = sources if isinstance(sources, str) else ",".join(map(str, sources))
    numbers = labels if labels.ndim == 1 else np.arange(1, len(labels) + 1)
    chosen = np.zeros(len(numbers), bool)
    for part in text.split(","):
        found = re.fullmatch(r"\s*(\d{1,12})(?:\s*-\s*(\d{1,12}))?\s*", part)
        own = found and (numbers >= int(found[1])) & (numbers <= int(found[2] or found[1]))
        if own is None or not np.any(own):
            raise ValueError(
                f"--sources takes numbers and ranges such as 1-20,25, and {part[:40]!r} names none "
                f"of the receivers {listing(numbers)}"
            )
        chosen |= own
    return chosen


def _require_room(
    shape: tuple[int, int, int],
    band: tuple[float, float] | None,
    dt: float,
    limit: str | int | None,
) -> None:
    """The sums, the solve's copies of them, and a batch of windows."""
    rows, columns, size = shape
    bins = band_bins(band, fft_length(2 * size - 1), dt)
    needed = 16 * (rows + columns) * ((bins.stop - bins.start) * (5 * rows + 40) + 4 * size)
    if needed > runs.parse_size(limit):
        raise ValueError(
            f"the stack needs --max-memory {needed // 2**20 + 1}M: or give fewer --sources, a "
            "narrower --band or a shorter --window"
        )
