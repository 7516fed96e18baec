"""Gathers of simple events, and firing plans to blend them with."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, ndimage

from solvers import _arrays

from .. import _checks
from .._acquisition import Acquisition
from ._wavelets import ricker_at

DT = 0.004
_VELOCITY, _WATER = 2000.0, 1500.0
_REFLECTORS = ((350.0, 0.05, 1.0), (700.0, -0.08, -0.9), (1100.0, 0.0, 0.8))  # depth, dip, strength
_DIFFRACTORS = ((0.3, 520.0, 0.35), (0.7, 880.0, -0.35))  # place along the line, depth, strength


def gather(
    events: str = "hyperbolas", *, shots: int = 64, nt: int = 400, frequency: float = 25.0
) -> np.ndarray:
    """Return a (shots, nt) gather at 4 ms: three ``"hyperbolas"``, or ``"crossing"`` events."""
    x = np.linspace(-1, 1, _checks.count(shots, "shots"))[:, None]
    if _checks.choice(events, "events", ("hyperbolas", "crossing")) == "hyperbolas":
        curves = [np.hypot(apex, bend * x) for apex, bend in ((0.2, 0.2), (0.45, 0.3), (0.7, 0.33))]
    else:
        curves = [0.3 + 0.13 * x, 0.35 - 0.1 * x, 0.6 + 0 * x, np.hypot(0.55, 0.3 * (x + 0.4))]
    t = np.arange(_checks.count(nt, "nt")) * DT
    traces = sum((-0.85) ** i * ricker_at(t - nt * DT * c, frequency) for i, c in enumerate(curves))
    return np.asarray(traces, np.float32)


def reflections(
    shots: ArrayLike, receivers: ArrayLike, *, nt: int = 500, frequency: float = 23.0
) -> np.ndarray:
    """Return (shots, receivers, nt) at 4 ms over three reflectors and two diffractors, 2000 m/s.

    `shots` and `receivers` are surface positions in metres, each (count,) or (count, 2).
    """
    source, receiver = (_points(p, n) for p, n in ((shots, "shots"), (receivers, "receivers")))
    low, high, t = source.min(axis=0), source.max(axis=0), np.arange(nt) * DT
    out = np.zeros((len(source), len(receiver), _checks.count(nt, "nt")), np.float32)
    for traces, place in zip(out, source, strict=True):
        events = []
        for depth, dip, strength in _REFLECTORS:
            normal, anchor = np.array([-np.sin(dip), 0, np.cos(dip)]), (low + high) / 2
            image = place + 2 * ((anchor - place) @ normal + depth * normal[2]) * normal
            events.append((np.linalg.norm(receiver - image, axis=1), strength))
        for share, depth, strength in _DIFFRACTORS:
            point = low + share * (high - low) + [0, 0, depth]
            down = np.linalg.norm(place - point)
            events.append((down + np.linalg.norm(receiver - point, axis=1), strength))
        for path, strength in events:
            arrival, size = path[:, None] / _VELOCITY, strength * np.sqrt(700 / path[:, None])
            near = slice(*np.searchsorted(t, [arrival.min() - 0.2, arrival.max() + 0.2]))
            traces[:, near] += size * ricker_at(t[near] - arrival, frequency)
    return out


def _points(positions: ArrayLike, name: str) -> np.ndarray:
    places = _checks.real_array(positions, name)
    if places.ndim == 0 or places.shape[1:] not in ((), (2,)):
        raise ValueError(f"{name} must be (count,) or (count, 2), not {places.shape}")
    places = places.reshape(len(places), -1).astype(float)
    return np.pad(places, ((0, 0), (0, 3 - places.shape[1])))


def blended_survey(
    *,
    shots: int = 96,
    receivers: int | None = None,
    nt: int = 500,
    fold: float = 2.0,
    dither: float = 0.5,
    seed: int = 0,
) -> tuple[np.ndarray, Acquisition]:
    """Return unblended shots, and a plan that fires them into one continuous record.

    Shots and receivers are 12.5 m apart. On average `fold` shots overlap, and each firing time is
    moved at random by up to `dither` shot intervals. Without `receivers` there is no such axis.
    """
    positions = 12.5 * np.arange(_checks.count(shots, "shots"))
    offsets = 12.5 * (np.arange(receivers or 1) - (receivers or 1) // 2)
    data = reflections(positions, positions.mean() + offsets, nt=nt)
    plan = _continuous(positions, nt, fold, dither, seed)
    return data[:, 0] if receivers is None else data, plan


def _continuous(
    positions: np.ndarray, nt: int, fold: float, dither: float, seed: int
) -> Acquisition:
    count = len(positions)
    slots = np.arange(count) + np.random.default_rng(seed).uniform(-dither, dither, count)
    times = np.round((slots - slots.min()) * nt / _checks.positive(fold, "fold")) * DT
    return Acquisition(times, DT, nt, positions=positions)


def node_survey(
    *,
    shots: int = 120,
    receivers: int | None = None,
    nt: int = 1250,
    water_depth: float = 250.0,
    fold: float = 2.0,
    dither: float = 0.5,
    seed: int = 0,
) -> tuple[np.ndarray, Acquisition]:
    """Return the raw gather of a node on the sea bed, and a plan as from `blended_survey`.

    The direct wave and its echoes in the water come first. Then reflections fade by spreading and
    absorption, to about 80 dB under the direct wave after five seconds. Shots and nodes are 20 m
    apart, and `seed` draws the layers as well as the firing times.

    Examples
    --------
    >>> import numpy as np, deblendops as dbo
    >>> shots, plan = dbo.synthetic.node_survey()
    >>> bool(20 * np.log10(np.abs(shots).max() / shots[:, -200:].std()) > 80)
    True
    """
    rng, depth = np.random.default_rng([seed, 1]), _checks.positive(water_depth, "water_depth")
    positions = 20.0 * np.arange(_checks.count(shots, "shots"))
    nodes = 0.45 * positions[-1] + 20.0 * (np.arange(receivers or 1) - (receivers or 1) // 2)
    offsets, dive = positions[:, None] - nodes, depth / _WATER
    # Each event's vertical time, RMS velocity, strength and inverse quality factor.
    events = [((2 * n + 1) * dive, _WATER, (-0.35) ** n, 0.0) for n in range(5)]
    for vertical in np.arange(dive + 0.25, _checks.count(nt, "nt") * DT + 1, 0.14):
        strength = rng.choice([-1, 1]) * rng.uniform(0.04, 0.16)
        events.append((vertical + rng.uniform(0, 0.1), _WATER + 320 * vertical, strength, 1 / 180))
    size = fft.next_fast_len(nt + int(np.abs(offsets).max() / _WATER / DT) + 500, real=True)
    f = fft.rfftfreq(size, DT)
    f = f[f < 90].astype(np.float32)
    spectra = np.zeros((*offsets.shape, len(f)), np.complex64)
    for vertical, speed, strength, loss in events:
        arrival = np.hypot(vertical, offsets / speed)[..., None]
        if arrival.min() < nt * DT + 0.5:
            spreading = dive * _WATER**2 / (arrival * speed**2)
            spectra += strength * spreading * np.exp(-np.pi * f * arrival * (loss + 2j))
    data = fft.irfft(spectra * ((f / 22) ** 2 * np.exp(-((f / 22) ** 2))), size)[..., :nt]
    data = np.asarray(data / _arrays.peak(data), np.float32)
    plan = _continuous(positions, nt, fold, dither, seed)
    return data[:, 0] if receivers is None else data, plan


def field_survey(
    *,
    shots: int = 80,
    receivers: int | None = None,
    nt: int = 750,
    events: int = 40,
    decay: float = 1.0,
    roughness: float = 0.06,
    fold: float = 2.0,
    dither: float = 0.5,
    seed: int = 0,
) -> tuple[np.ndarray, Acquisition]:
    """Return shots that are as imperfect as field data, and a plan as from `blended_survey`.

    `events` reflections and diffractions fade as time to the power of minus `decay`. Shots differ
    in strength, phase and place, and carry scattered energy that no neighbour shares; `roughness`
    is about the relative size of each. `seed` draws the earth, the wavelet, the spacing and the
    firing times.

    Examples
    --------
    >>> import deblendops as dbo
    >>> shots, plan = dbo.synthetic.field_survey()
    >>> 15 < dbo.snr(shots, dbo.deblend(dbo.blend(shots, plan), plan).data) < 35
    True
    """
    rng, count = np.random.default_rng([seed, 2]), _checks.count(shots, "shots")
    rough = _checks.positive(roughness, "roughness", or_zero=True)
    peak, spacing, length = rng.uniform(15, 36), rng.uniform(6, 25), _checks.count(nt, "nt") * DT
    places = np.arange(count) - rng.uniform(0, count) + rough / 2 * rng.standard_normal(count)
    offsets = spacing * (places[:, None] - np.arange(receivers or 1))
    f = fft.rfftfreq(2 * nt, DT).astype(np.float32)
    f = f[f < 3.2 * peak]
    spectra = np.zeros((*offsets.shape, len(f)), np.complex64)
    for _ in range(_checks.count(events, "events")):
        vertical, scattered = rng.uniform(0.1, 1) * length, rng.random() < 0.3
        apex = scattered * rng.uniform(offsets.min(), offsets.max())
        arrival = np.hypot(vertical, (offsets - apex) / (_WATER + 500 * vertical))
        size = rng.standard_normal() * (0.3 if scattered else 1) * arrival**-decay
        size *= (1 + 0.3 * np.sin(offsets / spacing / rng.uniform(3, 20) + apex)) * (
            arrival < 1.8 * length
        )
        turns = np.float32(-2 * np.pi) * arrival.astype(np.float32)[..., None] * f
        spectra += size.astype(np.float32)[..., None] * (np.cos(turns) + 1j * np.sin(turns))
    wavelet, (strength, phase) = (
        (f / peak) ** 2 * np.exp(-((f / peak) ** 2)),
        rough * rng.standard_normal((2, count, 1, 1)),
    )
    data = fft.irfft(spectra * wavelet * np.exp(strength + 0.5j * phase * f / peak), 2 * nt)[
        ..., :nt
    ]
    scatter = fft.irfft(
        fft.rfft(rng.standard_normal((*offsets.shape, 2 * nt)))[..., : len(f)] * wavelet**0.6,
        2 * nt,
    )
    envelope = np.sqrt(ndimage.gaussian_filter(data**2, (2, 1, 30)))
    data += rough * envelope * scatter[..., :nt] / scatter.std()
    data = np.asarray(data / (_arrays.peak(data) or 1), np.float32)
    plan = _continuous(spacing * np.arange(count), nt, fold, dither, seed)
    return data[:, 0] if receivers is None else data, plan


def grouped_survey(
    *,
    shots: int = 384,
    group: int = 8,
    spacing: float = 5.0,
    receivers: int = 128,
    nt: int = 512,
    max_delay: float = 2.0,
    seed: int = 0,
) -> tuple[np.ndarray, Acquisition]:
    """Return dense unblended shots, and a plan that fires adjacent ones in groups.

    The defaults are the geometry of Wapenaar et al. (2012), *Deblending by direct inversion*. The
    receivers are spread evenly along the line of shots.
    """
    index = np.arange(_checks.count(shots, "shots"))
    stations = (np.arange(_checks.count(receivers, "receivers")) + 0.5) / receivers
    data = reflections(spacing * index, spacing * shots * stations, nt=nt)
    times = np.round(np.random.default_rng(seed).uniform(0, max_delay, shots) / DT) * DT
    records = index // _checks.count(group, "group")
    return data, Acquisition(times, DT, nt, records=records, positions=spacing * index)
