"""What a run did, and a page on its quality. It imports no run."""

from ._deconvolved import Deconvolved
from ._json import as_json
from ._judgement import CELL, Judgement, block_facts
from ._run import Finished
from ._summary import RunSummary


def as_html(run: Finished) -> str:
    from . import _page  # Matplotlib is slow to load

    return _page.render(run)


def as_mdd_html(run: Deconvolved) -> str:
    from . import _mdd_page

    return _mdd_page.render(run)
