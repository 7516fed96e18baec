"""From one receiver's records to how far each sample and each frequency can be trusted."""

from ._expected import ShotTimes
from ._noise import Noise
from ._outliers import outliers, unexplained
from ._proof import Shots, allowed_peaks, glitches, proven
from ._runs import merged, samples_of, share_of, without
from ._screening import NO_FAULTS, Faults, centred, dropouts, screen
from ._swell import as_recorded, low_band

__all__ = [
    "NO_FAULTS", "Faults", "Noise", "ShotTimes", "Shots", "allowed_peaks", "as_recorded", "centred",
    "dropouts", "glitches", "low_band", "merged", "outliers", "proven", "samples_of", "screen",
    "share_of", "unexplained", "without",
]  # fmt: skip
