"""Vibrators: correlation with the sweep, and the harmonics that a pilot lacks. No solver."""

from ._correlation import Correlation, correlated_shot, standing_bursts
from ._guns import Filters, Guns
from ._harmonics import HarmonicsFit, NoSweep
from ._signatures import WATER_LEVEL, sweep_length
