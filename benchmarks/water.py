"""Removing surface multiples from sea-bed data: dense receivers, and nodes that are far apart."""

import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

import deblendops as dbo
from deblendops import synthetic

from .measure import row

DT, SPEED = 0.004, 1500.0


class Line(NamedTuple):
    """Shots at the receivers' spacing. The first receiver lies under the shot `first`."""

    pressure: np.ndarray
    velocity: np.ndarray
    truth: np.ndarray
    wavelet: np.ndarray  # the truth's
    dx: float
    depth: float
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
        yield f"flat, {depth:g} m", Line(*records, synthetic.ricker(18, dt=DT), 15.0, depth, 0)
    if (path := Path(os.environ.get("DEBLENDOPS_DATA", "")) / "seabed.npz").exists():
        with np.load(path) as file:
            fields = (file[name] for name in ("pressure", "velocity", "truth", "wavelet"))
            first = np.abs(file["source_x"] - file["receiver_x"][0]).argmin()
            yield "varying, 250 m", Line(*fields, float(file["dx"]), 250.0, int(first))


def _up_down(line: Line, nodes: list[dbo.Wavefields]) -> np.ndarray:
    green, shots = np.zeros(line.truth.shape), len(line.pressure)
    for node, fields in enumerate(nodes):
        found = dbo.up_down_deconvolve(fields.down, fields.up, dt=DT, dx=line.dx).data
        offsets = np.arange(len(green)) - node + shots // 2
        inside = (offsets >= 0) & (offsets < shots)
        green[inside, node] = found[offsets[inside]]
    return green


def _source_side(line: Line, nodes: list[dbo.Wavefields], step: int, **options: Any) -> np.ndarray:
    """Down/down deconvolution over the shots (Wapenaar, Ravasi and Bagaini, 2025).

    The downgoing field D is its direct wave, less D convolved with the response at the surface.
    The nodes give the equations, and the shots are the virtual sources.
    """
    used, (shots, count, nt) = slice(step // 2, None, step), line.pressure.shape
    down = np.array([fields.down for fields in nodes[used]])
    offsets = line.dx * (np.arange(shots) - line.first - np.arange(count)[used, None])
    ends = np.hypot(offsets, line.depth)[..., None] / SPEED + 0.22
    direct = down * np.clip((ends - DT * np.arange(nt)) / 0.04, 0, 1).astype(down.dtype)
    green = dbo.mdd(down, direct - down, dt=DT, dx=line.dx, **options).data
    f, k = fft.rfftfreq(2 * nt, DT) + 1e-6, fft.fftfreq(2 * shots, line.dx)[:, None]
    cosines = np.sqrt((1 - (k * SPEED / f) ** 2).clip(0))
    lowering = np.exp(2j * np.pi * f * cosines * line.depth / SPEED) * (5 * cosines - 1.25).clip(
        0, 1
    )
    for _ in range(2):  # both ends go down from the surface to the nodes
        green = fft.irfft2(fft.rfft2(green.swapaxes(0, 1), (2 * shots, 2 * nt)) * lowering)
        green = green[:, line.first : line.first + count, :nt]
    return green.swapaxes(0, 1)


def multiples() -> Iterator[str]:
    sparse = {"reciprocity": True, "method": "iterative", "sparsity": 0.01, "niter": 40}
    for name, line in _lines():
        grid, (p, v) = {"dt": DT, "dx": line.dx}, line[:2]
        with warnings.catch_warnings(action="ignore"):
            fields = dbo.decompose(p, v, **grid)
            nodes = [dbo.decompose(p[:, i], v[:, i], **grid) for i in range(p.shape[1])]
            symmetric = {"reciprocity": True, "speed": SPEED}
            found = {
                "MDD": dbo.mdd(fields.down, fields.up, **grid).data,
                "reciprocal MDD": dbo.mdd(fields.down, fields.up, **grid, **symmetric).data,
                "up/down, node by node": _up_down(line, nodes),
                "source side, every 8th node, reciprocal": _source_side(
                    line, nodes, 8, reciprocity=True
                ),
                "the same, and sparse": _source_side(line, nodes, 8, **sparse),
                "the same, every 4th node": _source_side(line, nodes, 4, **sparse),
            }
        for method, green in found.items():
            yield row(f"{name}: {method}", line.deep_snr(green), "dB")
