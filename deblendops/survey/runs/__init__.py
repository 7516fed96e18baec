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
