"""Test surveys with known answers."""

from ._layers import Layers
from ._sea_bed import seabed_survey
from ._standard import standard_surveys
from ._surveys import blended_survey, field_survey, gather, grouped_survey, node_survey, reflections
from ._wavelets import add_noise, convolve, linear_sweep, ricker

__all__ = [
    "Layers",
    "add_noise",
    "blended_survey",
    "convolve",
    "field_survey",
    "gather",
    "grouped_survey",
    "linear_sweep",
    "node_survey",
    "reflections",
    "ricker",
    "seabed_survey",
    "standard_surveys",
]
