"""The regular line or grid that the receivers or the shots of a file were meant to lie on."""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from segyio import TraceField

from .. import _checks, _geometry
from .._toolkit import PlaneWaves
from ..deblending.geometry import NoGrid, binned
from ..interferometry import _Area
from . import formats
from .formats import Dataset

_EXACT = 0.01  # of the spacing; sensors that are this near their places are taken to be on them
_CREEPING = 0.2  # metres between sensors for each second of dt, under which they are no metres
_STRAY = 10.0  # times the usual spacing; such a gap cannot be most of a line
_UNEVEN = 0.1  # of the spacing; beyond this, equal areas are too rough for MDD


class Grid(NamedTuple):
    """Coordinates on it are metres from its first place, along its axes."""

    shape: tuple[int, ...]
    spacing: np.ndarray
    places: np.ndarray  # each sensor's, counted row by row
    points: np.ndarray  # (sensors, axes): where they really lie
    axes: np.ndarray  # (axes, 2): unit vectors on the map
    origin: np.ndarray  # the first place, on the map

    @classmethod
    def line(cls, count: int, dx: float) -> Grid:
        """For sensors in order and evenly spaced, whatever their headers say."""
        places, spacing = np.arange(count), np.array([_checks.positive(dx, "--dx")])
        return cls((count,), spacing, places, places[:, None] * spacing, np.eye(1, 2), np.zeros(2))

    @classmethod
    def fitted(cls, data: Dataset, traces: np.ndarray, source: bool = False) -> Grid | None:
        """From the headers of these traces; None if they show no line or grid."""
        points = data.coordinates(traces, source=source, local=True)
        distinct = len(np.unique(points, axis=0))
        if not np.isfinite(points).all() or distinct < max(len(points) / 2, 2):
            return None
        step = np.ptp(points, axis=0).max() / distinct
        if step < _CREEPING * data.dt and np.all(np.abs(points) <= (180, 90)):
            raise ValueError(
                f"the coordinates in {data.name} are said to be lengths, but lie only {step:.1g} m "
                "apart. If they are degrees, set their units (bytes 89-90) to 3"
            )
        cells = _cells(points)
        basis = np.linalg.lstsq(np.c_[cells, np.ones(len(cells))], points)[0][:-1]
        axes = np.linalg.qr(basis[::-1].T)[0].T[::-1]  # the rows set the direction
        axes *= np.sign(np.sum(axes * basis, axis=1))[:, None]
        fits = [np.polyfit(n, x, 1) for n, x in zip(cells.T, axes @ points.T, strict=True)]
        spacing, start = np.transpose(fits)
        own, shape = points @ axes.T - start, tuple((cells.max(axis=0) + 1).tolist())
        origin = np.mean(points - own @ axes, axis=0)
        astray = np.linalg.norm(origin + (cells * spacing) @ axes - points, axis=1).max()
        if not astray <= spacing.max() or np.prod(shape, dtype=float) > 2 * len(points):
            return None
        if astray <= max(_EXACT * spacing.min(), _rounding(data, traces)):
            own = cells * spacing
        return cls(shape, spacing, np.ravel_multi_index(tuple(cells.T), shape), own, axes, origin)

    @property
    def moves(self) -> np.ndarray:
        """(sensors, 2) on the map: from where each lies to its place."""
        cells = np.transpose(np.unravel_index(self.places, self.shape))
        return (cells * self.spacing - self.points) @ self.axes

    def waves(self, data: Dataset) -> PlaneWaves:
        return PlaneWaves((*self.shape, data.samples), data.dt, self.spacing)

    def with_holes(self) -> np.ndarray:
        """The `points`, followed by the places that have no sensor."""
        holes = np.setdiff1d(np.arange(np.prod(self.shape)), self.places)
        return np.r_[self.points, np.transpose(np.unravel_index(holes, self.shape)) * self.spacing]


def unplaced(data: Dataset, traces: np.ndarray, source: bool = False) -> str:
    """Why the shots or the receivers of these traces fit no `Grid`."""
    what = "shots" if source else "receivers"
    if not np.nan_to_num(data.coordinates(traces, source=source, local=True)).any():
        return f"the headers of {data.name} hold no coordinates of its {what}"
    return f"the headers of {data.name} do not put its {what} on a regular line or grid"


def _cells(points: np.ndarray) -> np.ndarray:
    """(sensors, 2) over an area, or else (sensors, 1)."""
    cells = _geometry.grid_cells(points)
    if cells is None and not _geometry.is_line(points):
        with suppress(NoGrid):
            cells = binned(points).cells
    if cells is None or not np.ptp(cells, axis=0).all():
        return _geometry.line_cells(_geometry.distance_along(points))[:, None]
    return cells - cells.min(axis=0)


def _rounding(data: Dataset, traces: np.ndarray) -> float:
    """The metres by which whole numbers in the headers may displace a sensor."""
    raw, order = data.headers(traces[:1]), data.format.order
    unit = formats.scaled(np.ones(1), formats.field(raw, TraceField.SourceGroupScalar, order))
    return float(0.8 * unit[0] * data.metre * ~formats.are_angles(raw, order)[0])


class Shares(NamedTuple):
    """What MDD needs to know of the receivers that become virtual sources."""

    weights: np.ndarray  # the length or the area that each stands for
    area: _Area | None = None
    ordered: bool = True  # whether they are in order along a line, or fill their area


def shares(file: Dataset, traces: np.ndarray) -> Shares:
    """From the headers of receivers on a line, in a well, or on a grid."""
    if (grid := Grid.fitted(file, traces)) is not None and len(grid.shape) == 2:
        area, counts = _Area(grid.shape, grid.spacing, grid.places), np.bincount(grid.places)
        if holes := int(np.prod(grid.shape)) - np.count_nonzero(counts):
            _checks.warn(f"{file.name}: {holes} place(s) of the receivers' grid have no receiver")
        if (far := np.linalg.norm(grid.moves, axis=1).max()) > _UNEVEN * grid.spacing.min():
            _checks.warn(
                f"{file.name}: receivers lie up to {far:.3g} m off their grid, but MDD gives them "
                "equal areas. The command decompose moves sea-bed receivers to their places"
            )
        whole = not holes and counts.max() == 1
        return Shares(grid.spacing.prod() / counts[grid.places], area, whole)
    points = file.coordinates(traces, source=False, local=True)
    if file.format.header:
        raw, order = file.headers(traces), file.format.order
        height = formats.elevations(raw, order, TraceField.ReceiverGroupElevation)
        points = np.c_[points, height * file.metre]
    if len(points) > 1 and np.isfinite(points).all():
        centred = points - points.mean(axis=0)
        _, extent, axes = np.linalg.svd(centred, full_matrices=False)
        along = np.argsort(centred @ axes[0])
        steps = np.linalg.norm(np.diff(points[along], axis=0), axis=1)
        if steps.max() > max(steps.sum() / 2, _STRAY * np.median(steps)) and steps.all():
            raise ValueError(
                f"by the headers of {file.name}, its receivers have a gap of {steps.max():.0f} m, "
                "as if some had lost their coordinates: correct those, or give --dx"
            )
        if steps.all() and extent[1] < 0.1 * extent[0]:
            lengths = np.gradient(np.r_[0, np.cumsum(steps)])[np.argsort(along)]
            return Shares(lengths, None, np.abs(np.diff(along)).max() == 1)
    raise ValueError(
        f"{unplaced(file, traces)}: give their spacing in metres (or the area of each) with --dx"
    )
