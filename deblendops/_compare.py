"""Score deblending methods on the same surveys."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import _checks, synthetic
from ._acquisition import Acquisition
from ._metrics import local_snr, snr
from .deblending import DeblendResult, deblend, pseudo_deblend

Method = Callable[[np.ndarray, Acquisition], Any]


def markdown(rows: list[list[str]]) -> str:
    """The first row holds the headings."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    ruled = [rows[0], ["-" * width for width in widths], *rows[1:]]
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in ruled)


@dataclass(frozen=True, eq=False)
class Comparison:
    """What `compare` measured. ``print`` it for a table in Markdown.

    Attributes
    ----------
    surveys, methods : tuple of str
        The names of the rows and of the columns.
    snr, local_snr, seconds : ndarray
        (surveys, methods).
    """

    surveys: tuple[str, ...]
    methods: tuple[str, ...]
    snr: np.ndarray
    local_snr: np.ndarray
    seconds: np.ndarray

    def __str__(self) -> str:
        figures = np.stack([self.snr, self.local_snr, 1e3 * self.seconds], axis=-1)
        rows = [["SNR / local SNR (dB), time", *self.methods]]
        for name, own in zip(self.surveys, figures, strict=True):
            rows.append([name, *("{:.1f} / {:.1f}, {:.0f} ms".format(*cell) for cell in own)])
        return markdown(rows)

    def __repr__(self) -> str:
        return f"<Comparison of {len(self.methods)} methods on {len(self.surveys)} surveys>"


def compare(
    methods: Mapping[str, Method],
    *,
    surveys: Mapping[str, tuple[np.ndarray, np.ndarray, Acquisition]] | None = None,
    repeats: int = 3,
) -> Comparison:
    """Score your methods beside pseudo-deblending and `deblend`, overall and locally, with times.

    Parameters
    ----------
    methods
        Names, and functions of the records and the plan that return shots or a `DeblendResult`.
    surveys
        Names, and (shots, records, plan); `synthetic.standard_surveys` by default.
    repeats
        How often each method is run. The median time is given, which from 3 on omits compilation.
    """
    ours: dict[str, Method] = {"pseudo_deblend": pseudo_deblend, "deblend": deblend}
    if taken := ours.keys() & methods.keys():
        raise ValueError(f"the name {taken.pop()!r} is that of one of ours: choose another")
    every, repeats = ours | dict(methods), _checks.count(repeats, "repeats")
    surveys = synthetic.standard_surveys() if surveys is None else surveys
    figures = np.zeros((3, len(surveys), len(every)))
    for i, (shots, records, plan) in enumerate(surveys.values()):
        for j, (name, method) in enumerate(every.items()):
            times = []
            for _ in range(repeats):
                own, start = np.array(records), time.perf_counter()  # a method may write to it
                found = method(own, plan)
                times.append(time.perf_counter() - start)
            found = found.data if isinstance(found, DeblendResult) else np.asarray(found)
            if found.shape != shots.shape:
                raise ValueError(f"{name!r} gave the shape {found.shape} for {shots.shape}")
            figures[:, i, j] = snr(shots, found), local_snr(shots, found), np.median(times)
    return Comparison(tuple(surveys), tuple(every), *figures)
