"""Deblending as interferometry, from records made at the surface."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks, _geometry
from .._acquisition import Acquisition
from ..codes import Code, Delay
from ..operators import Extrapolation, PhaseShift
from ._deconvolution import mdd
from ._mending import mended_records
from ._result import MDDResult
from ._trends import detrended

_APERTURE = 3  # depths by which the datum reaches past either end of the shots: 72 degrees


def surface_mdd(
    blended: ArrayLike,
    acquisition: Acquisition,
    *,
    velocity: float,
    depth: float,
    dx: float,
    damping: str | ArrayLike = 1e-4,
    **options: Any,
) -> MDDResult:
    """Deblend and redatum in one step, by extrapolation to a datum and back.

    The blended sources are carried down to the datum, and the records are deconvolved by them.

    Parameters
    ----------
    blended
        (records, receivers, samples), from evenly spaced receivers on the line of the shots.
    acquisition
        Groups of adjacent shots, with evenly spaced positions.
    velocity
        Of the top layer, in m/s.
    depth
        Of the datum in metres, above the first reflector.
    dx
        The receivers' spacing in metres.
    damping, **options
        For `mdd`.

    Returns
    -------
    MDDResult
        `data` is the reflection response at the datum, under each shot and receiver, with the
        records' wavelet. `shots` is the same brought back to the surface: the deblended shots.
    """
    records, plan = _checks.real_array(blended, "blended"), acquisition
    if records.ndim != 3 or len(records) != plan.nrecords:
        raise ValueError(f"blended must be ({plan.nrecords}, receivers, samples): {records.shape}")
    found = None
    if plan.positions is not None and plan.nshots > 1 and _geometry.is_line(plan.positions):
        found = _geometry.lattice(_geometry.distance_along(plan.positions)[:, None])
    if found is None or not found[1].any():
        raise ValueError("surface_mdd needs evenly spaced shots on a line: give their positions")
    if options.get("two_sided") or "nt" in options:
        raise ValueError("surface_mdd returns the acquisition's nt causal samples")
    spacing, depth = abs(found[1].item()), _checks.positive(depth, "depth")
    margin = int(_APERTURE * depth / spacing)
    cells, count = found[0][:, 0] + margin, int(found[0].max()) + 1 + 2 * margin
    common: dict[str, Any] = {"dt": plan.dt, "velocity": velocity, "dtype": records.dtype}

    # Blend a unit source under each shot, carry the groups down, and deconvolve. A short lead
    # keeps the part of the sampled extrapolator that comes before its arrival.
    lead, length = 32, records.shape[-1]
    code: Code = Delay(plan.times + lead * plan.dt)
    code = code if plan.codes is None else code * plan.codes
    firing = PhaseShift((plan.nshots, 1), code, dt=plan.dt, nsamples=lead + length)
    signals = firing.matvec(np.full(plan.nshots, 1 / (plan.dt * spacing))).reshape(firing.dimsd)
    emitted = np.zeros((plan.nrecords, count, lead + length), records.dtype)
    np.add.at(emitted, (plan.records, cells), signals)
    down = Extrapolation(emitted.shape, dx=spacing, distance=depth, **common) @ emitted
    padded = np.pad(mended_records(detrended(records)), ((0, 0), (0, 0), (lead, 0)))
    result = mdd(down, padded, dt=plan.dt, dx=spacing, damping=damping, nt=plan.nt, **options)

    # The sources are now at the datum and the receivers still at the surface.
    gathers = np.ascontiguousarray(result.data.swapaxes(0, 1))
    surface = Extrapolation(gathers.shape, dx=spacing, distance=depth, **common) @ gathers
    half_way = result.data[cells]
    datum = Extrapolation(half_way.shape, dx=dx, distance=-depth, **common) @ half_way
    return replace(result, expected_snr=None, data=datum, shots=surface.swapaxes(0, 1)[cells])
