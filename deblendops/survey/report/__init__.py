"""What a run did, and a page on its quality. It imports no run."""

from pathlib import Path

from ...deblending import _Solver
from ..geometry import Survey
from ._summary import RunSummary

__all__ = ["RunSummary", "render"]


def render(survey: Survey, solver: _Solver, written: Path, summary: RunSummary) -> str:
    """Return the HTML page for an output whose traces are in `written`."""
    from . import _page  # Matplotlib is slow to load

    return _page.render(survey, solver, written, summary)
