"""Correlation and deconvolution. Each name is also an attribute of `deblendops`.

The underscored names are for runs on files, and are not public.
"""

from ._ambient import FAULTS as _STATION_FAULTS  # noqa: F401
from ._ambient import NoiseStack
from ._correlation import correlate, point_spread
from ._deconvolution import mdd
from ._diagnostics import Illumination, coherence, illumination
from ._expected import probed as _probed  # noqa: F401
from ._fields import Area as _Area  # noqa: F401
from ._filling import bridge as _bridge  # noqa: F401
from ._inverse import Inverse as _Inverse  # noqa: F401
from ._iterative import memory as _iterating_memory  # noqa: F401
from ._iterative import solve as _iterated  # noqa: F401
from ._passive import passive_correlate, passive_mdd, remove_surface_multiples
from ._patches import joined as _joined  # noqa: F401
from ._patches import mean_snr as _mean_snr  # noqa: F401
from ._result import MDDResult
from ._result import grade_of as _grade_of  # noqa: F401
from ._sea_bed import Splitter as _Splitter  # noqa: F401
from ._sea_bed import Water as _Water  # noqa: F401
from ._sea_bed import Wavefields, decompose
from ._separation import separate_up_down
from ._settings import Settings as _Settings  # noqa: F401
from ._solving import Patched as _Patched  # noqa: F401
from ._sparsity import ON_DEVICE as _ON_DEVICE  # noqa: F401
from ._surface import surface_mdd
from ._system import System as _System  # noqa: F401
from ._up_down import deconvolved as _up_down_deconvolved  # noqa: F401
from ._up_down import node_index as _node_index  # noqa: F401
from ._up_down import up_down_deconvolve
from ._verdict import result as _judged  # noqa: F401
from .nodes import NodeCalibration, node_mdd

__all__ = [
    "Illumination",
    "MDDResult",
    "NodeCalibration",
    "NoiseStack",
    "Wavefields",
    "coherence",
    "correlate",
    "decompose",
    "illumination",
    "mdd",
    "node_mdd",
    "passive_correlate",
    "passive_mdd",
    "point_spread",
    "remove_surface_multiples",
    "separate_up_down",
    "surface_mdd",
    "up_down_deconvolve",
]
