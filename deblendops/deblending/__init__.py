"""Blending and deblending of arrays. Each name is also an attribute of `deblendops`.

The underscored names are for runs on files, and are not public.
"""

from ._assess import Quality, assess
from ._deblend import deblend
from ._findings import Findings, OtherCrew
from ._method import Solver as _Solver
from ._options import Options as _Options
from ._records import Recorded as _Recorded
from ._records import blend, pseudo_deblend
from ._result import DeblendResult, Stage
from ._result import pooled as _pooled
from ._settling import Settled as _Settled
from ._settling import Settling as _Settling
from ._settling import repaired_log as _repaired_log
from ._settling import require_separable as _require_separable
from ._spread import Spread as _Spread
from ._unfired import Unfired as _Unfired
from ._unfired import nominal_places as _nominal_places
from .direct import DesignCheck, DirectInverse, check_design, deblend_direct
from .sparse import AmplitudeField, ShotErrors, alternating_frames, record_weights
from .timing import TimeRepair, repair_times

__all__ = [
    "AmplitudeField",
    "DeblendResult",
    "DesignCheck",
    "DirectInverse",
    "Findings",
    "OtherCrew",
    "Quality",
    "ShotErrors",
    "Stage",
    "TimeRepair",
    "alternating_frames",
    "assess",
    "blend",
    "check_design",
    "deblend",
    "deblend_direct",
    "pseudo_deblend",
    "record_weights",
    "repair_times",
]
