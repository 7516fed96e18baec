"""The direct method, and the check of a survey's design."""

from ._design import DesignCheck, check_design
from ._direct import DirectInverse, deblend_direct, refining_schedule

__all__ = ["DesignCheck", "DirectInverse", "check_design", "deblend_direct", "refining_schedule"]
