"""Blocks, the journal, locked outputs, and threads or Dask. It knows no method."""

from ._device import Device
from ._journal import Journal, stopped_run, was_published
from ._memory import parse_size
from ._monitor import Monitor, Status
from ._output import Claim, beside, claimed, synced
from ._run import SMALL, Outcome, Progress, Run, RunOptions
from ._scratch import on_scratch
from ._stage import FileStage, StoredArray
from ._task import Cost, Facts, FileLayout

__all__ = [
    "SMALL", "Device",
    "Claim", "Cost", "Facts", "Journal", "FileLayout", "RunOptions", "Outcome", "Progress", "Run",
    "StoredArray", "FileStage", "Monitor", "Status", "beside", "claimed", "on_scratch",
    "parse_size", "stopped_run", "synced", "was_published",
]  # fmt: skip
