"""Interferometry from ambient noise, in constant memory."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

import solvers

from .. import _checks, _threads
from .._toolkit import (
    Lags,
    band_bins,
    fft_length,
    lag_axis,
    receiver_weights,
    to_matrices,
    to_traces,
)
from .._warning import StationWarning
from . import _regularisation, _verdict
from ._expected import central, judged_samples, mismatch
from ._fields import fade, places, require_signal
from ._reciprocity import LIKELY, Reciprocity, decibels, strongest_bins
from ._result import MDDResult
from ._transients import Transients, quietening, unexplained
from ._trends import detrended

_BATCH = 16  # windows per matrix product
_TAPER = 0.2  # share of a window faded at either end
FAULTS = {
    "dead": "are dead, and give zeros",
    "spiky": "have spikes in most windows, and are left out of those",
    "loud": "are over ten times as loud as the others, and their own traces are doubtful",
    "unexplained": "record mostly what the incident field cannot explain",
}

Window = tuple[ArrayLike, ArrayLike]
_BIASED = 2.5  # times the error that shows, since the windows' ends bias both ways alike


class NoiseStack:
    """The correlation and the point-spread function of ambient noise, summed window by window.

    Parameters
    ----------
    windows
        Any iterable of (incident, response) pairs, each (receivers, time) and all of one length.
        It is read once and not kept. A window should be several times longer than the Green's
        function, and windows may overlap.
    dt
        Sample interval in seconds.
    band
        (lowest, highest) frequency to keep, in hertz. Memory is in proportion; all by default.
    robust
        Remove each trace's offset and drift. Give each window the same level, and little weight if
        a trace has a glitch or an earthquake: a peak over ten times its median magnitude. All
        traces of a window share one weight, which keeps MDD true. With False the windows are summed
        as they are, which suits records of separate events.

    Attributes
    ----------
    count : int
        The windows so far.

    Warns
    -----
    DeblendopsWarning
        With the results, if a station is dead, has spikes in most windows, or is over ten times as
        loud as the others; or if most windows were weighed down.

    Examples
    --------
    >>> import numpy as np, deblendops as dbo
    >>> noise = np.random.default_rng(0).standard_normal((50, 3, 256))
    >>> stack = dbo.NoiseStack(((down, np.roll(down, 5, axis=-1)) for down in noise), dt=0.004)
    >>> int(stack.mdd(dx=10.0, nt=20).data[1, 1].argmax())
    5
    """

    def __init__(
        self,
        windows: Iterable[Window] = (),
        *,
        dt: float,
        band: tuple[float, float] | None = None,
        robust: bool = True,
    ) -> None:
        self._robust = self._detrends = robust
        self._dt, self._band, self.count = _checks.positive(dt, "dt"), band, 0
        self._shapes: tuple[tuple[int, ...], ...] = ()
        self.extend(windows)

    def extend(self, windows: Iterable[Window]) -> None:
        """Add more windows. If one is refused, those before it are kept."""
        batch: list[np.ndarray] = []
        try:
            for pair in windows:
                batch.append(self._checked(pair, self.count + len(batch)))
                if len(batch) == _BATCH:
                    self._add(batch)
        finally:
            self._add(batch)

    def _checked(self, pair: Window, index: int) -> np.ndarray:
        if len(pair) != 2:
            raise ValueError(f"window {index} must be a pair: (incident, response)")
        a, b = (np.atleast_2d(_checks.real_array(part, f"window {index}")) for part in pair)
        if a.ndim != 2 or b.ndim != 2 or a.shape[1] != b.shape[1]:
            raise ValueError(
                f"window {index} must hold two (receivers, time) arrays of one length, "
                f"not {a.shape} and {b.shape}"
            )
        if not self._shapes:
            self._begin(a, b)
        if (a.shape, b.shape) != self._shapes:
            raise ValueError(f"window {index} has shapes {a.shape, b.shape}, not {self._shapes}")
        return np.concatenate([a, b])

    def _begin(self, a: np.ndarray, b: np.ndarray) -> None:
        size = a.shape[1]
        self._nfft = fft_length(2 * size - 1)
        self._bins = band_bins(self._band, self._nfft, self._dt)
        self._shapes, self._dtype = (a.shape, b.shape), np.result_type(a, b)
        self._taper = fade(size / 2 - np.abs(np.arange(size) - (size - 1) / 2), _TAPER * size)
        count = self._bins.stop - self._bins.start
        self._sums = np.zeros((count, len(a), len(a) + len(b)), complex)  # A.H A beside A.H Y
        self._energy = np.zeros((count, len(b)))
        self._unexplained = np.zeros(len(a) + len(b), bool)
        self._transients = Transients(len(a) + len(b))
        # The sum of the squared weights: of all windows, and of those that each pair has.
        self._total, self._shared = 0.0, np.zeros(self._sums.shape[1:])

    @_threads.single_threaded_blas()
    def _add(self, batch: list[np.ndarray]) -> None:
        if not batch:
            return
        columns = self._sums.shape[1]
        if self._detrends:
            batch[:] = map(detrended, batch)
        if self._robust:
            weights = self._transients.weights(batch)
        else:
            weights = np.array([window.any(axis=1) for window in batch], float)
        self._total += float(np.sum(weights.max(axis=1) ** 2)) if self._robust else len(batch)
        self._shared += weights[:, :columns].T @ weights
        rows = np.empty((len(self._sums), *weights.shape), complex)
        for i, (window, own) in enumerate(zip(batch, weights, strict=True)):
            rows[:, i] = fft.rfft(window * self._taper, self._nfft)[:, self._bins].T * own
        for block in _threads.blocks(len(rows), 64):
            self._sums[block] += rows[block, :, :columns].conj().swapaxes(1, 2) @ rows[block]
        self._energy += np.sum(np.abs(rows[..., columns:]) ** 2, axis=1)
        self.count += len(batch)
        batch.clear()

    @property
    def weighed_down(self) -> dict[int, float]:
        """The numbers of the windows whose transients halved their weight, with the factors."""
        return dict(self._transients.weighed_down) if self.count else {}

    @property
    def coverage(self) -> np.ndarray:
        """(virtual sources, receivers): the share of the stack's weight in which both recorded."""
        return self._shared[:, len(self._parts()[0][0]) :] / (self._total or 1)

    def _quietening(self) -> tuple[np.ndarray, ...]:
        powers = np.einsum("fxx->x", self._parts()[0]).real, self._energy.sum(axis=0)
        return tuple(quietening(p) if self._robust else np.ones(len(p)) for p in powers)

    @property
    def faults(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """The indices of the ``"dead"``, ``"spiky"`` and ``"loud"`` stations of the two fields.

        A spiky station is left out of the windows that have its spikes. A loud one is scaled down
        for `mdd`, where it would set the damping of all. `mdd` adds the ``"unexplained"``
        receivers, which have no say in the damping. Without `robust` none are looked for.
        """
        loud, seen = np.concatenate(self._quietening()) < 1, self._transients
        found = {"dead": (seen.seen == 0) & self._robust, "spiky": seen.left_out > 0, "loud": loud}
        found["unexplained"], first = self._unexplained & ~loud, self._sums.shape[1]
        return {
            name: (np.flatnonzero(own[:first]), np.flatnonzero(own[first:]))
            for name, own in found.items()
        }

    def _warn(self) -> None:
        for fault, both in self.faults.items():
            for field, stations in zip(("incident field", "response"), both, strict=True):
                if stations.size:
                    named = ", ".join(map(str, stations[:12])) + ", ..." * (len(stations) > 12)
                    text = f"station(s) at the index {named} of the {field} {FAULTS[fault]}"
                    _checks.warn(text, StationWarning)
        if len(self.weighed_down) > self.count / 2:
            _checks.warn(
                f"{len(self.weighed_down)} of {self.count} windows have transients and were "
                "weighed down. If those are the signal, ask for the plain sum with robust=False or "
                "--no-robust"
            )

    def _parts(self) -> list[np.ndarray]:
        if not self.count:
            raise ValueError("the stack is empty: it has been given no windows")
        return np.split(self._sums, [self._sums.shape[1]], axis=2)

    def _traces(
        self, spectra: np.ndarray, bins: slice, nt: int | None, two_sided: bool
    ) -> np.ndarray:
        size = len(self._taper)
        if nt is not None and _checks.count(nt, "nt") > size:
            raise ValueError(f"nt is {nt} but the windows have only {size} samples")
        return to_traces(spectra, self._nfft, bins, lag_axis(nt or size, two_sided))

    def _mean(self, part: int, nt: int | None, two_sided: bool) -> np.ndarray:
        traces = self._traces(self._parts()[part], self._bins, nt, two_sided)
        self._warn()
        return (traces * (self._dt / (self._total or 1))).astype(self._dtype)

    def correlate(self, *, nt: int | None = None, two_sided: bool = False) -> np.ndarray:
        """Return the weighted mean over the windows of what `deblendops.correlate` gives."""
        return self._mean(1, nt, two_sided)

    def point_spread(self, *, nt: int | None = None, two_sided: bool = False) -> np.ndarray:
        """Return the weighted mean over the windows of what `deblendops.point_spread` gives."""
        return self._mean(0, nt, two_sided)

    @_threads.single_threaded_blas()
    def mdd(
        self,
        *,
        dx: ArrayLike,
        damping: str | ArrayLike = "auto",
        nt: int | None = None,
        two_sided: bool = False,
    ) -> MDDResult:
        """Deconvolve the correlation by the point-spread function. See `deblendops.mdd`."""
        gram, product = self._parts()
        require_signal(gram)
        damping, weights = (
            _regularisation.checked_damping(damping),
            receiver_weights(dx, len(gram[0])),
        )
        sources, receivers = self._quietening()
        power, bins = np.einsum("fxx,x->f", gram, sources**2).real, self._bins
        floor = _regularisation.white_floor(power)
        if self._band is None:
            bins = _regularisation.useful_bins(power, floor, damping)
        kept, root = bins if self._band is None else slice(None), np.sqrt(weights)[:, None]
        scale = root * sources[:, None]
        gram, product = gram[kept] * (scale * scale.T), product[kept] * scale * receivers
        each, sound = self._energy[kept] * receivers**2, np.ones(len(receivers), bool)
        if self._robust:
            self._unexplained[len(root) :] = unexplained(gram, product, each)
            sound = ~self._unexplained[len(root) :] & (each.sum(axis=0) > 0) | (not each.any())
        self._warn()
        energy = each.sum(axis=1)
        strength = np.einsum("fxx->fx", gram).real.max(axis=1)
        equations = _regularisation.Equations(
            strength,
            lambda i: (gram[i], product[i][..., sound], each[i] @ sound),
            self.count,
            len(root),
            floor / power.max(),
        )
        relative = _regularisation.relative_damping(damping, self._nfft, bins, equations)
        spectra = solvers.damped_solve(gram, product, damping=relative[bins]).x
        data, strongest = self._traces(spectra, bins, nt, two_sided), gram[strength.argmax()]
        values, remedy = np.linalg.svd(strongest)[1] ** 0.5, "Add records, or use shorter windows"
        _verdict.warn_of_sources(values, self.count, len(strongest), remedy)
        if not two_sided:
            probes = spectra[..., :: spectra.shape[2] // 8 + 1]
            _verdict.warn_of_cut(_verdict.early_share(probes, self._nfft, bins, strength))
        early = two_sided * (data.shape[-1] // 2)
        turns = np.exp(2j * np.pi * early * fft.rfftfreq(self._nfft)[bins])[:, None, None]
        spectra = to_matrices(data, self._nfft, bins) * turns
        left = 1 + np.vdot(spectra, gram @ spectra - 2 * product).real / (energy.sum() or np.inf)
        _verdict.warn_of_misfit(misfit := float(np.sqrt(max(left, 0) * energy.any())))
        lags = lag_axis(data.shape[-1] - early, two_sided)
        expected = self._expected_snr((gram, product), data, weights, (bins, strength), lags)
        _verdict.warn_of_grade(expected, "the noise may come from one side, or be too short")
        undone = sources[:, None] / (root * receivers * self._dt)
        if self._robust:  # a receiver that missed some windows would seem that much weaker
            undone /= self.coverage.max(axis=0).clip(1 / self.count)
        data = (data * undone[..., None]).astype(self._dtype)
        frequencies = fft.rfftfreq(self._nfft, self._dt)
        low, high = frequencies[bins][[0, -1]].tolist()
        times = (np.arange(lags.length) - early) * self._dt
        result = MDDResult(data, times, (low, high), frequencies, damping=relative)
        weighed: dict[float, float] = dict(self.weighed_down.items())
        return replace(
            result, misfit=np.array([misfit]), weighed_down=weighed, expected_snr=expected
        )

    def _expected_snr(
        self,
        normal: tuple[np.ndarray, np.ndarray],
        data: np.ndarray,
        weights: np.ndarray,
        band: tuple[slice, np.ndarray],
        lags: Lags,
    ) -> float | None:
        """By reciprocity. The rows of the normal equations stand for sources."""
        bins, strength = band
        frequencies, few = fft.rfftfreq(self._nfft, self._dt)[bins], strongest_bins(strength)
        symmetry = Reciprocity.of(
            (normal[0][few], normal[1][few]), frequencies[few], (weights, None)
        )
        if symmetry is None or symmetry.snr < LIKELY or not data.any():
            return None
        columns = central(len(weights), None)
        x = to_matrices(data[:, columns], self._nfft, bins)
        square = symmetry.symmetric_part(x, columns, frequencies) * np.sqrt(strength)[:, None, None]
        times = (np.arange(lags.length) - lags.early) * self._dt
        deep = judged_samples(
            places(weights, None)[columns], symmetry, times, frequencies, strength
        )
        traces = to_traces(square, self._nfft, bins, Lags(lags.length))
        return decibels(_BIASED * mismatch(traces, deep))

    def __repr__(self) -> str:
        return f"<NoiseStack of {self.count} windows>"
