"""What a deconvolution returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from solvers._arrays import Array

from .._metrics import GOOD, POOR

if TYPE_CHECKING:
    from .nodes import NodeCalibration


def grade_of(expected_snr: float | None) -> str | None:
    if expected_snr is None:
        return None
    return "good" if expected_snr >= GOOD else "fair" if expected_snr >= POOR else "poor"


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
        central receivers.
    shots : ndarray or None
        Of `surface_mdd`: the deblended shots at the surface.
    fade : float
        The decibels by which `mdd` faded both fields along the records, which `data` has undone.
    weighed_down : dict or None
        Of ambient noise: the windows whose transients halved their weight or more, with the factor.
        `NoiseStack` gives a window's number, and `survey.noise_file` the seconds to its start.
    expected_snr : float or None
        In decibels, found without the truth, over the central half of the array and with the
        sources' spectrum. It is None if nothing in the data can show it. The manual's page on
        interferometry says when it can be trusted.
    sparsity, reciprocity, speed
        What was imposed, whether it was asked for or chosen from the data. See `mdd`.
    calibrations : tuple of NodeCalibration
        Of `node_mdd`: one for each patch of the line.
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
    expected_snr: float | None = None
    sparsity: float | None = None
    reciprocity: bool = False
    speed: float | None = None
    calibrations: tuple[NodeCalibration, ...] = ()

    @property
    def grade(self) -> str | None:
        """By `expected_snr`: ``"good"`` from 20 dB, ``"fair"`` from 10 dB, and else ``"poor"``."""
        return grade_of(self.expected_snr)

    def __repr__(self) -> str:
        return (
            f"<MDDResult {self.data.shape} {self.data.dtype}, "
            f"{self.band[0]:.3g} to {self.band[1]:.3g} Hz>"
        )
