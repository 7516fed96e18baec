"""How good deblended shots are, without the truth."""

from ._by_time import LEAST_KEPT, Curves, decibels
from ._judge import Judge
from ._kept import FREQUENCIES, Trials
from ._restoring import Restoring, restoring
