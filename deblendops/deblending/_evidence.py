"""What the records, and an unfinished inversion, say about the model."""

from __future__ import annotations

import numpy as np

from .._order import medians
from ._layout import Layout
from ._spectrogram import cell_powers, cell_sums, frame_starts, power, spectra

_FRAME = 64
_RUN = 16  # shots over which an event is taken to be straight
# Shots apart, and the standard deviations that the evidence up to there must reach.
_LAGS = {1: 1.8, 2: 3.0, 3: 4.0, 4: 5.0}
_WEAKEST, _STRONGEST = 0.05, 10.0
_STEEP = 0.45  # the scatter of the trend's logarithm within a smoothing width
_APEX = 1.6  # a shot this much over a trend that is this much over its median stood on the receiver
_THROUGHOUT = 0.3  # share of a strength that must show away from the loudest arrival
_PERSISTENT = 0.25  # correlation between the powers of neighbouring shots
_PERIOD = 24  # samples; data of a longer period get windows twice as long


def stretch(records: np.ndarray) -> int:
    """By how much to lengthen windows and cells, from the RMS frequency of (..., samples)."""
    steps = np.diff(records)
    energy, change = float(np.vdot(records, records)), float(np.vdot(steps, steps))
    if not change:
        return 1
    period = 2 * np.pi * (energy / change) ** 0.5
    longest = max(records.shape[-1] // 1024, 1)
    return 2 ** int(np.clip(np.log2(min(2 * period / _PERIOD, longest)), 0, 3))


def balanced(residual: np.ndarray, cell: int) -> tuple[np.ndarray, float]:
    """The records with each cell scaled to unit RMS, and the RMS of the quiet ones."""
    sizes = np.sqrt(cell_powers(residual, cell))
    if not (sounding := sizes[sizes > 0]).size:
        return residual, 0.0
    quiet = float(np.partition(sounding, sounding.size // 5)[sounding.size // 5])
    gain = 1 / np.maximum(sizes, max(quiet, 1e-3 * sounding.max()))
    return residual * gain.repeat(cell, axis=-1)[..., : residual.shape[-1]], quiet


def crowding(residual: np.ndarray, level: float) -> float:
    """The weighted residual's size over the threshold, where it has energy.

    Near 1, all wavenumbers are alike in size: the rest of the signal is not sparse, and a slow
    descent through it would fit chance patterns.
    """
    powers = power(spectra(residual / level, _FRAME))
    return float(np.vdot(powers, powers) / (2 * powers.sum() or 1)) ** 0.5


def persists(shots: np.ndarray, cell: int) -> bool:
    """Whether the loud parts of (shots, receivers, samples) go on from one shot to the next.

    Those of signal do, and bursts of noise do not.
    """
    powers = cell_powers(shots, cell).sum(axis=1, dtype=float)
    return bool(np.vdot(powers[1:], powers[:-1]) > _PERSISTENT * np.vdot(powers, powers))


def outlasts(combed: np.ndarray, layout: Layout, dither: float, stretch: int) -> bool:
    """Whether events line up from shot to shot in (shots, receivers, samples) past the model.

    Crosstalk does so too, at periods that are long against the `dither`, so those are left out.
    """
    size = min(_FRAME * stretch, combed.shape[-1] // 2)
    order = np.argsort(layout.rows)
    rows, starts = layout.rows[order], frame_starts(combed.shape, size, size // 2)
    values = spectra(combed, size, starts[order].transpose(1, 2, 0))  # with the shots last
    values = values[int(max(0.8 * size / max(dither, 0.5), 1)) + 1 :]
    excess = variance = 0.0
    for lag, least in _LAGS.items():
        pairs = np.flatnonzero(rows[lag:] - rows[:-lag] == lag)
        if not (values.size and pairs.size):
            return False
        # On flat arrays this is one loop. Pairs that span two rows of them are passed over.
        products = np.conj(values)
        products.ravel()[:-lag] *= values.ravel()[lag:]
        products = (
            products[..., : pairs.size] if pairs[-1] < pairs.size else products.take(pairs, -1)
        )
        sums, chance = (cell_sums(x, _RUN) for x in (products, power(products)))
        # Receivers that are solved together share their chance patterns, so they count as one.
        excess += float((power(sums) - chance).sum()) / sums.shape[1]
        variance += float(np.sum(chance.sum(axis=1, dtype=float) ** 2)) / sums.shape[1] ** 2
        if excess <= least * variance**0.5:
            return False
    return True


def strengths(energies: np.ndarray, layout: Layout) -> np.ndarray:
    """Each shot's RMS over its neighbours', from (shots, receivers). Most receivers decide."""
    energies = energies[:, energies.any(axis=0)]
    if not energies.size:
        return np.ones(len(energies))
    logs = np.log(np.maximum(energies, 1e-12 * energies.max())) / 2
    smooth = layout.smoothed
    # The second pass follows peaks and the line's ends, and a misfire drags no neighbour down.
    trend = smooth(logs)
    trend = smooth(trend + np.clip(logs - trend, -1, 1))
    trend += smooth(np.clip(logs - trend, -0.7, 0.7))
    # Beside the receiver the offset alone changes a shot's size more than its strength could.
    steep = np.sqrt(smooth(trend**2) - smooth(trend) ** 2 + 1e-9) > _STEEP
    steep |= (trend > medians(trend.T) + np.log(_APEX)) & (logs > trend + np.log(_APEX))
    return np.exp(medians(np.where(steep, 0, logs - trend))).clip(_WEAKEST, _STRONGEST)


def throughout(logs: np.ndarray, cells: np.ndarray, layout: Layout) -> bool:
    """Whether the power by cell is as `logs` says away from each shot's loudest arrival too."""
    own = np.log(np.maximum(cells, 1e-12 * cells.max(), dtype=float)) / 2
    trend = layout.smoothed(own)
    away = np.abs(np.arange(own.shape[1]) - trend.argmax(axis=1)[:, None]) > 1
    shares = np.exp(trend) * away + 1e-300
    others = np.sum(shares * (own - trend), axis=1) / shares.sum(axis=1)
    return bool(others @ logs > _THROUGHOUT * logs @ logs)
