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


def _show(name: str, shots: np.ndarray, plan: Acquisition, row: SubFigure, gain: bool) -> None:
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
    plotting.gathers(
        panels, dt=plan.dt, x=plan.positions, xlabel="Shot position (m)", gain=gain, axes=axes
    )


def run(output: Path, overwrite: bool) -> None:
    if output.suffix.lower() != ".png":
        raise ValueError(f"{output}: the figure is a PNG, so end its name with .png")
    with _claimed(output, (), overwrite or _is_own_figure(output)) as claim:
        figure = _figure()
        with claim.writing() as file:
            figure.savefig(file, format="png", dpi=100, metadata={"Software": _MARK})
    show(f"Figure: {output}")


def _figure() -> Figure:
    print("Blending two surveys, each into one record with two shots overlapping on average.")
    print("(The first run compiles the kernels, which takes some seconds.)", flush=True)
    figure = Figure(figsize=(10, 7.2), layout="constrained")
    tidy, raw = figure.subfigures(2, squeeze=False)[:, 0]
    _show("A tidy gather", *synthetic.blended_survey(), tidy, gain=False)
    _show("A raw node gather", *synthetic.node_survey(), raw, gain=True)
    return figure
