"""Blending and deblending of arrays. Each name is also an attribute of `deblendops`.

The underscored names are for runs on files, and are not public.
"""

from ._amplitude import AmplitudeField
from ._assess import assess
from ._design import DesignCheck, check_design
from ._direct import DirectInverse, deblend_direct
from ._findings import Findings
from ._method import Method as _Method  # noqa: F401
from ._method import Part as _Part  # noqa: F401
from ._method import Solver as _Solver  # noqa: F401
from ._quality import Judge as _Judge  # noqa: F401
from ._quality import Quality
from ._quality import decibels as _decibels  # noqa: F401
from ._quality import too_few as _too_few  # noqa: F401
from ._records import blend, pseudo_deblend
from ._repair import TimeRepair, repair_times
from ._result import DeblendResult
from ._sparse import deblend
from ._steps import alternating_frames, record_weights

__all__ = [
    "AmplitudeField",
    "DeblendResult",
    "DesignCheck",
    "DirectInverse",
    "Findings",
    "Quality",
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
