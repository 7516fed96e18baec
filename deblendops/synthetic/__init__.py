"""Test surveys with known answers."""

from ._dipping import NodeRecords, node_line
from ._land import vibroseis_survey
from ._layers import Layers
from ._marine import carpet_survey, dithered_times, other_crew, streamer_survey
from ._sea_bed import seabed_survey
from ._standard import standard_surveys
from ._surveys import blended_survey, field_survey, gather, grouped_survey, node_survey, reflections
from ._wavelets import add_noise, convolve, linear_sweep, ricker

__all__ = [
    "Layers",
    "NodeRecords",
    "add_noise",
    "blended_survey",
    "carpet_survey",
    "convolve",
    "dithered_times",
    "field_survey",
    "gather",
    "grouped_survey",
    "linear_sweep",
    "node_line",
    "node_survey",
    "other_crew",
    "reflections",
    "ricker",
    "seabed_survey",
    "standard_surveys",
    "streamer_survey",
    "vibroseis_survey",
]
