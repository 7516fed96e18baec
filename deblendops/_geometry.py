"""Put shots on regular grids, so that neighbours in space are neighbours in an array."""

from __future__ import annotations

import numpy as np

_MIN_OCCUPANCY = 0.5  # of an areal grid's cells


def distance_along(positions: np.ndarray) -> np.ndarray:
    """The coordinate along a line, which may be oblique or gently curved."""
    if positions.ndim == 1:
        return positions
    centred = positions - positions.mean(axis=0)
    axis = np.linalg.eigh(centred.T @ centred)[1][:, -1]
    return centred @ (axis * np.sign(axis[np.abs(axis).argmax()]))


def is_line(positions: np.ndarray) -> bool:
    """Whether the shots follow one path, rather than cover an area."""
    if positions.ndim == 1 or len(positions) < 4:
        return True
    along = distance_along(positions)
    steps = np.hypot(*np.diff(positions[np.argsort(along, kind="stable")], axis=0).T)
    close = np.median(steps) <= 1.3 * _neighbours(positions)[0]
    # A path that goes to and fro across an area is far longer than the area.
    direct = steps.clip(max=np.ptp(along)).sum() <= 4 * np.ptp(along)
    return bool(close and direct and grid_cells(positions) is None)


def line_cells(coordinate: np.ndarray) -> np.ndarray:
    """Give each shot a cell of its own along a line, leaving cells free where shots are missing."""
    order = np.argsort(coordinate, kind="stable")
    gaps = np.diff(coordinate[order])
    steps = np.ones(len(gaps))
    if gaps.any():
        spacing, least = np.median(gaps[gaps > 0]), gaps[gaps > 0].min()
        if spacing < 3.5 * least and np.abs(gaps / least - np.round(gaps / least)).max() < 0.1:
            steps = np.round(gaps / least)
        else:
            # Uneven positions: one long step is jitter, a lasting lead over the count is a gap.
            lead = np.pad(np.r_[0, np.cumsum(gaps / spacing - 1)], 2, mode="edge")
            lead = np.median(np.lib.stride_tricks.sliding_window_view(lead, 5), axis=1)
            steps = np.where(gaps > 1.5 * spacing, 1 + np.round(np.diff(lead)), 1)
    cells = np.empty(len(order), np.intp)
    cells[order] = np.r_[0, np.cumsum(np.clip(steps, 1, 2**20))]
    return cells


def grid_cells(positions: np.ndarray) -> np.ndarray | None:
    """The (row, column) of each shot on a rectangular grid at any azimuth, if they form one."""
    if positions.ndim == 1 or len(positions) < 4:
        return None
    spacing, offsets = _neighbours(positions)
    if spacing == 0:
        return None
    angle = np.angle(np.exp(4j * np.arctan2(offsets[:, 1], offsets[:, 0])).sum()) / 4
    points = (positions - positions.mean(axis=0)) @ [1, 1j]
    for turn in (0.0, angle):  # exact for the common, unrotated case
        turned = points * np.exp(-1j * turn)
        cells = np.stack([_clusters(turned.real, spacing), _clusters(turned.imag, spacing)], axis=1)
        shape = cells.max(axis=0) + 1
        distinct = len(np.unique(cells, axis=0)) == len(cells)
        lined_up = all(len(np.unique(axis)) <= len(cells) / 1.5 for axis in cells.T)
        if distinct and lined_up and len(cells) >= _MIN_OCCUPANCY * np.prod(shape, dtype=float):
            return cells if shape[0] >= shape[1] else cells[:, ::-1]
    return None


def lattice(points: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Cells and a basis with ``points = origin + cells @ basis`` exactly, if there are such."""
    cells = line_cells(points[:, 0])[:, None] if points.shape[1] == 1 else grid_cells(points)
    if cells is None or np.prod(cells.max(axis=0), dtype=float) > 8 * len(points):
        return None
    steps, offsets = cells - cells[0], points - points[0]
    basis = np.linalg.lstsq(steps, offsets)[0]
    exact = np.abs(steps @ basis - offsets).max() <= 1e-9 * np.abs(offsets).max()
    return (cells, basis) if exact else None


def spacing(points: np.ndarray) -> float:
    """The typical distance between neighbouring shots, given as (shots, 1) or (shots, 2)."""
    if len(points) < 2:
        return 0.0
    if points.shape[1] == 2:
        return _neighbours(points)[0]
    return float(np.median(np.diff(np.sort(points[:, 0]))))


def _clusters(coordinate: np.ndarray, spacing: float) -> np.ndarray:
    order = np.argsort(coordinate)
    labels = np.empty(len(order), np.intp)
    labels[order] = np.r_[0, np.cumsum(np.diff(coordinate[order]) > 0.4 * spacing)]
    return line_cells(np.bincount(labels, coordinate) / np.bincount(labels))[labels]


def _neighbours(positions: np.ndarray) -> tuple[float, np.ndarray]:
    """The typical distance to the nearest shot, and each shot's offset to it."""
    from scipy.spatial import KDTree

    distance, index = KDTree(positions).query(positions, k=2)
    return float(np.median(distance[:, 1])), positions[index[:, 1]] - positions


def on_a_plane(degrees: np.ndarray, about: np.ndarray | None = None) -> np.ndarray:
    """Metres east and north of the middle of some longitudes and latitudes, on WGS 84.

    Distances on this equidistant map are true to 0.1% within 400 km of that middle.
    """
    from pyproj import Proj

    east, north = (degrees if about is None else about).T
    middle = np.degrees(np.angle(np.exp(1j * np.radians(east)).sum()))  # across the date line too
    plane = Proj(proj="aeqd", lon_0=middle, lat_0=north.mean().clip(-90, 90), ellps="WGS84")
    return np.transpose(plane(*degrees.T))
