"""``deblendops demo``."""

from __future__ import annotations

from pathlib import Path

from matplotlib.figure import Figure

from .. import plotting, synthetic
from .._metrics import snr
from ..deblending import blend, deblend, pseudo_deblend
from ..survey._output import check_target, whole_or_nothing

_MARK = "deblendops demo"


def _is_own_figure(path: Path) -> bool:
    """An earlier demo's figure may be replaced, so that the demo can be run twice."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return b"Software\0" + _MARK.encode() in file.read(256)


def run(output: Path, overwrite: bool) -> None:
    target = check_target(output, (), overwrite or _is_own_figure(output))
    if target.suffix.lower() != ".png":
        raise ValueError(f"{target}: the figure is a PNG, so end its name with .png")
    shots, plan = synthetic.blended_survey()
    print(f"Blending {plan.nshots} shots into one record, two overlapping on average.")
    print("(The first run compiles the kernels, which takes some seconds.)", flush=True)
    blended = blend(shots, plan)
    combed, result = pseudo_deblend(blended, plan), deblend(blended, plan).data
    before, after = snr(shots, combed), snr(shots, result)
    print(f"SNR before: {before:5.1f} dB\nSNR after:  {after:5.1f} dB")
    panels = {
        "Truth": shots,
        f"Blended, {before:.1f} dB": combed,
        f"Deblended, {after:.1f} dB": result,
        "Error": shots - result,
    }
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    axes = figure.subplots(1, 4, sharey=True)
    plotting.gathers(panels, dt=plan.dt, x=plan.positions, xlabel="Shot position (m)", axes=axes)
    with whole_or_nothing(target) as name:
        figure.savefig(name, format="png", dpi=100, metadata={"Software": _MARK})
    print(f"Figure: {target}")
