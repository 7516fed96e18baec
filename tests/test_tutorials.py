"""Each tutorial runs, and what its text claims is what its numbers show."""

import runpy

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.signal import hilbert
from support import ROOT

SCRIPTS = sorted((ROOT / "tutorials").glob("*.py"))


def blending(snr_before, snr_after, snr_regular, **_):
    assert snr_before < 2 and snr_after > 45 and snr_regular < 10


def operators(good, bad, snr_chain, **_):
    assert good < 1e-12 and bad > 1e-2 and snr_chain > 22


def sparsity(best, **_):
    assert min(best["Firm"], best["Hard"]) > best["Soft"] > 5


def ista_and_fista(agreement, final, ranking, **_):
    papers = ["ISTA, soft", "FISTA, soft", "ISTA, firm", "FISTA, firm"]
    assert sorted(ranking[0.05], key=ranking[0.05].get) == papers
    assert max(ranking[0.001], key=ranking[0.001].get) == "ISTA, firm"
    assert agreement > 100
    for scores in final.values():
        assert max(scores, key=scores.get) in ("ISTA, hard", "ISTA, firm")
        assert scores["ISTA, firm"] > max(18, scores["FISTA, firm"])
        assert scores["FISTA, soft"] > scores["ISTA, soft"]


def source_codes(gains, **_):
    assert len(gains) == 3 and min(gains.values()) > 20


def direct_deblending(snr_direct, snr_refined, snr_sparse, **_):
    assert 10 < snr_direct < 14 and snr_refined > snr_sparse > 30


def correlation_to_mdd(gain, gain_hard, **_):
    assert gain >= 15 and gain_hard >= 10


def deblending_as_interferometry(scores, snr_surface, **_):
    assert len(scores) == 2 and snr_surface > 40
    for correlation, deconvolution in scores.values():
        assert deconvolution > max(15, correlation + 8)


def passive_data(snr_1d, snr_2d, snr_noise, **_):
    assert min(snr_1d.values()) >= 30 and snr_2d > 14
    assert np.diff(snr_noise).min() > 3 and snr_noise[-1] > 15


def crosswell(ranks, scores, layers, record, by_mdd, migrated, depths, cut_off, **names):
    assert ranks["Buried sources"] > ranks["Surface sources"]
    assert scores["MDD", "deep"] > scores["Correlation", "deep"] > 0.8
    assert 0.6 > scores["MDD", "shallow"] > scores["Correlation", "shallow"]
    earth = layers([18, 55, 78, 104, 130, 146])
    fields = (
        record(earth, names["surface"], names[w], i) for i, w in enumerate(["near", "far"], 1)
    )
    before, moved = names["profiles"]["MDD"], migrated(by_mdd(*fields)).mean(axis=0)
    for profile, deep in ((before, 160), (moved, 146)):
        assert abs(depths[np.argmax(np.abs(hilbert(profile * (depths >= cut_off))))] - deep) <= 3
    at = {z: np.abs(depths - z) <= 2 for z in (40, 55)}  # the shallow one shows as a trough
    assert before[at[40]].min() < -0.7 and moved[at[55]].min() < -0.45 < -0.3 < before[at[55]].min()


def segy_to_report(complaint, snr_after, **_):
    assert "1031 (24 ms too late)" in complaint and snr_after > 40


def raw_amplitudes(plain, default, by_hand, damaged, untreated, found, **_):
    assert plain[0] > 45 and default[0] > plain[0] + 10 and default[1] > plain[1] + 10
    assert by_hand[1] > plain[1] + 5
    assert damaged[1] > 20 > 0 > untreated[1]
    assert found.spikes[0] == 8 and found.tail[0] > 0 and found.swell[0] > 0


def a_bad_log(before, after, true_before, true_after, suspects, repair, errors, **_):
    assert abs(before.expected_snr - true_before) < 3 > abs(after.expected_snr - true_after)
    assert true_after > true_before + 10 and set(suspects) == set(np.flatnonzero(errors))
    np.testing.assert_allclose(repair.shifts, -errors, atol=1e-9)


def sea_bed(scores, found, truth, fields, **_):
    assert scores["MDD"] > 20 and scores["One node"] > 15
    late = [
        np.sum(x[32:64, 215:340] ** 2) / np.sum(x[32:64, 90:190] ** 2)
        for x in (found["MDD"], fields.up[48])
    ]
    assert late[1] > 30 * late[0]


def your_own_method(table, **_):
    rough = dict(zip(table.methods, table.snr[1], strict=True))
    assert rough["deblend"] > rough["cosines"] > rough["median"] > 20 and rough["MSSA"] > 17
    ours, by_hand = (table.methods.index(name) for name in ("deblend", "by hand"))
    for scores in (table.snr, table.local_snr):
        assert np.all(scores[:, by_hand] > scores[:, ours] - 1)


def a_carpet(default, unbinned, covered, by_dither, usual, cautious, **_):
    assert default[0] > 5 + unbinned[0] > 10 + covered[0] and default[1] > 0.95 > 0.7 > covered[1]
    (small, lost), (medium, _), (large, kept) = by_dither.values()
    assert small < 10 < medium < large and 3.5 < lost < 4.5 and kept is None
    assert cautious[1] > usual[1] and cautious[0] < usual[0] - 10


def vibroseis(scores, levels, **_):
    assert scores["Harmonics removed"][1] > 30 > 5 > scores["Pilot alone"][1]
    assert levels.argmax() == 30 and levels.max() > 2 * np.median(levels)


@pytest.mark.filterwarnings("ignore:.*non-interactive", "ignore::deblendops.AliasingWarning")
@pytest.mark.filterwarnings("ignore:the result leaves 2")  # of the shortest stack of noise
@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_tutorial(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.close("all")
    globals()[script.stem[3:]](**runpy.run_path(str(script)))
    images = [ax for n in plt.get_fignums() for ax in plt.figure(n).axes if ax.images]
    assert images and all(ax.get_xlabel() for ax in images)
    plt.close("all")
    assert not any(tmp_path.iterdir())
    assert "You will learn" in script.read_text("utf-8")
    assert "# Answer" in script.read_text("utf-8").split("# Exercise")[1]
