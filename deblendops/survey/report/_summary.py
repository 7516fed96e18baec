"""What a run did."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...deblending import Findings


def _nothing() -> np.ndarray:
    return np.empty(0)


@dataclass(frozen=True, eq=False)
class RunSummary:
    """What a run on a file did.

    Attributes
    ----------
    output : pathlib.Path
        The file written.
    shots, receivers : ndarray
        Their numbers; with a column for each field, under a key of several.
    blocks, resumed_blocks : int
        The blocks of receivers in all, and those that an earlier run had finished.
    misfit : ndarray
        The relative misfit of each iteration, as an RMS over the receivers. Empty for blending.
    receiver_misfit : ndarray
        The last one for each receiver. Empty for blending.
    warnings : tuple of str
        Each was also issued as a `DeblendopsWarning`.
    seconds : float
        The time taken.
    found : Findings or None
        What the sparse method's automatic steps found and chose.
    notes : tuple of str
        What else affected the result, such as the codes in use or a lack of memory.
    times : pathlib.Path or None
        The table that was written, if the firing times were taken from the overlaps or repaired.
    expected_snr : float or None
        In decibels, as `deblendops.assess` gives it, over the receivers that were judged.
    shot_snr, receiver_snr : ndarray
        The same for each of `shots` and `receivers`; NaN for those that were not judged.
    shifts : ndarray
        Seconds that were added to the logged time of each of `shots`.
    unfired : ndarray
        The numbers of the shots that the repair of times did not find in the records.
    time_snr, trusted_until : ndarray, and float or None
        The expected SNR at each time after firing, and the time from which it is too low, as in
        `deblendops.Quality`.
    grade : str or None
        ``"good"``, ``"fair"`` or ``"poor"``, if the result was judged.
    time_kept, frequencies, frequency_kept : ndarray
        The share of the signal that was kept, as in `deblendops.Quality`.
    """

    output: Path
    shots: np.ndarray
    receivers: np.ndarray
    blocks: int
    resumed_blocks: int
    misfit: np.ndarray
    receiver_misfit: np.ndarray
    warnings: tuple[str, ...]
    seconds: float
    found: Findings | None = None
    notes: tuple[str, ...] = ()
    times: Path | None = None
    expected_snr: float | None = None
    shot_snr: np.ndarray = field(default_factory=_nothing)
    receiver_snr: np.ndarray = field(default_factory=_nothing)
    shifts: np.ndarray = field(default_factory=_nothing)
    unfired: np.ndarray = field(default_factory=_nothing)
    time_snr: np.ndarray = field(default_factory=_nothing)
    trusted_until: float | None = None
    grade: str | None = None
    time_kept: np.ndarray = field(default_factory=_nothing)
    frequencies: np.ndarray = field(default_factory=_nothing)
    frequency_kept: np.ndarray = field(default_factory=_nothing)

    def __repr__(self) -> str:
        return (
            f"<RunSummary: {len(self.shots)} shots x {len(self.receivers)} receivers to "
            f"{self.output} in {self.seconds:.1f} s>"
        )
