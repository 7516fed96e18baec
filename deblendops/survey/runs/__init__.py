"""Blocks, the journal, locked outputs, and threads or Dask. It knows no method."""

from ._output import check_target, journal_name, partial_name, whole_or_nothing
from ._run import Options, Outcome, Progress, Run
from ._task import Cost, Facts, Layout

__all__ = [
    "Cost",
    "Facts",
    "Layout",
    "Options",
    "Outcome",
    "Progress",
    "Run",
    "check_target",
    "journal_name",
    "partial_name",
    "whole_or_nothing",
]
