"""Runs on files that say how good they are, and mend their logs."""

import json
from datetime import timedelta

import numpy as np
import pytest
from deliveries import START, TRACF, head, log, stamp, trace
from small_survey import Stop, stop_half_way
from support import DT, read_segy, run, write_segy, write_table

import deblendops as dbo
from deblendops import survey, synthetic

CUBE, PLAN = synthetic.field_survey(shots=48, receivers=3, nt=400)
RECORD = dbo.blend(CUBE, PLAN)
GOOD = dbo.snr(CUBE, dbo.deblend(RECORD, PLAN).data) - 0.5
ERRORS = np.zeros(48)
ERRORS[[9, 30]] = 0.1, -0.048
WRONG = PLAN.replace(times=PLAN.times + ERRORS)
FORMS = {
    "cut at the right times": (dbo.pseudo_deblend(RECORD, PLAN), {}),
    "cut at the logged times": (dbo.pseudo_deblend(RECORD, WRONG), {}),
    "one record": (RECORD, {"nt": 400}),
}


def deblend(tmp_path, cube, times=PLAN.times, **options):
    source, table = write_segy(tmp_path / "in", cube), write_table(tmp_path / "t.csv", times)
    summary = survey.deblend_file(source, tmp_path / "out", times=table, overwrite=True, **options)
    return summary, read_segy(tmp_path / "out")[0].reshape(48, -1, 400)


@pytest.mark.parametrize("options", [{}, {"transform": "curvelet", "niter": 12}, {"polish": True}])
@pytest.mark.slow
def test_the_expected_snr_is_that_of_the_arrays(options, tmp_path):
    summary, found = deblend(tmp_path, RECORD, nt=400, **options)
    quality = dbo.assess(RECORD, PLAN, found)
    assert summary.expected_snr == pytest.approx(dbo.snr(CUBE, found), abs=2)
    np.testing.assert_allclose(summary.receiver_snr, quality.receiver_snr, atol=1)
    np.testing.assert_allclose(summary.shot_snr, quality.shot_snr, atol=3)


@pytest.mark.slow
def test_judging_changes_no_sample_and_outlasts_a_stop(tmp_path):
    cube, options = np.tile(RECORD, (1, 14, 1)), {"nt": 400, "receiver_window": 1, "workers": 1}
    unjudged, plain = deblend(tmp_path, cube, assess="none", **options)
    assert unjudged.expected_snr is None and np.isnan(unjudged.shot_snr).all()
    with pytest.raises(Stop):
        deblend(tmp_path, cube, assess="sample", progress=stop_half_way, **options)
    summary, found = deblend(tmp_path, cube, assess="sample", resume=True, **options)
    assert np.array_equal(found, plain) and summary.resumed_blocks
    assert np.flatnonzero(~np.isnan(summary.receiver_snr)).tolist() == [10, 30]


def test_a_bad_log_is_warned_of_if_it_may_not_be_mended(tmp_path):
    with pytest.warns(dbo.DeblendopsWarning, match=r"shot\(s\) 110, 131 fit.*--repair-times"):
        deblend(tmp_path, RECORD, WRONG.times, nt=400, repair_times=False)
    shuffled = np.random.default_rng(0).permutation(PLAN.times)
    with pytest.warns(dbo.DeblendopsWarning) as said:
        deblend(tmp_path, RECORD, shuffled, nt=400)
    assert any("the result is poor" in str(warning.message) for warning in said)


@pytest.mark.parametrize("form", FORMS)
def test_a_bad_log_is_mended(form, tmp_path):
    cube, options = FORMS[form]
    with pytest.warns(dbo.DeblendopsWarning, match="2 shot.*corrected|cut at the wrong"):
        summary, found = deblend(tmp_path, cube, WRONG.times, repair_times=True, **options)
    assert dbo.snr(CUBE, found) > GOOD
    np.testing.assert_allclose(summary.shifts, -ERRORS, atol=1e-6)
    np.testing.assert_allclose(survey.read_table(summary.times).times, PLAN.times, atol=1e-6)
    np.testing.assert_allclose(survey.read_table(tmp_path / "t.csv").times, WRONG.times, atol=1e-6)


@pytest.mark.parametrize(
    ("heading", "form"),
    [
        ("time (UTC)", "%Y-%m-%d %H:%M:%S.%f"),
        ("jday,time", "%j,%H:%M:%S.%f"),
        ("time", "%H:%M:%S.%f"),
    ],
)
def test_the_corrected_table_keeps_its_clock(heading, form, tmp_path):
    record = np.pad(RECORD[0], ((0, 0), (500, 2000)))
    fields = stamp(START - timedelta(seconds=2))
    parts = [trace(samples, {9: 1, TRACF: 1 + r, **fields}) for r, samples in enumerate(record)]
    (source := tmp_path / "in").write_bytes(head(record.shape[1]) + b"".join(parts))
    moments = [START + timedelta(seconds=time) for time in WRONG.times]
    table = log(tmp_path / "t.csv", f"shot,{heading}", lambda s, m: f"{s},{m:{form}}", moments)
    with pytest.warns(dbo.DeblendopsWarning, match="corrected"):
        first = survey.deblend_file(source, tmp_path / "a", times=table, nt=400, repair_times=True)
    survey.deblend_file(source, tmp_path / "b", times=first.times, nt=400)
    (a, headers), (b, again) = read_segy(tmp_path / "a"), read_segy(tmp_path / "b")
    assert headers == again and min(dbo.snr(CUBE.reshape(a.shape), x) for x in (a, b)) > GOOD


def test_the_command_and_its_figures(tmp_path):
    shots = CUBE * (np.arange(48) != 20)[:, None, None]
    source = write_segy(tmp_path / "in", dbo.blend(shots, PLAN))
    words = ["--times", write_table(tmp_path / "t.csv", WRONG.times), "--nt", 400, "--repair-times"]
    words += ["--json", tmp_path / "r.json", "--report", tmp_path / "r.html"]
    done = run("deblend", source, tmp_path / "out", *words)
    figures, page = json.loads((tmp_path / "r.json").read_text()), (tmp_path / "r.html").read_text()
    assert f"Expected SNR: {figures['expected_snr']:.1f} dB, from 3 of 3" in done.stdout
    assert (
        figures["unfired"] == [121] == figures["worst_shots"][:1]
        and "never to have fired" in done.stderr
    )
    np.testing.assert_allclose(figures["shots"]["shift"], -ERRORS, atol=1e-6)
    assert page.index(f"{figures['expected_snr']:.1f} dB") < page.index("<h2>")
    assert "110 (-100 ms)" in page and "The worst receiver" in page and "A typical receiver" in page


def test_a_bad_log_of_long_records_is_mended_by_default(tmp_path):
    with pytest.warns(dbo.DeblendopsWarning, match="2 shot.*corrected.*110, 131"):
        summary, found = deblend(tmp_path, RECORD, WRONG.times, nt=400)
    assert dbo.snr(CUBE, found) > GOOD
    np.testing.assert_allclose(survey.read_table(summary.times).times, PLAN.times, atol=1e-6)


def test_without_dither_a_run_is_refused_or_else_graded_poor(tmp_path):
    plan = PLAN.replace(times=200 * DT * np.arange(48))
    with pytest.raises(ValueError, match="too little dither"):
        deblend(tmp_path, dbo.blend(CUBE, plan), plan.times, nt=400)
    assert not (tmp_path / "out").exists()
    with pytest.warns(dbo.DeblendopsWarning):
        summary, found = deblend(tmp_path, dbo.blend(CUBE, plan), plan.times, nt=400, force=True)
    assert summary.grade == "poor" and summary.expected_snr < dbo.snr(CUBE, found) + 4


def test_blocks_that_were_not_judged_are_not_vouched_for(tmp_path):
    options = {"nt": 400, "receiver_window": 1, "workers": 1, "niter": 12}
    with pytest.raises(Stop):
        deblend(tmp_path, RECORD, assess="none", progress=stop_half_way, **options)
    summary, _ = deblend(tmp_path, RECORD, assess="all", resume=True, **options)
    assert summary.resumed_blocks and summary.grade is None
    assert any("did not judge" in note for note in summary.notes)
