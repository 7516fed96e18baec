"""Check the firing times against the records, and repair them."""

from ._log_check import LogCheck
from ._repair import TimeRepair, repair_times

__all__ = ["LogCheck", "TimeRepair", "repair_times"]
