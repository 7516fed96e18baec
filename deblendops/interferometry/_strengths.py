"""Find the shots of one node's gather that are stronger or weaker than those around them.

Over flat layers a trace's energy changes smoothly with the shot's position. A shot's own strength
shows as a departure from that, which is the same early and late, and on both sensors.
"""

from __future__ import annotations

import numpy as np

_NEIGHBOURS = 15  # shots along a line, and twice as many over an area
_UNEVEN, _ODD = 0.004, 0.15  # departures in log amplitude: the usual one, and any one
_FAINT = 1e-6  # of the loudest trace's energy


def agreed(departures: np.ndarray) -> np.ndarray:
    """The size of the least of several measures, or zero where their signs differ."""
    return np.asarray(np.maximum(departures.min(axis=0), -departures.max(axis=0)).clip(0))


def _departures(logs: np.ndarray, points: np.ndarray, near: np.ndarray) -> np.ndarray:
    """Of (measures, traces) from a parabola through the `near` traces, fitted robustly."""
    x = points[near] - points[:, None]
    x /= np.abs(x).max(axis=(1, 2), keepdims=True) + 1e-9
    x = np.insert(x, 0, 1, axis=2)
    terms = np.stack([x[..., i] * x[..., j] for i in range(x.shape[2]) for j in range(i + 1)], 1)
    weights = np.ones_like(logs)
    for _ in range(3):
        weighted = terms * weights[:, near][:, :, None]
        gram = weighted @ terms.swapaxes(1, 2) + 1e-9 * np.eye(terms.shape[1])
        left = logs - np.linalg.solve(gram, weighted @ logs[:, near, None])[..., 0, 0]
        spread = 6 * np.median(np.abs(left)[:, near], axis=2) + 0.02
        weights = 1 / (1 + (left / spread) ** 4)
    return np.asarray(left)


def strengths(gather: np.ndarray, points: np.ndarray) -> np.ndarray:
    """For (sensors, traces, time): what to divide each trace by; all ones if the shots are even."""
    from scipy.spatial import KDTree

    time, found = np.linspace(0, 1, gather.shape[-1]), np.ones(len(points))
    # The ends are faded, since an arrival that leaves the record would look like a weaker shot.
    windows = np.array([1 - time, time**4 * (1 - time)]) * (1 - time)
    energies = np.einsum("snt,snt,wt->wsn", gather, gather, windows).reshape(-1, len(points))
    heard = np.all(energies > _FAINT * energies.max(axis=1, keepdims=True), axis=0)
    if np.count_nonzero(heard) < 2 * (count := _NEIGHBOURS * points.shape[1]):
        return found
    near = KDTree(points[heard]).query(points[heard], count)[1]
    left = _departures(np.log(energies[:, heard]) / 2, points[heard], near)
    # Near the node the early measure has a cusp, and far from it the late one is noisy.
    smoothest = np.median(np.abs(left)[:, near], axis=2).argmin(axis=0)
    odd = agreed(left) > np.maximum(_ODD, 8 * np.median(np.abs(left)[:, near], axis=2).min(axis=0))
    uneven = np.median(agreed(left)) > _UNEVEN
    found[heard] = np.exp(left[smoothest, np.arange(len(near))] * (odd | uneven))
    return found
