"""All that the report on an MDD is made from."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...interferometry import MDDResult, _Inverse


class Deconvolved(NamedTuple):
    names: tuple[Path, Path, Path]  # of the incident field, the response and the output
    result: MDDResult
    inverse: _Inverse
    read: Callable[[slice], tuple[np.ndarray, np.ndarray]]  # the two fields at some frequencies
    green: Callable[[slice], np.ndarray]  # some virtual shots
    warnings: list[str]
    limit: int  # bytes of memory
