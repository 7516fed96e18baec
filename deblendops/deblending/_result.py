"""What a deblending call returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from solvers._arrays import Array

from ._findings import Findings


@dataclass(frozen=True)
class Stage:
    """One stage of the sparse method, as it was run.

    Attributes
    ----------
    name : str
        ``"swell test"``, ``"first look"``, ``"strong events"``, ``"weak events"``,
        ``"weak events under loud ones"``, ``"further solve"``, ``"given schedule"`` or
        ``"polish"``. A stage that was run again is listed again. Any step that cannot run with a
        part of your own is listed too, with the cause in its notes.
    iterations : int
        How many of the result's `misfit` it took. A test takes none.
    notes : tuple of str
        What was found after it, and so why the solve went on as it did.
    receivers : range
        The receivers whose result it served. Each group of receivers has its own stages.
    """

    name: str
    iterations: int
    notes: tuple[str, ...] = ()
    receivers: range = range(1)


@dataclass(frozen=True, eq=False)
class DeblendResult:
    """Deblended shots, and what is needed to judge them.

    Attributes
    ----------
    data : ndarray
        (shots, [receivers,] nt), in the order of the acquisition's shots.
    misfit : ndarray
        For each iteration that was run, the norm of what the model leaves unexplained over that of
        the records, both weighted as in the inversion. Groups of receivers that ended sooner count
        with their last value. In the rounds of prediction it is what the predictions leave, without
        weights, and so it is larger. The direct method has one entry.
    receiver_misfit : ndarray
        Each receiver's misfit at the last threshold.
    noise : ndarray or None
        The RMS noise level used for each receiver, if `noise` was given.
    damping : float, ndarray or None
        The direct method's relative damping.
    found : Findings or None
        What the sparse method's automatic steps found and chose.
    model : ndarray or None
        Of the sparse method: what `operator` takes to `data`, or else `data` itself. If the
        operator gives one gather, the receivers are along the axis before time.
    form, step : str and float, or None
        Those that the sparse method's solver used; see `solvers.iterate`. With a tight frame the
        step is up to 1.3, where 1 would project onto the records.
    stages : tuple of Stage
        What the sparse method really ran, in order, for how many iterations, and why.
    interpolated : ndarray or None
        (places, [receivers,] nt): the shots at the places of `interpolate`.
    """

    data: Array
    misfit: np.ndarray
    receiver_misfit: np.ndarray
    noise: np.ndarray | None = None
    damping: float | np.ndarray | None = None
    found: Findings | None = None
    model: Array | None = None
    form: str | None = None
    step: float | None = None
    stages: tuple[Stage, ...] = ()
    interpolated: Array | None = None

    def __repr__(self) -> str:
        return (
            f"<DeblendResult {tuple(self.data.shape)} {self.data.dtype}, "
            f"misfit {self.misfit[-1]:.3g} after {len(self.misfit)} iteration(s)>"
        )


def pooled(misfits: Sequence[Sequence[float]] | np.ndarray, norms: np.ndarray) -> np.ndarray:
    """The relative misfit of all parts together, from each part's own and its data's norm.

    A part with fewer iterations keeps its last misfit.
    """
    longest = max(map(len, misfits))
    if not (norms.any() and longest):
        return np.zeros(longest)
    table = np.array([np.pad(own, (0, longest - len(own)), "edge") for own in misfits])
    shares = (norms / norms.max()) ** 2
    return np.sqrt(shares @ table**2 / shares.sum())
