"""From one receiver's records to how far each sample and each frequency can be trusted."""

from ._expected import ShotTimes
from ._noise import Noise
from ._outliers import outliers, unexplained
from ._runs import merged, samples_of, without
from ._screening import NO_FAULTS, Faults, centred, dropouts, screen
from ._swell import as_recorded, low_band

__all__ = [
    "NO_FAULTS", "Faults", "Noise", "ShotTimes", "as_recorded", "centred", "dropouts", "low_band",
    "merged", "outliers", "samples_of", "screen", "unexplained", "without",
]  # fmt: skip
