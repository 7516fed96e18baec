"""Reviews: after each stage, each asks whether the fit calls for another hypothesis.

A review is a function of the hypothesis and the fit. It returns None if all is well, or else a
`Revision`. To add one, write its file and put it in `REVIEWS`.
"""

from .._fit import Fit
from .._hypothesis import Hypothesis
from ._ghosts import review_ghosts
from ._noise import review_noise
from ._outliers import review_outliers
from ._revision import Repeat, Revision
from ._strengths import review_strengths
from ._tail import LongTailError, review_tail

__all__ = ["REVIEWS", "LongTailError", "Repeat", "review"]

# Ghosts, a tail or a fault distort the evidence for all that comes after it in this list.
REVIEWS = (review_ghosts, review_tail, review_outliers, review_strengths, review_noise)


def review(hypothesis: Hypothesis, fit: Fit) -> Revision | None:
    """The first revision that any review asks for."""
    return next(filter(None, (one(hypothesis, fit) for one in REVIEWS)), None)
