"""The sparse method. `_driver` is the place to start reading."""

from ._amplitude import AmplitudeField
from ._belief import Belief, Sounding, belief, sounding_of
from ._by_hand import alternating_frames, record_weights
from ._frames import predicted_shots
from ._prediction import Prediction
from ._progress import LARGE, Examiner
from ._saved import Follower
from ._separation import solve_spread, solver_bytes, stand_alone
from ._spread import ReceiverSpread, Recorded, tiling_for
from .reviews import LongTailError

__all__ = [
    "LongTailError",
    "LARGE", "AmplitudeField", "Belief", "Examiner", "Follower", "Prediction", "ReceiverSpread",
    "Recorded", "Sounding", "alternating_frames", "belief", "predicted_shots", "record_weights",
    "solve_spread", "solver_bytes", "sounding_of", "stand_alone", "tiling_for",
]  # fmt: skip
