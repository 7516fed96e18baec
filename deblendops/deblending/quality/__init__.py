"""The expected error of deblended shots, found without the truth."""

from ._assess import Quality, assess
from ._by_time import POOR, time_snr, trusted_until
from ._judge import Judge, decibels

__all__ = ["POOR", "Judge", "Quality", "assess", "decibels", "time_snr", "trusted_until"]
