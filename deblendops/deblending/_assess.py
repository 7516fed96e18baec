"""Judge deblended shots without the truth."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from solvers import _arrays

from .. import _checks
from .._acquisition import Acquisition
from ..operators import Blending
from ._cells import cell_means
from ._options import Options
from ._records import Recorded, checked_shots, live_records
from ._settling import Settled, Settling, repaired_log
from ._spread import Spread
from .geometry import too_few
from .quality import Judge, Trials, decibels
from .sparse import Assessor, Setup, solve_receivers
from .sweeps import sweep_length

_STEADY = 0.3  # the quiet parts' power over the mean, in a residual that is noise
_AUDIBLE = 1e-4  # and its least power over the records'


@dataclass(frozen=True, eq=False)
class Quality:
    """How good deblended shots are expected to be, as `assess` finds it without the truth.

    Attributes
    ----------
    expected_snr : float
        In decibels, as `snr` would give it with the truth.
    shot_snr, receiver_snr : ndarray
        The same for each shot and for each receiver; NaN where nothing was recorded.
    error : ndarray
        The expected RMS error of each sample, shaped as the shots and in their units.
    time_snr : ndarray
        (nt,): the expected SNR of all traces at each time, smoothed over 0.2 s. On raw records
        `expected_snr` only measures the first arrival, and this shows what became of the rest.
    trusted_until : float or None
        The time in seconds from which the result is unreliable, if after the loudest arrival
        `time_snr` is under 10 dB or `time_kept` under 0.7. That must last a second, or a quarter
        of a trace that is shorter than 4 s. It may be better again at later times.
    time_kept : ndarray
        (nt,): the share of the signal's amplitude that the shots still hold at each time, as a rule
        within 0.15. It is 1 where there is no signal to lose.
    frequencies, frequency_kept : ndarray
        The same by frequency in hertz, with all times after the loudest arrival weighted alike. It
        is NaN outside the signal's band.
    """

    expected_snr: float
    shot_snr: np.ndarray
    receiver_snr: np.ndarray
    error: np.ndarray
    time_snr: np.ndarray
    trusted_until: float | None
    time_kept: np.ndarray
    frequencies: np.ndarray
    frequency_kept: np.ndarray

    def __repr__(self) -> str:
        worst = int(np.nan_to_num(self.shot_snr, nan=np.inf).argmin())
        until = "" if self.trusted_until is None else f", poor from {self.trusted_until:.2g} s"
        return (
            f"<Quality: {self.expected_snr:.1f} dB expected{until}; the worst shot is {worst}, "
            f"at {self.shot_snr[worst]:.1f} dB>"
        )


def assess(
    blended: ArrayLike,
    acquisition: Acquisition,
    shots: ArrayLike,
    *,
    live: ArrayLike | None = None,
    workers: int | None = None,
) -> Quality:
    """Estimate the error of deblended shots from the records alone.

    It predicts each shot from its neighbours, learns from the records how far that is off, and
    works out how much of that error remains after fitting them. So wrong firing times give a low
    figure, although they give a low misfit. It takes about three times as long as `deblend`.

    Parameters
    ----------
    blended, acquisition, live, workers
        As for `deblend`.
    shots
        The result of any method, (shots, [receivers,] nt).

    Notes
    -----
    The figure cannot vouch for more than `deblend` could reach: shots that are much better than
    its own get about the same figure as those. Steady noise that `shots` leave out of the records
    is not counted as lost signal. Under swell, only the band above it is judged, and
    under a sweep only the sweep's band. Harmonics that a pilot lacks are learnt, up to the third,
    and wrong firing times are corrected, as in `deblend`. So shots that lack that count as wrong.

    Examples
    --------
    >>> import deblendops as dbo
    >>> shots, plan = dbo.synthetic.field_survey()
    >>> blended = dbo.blend(shots, plan)
    >>> found = dbo.deblend(blended, plan).data
    >>> abs(dbo.assess(blended, plan, found).expected_snr - dbo.snr(shots, found)) < 3
    True
    """
    records, cube, mask = live_records(blended, acquisition, live)
    given = _arrays.host(checked_shots(shots, acquisition, "shots"))
    if given.shape[1:-1] != records.shape[1:-1]:
        raise ValueError(
            f"shots has shape {given.shape} but blended has {records.shape}: they must have the "
            "same receivers along axis 1"
        )
    if cause := too_few(acquisition):
        raise ValueError(cause)
    judged = given.reshape(len(given), -1, given.shape[-1])
    receivers, rms = range(cube.shape[1]), np.zeros(judged.shape, given.dtype)
    noise = "auto" if _denoised(cube, mask, acquisition, judged) else None
    options = Options(noise=noise, force=True)  # what `deblend` refuses can be judged too
    recorded = Recorded(cube, mask, kind=blended)
    setup = Setup(recorded, acquisition, options)
    spread = Spread.of(recorded)

    def solve(known: Settled, watch: Assessor | None) -> tuple[Judge, Setup]:
        known = known.for_judging()
        own = setup if known.leaves_alone(acquisition) else known.setup(recorded, options)
        trials = Trials.among(known.everyone.plan, spread.alive, setup.tiling.core, spread.total)
        every = np.ones(len(receivers), bool)
        judge = Judge((len(given), acquisition.nt), receivers, every, judged, rms, trials)
        solve_receivers(own, workers=workers, assessors=[watch, judge])
        return judge, own

    with _checks.collected_warnings():  # the figure says it
        repair = repaired_log(spread, acquisition, setup.layout, options, workers)
        plan = repair.acquisition if repair else acquisition
        settling = Settling(spread, plan, setup.layout, options, workers)
    judge, solved = settling.solved(solve)
    judge.try_again(solved, workers)
    if not judge.signal.any():
        raise ValueError("blended holds only zeros, so there is nothing to judge the shots by")
    overall, by_shot, by_receiver = (
        decibels(judge.signal.sum(axis), judge.error.sum(axis)) for axis in (None, 1, 0)
    )
    curves = judge.curves(acquisition.dt)
    return Quality(
        float(overall), by_shot, by_receiver, rms.reshape(given.shape), curves.time_snr,
        curves.trusted_until, curves.time_kept, curves.frequencies, curves.frequency_kept,
    )  # fmt: skip


def _denoised(
    cube: np.ndarray, live: np.ndarray | None, plan: Acquisition, shots: np.ndarray
) -> bool:
    """Whether the shots leave steady noise out of the records, on most of a few receivers."""
    if sweep_length(plan):  # what lies outside the sweep's band is left out in any case
        return False
    blending, votes = Blending(plan, nsamples=cube.shape[-1], dtype=cube.dtype), []
    sounding = plan.fold(cube.shape[-1]) > 0
    for at in range(0, cube.shape[1], cube.shape[1] // 8 + 1):
        used = sounding if live is None else sounding & live[:, at]
        if peak := _arrays.peak(records := np.where(used, cube[:, at], 0)):
            left = records / peak - blending @ np.asarray(shots[:, at] / peak, cube.dtype)
            # The difference is blind to swell and offsets, which are allowed for in any case.
            left, whole = (cell_means(np.diff(x[used]) ** 2, 64) for x in (left, records / peak))
            votes.append(
                np.quantile(left, 0.2) > max(_STEADY * left.mean(), _AUDIBLE * whole.mean())
            )
    return 2 * sum(votes) > len(votes)
