"""What a deconvolution returns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from solvers._arrays import Array


@dataclass(frozen=True, eq=False)
class MDDResult:
    """A Green's function, and what is needed to judge it.

    Attributes
    ----------
    data : ndarray
        (virtual sources, receivers, time), per metre and second for a line of receivers. Over an
        area it is per square metre and second, and each array has axes of rows and columns.
    times : ndarray
        The time of each sample, in seconds.
    band : tuple of float
        The lowest and highest frequency solved for, in hertz.
    frequencies : ndarray
        From zero to Nyquist, for the next three.
    damping : ndarray or None
        As a fraction of the point-spread matrix's largest entry over all frequencies.
    rank, singular_values : ndarray or None
        Of the SVD method; the values are relative to the largest. Both are zero outside the band.
    misfit : ndarray
        The relative residual of the response within the band, after each iteration; a direct solve
        has one. The last is that of `data` as it stands, on up to 32 sources, as balanced, and 8
        receivers.
    shots : ndarray or None
        Of `surface_mdd`: the deblended shots at the surface.
    fade : float
        The decibels by which `mdd` faded both fields along the records, which `data` has undone.
    weighed_down : dict or None
        Of ambient noise: the windows whose transients halved their weight or more, with the factor.
        `NoiseStack` gives a window's number, and `survey.noise_file` the seconds to its start.
    """

    data: Array
    times: np.ndarray
    band: tuple[float, float]
    frequencies: np.ndarray
    damping: np.ndarray | None = None
    rank: np.ndarray | None = None
    singular_values: np.ndarray | None = None
    misfit: np.ndarray | None = None
    shots: np.ndarray | None = None
    fade: float = 0.0
    weighed_down: dict[float, float] | None = None

    def __repr__(self) -> str:
        return (
            f"<MDDResult {self.data.shape} {self.data.dtype}, "
            f"{self.band[0]:.3g} to {self.band[1]:.3g} Hz>"
        )
