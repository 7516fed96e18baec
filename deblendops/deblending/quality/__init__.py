"""The expected error of deblended shots, found without the truth."""

from ._assess import Quality, assess
from ._judge import Judge, decibels

__all__ = ["Judge", "Quality", "assess", "decibels"]
