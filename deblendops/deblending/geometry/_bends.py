"""Straighten source lines that bow or fan out, so that they can be binned."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

_KNOTS = 6.0  # shot spacings between the knots of the bend, which is linear between them
_CONE = 0.45  # the steepest slope from one shot of a line to the next
_NEAREST = 12
_SOUND = 0.05  # a miss of the slope, beyond which a pair counts less: it may be of two lines
_STIFFNESS = 0.05  # the weight on keeping the lines' spacing
_SQUEEZE = 0.25  # the most RMS change of the lines' spacing; more would make lines of any points
_MOST_KNOTS = 4  # for each shot; beyond that the shots are no carpet


def straightened(places: np.ndarray, scale: float) -> np.ndarray:
    """Complex `places`, on lines about along the real axis, moved across it by a smooth bend.

    The bend is the one that best puts each shot level with the next one ahead of it.
    """
    from scipy.spatial import KDTree

    points = np.c_[places.real, places.imag]
    near = KDTree(points).query(points, k=min(_NEAREST, len(points)))[1]
    cells, shares = np.divmod((points - points.min(axis=0)) / (_KNOTS * scale), 1)
    shape = cells.max(axis=0).astype(int) + 2
    if np.prod(shape, dtype=float) > _MOST_KNOTS * len(places):
        return places
    corners = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
    knots = (cells.astype(int)[:, None] + corners) @ [shape[1], 1]
    weights = np.abs(1 - corners - shares[:, None]).prod(axis=2)
    bends = sparse.csr_array((weights.ravel(), knots.ravel(), 4 * np.arange(len(places) + 1)))
    apart = places[near] - places[:, None]
    over = np.nonzero(np.abs(apart.imag) > 2 * np.abs(apart.real) + scale / 4)
    squeezes = sparse.diags_array(1 / apart.imag[over]) @ (bends[near[over]] - bends[over[0]])
    moved, bend = places, np.zeros(bends.shape[1])
    for tolerance in (np.inf, 2 * _SOUND, _SOUND):
        steps = moved[near] - moved[:, None]
        ahead = np.abs(steps.imag) < _CONE * (steps.real - scale / 4)
        first = np.flatnonzero(ahead.any(axis=1))
        second = near[first, ahead[first].argmax(axis=1)]
        step = moved[second] - moved[first]
        trust = 1 / (1 + (step.imag / step.real / tolerance) ** 2)
        level = sparse.diags_array(trust) @ (bends[second] - bends[first])
        system = sparse.vstack([level, _STIFFNESS * scale * squeezes])
        wanted = np.r_[trust * (places[second] - places[first]).imag, np.zeros(len(over[0]))]
        bend = lsqr(system, wanted, damp=0.01, iter_lim=300, x0=bend)[0]
        moved = places - 1j * (bends @ bend)
    return moved if np.linalg.norm(squeezes @ bend) < _SQUEEZE * len(over[0]) ** 0.5 else places
