"""The sparse method. `_solve` is the place to start reading."""

from ._by_hand import AmplitudeField, ShotErrors, alternating_frames, record_weights
from ._fit import Fit
from ._groups import Groups
from ._prediction import JUDGING_ROUNDS, PredictedShots, Prediction
from ._priors import predicted_shots
from ._problem import Problem
from ._saved import LARGE, Checkpoints
from ._setup import Setup, tiling_for
from ._solve import Assessor
from ._tiles import solve_receivers, solver_bytes, stand_alone
