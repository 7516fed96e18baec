"""From the last fit to the shots, and to what was found on the way."""

from __future__ import annotations

import numpy as np

from solvers import _arrays

from ... import _checks, _heap, _threads
from .._findings import Findings, from_values
from .._records import pseudo_deblend
from ..faults import give_back_swell, samples_of, share_of, signal_in
from ._fit import Fit
from ._problem import Problem


def estimate(fit: Fit, kept: slice, out: np.ndarray) -> tuple[np.ndarray | None, np.ndarray]:
    """Write the shots of the `kept` receivers to `out`: the model, and the residual's signal.

    Returns the model behind a user's operator, and the RMS of each receiver's swell.
    """
    problem = fit.problem
    setup = problem.setup
    chain = problem.chain
    shots = _model(fit)
    rows = chain.grid.rows
    scales = problem.result_scales
    model = None
    if chain.links is not None:
        model = setup.result(shots[rows]) if setup.keeps_time else shots[rows]
        model = model * scales[0] if len(setup.takes) > 2 else (model * scales[:, None])[:, kept]
        shots = _arrays.host(chain.shots(problem.placed(shots)))
        rows = np.arange(len(shots))
    if setup.options.conservative:
        shots = _with_all_the_residual(problem, shots[rows])
        rows = np.arange(len(shots))
    swell = np.zeros(len(scales))
    for i, receiver in enumerate(problem.receivers):
        if receiver.swell is not None:
            shots[rows, i], swell[i] = give_back_swell(problem, i, shots[rows, i])

    factors = scales[kept, None] * (1 if setup.restoring is None else setup.restoring)

    def write(part: slice) -> None:
        np.multiply(setup.result(shots[rows[part], kept], part), factors, out=out[part])

    _heap.release_before(out)
    _threads.by_rows(write, out.shape, problem.threads)
    return model, (problem.scales * swell)[kept]


def _model(fit: Fit) -> np.ndarray:
    """In true amplitudes, on the host. A conservative one holds nothing of the residual."""
    problem = fit.problem
    conservative = problem.setup.options.conservative
    if fit.prediction is None and conservative:
        return _arrays.host(problem.true(fit.model * 1))
    if fit.prediction is None:
        return _arrays.host(fit.shared(signal_in(problem.receivers, fit.residual)))
    if not conservative:
        return fit.prediction.estimate()[0]
    # The predictions, and as much of their errors as passes the fit's last threshold.
    errors = problem.balanced(fit.prediction.shared())
    errors = _arrays.shaped(
        problem.prior.turns[0].prox(_arrays.flat(errors), fit.level), errors.shape
    )
    return _arrays.host(problem.true(errors) + fit.prediction.solver.predicted)


def _with_all_the_residual(problem: Problem, shots: np.ndarray) -> np.ndarray:
    """Each shot's window of the records, less the other `shots`. Faults stay out."""
    blending = problem.chain.blending
    residual = problem.masked(problem.corrected - blending @ shots)
    if problem.limits is not None:
        residual *= residual * problem.limits >= 0
    if high_pass := problem.above_swell(problem.mask):
        residual = high_pass @ residual
    shots += pseudo_deblend(residual, blending.acquisition)
    return shots


def findings(fit: Fit, receivers: range, swell: np.ndarray) -> Findings:
    problem = fit.problem
    setup = problem.setup
    kept = problem.place_of(receivers)
    each: dict[str, list[float]] = {}
    places = [np.empty((0, 3), np.intp)]
    for number, receiver in zip(receivers, problem.receivers[kept], strict=True):
        faults = receiver.uncorrelated or receiver.faults
        spikes = samples_of(faults.outliers if receiver.uncorrelated else receiver.outliers)
        record, sample = np.divmod(np.r_[spikes, faults.clipped], setup.length)
        places.append(np.c_[record, np.full_like(record, number), sample])
        if np.any(np.diff(receiver.outliers) >= setup.plan.nt):
            _checks.warn(
                "a burst of noise lasts longer than a shot, and is left out: the shots under it "
                "are only guessed from their neighbours"
            )
        records = problem.records[:, number - problem.first]
        values = {
            "spikes": spikes.size,
            "removed": faults.removed if receiver.uncorrelated else share_of(records, spikes),
            "clipped": faults.clipped.size,
            "offset": faults.offset,
            "swell_band": receiver.swell.hertz if receiver.swell else 0.0,
            "tail": problem.tail,
            "receiver_window": setup.tiling.window if len(problem.receivers) > 1 else 1,
            "amplitude": problem.power,
            "last_threshold": fit.threshold,
            "carpet_lines": setup.layout.carpet_lines,
            "uncovered": fit.prediction is not None and fit.prediction.solved is None,
            "moveout": fit.prediction is not None and fit.prediction.flattens,
        }
        for name, value in values.items():
            each.setdefault(name, []).append(value)
    strengths = problem.chain.of_shots(problem.strengths)
    return from_values(
        each | {"swell": swell, "strengths": strengths, "left_out": np.concatenate(places)}
    )
