"""Whether a gather has weak events under loud ones, for which there is a stage of their own."""

from __future__ import annotations

import numpy as np

from .._cells import cell_powers
from .._tuning import TUNING
from ..geometry import FEWEST_SHOTS
from ._fit import Fit


def needs_uncovering(fit: Fit) -> bool:
    """That stage has a prior of its own, so it does not follow one that the user chose."""
    options = fit.problem.records.setup.options
    ours = (options.transform, options.threshold) == ("fourier", "firm") and not options.custom
    ours = ours and options.schedule is None and fit.problem.projects
    return options.uncover and ours and _is_covered(fit)


def _is_covered(fit: Fit) -> bool:
    """Whether the gather is raw, and either a carpet or in part far weaker than its crosstalk."""
    hypothesis, layout = fit.problem.hypothesis, fit.problem.records.setup.layout
    if hypothesis.field is None or len(layout.rows) < FEWEST_SHOTS:
        return False
    envelopes, middle = fit.problem.parts.envelopes, hypothesis.field.shape[1] // 2
    field, cells = hypothesis.field[:, middle], np.arange(envelopes.shape[1])
    powers = cell_powers(fit.model[:, middle], envelopes.cell)[layout.rows] * field**2
    (loud, fair), peak = (
        (powers > x * powers.max(axis=1)[:, None] for x in TUNING.raw),
        powers.argmax(axis=1),
    )
    last = (loud * cells).max(axis=1)
    lasting = np.maximum(last - peak, fair.sum(axis=1))
    if np.mean(lasting < TUNING.raw_time * (len(cells) - peak)) < 0.5:
        return False
    if layout.areal:
        return True
    variance = field ** (1 / hypothesis.power) + 1e-30
    shares = variance / (variance + envelopes.blend(variance)[1].clip(0))
    usual = envelopes.smoothed(shares[:, None], layout.neighbours)[:, 0]
    return bool(np.mean((cells > last[:, None]) & (usual < TUNING.covered[0])) > TUNING.covered[1])
