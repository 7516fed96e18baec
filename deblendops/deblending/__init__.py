"""Blending and deblending of arrays. Each name is also an attribute of `deblendops`.

The underscored names are for runs on files, and are not public.
"""

from ._deblend import deblend
from ._findings import Findings, OtherCrew
from ._method import Solver as _Solver  # noqa: F401
from ._options import Options as _Options  # noqa: F401
from ._records import Recorded as _Recorded  # noqa: F401
from ._records import blend, pseudo_deblend
from ._result import DeblendResult, Stage
from ._result import pooled as _pooled  # noqa: F401
from ._settling import LEARNING as _LEARNING  # noqa: F401
from ._settling import REPAIRING as _REPAIRING  # noqa: F401
from ._settling import require_separable as _require_separable  # noqa: F401
from ._settling import settled_harmonics as _settled_harmonics  # noqa: F401
from ._shot_filters import LISTENING as _LISTENING  # noqa: F401
from ._shot_filters import learnt_filters as _learnt_filters  # noqa: F401
from ._spread import Spread as _Spread  # noqa: F401
from ._unfired import Unfired as _Unfired  # noqa: F401
from ._unfired import nominal_places as _nominal_places  # noqa: F401
from .crews import LISTENING as _CREW_LISTENING  # noqa: F401
from .crews import Crews as _Crews  # noqa: F401
from .crews import CrewSearch as _CrewSearch  # noqa: F401
from .direct import DesignCheck, DirectInverse, check_design, deblend_direct
from .faults import LONGEST_TAIL as _LONGEST_TAIL  # noqa: F401
from .geometry import Layout as _Layout  # noqa: F401
from .geometry import NoGrid as _NoGrid  # noqa: F401
from .geometry import adjacent as _adjacent  # noqa: F401
from .geometry import arrange as _arrange  # noqa: F401
from .geometry import binned as _binned  # noqa: F401
from .geometry import is_orderly as _is_orderly  # noqa: F401
from .geometry import source_dither as _source_dither  # noqa: F401
from .geometry import too_few as _too_few  # noqa: F401
from .quality import FREQUENCIES as _FREQUENCIES  # noqa: F401
from .quality import LEAST_KEPT as _LEAST_KEPT  # noqa: F401
from .quality import Curves as _Curves  # noqa: F401
from .quality import Judge as _Judge  # noqa: F401
from .quality import Quality, assess
from .quality import Restoring as _Restoring  # noqa: F401
from .quality import Trials as _Trials  # noqa: F401
from .quality import decibels as _decibels  # noqa: F401
from .quality import restoring as _restoring  # noqa: F401
from .sparse import LARGE as _LARGE  # noqa: F401
from .sparse import AmplitudeField, ShotErrors, alternating_frames, record_weights
from .sweeps import Filters as _Filters  # noqa: F401
from .sweeps import sweep_length as _sweep_length  # noqa: F401
from .timing import TimeRepair, repair_times
from .timing import clock_jumps as _clock_jumps  # noqa: F401
from .timing import log_is_doubtful as _log_is_doubtful  # noqa: F401
from .timing import receivers_to_look_at as _receivers_to_look_at  # noqa: F401
from .timing import repaired as _repaired  # noqa: F401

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
