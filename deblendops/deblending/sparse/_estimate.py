"""From the last fit to the shots: the model, plus as much of its residual as is signal."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ..._order import quantile
from ...operators import Blending
from .._tuning import TUNING
from ..faults import as_recorded, low_band
from ._fit import Fit
from ._hypothesis import Hypothesis, Swell
from ._swell_test import fit_band


@dataclass(frozen=True)
class Estimate:
    """In the data's units. All but the first two have an entry for each receiver."""

    shots: np.ndarray
    model: np.ndarray | None  # behind a user's operator
    misfits: np.ndarray
    norms: np.ndarray
    noise: np.ndarray
    swell: np.ndarray


def signal_in(hypothesis: Hypothesis, residual: np.ndarray) -> np.ndarray:
    """The part of a residual that noise does not account for."""
    residual = residual.copy() if any(hypothesis.noise) else residual
    for i, noise in enumerate(hypothesis.noise):
        if noise is not None:
            residual[:, i] = noise.signal_in(residual[:, i])
    return residual


def shared_residual(fit: Fit) -> np.ndarray:
    """The true model in the layout's cells, with the signal in its residual."""
    return fit.shared(signal_in(fit.problem.hypothesis, fit.residual))


def estimate(fit: Fit) -> Estimate:
    problem, records = fit.problem, fit.problem.records
    setup, scales, hypothesis = records.setup, records.scales, problem.hypothesis
    shots, model = shared_residual(fit), None
    if setup.chain is None:
        shots = shots[setup.rows]
    else:
        shots = setup.chain.shots(model := shots[setup.chain.layout.rows]).copy()
        model *= scales[0]
    swell = np.zeros(len(scales))
    for i, found in enumerate(hypothesis.swell):
        if found is not None:
            swell[i] = _give_back(found, fit, i, shots[:, i])
    shots = shots[..., : setup.plan.nt]
    shots *= (scales * ~records.blank)[:, None]
    recorded = problem.energies_recorded
    misfits = np.sqrt(problem.energies(fit.residual) / np.where(recorded > 0, recorded, np.inf))
    noise = np.array([noise.rms if noise else 0.0 for noise in hypothesis.noise])
    return Estimate(
        shots, model, misfits, scales * np.sqrt(recorded), scales * noise, scales * swell
    )


def _give_back(swell: Swell, fit: Fit, receiver: int, shots: np.ndarray) -> float:
    """Add the swell's band to one receiver's shots, and return the RMS of the swell.

    The signal that stands out in that band is added. Weaker signal would be lost with the swell,
    so unless noise is to be removed, the shots get the rest of the band as it was recorded.
    """
    problem, records = fit.problem, fit.problem.records
    plan, mask = records.setup.plan, problem.masks[receiver]
    blending = Blending(problem.parts.plan, nsamples=swell.band.shape[1], dtype=shots.dtype)
    left = low_band(records.data[:, receiver] - blending @ shots, mask, swell.hertz, plan.dt)
    # Swell comes and goes, so its quiet times count most.
    loudness = ndimage.uniform_filter1d(np.square(left), plan.nt)
    trust = 1 / np.maximum(loudness / (quantile(loudness, TUNING.quiet) or np.inf), 1)
    trust *= True if mask is None else mask
    found = fit_band(records, replace(swell, band=left), trust, problem.hypothesis.tail)
    shots += (signal := found.x[records.setup.layout.rows])
    left = left - blending @ signal
    if records.noise[receiver] == 0:
        shots[:, : plan.nt] += as_recorded(left, plan)
    return float(left.std(where=True if mask is None else mask))
