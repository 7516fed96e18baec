"""The faults of records: a file for each, with how it is found and reviewed, and its constants.

After each stage of the sparse method, each review asks whether the fit calls for another problem.
It is a function of the fit, which returns None if all is well, or else a `Revision`.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from ._bursts import review_bursts, without_more_bursts
from ._covered import can_uncover, is_covered
from ._dropouts import dropouts
from ._expected import EARLY_CELLS, ShotTimes
from ._ghosts import review_ghosts
from ._links import review_links
from ._noise import review_noise, signal_in, under_noise, with_less_noise
from ._outliers import outliers, stray_runs
from ._proof import glitches
from ._receiver import Receiver, Repeat, Revision
from ._runs import runs_of, samples_of, share_of
from ._screening import NO_FAULTS, Faults, centred, screen
from ._strengths import MISFIRED, review_strengths
from ._swell import give_back_swell, high_pass, low_band, with_swell_and_noise
from ._tail import LONGEST_TAIL, LongTailError, review_tail

if TYPE_CHECKING:
    from ..sparse import Fit

# Ghosts, a tail or a burst distort the evidence for all that comes after it in this list.
REVIEWS = (review_ghosts, review_tail, review_bursts, review_links, review_strengths, review_noise)


def review(fit: Fit) -> Revision | None:
    """The first revision that any review asks for."""
    return next(filter(None, (one(fit) for one in REVIEWS)), None)
