"""The direct method, and the check of a survey's design."""

from ._design import DesignCheck, check_design
from ._direct import DirectInverse, deblend_direct, inverted, refining_schedule, warn_of
