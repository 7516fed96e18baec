"""Blocks, the journal, locked outputs, and threads or Dask. It knows no method."""

from ._journal import Journal
from ._memory import parse_size
from ._output import Claim, beside, claimed, synced
from ._run import Options, Outcome, Progress, Run
from ._stage import Stack, Stage
from ._task import Cost, Facts, Layout

__all__ = [
    "Claim", "Cost", "Facts", "Journal", "Layout", "Options", "Outcome", "Progress", "Run",
    "Stack", "Stage", "beside", "claimed", "parse_size", "synced",
]  # fmt: skip
