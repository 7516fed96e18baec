"""Correlation and deconvolution. Each name is also an attribute of `deblendops`."""

from ._ambient import NoiseStack
from ._correlation import correlate, point_spread
from ._deconvolution import mdd
from ._diagnostics import Illumination, coherence, illumination
from ._passive import passive_correlate, passive_mdd, remove_surface_multiples
from ._result import MDDResult
from ._separation import separate_up_down
from ._surface import surface_mdd

__all__ = [
    "Illumination",
    "MDDResult",
    "NoiseStack",
    "coherence",
    "correlate",
    "illumination",
    "mdd",
    "passive_correlate",
    "passive_mdd",
    "point_spread",
    "remove_surface_multiples",
    "separate_up_down",
    "surface_mdd",
]
