"""MDD between nodes that lie far apart, under a line of close shots."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from solvers import _arrays
from solvers._arrays import Array

from ... import _checks, _threads
from ..._clipping import declipped
from ..._toolkit import Lags, PlaneWaves, lag_axis
from .._filling import Sensors, rough
from .._patches import ArrayPatch, banded_zeros, joined, patches, warn_once_of_each, within
from .._result import MDDResult
from .._system import Field
from .._trends import detrended
from .._verdict import warn_of_grade, warn_of_misfit
from ._first_arrivals import first_arrival
from ._inversion import memory
from ._stretch import Stretch

SHOT_DEPTH, ITERATIONS = 7.0, 28
_USUAL_MAX_OFFSET = 48, 2.5  # shots and depths; the larger is the limit on the offset by default


@dataclass(frozen=True, eq=False)
class NodeLine:
    """The fields are (shots, nodes, time), and may lie in files. It can go to other machines.

    The shots lie at `points`, which are followed by any of the `count` places that have none.
    """

    fields: tuple[Field, Field]
    dt: float
    dx: float
    count: int
    points: np.ndarray
    positions: np.ndarray
    depths: np.ndarray  # NaN if they are unknown
    names: np.ndarray
    shot_depth: float
    speed: float
    density: float
    max_offset: float | None = None
    sparsity: float | None = None
    niter: int = ITERATIONS
    assess: bool = True

    @cached_property
    def places(self) -> np.ndarray:
        return self.dx * np.arange(self.count)[:, None]

    @cached_property
    def _offset(self) -> float:
        if self.max_offset is not None:
            return _checks.positive(self.max_offset, "max_offset")
        depths = self.depths
        if np.isnan(depths).all():
            some = range(0, len(depths), len(depths) // 5 + 1)
            gathers = ((self._gather(node, np.arange(self.count))[0], node) for node in some)
            given = self.dt, self.dx, self.speed
            depths = np.array(
                [
                    first_arrival(p, *given, self.positions[i], np.nan).depth
                    for p, i in gathers
                    if p.any()
                ]
            )
        typical = np.nanmedian(depths) if depths.size else 0.0
        shots, times_depth = _USUAL_MAX_OFFSET
        return float(max(shots * self.dx, times_depth * typical))

    @cached_property
    def patches(self) -> list[ArrayPatch]:
        return patches(self.places, self._offset)

    @property
    def limit(self) -> float:
        """On the offset. A line that is solved whole has none by default."""
        return np.inf if self.max_offset is None and len(self.patches) == 1 else self._offset

    @property
    def memory(self) -> int:
        """The bytes that a patch takes."""
        widest = max(self.patches, key=lambda patch: len(patch.around))
        return memory(len(widest.around), len(self.under(widest.around)), self.fields[0].shape[-1])

    def under(self, places: np.ndarray) -> np.ndarray:
        """The nodes that are nearest to one of these `places`."""
        return np.flatnonzero(np.isin(np.rint(self.positions / self.dx), places))

    def nearest(self, positions: np.ndarray, places: np.ndarray) -> np.ndarray:
        """The same for any `positions`. Those beyond an end of the line go with that end."""
        cells = np.rint(positions / self.dx).clip(0, self.count - 1)
        return np.flatnonzero(np.isin(cells, places))

    def shots_at(self, places: np.ndarray) -> tuple[np.ndarray, Sensors]:
        """The `points` that are nearest to these consecutive `places`, and how they lie."""
        shots = self.nearest(self.points[:, 0], places)
        waves = PlaneWaves((len(places), self.fields[0].shape[-1]), self.dt, self.dx)
        return shots, Sensors(waves, self.speed, self.points[shots] - self.dx * places[0])

    def _gather(
        self, node: int, places: np.ndarray, known: tuple[np.ndarray, Sensors] | None = None
    ) -> np.ndarray:
        """(sensors, places, time), with dead traces filled, and no clipping, offsets or drift."""
        shots, sensors = known or self.shots_at(places)
        fired, nt = shots < self.fields[0].shape[0], self.fields[0].shape[-1]
        traces = np.zeros((2, len(shots), nt))
        traces[:, fired] = [field[shots[fired], node] for field in self.fields]
        _checks.require_finite(traces, f"node {self.names[node]} of (pressure, velocity)")
        traces = detrended(np.array([*map(declipped, traces)]))
        traces[1] *= self.density * self.speed
        return np.array([sensors.to_grid(sensors.filled(x, sensors.heard(x))) for x in traces])

    def stretch(self, patch: ArrayPatch) -> Stretch:
        nodes, known = self.under(patch.around), self.shots_at(patch.around)
        fields = np.zeros((2, len(nodes), len(patch.around), self.fields[0].shape[-1]), np.float32)
        peak = 0.0
        for i, node in enumerate(nodes.tolist()):
            gather = self._gather(node, patch.around, known)
            peak = peak or _arrays.peak(gather[0])
            fields[:, i] = gather / (peak or 1)
        positions = self.positions[nodes] - self.dx * patch.around[0]
        water = self.depths[nodes], self.speed, self.shot_depth
        whole = Stretch(fields, self.dt, self.dx, positions, *water, self.names[nodes])
        faults = [~x.any(axis=(1, 2)) | rough(x, np.arange(len(nodes))) for x in fields]
        if (out := np.any(faults, axis=0)).any():
            _checks.warn(
                f"node(s) {whole.listed(out)} have a dead or noisy sensor, and are left out"
            )
        return whole.only(np.flatnonzero(~out))

    def solved(
        self, patch: ArrayPatch, receivers: np.ndarray, lags: Lags, workers: int, kind: Array
    ) -> MDDResult:
        """The data run from the patch's places to the `receivers`, in metres along the line."""
        start = self.dx * patch.around[0]
        system = self.stretch(patch).system(workers)
        found = system.solved(self.niter, self.sparsity, kind)
        warn_of_misfit(found.misfit[-1])
        expected = system.expected_snr(found, kind) if self.assess else None
        warn_of_grade(expected, "the nodes may be too far apart for this earth, or noisy")
        frequencies = fft.rfftfreq(system.waves.nfft, self.dt)
        state = system.calibration
        return MDDResult(
            system.response(found, receivers - start, lags),
            (np.arange(lags.length) - lags.early) * self.dt,
            (0.0, float(frequencies[len(system.waves.omega) - 1])),
            frequencies,
            misfit=found.misfit,
            expected_snr=expected,
            sparsity=found.threshold,
            reciprocity=True,
            speed=state.speed,
            calibrations=(replace(state, positions=state.positions + start),),
        )


def _each_node(values: ArrayLike, name: str, count: int) -> np.ndarray:
    array = _checks.real_array(values, name).astype(float)
    if array.shape != (count,) and (array.ndim or name == "positions"):
        raise ValueError(
            f"{name} has shape {array.shape} but pressure has {count} nodes along axis 1"
        )
    return np.broadcast_to(array, count)


@_threads.single_threaded_blas()
def node_mdd(
    pressure: ArrayLike,
    velocity: ArrayLike,
    *,
    dt: float,
    dx: float,
    positions: ArrayLike,
    depth: ArrayLike | None = None,
    shot_depth: float = SHOT_DEPTH,
    speed: float = 1500.0,
    density: float = 1000.0,
    max_offset: float | None = None,
    sparsity: float | None = None,
    niter: int = ITERATIONS,
    two_sided: bool = False,
    assess: bool = True,
    workers: int | None = None,
) -> MDDResult:
    """Find the dense response of the earth, without the sea surface, from nodes that lie far apart.

    The earth may be anything. The water is known, so the fields need not be separated. This inverts
    a `TwoSidedConvolution` with `solvers.admm`, for a response that is reciprocal and is sparse in
    `WindowedFourier`. It first fits the water, the wavelet and each node's sensors to the records.

    Parameters
    ----------
    pressure, velocity
        (shots, nodes, time), in pascals and in m/s downward. Dead traces are filled. If they
        are arrays of PyTorch, JAX or CuPy, so is the result, and the iterations run there.
    dt, dx
        The sample interval, and the spacing of the shots, which are in order along a line.
    positions
        Of the nodes, in metres from the first shot. They need not lie under a shot.
    depth
        Of the nodes: one value, or one each. By default it is found from the direct wave.
    shot_depth, speed, density
        The shots' depth in metres, and the water's speed and density. Like `positions` and
        `depth`, these are first guesses.
    max_offset
        In metres. The line is solved in patches four times as long, and the response is zero
        beyond that offset. By default it is 48 shots or 2.5 depths, whichever is more, and a line
        that fits in one patch has no limit.
    sparsity
        The last threshold, as a fraction of the largest coefficient. By default it follows the
        noise, and is 0.0015 at least.
    niter
        Iterations.
    two_sided, workers
        As for `mdd`.
    assess
        Give an `expected_snr`, which takes a second solve.

    Returns
    -------
    MDDResult
        `data` is (shots, shots, time) in the units of `mdd`. Its virtual sources and receivers lie
        under the shots, on a smooth line through the nodes. `calibrations` says what was fitted.

    Raises
    ------
    ValueError
        With the cause, if the records cannot be modelled: too few nodes, a spread that is short
        against the depth, records that end before the first multiple, a dip of over 12 degrees, or
        a direct wave that fits no layer of water.

    Examples
    --------
    >>> import deblendops as dbo
    >>> line = dbo.synthetic.node_line(shots=48, depth=100, nt=160)
    >>> found = dbo.node_mdd(
    ...     line.pressure, line.velocity, dt=0.004, dx=12.5, positions=line.positions, niter=8
    ... )
    >>> found.data.shape, round(found.calibrations[0].depths.mean())
    ((48, 48, 160), 100)
    """
    p, v = (
        _checks.real_array(x, name, finite=False)
        for x, name in ((pressure, "pressure"), (velocity, "velocity"))
    )
    if p.ndim != 3 or p.shape != v.shape:
        raise ValueError(
            "pressure and velocity must both be (shots, nodes, time) along one line, not "
            f"{p.shape} and {v.shape}. Over an area, use up_down_deconvolve"
        )
    (count, nodes, nt), dx = p.shape, _checks.positive(dx, "dx")
    along = _each_node(positions, "positions", nodes)
    if (outside := np.abs(along / dx - (count - 1) / 2) >= count / 2).any():
        raise ValueError(
            f"node {outside.argmax()} lies at {along[outside][0]:g} m, but the shots run from "
            f"0 to {(count - 1) * dx:g} m: measure from the first shot, and omit outer nodes"
        )
    depths = np.full(nodes, np.nan) if depth is None else _each_node(depth, "depth", nodes)
    if (depths <= _checks.positive(shot_depth, "shot_depth")).any():
        raise ValueError("depth is in metres down from the surface, and must exceed shot_depth")
    if sparsity is not None and not _checks.positive(sparsity, "sparsity") < 1:
        raise ValueError(f"sparsity is a fraction of the largest coefficient: {sparsity}")
    line = NodeLine(
        fields=(p, v),
        dt=_checks.positive(dt, "dt"),
        dx=dx,
        count=count,
        points=dx * np.arange(count)[:, None],
        positions=along,
        depths=depths,
        names=np.arange(nodes),
        shot_depth=shot_depth,
        speed=_checks.positive(speed, "speed"),
        density=_checks.positive(density, "density"),
        max_offset=max_offset,
        sparsity=sparsity,
        niter=_checks.count(niter, "niter"),
        assess=assess,
    )
    if line.memory > _checks.physical_memory():
        raise ValueError(f"a patch needs {line.memory / 2**30:.3g} GiB: give a smaller max_offset")
    lags, workers = lag_axis(nt, two_sided), _threads.worker_count(workers)
    data = banded_zeros((count, count, lags.length), np.result_type(p, v))
    results = []
    with _checks.collected_warnings() as notes:
        for patch in line.patches:
            own = line.solved(patch, line.places[patch.around, 0], lags, workers, pressure)
            kept = own.data[patch.rows] * within(line.places, patch, line.limit)
            data[np.ix_(patch.core, patch.around)] = kept
            results.append(replace(own, data=None))
    warn_once_of_each(notes)
    return replace(joined(results), data=_arrays.like(data, pressure))
