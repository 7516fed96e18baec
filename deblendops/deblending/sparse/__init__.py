"""The sparse method. `_driver` is the place to start reading."""

from ._amplitude import AmplitudeField
from ._by_hand import alternating_frames, record_weights
from ._prediction import Prediction, Sounding
from ._progress import Examiner
from ._separation import solve_spread, solver_bytes
from ._spread import ReceiverSpread, Recorded, tiling_for

__all__ = [
    "AmplitudeField", "Examiner", "Prediction", "ReceiverSpread", "Recorded", "Sounding",
    "alternating_frames", "record_weights", "solve_spread", "solver_bytes", "tiling_for",
]  # fmt: skip
