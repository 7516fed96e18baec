"""How good deblended shots are, without the truth."""

from ._assess import Quality, assess
from ._by_time import LEAST_KEPT, Curves, decibels
from ._judge import Judge
from ._kept import FREQUENCIES, Trials
from ._restoring import Restoring, restoring

__all__ = [
    "FREQUENCIES",
    "LEAST_KEPT",
    "Curves",
    "Judge",
    "Quality",
    "Restoring",
    "Trials",
    "assess",
    "decibels",
    "restoring",
]
