"""Check the firing times against the records, and repair them."""

from ._doubts import log_is_doubtful, receivers_to_look_at
from ._likeness import Likeness
from ._log_check import LogCheck
from ._repair import TimeRepair, repair_times, repaired
from ._steps import clock_jumps, with_clock_steps
