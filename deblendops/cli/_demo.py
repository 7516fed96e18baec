"""``deblendops demo``."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure, SubFigure

from .. import plotting, synthetic
from .._acquisition import Acquisition
from .._metrics import local_snr, snr
from ..deblending import blend, deblend, pseudo_deblend
from ..survey import _claimed
from ._console import show

_MARK = "deblendops demo"


def _is_own_figure(path: Path) -> bool:
    """An earlier demo's figure may be replaced, so that the demo can be run twice."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return b"Software\0" + _MARK.encode() in file.read(256)


def _show(
    name: str,
    shots: np.ndarray,
    plan: Acquisition,
    row: SubFigure,
    gain: bool,
    shown: slice = slice(None),
) -> None:
    blended = blend(shots, plan)
    combed, result = pseudo_deblend(blended, plan), deblend(blended, plan).data
    before, after = ((snr(shots, x), local_snr(shots, x)) for x in (combed, result))
    print(f"{name}:")
    for when, (overall, local) in (("before:", before), ("after: ", after)):
        print(f"  SNR {when} {overall:5.1f} dB overall, {local:5.1f} dB local")
    panels = {
        "Truth": shots,
        f"Blended, {before[0]:.1f} dB": combed,
        f"Deblended, {after[0]:.1f} dB": result,
        "Error": shots - result,
    }
    row.suptitle(f"{name}, shown with a gain" if gain else name)
    axes = row.subplots(1, 4, sharey=True)
    panels = {title: gather[shown] for title, gather in panels.items()}
    plotting.gathers(panels, dt=plan.dt, xlabel="Shot", gain=gain, axes=axes)


def run(output: Path, overwrite: bool) -> None:
    if output.suffix.lower() != ".png":
        raise ValueError(f"{output}: the figure is a PNG, so end its name with .png")
    with _claimed(output, (), overwrite or _is_own_figure(output)) as claim:
        figure = _figure()
        with claim.writing() as file:
            figure.savefig(file, format="png", dpi=100, metadata={"Software": _MARK})
    show(f"Figure: {output}")


def _figure() -> Figure:
    print("Blending three surveys, each into one continuous record, and deblending them.")
    print("(The first run compiles the kernels, which takes some seconds.)", flush=True)
    figure = Figure(figsize=(10, 9.6), layout="constrained")
    tidy, raw, carpet = figure.subfigures(3, squeeze=False)[:, 0]
    _show("A gather with even amplitudes", *synthetic.blended_survey(), tidy, gain=False)
    _show("A raw node gather", *synthetic.node_survey(), raw, gain=True)
    survey, line = synthetic.carpet_survey(lines=12, points=40), slice(6 * 40, 7 * 40)
    _show("A carpet of shots over a node", *survey, carpet, gain=True, shown=line)
    return figure
