"""Removing surface multiples from sea-bed data: dense receivers, and nodes that are far apart."""

import os
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

import deblendops as dbo
from deblendops import synthetic

from .measure import race, ratio, row

DT, SPEED = 0.004, 1500.0


class Line(NamedTuple):
    """Shots at the receivers' spacing. The first receiver lies under the shot `first`."""

    pressure: np.ndarray
    velocity: np.ndarray
    truth: np.ndarray
    wavelet: np.ndarray  # the truth's
    dx: float
    first: int

    def deep_snr(self, green: np.ndarray) -> float:
        """Over the central half of the line, and below the reflection from the sea bed."""
        count, _, nt = self.truth.shape
        spectra = fft.rfft(green, 2 * nt) * fft.rfft(self.wavelet, 2 * nt) * DT
        middle, x = slice(count // 4, 3 * count // 4), self.dx * np.arange(count)
        deep = np.arange(nt) * DT > 0.18 + np.abs(x[:, None] - x)[..., None] / SPEED
        pair = self.truth, fft.irfft(spectra)[..., :nt]
        return dbo.snr(*((traces * deep)[middle, middle] for traces in pair))


def _lines() -> Iterator[tuple[str, Line]]:
    for depth in (60.0, 220.0):
        records = synthetic.seabed_survey(receivers=128, depth=depth)
        yield f"flat, {depth:g} m", Line(*records, synthetic.ricker(18, dt=DT), 15.0, 0)
    if (path := Path(os.environ.get("DEBLENDOPS_DATA", "")) / "seabed.npz").exists():
        with np.load(path) as file:
            fields = (file[name] for name in ("pressure", "velocity", "truth", "wavelet"))
            first = np.abs(file["source_x"] - file["receiver_x"][0]).argmin()
            yield "varying, 250 m", Line(*fields, float(file["dx"]), int(first))


def _up_down(line: Line, nodes: list[dbo.Wavefields]) -> np.ndarray:
    green, shots = np.zeros(line.truth.shape), len(line.pressure)
    for node, fields in enumerate(nodes):
        found = dbo.up_down_deconvolve(fields.down, fields.up, dt=DT, dx=line.dx).data
        offsets = np.arange(len(green)) - node + shots // 2
        inside = (offsets >= 0) & (offsets < shots)
        green[inside, node] = found[offsets[inside]]
    return green


def multiples() -> Iterator[str]:
    for name, line in _lines():
        grid, (p, v) = {"dt": DT, "dx": line.dx}, line[:2]
        covered = slice(line.first, line.first + p.shape[1])
        with warnings.catch_warnings(action="ignore"):
            fields = dbo.decompose(p, v, **grid)
            nodes = [dbo.decompose(p[:, i], v[:, i], **grid) for i in range(p.shape[1])]
            yield row(f"{name}: up/down", line.deep_snr(_up_down(line, nodes)), "dB")
            found = {
                "MDD": dbo.mdd(fields.down, fields.up, **grid),
                "reciprocal": dbo.mdd(
                    fields.down, fields.up, **grid, reciprocity=True, speed=SPEED
                ),
            }
            for step in (8, 16):
                used = np.arange(step // 2, p.shape[1], step)
                places = line.dx * (line.first + used)
                result = dbo.node_mdd(p[:, used], v[:, used], **grid, positions=places)
                found[f"node_mdd, 1 in {step}"] = replace(
                    result, data=result.data[covered, covered]
                )
        for method, result in found.items():
            detail = f"dB, expected {result.expected_snr:.1f}"
            yield row(f"{name}: {method}", line.deep_snr(result.data), detail)


def slopes() -> Iterator[str]:
    for slope in (0, 3, 6, 9, 11):
        records = synthetic.node_line(shots=128, depth=250, slope=slope, nt=448)
        line = Line(*records[:2], records.response, synthetic.ricker(18, dt=DT), 12.5, 0)
        with warnings.catch_warnings(action="ignore"):
            found = dbo.node_mdd(*records[:2], dt=DT, dx=12.5, positions=records.positions)
        detail = f"dB, expected {found.expected_snr:.1f}"
        yield row(f"{slope} degrees", line.deep_snr(found.data), detail)


def _along(gather: np.ndarray) -> np.ndarray:
    """(sources, receivers, time) over flat layers, as a view of the gather of all offsets."""
    count = (len(gather) + 1) // 2
    return sliding_window_view(gather, count, axis=0)[::-1].swapaxes(1, 2)


def long_lines() -> Iterator[str]:
    """The SNR is that of the middle half of the virtual sources, out to the limit on the offset."""
    earth = synthetic.Layers(
        [210, 380, 560], velocities=[1500, 1700, 2000, 2300], densities=[1000, 1700, 1400, 2100],
        free_surface=True,
    )  # fmt: skip
    wavelet, dx, limit, longest = synthetic.ricker(18, dt=DT), 12.5, 400.0, 1280
    at = np.c_[dx * np.arange(1 - longest, longest), np.full(2 * longest - 1, 200)]
    options: dict[str, Any] = {"wavelet": wavelet, "dt": DT, "nt": 320}
    parts = "down", "up", "total", "velocity"
    gathers = [earth.record([(0, 7)], at, part=part, **options)[0] for part in parts]
    truth = earth.below(200).record([(0, 200)], at, source="down", part="up", **options)[0]
    near = np.arange(-round(limit / dx), round(limit / dx) + 1)
    deep = np.arange(320) * DT > 0.18 + dx * np.abs(near)[:, None] / SPEED

    def solved(method: str, count: int) -> np.ndarray:
        down, up, p, v = (_along(x[longest - count : longest + count - 1]) for x in gathers)
        common = {"dt": DT, "dx": dx, "max_offset": limit}
        if method == "mdd":
            return dbo.mdd(down, up, **common).data
        used = np.arange(4, count, 8)
        return dbo.node_mdd(p[:, used], v[:, used], positions=dx * used, **common).data

    for method, rounds in ("mdd", 3), ("node_mdd", 1):
        found: dict[int, np.ndarray] = {}

        def kept(count: int, method: str = method, found: dict[int, np.ndarray] = found) -> None:
            rows = np.arange(count // 4, 3 * count // 4)[:, None]
            found[count] = solved(method, count)[rows, rows + near]

        longer, half, usual = race(
            *(partial(kept, longest // n) for n in (1, 2, 10)), rounds=rounds
        )
        yield ratio(f"{method}: time for 1280 over that for 128", longer, usual)
        yield ratio("  and over that for 640", longer, half)
        for count, green in found.items():
            shaped = synthetic.convolve(green, wavelet, dt=DT) * deep
            wanted = np.broadcast_to(truth[longest - 1 + near] * deep, shaped.shape)
            yield row(f"  {count} places", dbo.snr(wanted, shaped), "dB")
