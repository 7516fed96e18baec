"""Geophones, offsets and uneven shots are put right by default, and sound records left alone."""

import json
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal
from small_survey import Stop
from support import DT, assert_close, read_segy

import deblendops as dbo
from deblendops import survey, synthetic
from deblendops.interferometry._filling import rough
from deblendops.interferometry._matching import ghost_gain

GRID = {"dt": DT, "dx": 15.0}
SEAS = {
    depth: synthetic.seabed_survey(receivers=64, nt=300, depth=depth)[:2] for depth in (50, 220)
}
NODES = {depth: (p[:, 32], v[:, 32]) for depth, (p, v) in SEAS.items()}


def kept(sound, spoilt, said):
    """The SNR of the upgoing field against that of the `sound` records."""
    with pytest.warns(dbo.DeblendopsWarning, match=said):
        return dbo.snr(dbo.decompose(*sound, **GRID).up, dbo.decompose(*spoilt, **GRID).up)


@pytest.mark.filterwarnings("ignore:.*cannot be checked")
@pytest.mark.parametrize("noise", [0, 0.05])
@pytest.mark.parametrize("records", [*SEAS.values(), *NODES.values()])
def test_sound_records_are_taken_as_they_are(records, noise):
    p, v = (synthetic.add_noise(x, noise, seed=i) for i, x in enumerate(records))
    found, plain = (dbo.decompose(p, v, **GRID, calibrate=asked) for asked in (None, False))
    assert found.gains is None and np.array_equal(found.up, plain.up)


@given(gain=st.floats(0.01, 100), lag=st.integers(8, 40), seed=st.integers(0, 99))
def test_the_gain_from_the_ghost_against_a_closed_form(gain, lag, seed):
    """The downgoing wave is D = S - U(t - T), and the upgoing one is U = R D."""
    earth = np.zeros(200)
    earth[0], earth[np.random.default_rng(seed).integers(20, 200, 6)] = 0.35, 0.08
    source = np.pad(synthetic.ricker(25, dt=DT), (lag // 2, 900))[:900]
    down = signal.lfilter([1], np.r_[1, np.zeros(lag - 1), earth], source)
    up = signal.lfilter(earth, [1], down)
    found, left = ghost_gain(down + up, (down - up) / gain)
    assert found == pytest.approx(gain, rel=0.05) and left < 0.01


@pytest.mark.parametrize("records", [SEAS[50], NODES[50], NODES[220]])
@pytest.mark.parametrize(("factor", "said"), [(-1, "reversed"), (1e3, "metres a"), (0.5, "gain")])
def test_sign_unit_and_gain(records, factor, said):
    assert kept(records, (records[0], factor * records[1]), said) > 25


@pytest.mark.parametrize("depth", SEAS)
def test_each_geophone_by_itself(depth, rng):
    p, v = SEAS[depth]
    for gains in (rng.uniform(0.8, 1.2, 64), 1 - 0.5 * (np.arange(64) == 40)):
        assert kept((p, v), (p, v * gains[:, None]), "differ in gain") > 25


def test_a_wrong_unit_under_a_bubble_is_refused():
    p, v = (signal.lfilter([1], np.r_[1, np.zeros(27), -0.5], x) for x in NODES[50])
    with pytest.raises(ValueError, match="metres a second.*calibrate=False"):
        dbo.decompose(p, 1e3 * v, **GRID)


@pytest.mark.parametrize("depth", NODES)
def test_uneven_shots_and_a_misfire(depth, rng):
    def response(sizes, **options):
        fields = dbo.decompose(*(sizes * x for x in NODES[depth]), **GRID, **options)
        green = dbo.up_down_deconvolve(fields.down, fields.up, **GRID).data
        return synthetic.convolve(green, synthetic.ricker(18, dt=DT), dt=DT)[20:44, 60:]

    even = response(1)
    for sizes in (rng.uniform(0.9, 1.1, (64, 1)), 1 - 0.6 * (np.arange(64) == 25)[:, None]):
        with warnings.catch_warnings(action="ignore"):
            left = dbo.snr(even, response(sizes, calibrate=False))
        with pytest.warns(dbo.DeblendopsWarning, match="evened out"):
            assert dbo.snr(even, response(sizes)) > max(left + 4, 15)


def test_offsets_are_removed(rng):
    p, v = NODES[220]
    offsets = [0.03 * np.abs(x).max() * rng.uniform(0.5, 1, (64, 1)) for x in (p, v)]
    assert kept((p, v), (p + offsets[0], v - offsets[1]), "offsets") > 40


@pytest.fixture
def on_the_bed(tmp_path):
    """Files of fields with a reflection at the receivers, and an echo 0.2 s later."""
    down = dbo.decompose(*SEAS[220], **GRID).down
    up = 0.4 * down + 0.1 * np.pad(down, ((0, 0), (0, 0), (50, 0)))[..., :300]
    for name, field in {"down": down, "up": up}.items():
        survey.write(tmp_path / name, field, dt=DT, receiver_positions=15.0 * np.arange(64))
    return [tmp_path / name for name in ("down", "up", "out")]


def stop_at(share):
    def progress(done, total):
        if done >= share * total:
            raise Stop

    return progress


def test_times_before_zero_are_kept_if_the_sea_bed_lies_there(on_the_bed):
    with pytest.warns(dbo.DeblendopsWarning, match="those times are kept"):
        found = survey.mdd_file(*on_the_bed)
    assert read_segy(on_the_bed[2])[1][0][109] == -299 * 4
    assert_close(found.data, survey.mdd_file(*on_the_bed, two_sided=True, overwrite=True).data, 0)
    with pytest.warns(dbo.DeblendopsWarning, match="cut off"):
        assert survey.mdd_file(*on_the_bed, two_sided=False, overwrite=True).data.shape[-1] == 300
    assert sorted(path.name for path in on_the_bed[0].parent.iterdir()) == ["down", "out", "up"]


@pytest.mark.filterwarnings("ignore::deblendops.DeblendopsWarning")
@pytest.mark.parametrize(
    ("first", "share", "nt"), [(None, 0.1, 599), (None, 0.95, 599), (False, 0.95, 300)]
)
def test_a_stopped_run_goes_on_with_the_times_that_it_has_written(first, share, nt, on_the_bed):
    with pytest.raises(Stop):
        survey.mdd_file(*on_the_bed, two_sided=first, progress=stop_at(share), workers=1)
    assert survey.mdd_file(*on_the_bed, resume=True).data.shape[-1] == nt


def test_nodes_stopped_by_a_release_that_put_nothing_right_go_on_alike(tmp_path):
    p, v = (x[:, 24:40] for x in SEAS[220])
    for name, field in {"p": p, "v": -v}.items():
        survey.write(tmp_path / name, field, dt=DT)
    files, plain = [tmp_path / name for name in "pvg"], {"calibrate": False, "two_sided": False}
    with warnings.catch_warnings(action="ignore"):
        survey.nodes_file(*files[:2], tmp_path / "whole", dx=15, **plain)
        with pytest.raises(Stop):
            survey.nodes_file(*files, dx=15, progress=stop_at(0.5), workers=1, **plain)
        (journal,) = tmp_path.glob("*.resume")
        first, *blocks = journal.read_text().splitlines(keepends=True)
        entry = json.loads(first) | {"version": 1}
        del entry["run"]["calibrate"], entry["run"]["early"]
        journal.write_text("".join([json.dumps(entry) + "\n", *blocks]))
        survey.nodes_file(*files, dx=15, resume=True)
    assert files[2].read_bytes() == (tmp_path / "whole").read_bytes()


def test_clipped_crests_are_rebuilt_before_the_separation():
    p, v, _ = synthetic.seabed_survey(receivers=32, nt=200)
    sound = dbo.decompose(p, v, **GRID)
    limit = 0.5 * np.abs(p).max()
    with pytest.warns(dbo.DeblendopsWarning, match="clipped"):
        found = dbo.decompose(p.clip(-limit, limit), v, **GRID)
    assert dbo.snr(sound.up, found.up) > 40


@pytest.mark.parametrize("sensor", [0, 1])
def test_a_spike_or_a_noisy_trace_is_filled_in_before_the_separation(sensor, rng):
    records = np.array(synthetic.seabed_survey(receivers=32, nt=200)[:2])
    sound = dbo.decompose(*records, **GRID)
    spoilt = records[sensor]
    spoilt[12, 20, 150] += 3 * spoilt.max()
    spoilt[20, 9] += spoilt[20].max() * rng.standard_normal(200)
    with pytest.warns(dbo.DeblendopsWarning, match="spikes or noise"):
        found = dbo.decompose(*records, **GRID)
    assert dbo.snr(sound.up, found.up) > 35


def test_a_trace_that_is_only_louder_is_not_rough(rng):
    gather = rng.standard_normal((9, 200)) * np.array([1, 1, 1, 1, 100, 1, 1, 1, 1])[:, None]
    assert not rough(gather, np.arange(9)).any()
