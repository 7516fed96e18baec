"""Tables against the traces."""

import numpy as np
import pytest
from scipy import signal
from small_survey import (
    COMBED,
    CUBE,
    NT,
    RECORD,
    SHOTS,
    STARTS,
    score,
)
from support import DT, dithered, write_table

import deblendops as dbo
from deblendops import survey, synthetic


def spoiled(kind):
    if kind == "noisy":
        return synthetic.add_noise(COMBED, 0.5), DT
    if kind == "filtered":
        return signal.sosfiltfilt(
            signal.butter(4, (8, 30), "band", fs=1 / DT, output="sos"), COMBED
        ), DT
    return (signal.decimate(COMBED, 2), 2 * DT) if kind == "resampled" else (COMBED, DT)


@pytest.mark.parametrize("kind", ["clean", "noisy", "filtered", "resampled"])
def test_wrong_times_are_named_and_right_ones_pass(deblended, kind):
    (cube, dt), times = spoiled(kind), STARTS * DT
    assert np.isfinite(deblended(cube, file={"dt": dt}, niter=1)).all()
    wrong = times + 0.012 * (np.arange(SHOTS) == 9) - 0.1 * (np.arange(SHOTS) == 25)
    cases = {
        r"shot\(s\) 110( \(\d+ ms too late\))?, 126( \(\d+ ms too early\))? disagree": wrong,
        "wrong unit.*milliseconds": 1000 * times,
        "wrong unit.*thousands": times / 1000,
        "off by one shot.*next": np.r_[times[1:], times[-1] + 0.5],
        "off by one shot.*previous": np.r_[0, times[:-1] + 0.5],
        "disagree with the data": dithered(SHOTS, NT / 2.5, seed=9) * DT,
    }
    for cause, table in cases.items():
        with pytest.raises(ValueError, match=cause):
            deblended(cube, table, file={"dt": dt}, niter=1)
    assert np.isfinite(deblended(cube, wrong, file={"dt": dt}, niter=1, check_times=False)).all()


@pytest.mark.parametrize(
    "gain", [np.linspace(0.1, 1.3, NT) ** 2, 1 + np.arange(SHOTS)[:, None, None] % 3]
)
def test_gained_traces_are_refused(deblended, gain):
    with pytest.raises(ValueError, match="differ in amplitude.*--force"):
        deblended(COMBED * gain, niter=2)
    with pytest.warns(dbo.DeblendopsWarning, match="differ in amplitude"):
        deblended(COMBED * gain, niter=2, force=True)


@pytest.mark.parametrize("band", [(3, 90), (8, 45)])
@pytest.mark.parametrize("fold", [1.3, 2])
def test_a_filters_ringing_in_quiet_overlaps_is_no_wrong_time(deblended, band, fold):
    shots, plan = synthetic.blended_survey(shots=60, receivers=4, fold=fold)
    combed = dbo.pseudo_deblend(dbo.blend(shots, plan), plan)
    sections = signal.butter(4, band, "band", fs=1 / DT, output="sos")
    found = deblended(signal.sosfiltfilt(sections, combed), plan.times)
    assert score(found, signal.sosfiltfilt(sections, shots)) > 15


def test_units_that_cannot_be_right_are_named(deblended):
    with pytest.raises(ValueError, match="records of .* last .*time_ms"):
        deblended(RECORD[None], 1000 * DT * STARTS)
    with pytest.raises(ValueError, match="--dt is in seconds"):
        deblended(dt=4)
    with pytest.raises(ValueError, match="add a unit"):
        deblended(max_memory="8")


def test_a_coarse_interval_is_among_the_runs_warnings(tmp_path):
    np.save(tmp_path / "in.npy", CUBE)
    table = write_table(tmp_path / "t.csv", 4.0 * STARTS)
    with pytest.warns(dbo.DeblendopsWarning, match="4 is coarse") as caught:
        summary = survey.blend_file(tmp_path / "in.npy", tmp_path / "out.npy", times=table, dt=4)
    assert summary.warnings == (str(caught[0].message),)


def test_a_time_far_from_all_others_is_named(deblended):
    with pytest.raises(ValueError, match=r"shot\(s\) 118 "):
        deblended(times=STARTS * DT + 500 * (np.arange(SHOTS) == 17))
