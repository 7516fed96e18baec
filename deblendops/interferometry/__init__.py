"""Correlation and deconvolution. Each name is also an attribute of `deblendops`.

The underscored names are for runs on files, and are not public.
"""

from ._ambient import FAULTS as _STATION_FAULTS
from ._ambient import NoiseStack
from ._correlation import correlate, point_spread
from ._deconvolution import mdd
from ._diagnostics import Illumination, coherence, illumination
from ._expected import probed as _probed
from ._fields import Area as _Area
from ._inverse import Inverse as _Inverse
from ._iterative import memory as _iterating_memory
from ._iterative import solve as _iterated
from ._mending import mended_records as _mended_records
from ._passive import passive_correlate, passive_mdd, remove_surface_multiples
from ._patches import joined as _joined
from ._patches import mean_snr as _mean_snr
from ._result import MDDResult
from ._result import grade_of as _grade_of
from ._sea_bed import Splitter as _Splitter
from ._sea_bed import Water as _Water
from ._sea_bed import Wavefields, decompose
from ._separation import separate_up_down
from ._settings import Settings as _Settings
from ._solving import Patched as _Patched
from ._sparsity import ON_DEVICE as _ON_DEVICE
from ._surface import surface_mdd
from ._system import System as _System
from ._up_down import deconvolved as _up_down_deconvolved
from ._up_down import node_index as _node_index
from ._up_down import up_down_deconvolve
from ._verdict import result as _judged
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
