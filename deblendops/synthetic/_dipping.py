"""Nodes on a sloping sea bed over dipping layers, modelled exactly by image sources."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft, sparse, special

from .. import _checks
from ._wavelets import ricker

_DT, _SPACING, _SPEED, _SHOT_DEPTH = 0.004, 12.5, 1500.0, 7.0
_ABOVE = 8.0  # metres from the sea bed to the nodes
_FAINTEST = 3e-4  # product of a path's reflection and transmission coefficients
_DOWN = np.array([0.0, 1.0, 0.0])


class NodeRecords(NamedTuple):
    """What `node_line` returns.

    Attributes
    ----------
    pressure, velocity : ndarray
        (shots, nodes, time), in pascals and in m/s downward.
    positions, depths : ndarray
        Of the nodes, in metres from the first shot and from the surface.
    response : ndarray
        (shots, shots, time): what `deblendops.node_mdd` should find, with the shots' wavelet.
    """

    pressure: np.ndarray
    velocity: np.ndarray
    positions: np.ndarray
    depths: np.ndarray
    response: np.ndarray


def _images(
    planes: np.ndarray, contrasts: np.ndarray, longest: float
) -> Iterator[tuple[float, np.ndarray]]:
    """Each wave in the water: its strength, and the map of (x, z, 1) from a source to its image.

    A plane is (a, b, c), with a x + b z + c = 0 and the unit normal (a, b). The first is the
    surface. Layer k lies under plane k.
    """
    mirrors = [np.eye(3) - 2 * np.outer(plane * [1, 1, 0], plane) for plane in planes]
    thickness = -np.diff(planes[:, 2])
    waves = [(0, way, 1.0, np.eye(3), -thickness[0]) for way in (1, -1)]
    yield 1.0, np.eye(3)
    while waves:
        layer, way, strength, image, path = waves.pop()
        path += thickness[layer]
        plane = layer + (way > 0)
        reflected = contrasts[plane] * (way if plane else 1)
        onward = [(layer, -way, strength * reflected, mirrors[plane] @ image, path)]
        if plane > 0 and layer + way < len(thickness):
            onward.append((layer + way, way, strength * (1 + reflected), image, path))
        for wave in onward:
            if abs(wave[2]) > _FAINTEST and path < longest:
                waves.append(wave)
                if wave[0] == 0:
                    yield wave[2], wave[3]


def _summed(
    images: list[tuple[float, np.ndarray]],
    ends: tuple[np.ndarray, np.ndarray],
    table: np.ndarray,
    directed: bool = False,
    dipole: np.ndarray | None = None,
) -> np.ndarray:
    """(sources, receivers, time), from a `table` of traces at each metre of distance.

    If they are `directed`, they weaken with a ray's angle from the source's `dipole`, or else with
    that from the vertical at the receiver.
    """
    sources, receivers = ends
    count = len(sources) * len(receivers)
    entries = []
    for strength, image in images:
        rays = (receivers - (sources @ image.T)[:, None]).reshape(count, 3)
        distances = np.linalg.norm(rays, axis=1)
        axis = _DOWN if dipole is None else image @ dipole
        sizes = strength * (rays @ axis / distances if directed else np.ones(count))
        below = distances.astype(int).clip(max=len(table) - 2)
        share = (distances - below).clip(max=1)
        entries += [(sizes * (1 - share), below), (sizes * share, below + 1)]
    values, columns = np.concatenate(entries, axis=1)
    places = np.tile(np.arange(count), len(entries)), columns.astype(int)
    weights = sparse.csr_array((values.astype(np.float32), places), (count, len(table)))
    return (weights @ table).reshape(len(sources), len(receivers), -1)


def node_line(
    *,
    shots: int = 96,
    spacing: float = 100.0,
    depth: float = 180.0,
    slope: float = 0.0,
    nt: int = 384,
    seed: int = 0,
) -> NodeRecords:
    """Return the records of nodes that lie far apart under a line of close shots.

    The shots are 12.5 m apart and 7 m deep, in water of 1500 m/s, and have the wavelet
    ``ricker(18, dt=0.004)``. The layers differ in density alone, so that rays are straight and a
    dipping plane reflects as a mirror does. The model is two-dimensional, and has all multiples.

    Parameters
    ----------
    shots, nt
        Their number, and the samples of a trace at 4 ms.
    spacing
        Of the nodes in metres. Each lies up to 5 m off its place.
    depth, slope
        Of the sea bed: the nodes' depth in the middle of the line, and the degrees of its dip.
    seed
        Draws the nodes' places, and four reflectors that dip by up to 4 degrees against it.

    Examples
    --------
    >>> import deblendops as dbo
    >>> dbo.synthetic.node_line(shots=48, nt=200).pressure.shape
    (48, 6, 200)
    """
    rng = np.random.default_rng([seed, 9])
    x = _SPACING * np.arange(_checks.count(shots, "shots"))
    middle, nt = x[-1] / 2, _checks.count(nt, "nt")
    positions = np.arange(_checks.positive(spacing, "spacing") / 2, x[-1], spacing)
    positions += rng.uniform(-5, 5, len(positions))
    dips = np.radians(np.r_[0, slope, slope + rng.uniform(-4, 4, 4)])
    tops = _checks.positive(depth, "depth") + _ABOVE + np.cumsum([0, *rng.uniform(130, 190, 4)])
    planes = np.c_[-np.sin(dips), np.cos(dips), -np.r_[0, tops] * np.cos(dips)]
    if np.diff(np.r_[0, tops] + np.outer([-middle, middle], np.tan(dips))).min() < 2 * _ABOVE:
        raise ValueError("two layers, or the sea bed and the surface, meet under so long a line")
    densities = np.r_[1000, rng.uniform(1400, 2400, 5)]
    contrasts = np.diff(densities) / (densities[1:] + densities[:-1])

    def points(along: np.ndarray, depths: np.ndarray | float) -> np.ndarray:
        return np.stack(np.broadcast_arrays(along - middle, depths, 1.0), axis=1)

    guns = points(x, _SHOT_DEPTH)
    nodes, floor = (points(u, depth + (u - middle) * np.tan(dips[1])) for u in (positions, x))
    longest = _SPEED * _DT * nt
    omega = 2 * np.pi * fft.rfftfreq(2 * nt, _DT) - 4j / (_DT * nt)
    rise = np.exp(4 * np.arange(nt) / nt)
    wavelet = ricker(18, dt=_DT)[:nt]
    spectrum = fft.rfft(wavelet / rise[: len(wavelet)], 2 * nt) * -0.25j
    phases = np.arange(longest + 2).clip(1)[:, None] * omega / _SPEED
    near, far = special.hankel2(0, phases) * spectrum, special.hankel2(1, phases) * spectrum
    pressure, velocity, dipole = (
        (fft.irfft(spectra)[:, :nt] * rise).astype(np.float32)
        for spectra in (near, far / (1000j * _SPEED), 2 * far * omega / _SPEED)
    )
    sea, open_water = ([*_images(planes, np.r_[top, contrasts], longest)] for top in (-1, 0))
    return NodeRecords(
        _summed(sea, (guns, nodes), pressure),
        _summed(sea, (guns, nodes), velocity, True),
        positions,
        nodes[:, 1],
        _summed(open_water[1:], (floor, floor), dipole, True, planes[1] * [1, 1, 0]),
    )
