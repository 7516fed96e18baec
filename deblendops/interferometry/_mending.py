"""Dead traces and spikes in the fields of an MDD, where nothing is known of the receivers' places.

One such trace makes its source unlike all others, and the inverse then trusts it most.
"""

from __future__ import annotations

from functools import reduce

import numpy as np
from scipy import fft, ndimage

import solvers
from solvers import _arrays
from solvers._arrays import Array

from .. import _checks, _threads
from ._filling import rough
from ._system import energies_by_time

_BESIDE = 3  # traces on either side, from which a dead one is bridged
_EXAMPLES = 24  # live traces, on which a bridge is learnt
_DAMPING = 1e-4  # of the power
_UNPREDICTED = 0.15  # of the energy of live traces, that their bridges may leave at most
_SUDDEN = 4.0  # a gather's energy at one time over that a few samples away, if it may hold a spike
_HARMLESS = 0.01  # of a trace's energy
_SPIKE = 8  # samples, at most
_BRIEF = 0.8  # of what the neighbours leave of a trace, that those samples must hold
# The trial of a filled incident field against the response.
_TRIED = 8  # frequencies, and the sources whose spectrum places them
_FADE = 2.0  # nepers over the records, which weaken the error from their end
_WORSE = 3.0  # the misfit with the filled traces over that without, from which they are not used


def _bridge(gather: np.ndarray) -> None:
    """Fill the traces of zeros in (receivers, time).

    At each frequency, the weights on a dead trace's neighbours are those that predict the live
    traces best from theirs. If they do so poorly, as for receivers in no order, it stays zero.
    """
    live, places = gather.any(axis=1), np.arange(len(gather))
    if live.all() or not live.any():
        return
    padded = np.pad(live, _BESIDE)
    peak, nt = _arrays.peak(gather), gather.shape[1]
    for dead in places[~live]:
        steps = np.flatnonzero(padded[dead : dead + 2 * _BESIDE + 1]) - _BESIDE
        if not steps.size or np.abs(steps).min() > 2:
            continue
        alike = places[live & padded[places[:, None] + _BESIDE + steps].all(axis=1)]
        alike = alike[np.argsort(np.abs(alike - dead))[:_EXAMPLES]]
        if len(alike) < len(steps):
            continue
        first, last = min(alike.min(), dead) - _BESIDE, max(alike.max(), dead) + _BESIDE
        near = np.arange(first, last + 1).clip(0, len(gather) - 1)
        spectra = fft.rfft(gather[near] / peak).astype(complex).T
        alike -= first
        known, wanted = spectra[:, alike[:, None] + steps], spectra[:, alike, None]
        adjoint = known.conj().swapaxes(1, 2)
        gram, cross = (ndimage.uniform_filter1d(adjoint @ x, 3, axis=0) for x in (known, wanted))
        damping = _DAMPING * np.trace(gram, axis1=1, axis2=2).real / len(steps) + 1e-20
        weights = np.linalg.solve(gram + damping[:, None, None] * np.eye(len(steps)), cross)
        left = known @ weights - wanted
        if np.vdot(left, left).real < _UNPREDICTED * np.vdot(wanted, wanted).real:
            filled = spectra[:, None, dead - first + steps] @ weights
            gather[dead] = peak * fft.irfft(filled.ravel(), nt)


def _may_have_gaps(field: Array) -> np.ndarray:
    """Of each gather: whether some trace is zero at a few times, and one beside it is not."""
    some = _arrays.host(field[..., :: field.shape[-1] // 4 + 1])
    heard = reduce(np.logical_or, np.moveaxis(some != 0, -1, 0))
    return np.asarray(np.diff(heard, axis=1).any(axis=1))


def _may_have_spikes(field: Array, energies: np.ndarray) -> np.ndarray:
    padded, nt = np.pad(energies, ((0, 0), (4, 4)), "edge"), field.shape[-1]
    beside = reduce(np.maximum, (padded[:, 4 + lag :][:, :nt] for lag in (-4, -2, 2, 4)))
    least = _HARMLESS * energies.sum(axis=1, keepdims=True) / field.shape[1]
    return np.any(energies > _SUDDEN * beside + least, axis=1)


def _mend(gather: np.ndarray, spiky: bool) -> None:
    """A rough trace is replaced only if its neighbours predict all but a few of its samples."""
    given = gather.copy()
    middles = np.arange(len(gather)).clip(2, len(gather) - 3)
    suspects = np.flatnonzero(spiky and rough(gather, middles[:, None] + np.arange(-2, 3)))
    gather[suspects] = 0
    for _ in range(2):  # the second time, the filled traces serve too
        _bridge(gather)
    for trace in suspects:
        left = np.sort((gather[trace] - given[trace]).astype(float) ** 2)
        if not gather[trace].any() or left[-_SPIKE:].sum() <= _BRIEF * left.sum():
            gather[trace] = given[trace]


def mended(field: Array, workers: int = 1, by_time: np.ndarray | None = None) -> Array:
    """(sources, receivers, time), with such traces filled in. A sound field is not copied."""
    if field.shape[1] < 2 * _BESIDE:
        return field
    spiky = _may_have_spikes(field, energies_by_time(field) if by_time is None else by_time)
    suspects = np.flatnonzero(spiky | _may_have_gaps(field))
    if not suspects.size:
        return field
    given = _arrays.host(field)
    if not np.isfinite(_arrays.peak(given)):
        return field
    better = np.array(given)
    _threads.run_all(lambda source: _mend(better[source], spiky[source]), suspects, workers)
    return field if np.array_equal(better, given) else _arrays.like(better, field)


def mended_records(field: np.ndarray) -> np.ndarray:
    """`mended`, for traces from the field, with a warning of spikes."""
    better: np.ndarray = mended(field)
    if better is not field and np.any((better != field)[field.any(axis=-1)]):
        _checks.warn("some traces hold spikes, and are filled in as if they were dead")
    return better


def _unexplained(incident: Array, response: Array, waves: np.ndarray) -> float:
    """The share of the response that a solve leaves, at the frequencies of these `waves`."""
    fields = map(_arrays.host, (incident, response[:, :: response.shape[1] // _EXAMPLES + 1, :]))
    a, y = (np.moveaxis(x / (_arrays.peak(x) or 1) @ waves, -1, 0) for x in fields)
    left = y - a @ solvers.damped_least_squares(a, y, damping=_DAMPING).x
    return float(np.linalg.norm(left) / (np.linalg.norm(y) or 1))


def mended_pair(
    incident: Array, response: Array, workers: int, by_time: np.ndarray | None = None
) -> tuple[Array, Array]:
    """Both fields, unless the given ones agree better, as when a masked one was used in modelling.

    The response is not inverted, so its faults do little harm. It is mended only with the incident
    field, and if it lacks traces where that does.
    """
    better = mended(incident, workers, by_time)
    if better is incident or not np.isfinite(_arrays.peak(response)):
        return incident, response
    given = _arrays.host(incident)
    alike = np.array_equal(given.any(axis=-1), _arrays.host(response).any(axis=-1))
    pair = better, mended(response, workers) if alike else response
    sizes = np.abs(fft.rfft(given[:: len(given) // _TRIED + 1])).sum(axis=(0, 1), dtype=float)
    bins = np.searchsorted(np.cumsum(sizes), sizes.sum() * (np.arange(_TRIED) + 0.5) / _TRIED)
    times = np.arange(given.shape[-1]) / given.shape[-1]
    waves = np.exp(-np.outer(times, _FADE + 2j * np.pi * bins)).astype(np.complex64)
    if _unexplained(*pair, waves) > _WORSE * _unexplained(given, response, waves):
        return incident, response
    _checks.warn("some traces of the incident field are dead or hold spikes, and are filled in")
    return pair
