"""Blending and deblending of arrays. Each name is also an attribute of `deblendops`.

The underscored names are for runs on files, and are not public.
"""

from ._deblend import deblend
from ._findings import Findings
from ._method import Part as _Part  # noqa: F401
from ._method import Solver as _Solver  # noqa: F401
from ._options import Options as _Options  # noqa: F401
from ._records import blend, pseudo_deblend
from ._result import DeblendResult, Stage
from ._vibrators import USUAL_ORDER as _USUAL_ORDER  # noqa: F401
from ._vibrators import heard_harmonics as _heard_harmonics  # noqa: F401
from ._vibrators import learn_harmonics as _learn_harmonics  # noqa: F401
from ._vibrators import unremoved as _unremoved  # noqa: F401
from .direct import DesignCheck, DirectInverse, check_design, deblend_direct
from .geometry import NoGrid as _NoGrid  # noqa: F401
from .geometry import arrange as _arrange  # noqa: F401
from .geometry import binned as _binned  # noqa: F401
from .geometry import is_orderly as _is_orderly  # noqa: F401
from .geometry import too_few as _too_few  # noqa: F401
from .quality import POOR as _POOR  # noqa: F401
from .quality import Judge as _Judge  # noqa: F401
from .quality import Quality, assess
from .quality import decibels as _decibels  # noqa: F401
from .quality import time_snr as _time_snr  # noqa: F401
from .quality import trusted_until as _trusted_until  # noqa: F401
from .sparse import LARGE as _LARGE  # noqa: F401
from .sparse import AmplitudeField, alternating_frames, record_weights
from .sparse import Recorded as _Recorded  # noqa: F401
from .sweeps import sweep_length as _sweep_length  # noqa: F401
from .timing import TimeRepair, repair_times

__all__ = [
    "AmplitudeField",
    "DeblendResult",
    "DesignCheck",
    "DirectInverse",
    "Findings",
    "Quality",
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
