"""Guns that vary, true positions, shots that were never fired, and the share of the signal kept."""

import json
import warnings

import numpy as np
import pytest
from scipy import fft, signal
from support import DT, read_segy, run, write_segy, write_table

import deblendops as dbo
from deblendops import survey, synthetic
from deblendops.deblending.geometry import NoGrid, arrange_without_data, binned, source_dither

SHOTS, PLAN = synthetic.node_survey(shots=60, receivers=4, nt=600)
CARPET, CARPET_PLAN = synthetic.carpet_survey(lines=10, points=24, nt=500, interval=2.0)
ROUGH, ROUGH_PLAN = synthetic.carpet_survey(lines=12, points=32, coda=True)
STATICS = np.random.default_rng(1).normal(0, 0.002, 60)
DELAYS = np.exp(-2j * np.pi * fft.rfftfreq(1024, DT) * STATICS[:, None, None])
DELAYED = fft.irfft(fft.rfft(SHOTS, 1024) * DELAYS)[..., :600].astype(SHOTS.dtype)


def kept(truth, found, second):
    truth, found = (x[..., 250 * second : 250 * second + 250] for x in (truth, found))
    return np.vdot(truth, found) / np.vdot(truth, truth)


def solved(shots, plan, **options):
    return dbo.deblend(dbo.blend(shots, plan), plan, **options)


def test_given_signatures_keep_the_stages_and_come_back_as_asked(rng):
    lags = np.arange(40)
    bubbles = np.exp(-0.5 * ((lags - rng.normal(25, 1, (len(CARPET), 1))) / 2) ** 2)
    guns = np.eye(1, 40) * rng.normal(1, 0.05, (len(CARPET), 1)) + 0.08 * bubbles
    plan = CARPET_PLAN.replace(codes=dbo.codes.Signature(guns))
    for way, own in {"auto": np.eye(1, 40), "own": guns, "common": guns.mean(0)[None]}.items():
        result = solved(CARPET, plan, signature=way)
        expected = signal.fftconvolve(CARPET, own, axes=1)[:, :500]
        assert result.found.uncovered and dbo.snr(expected, result.data) > 35, way


@pytest.mark.filterwarnings("ignore:.*a step in the statics")
def test_statics_are_learnt():
    result, plain = (solved(DELAYED, PLAN, shot_filters=x) for x in (True, False))
    assert dbo.snr(DELAYED, result.data) > dbo.snr(DELAYED, plain.data) + 6
    assert np.corrcoef(result.found.statics, STATICS)[0, 1] > 0.8
    common = solved(DELAYED, PLAN, signature="common").data
    assert dbo.snr(SHOTS, common) > dbo.snr(SHOTS, DELAYED) + 5


@pytest.mark.filterwarnings("ignore:.*a step in the statics")
def test_statics_are_learnt_from_the_components_of_one_node():
    def components(shots):
        return np.stack([shots[:, 0], np.gradient(shots[:, 0], axis=-1)], axis=1)

    shots = components(DELAYED)
    result, plain = (solved(shots, PLAN, shot_filters=x) for x in (True, False))
    assert dbo.snr(shots, result.data) > dbo.snr(shots, plain.data) + 4
    assert not solved(components(SHOTS), PLAN).found.statics.size


@pytest.mark.parametrize("dither", [8, 16, 60])
def test_no_filter_is_learnt_from_crosstalk(dither):
    times = DT * (250 * np.arange(60) + np.random.default_rng(3).integers(0, dither, 60))
    with warnings.catch_warnings(action="ignore"):
        assert not solved(SHOTS[:, :3], PLAN.replace(times=times), force=True).found.statics.size


@pytest.mark.slow
def test_filters_are_learnt_once_on_files(tmp_path):
    source = write_segy(tmp_path / "in", dbo.blend(DELAYED, PLAN))
    paths = {"times": write_table(tmp_path / "t.csv", PLAN.times), "json": tmp_path / "j"}
    with warnings.catch_warnings(action="ignore"):
        survey.deblend_file(source, tmp_path / "out", nt=600, report=tmp_path / "r.html", **paths)
    figures = json.loads(paths["json"].read_text())
    assert np.corrcoef(figures["shots"]["static"], STATICS)[0, 1] > 0.8
    assert len(figures["time_kept"]) == 600 and min(figures["time_kept"]) > 0.8
    assert "Signatures that stand out" in (tmp_path / "r.html").read_text()


def test_true_positions_gain_in_the_thresholded_stages_too():
    x = 12.5 * (np.arange(120) - 50) + np.random.default_rng(0).normal(0, 2, 120)
    shots = np.zeros((120, 600))
    for start, speed, size in ((0.2, 1500, 1), (0.6, 1600, -0.2), (1.1, 2000, 0.05)):
        phases = (np.pi * 25 * (DT * np.arange(600) - np.hypot(start, x / speed)[:, None])) ** 2
        shots += size * (1 - 2 * phases) * np.exp(-phases)
    times = synthetic.dithered_times(120, interval=1.2, dither=0.5)
    plan = dbo.Acquisition(times, DT, 600, positions=x)
    moved, plain = (solved(shots, plan, uncover=False, binning=way).data for way in (True, False))
    assert dbo.snr(shots, moved) > dbo.snr(shots, plain) + 8


@pytest.mark.slow
def test_true_positions_gain_where_the_scatter_is_a_quarter_of_the_spacing(monkeypatch):
    shots, plan = synthetic.carpet_survey(lines=32, points=64, spacing=(16, 11.75), nt=1000)
    records = dbo.blend(shots, plan)
    moved = dbo.deblend(records, plan).data
    monkeypatch.setattr("deblendops.deblending.geometry.Layout.moves", None)
    assert dbo.snr(shots, moved) > dbo.snr(shots, dbo.deblend(records, plan).data) + 1


def test_an_aliased_first_arrival_survives_the_true_positions():
    assert dbo.snr(CARPET, solved(CARPET, CARPET_PLAN, uncover=False).data) > 24


@pytest.mark.parametrize("count", [20, 60, 300])
def test_no_bend_makes_lines_of_random_points(count, rng):
    with pytest.raises(NoGrid):
        binned(rng.uniform(0, 500, (count, 2)))


def test_bent_lines_and_two_azimuths_get_their_own_grids(rng):
    line, point = np.divmod(np.arange(12 * 32), 32)
    grid = np.c_[25.0 * (point - 16), 50.0 * (line - 6)]
    bent = grid + np.c_[0 * line, 75 * (grid[:, 0] / 400) ** 2]
    assert np.array_equal(np.unique(binned(bent).cells[:, 0], return_counts=True)[1], [32] * 12)
    both = dbo.Acquisition(np.arange(768.0), DT, 9, positions=np.r_[grid, grid[:, ::-1] + 7])
    assert [*map(sorted, arrange_without_data(both).grids)] == [[18, 38]] * 2


def test_missing_shots_of_two_sources_make_no_second_azimuth(rng):
    line, point = np.divmod(np.arange(15 * 200), 200)
    places = np.c_[12.5 * point, 100.0 * line + 50 * (point % 2)][rng.random(3000) > 0.2]
    plan = dbo.Acquisition(np.arange(len(places)) * 1.0, DT, 9, positions=places)
    assert len(arrange_without_data(plan).grids) == 1


@pytest.mark.parametrize("names", [("Longitude", "Latitude"), ("x", "y")])
def test_degrees_in_a_table_become_metres(names, tmp_path):
    degrees = np.c_[2 + np.arange(9) * 25 / 55800, np.full(9, 60.0)]
    table = write_table(
        tmp_path / "t.csv", np.arange(9.0), **dict(zip(names, degrees.T, strict=True))
    )
    steps = np.diff(survey.read_table(table).positions, axis=0)
    np.testing.assert_allclose(np.hypot(*steps.T), 25, rtol=2e-3)


def test_shots_that_were_never_fired(rng):
    missed = rng.random(len(CARPET)) < 0.2
    times, places = CARPET_PLAN.times, CARPET_PLAN.positions
    plan = dbo.Acquisition(times[~missed], DT, 500, positions=places[~missed])
    result = solved(CARPET[~missed], plan, interpolate=places[missed])
    assert dbo.snr(CARPET[missed], result.interpolated) > 18
    assert np.array_equal(result.data, solved(CARPET[~missed], plan).data)
    with pytest.raises(ValueError, match="outside the survey"):
        solved(CARPET[~missed], plan, interpolate=places[:1] + 5000)


def test_the_command_interpolates_to_a_list_and_to_the_nominal_grid(tmp_path):
    fired, x = np.delete(np.arange(60), [20, 41]), 25.0 * np.arange(60)
    source = write_segy(tmp_path / "in.sgy", SHOTS[fired])
    table = write_table(tmp_path / "t.csv", fired * 1.0, x=x[fired])
    (tmp_path / "p.csv").write_text("Easting;Northing\n500,0;0\n1025,0;0\n")
    run("interpolate", source, tmp_path / "a.sgy", "--times", table, "--places", tmp_path / "p.csv")
    run("interpolate", source, tmp_path / "b.sgy", "--times", table)
    listed, grid = (read_segy(tmp_path / f"{n}.sgy")[0].reshape(4, -1, 600) for n in "ab")
    assert dbo.snr(SHOTS[[20, 41]], listed.swapaxes(0, 1)) > 15
    assert dbo.snr(SHOTS, grid.swapaxes(0, 1)) > 25
    run("interpolate", source, tmp_path / "d.sgy", "--times", table, "--max-memory", "1M")
    assert (tmp_path / "d.sgy").read_bytes() == (tmp_path / "b.sgy").read_bytes()
    assert "give --times" in run("interpolate", source, tmp_path / "c.sgy", fails=True).stderr


@pytest.mark.slow
def test_the_share_kept_recovers_after_a_spell_under_the_next_direct_wave():
    shots, plan = synthetic.carpet_survey(lines=16, points=48)
    times = synthetic.dithered_times(len(shots), interval=4.0, dither=0.05, vessels=2)
    plan = plan.replace(times=np.round(times / plan.dt) * plan.dt)
    records = dbo.blend(shots, plan)
    found = dbo.deblend(records, plan).data
    told = dbo.assess(records, plan, found).time_kept[750:1000]
    assert told.mean() == pytest.approx(kept(shots, found, 3), abs=0.05)


@pytest.mark.slow
def test_the_share_kept_is_told_and_restored():
    records = dbo.blend(ROUGH, ROUGH_PLAN)
    found = dbo.deblend(records, ROUGH_PLAN).data
    quality = dbo.assess(records, ROUGH_PLAN, found)
    halved = dbo.assess(records, ROUGH_PLAN, found / 2).time_kept
    restored = dbo.deblend(records, ROUGH_PLAN, conservative=True).data
    assert kept(ROUGH, found, 3) < 0.6
    for second in range(1, 4):
        told = quality.time_kept[250 * second :][:250]
        assert np.median(told) == pytest.approx(kept(ROUGH, found, second), abs=0.15)
        assert kept(ROUGH, restored, second) == pytest.approx(1, abs=0.25)
    np.testing.assert_allclose(halved[250:], quality.time_kept[250:] / 2, rtol=1e-3)
    low, high = np.interp([10, 35], quality.frequencies, quality.frequency_kept)
    assert high < low < 1


def test_plans_are_compared_by_time():
    plans = {"apart": PLAN.replace(times=3.0 * np.arange(60)), "blended": PLAN}
    tried = dbo.compare_plans(SHOTS[:, 0], plans)
    found = solved(SHOTS[:, 0], PLAN).data
    assert tried.time_kept[1, 1] == pytest.approx(kept(SHOTS[:, 0], found, 1), rel=1e-4)
    assert tried.time_snr[1, 0] == pytest.approx(
        dbo.snr(SHOTS[:, 0, :250], found[:, :250]), abs=0.01
    )
    assert tried.snr[0] > 100 and "| blended" in str(tried)


def test_a_dithered_carpet_is_described_as_crews_do():
    design = dbo.check_design(ROUGH_PLAN, velocity=1500)
    assert design.alias_frequency > 10 and "aliased" not in repr(design)
    assert source_dither(ROUGH_PLAN, arrange_without_data(ROUGH_PLAN)) == pytest.approx(
        0.75, abs=0.12
    )


@pytest.mark.parametrize("options", [{}, {"uncover": False, "polish": True}])
def test_the_prediction_keeps_the_peaks_that_were_rebuilt(options):
    records = dbo.blend(CARPET, CARPET_PLAN)
    level = 0.7 * np.abs(records).max()
    sound, clipped = (
        dbo.deblend(x, CARPET_PLAN, **options) for x in (records, records.clip(-level, level))
    )
    assert clipped.found.clipped.sum() > 20
    assert dbo.snr(CARPET, clipped.data) > dbo.snr(CARPET, sound.data) - 3


def test_misfires_do_not_spoil_the_predictions_of_their_neighbours():
    shots, plan = synthetic.node_survey()
    sound = dbo.local_snr(shots, solved(shots, plan).data)
    shots[[20, 47, 75, 101]] *= 0.1
    found = solved(shots, plan)
    assert found.found.uncovered and dbo.local_snr(shots, found.data) > sound - 1.5
