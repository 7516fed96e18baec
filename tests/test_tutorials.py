"""Each tutorial runs. Its own assertions check its text; those here need more than it shows."""

import runpy

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.signal import hilbert
from support import ROOT

SCRIPTS = sorted((ROOT / "tutorials").glob("*.py"))


def crosswell(layers, record, by_mdd, migrated, depths, cut_off, **names):
    fields = record(layers([18, 55, 78, 104, 130, 146]), names["surface"])
    before, moved = names["profiles"]["MDD"], migrated(by_mdd(*fields)).mean(axis=0)
    for profile, deep in ((before, 160), (moved, 146)):
        assert abs(depths[np.argmax(np.abs(hilbert(profile * (depths >= cut_off))))] - deep) <= 3
    at = {z: np.abs(depths - z) <= 2 for z in (40, 55)}  # the shallow one shows as a trough
    assert before[at[40]].min() < -0.7 and moved[at[55]].min() < -0.45 < -0.3 < before[at[55]].min()


def sea_bed(deep_water, fields, **_):
    late = [
        np.sum(x[32:64, 215:340] ** 2) / np.sum(x[32:64, 90:190] ** 2)
        for x in (deep_water, fields.up[48])
    ]
    assert late[1] > 30 * late[0]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*non-interactive", "ignore::deblendops.AliasingWarning")
# These two are of the shortest stack of noise.
@pytest.mark.filterwarnings("ignore:the result leaves 2", "ignore:the result is poor.*the noise")
@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_tutorial(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.close("all")
    names = runpy.run_path(str(script))
    if further := {"crosswell": crosswell, "sea_bed": sea_bed}.get(script.stem[3:]):
        further(**names)
    assert "\nassert " in script.read_text("utf-8")
    images = [ax for n in plt.get_fignums() for ax in plt.figure(n).axes if ax.images]
    assert images and all(ax.get_xlabel() for ax in images)
    plt.close("all")
    assert not any(tmp_path.iterdir())
    assert "You will learn" in script.read_text("utf-8")
    assert "# Answer" in script.read_text("utf-8").split("# Exercise")[1]
