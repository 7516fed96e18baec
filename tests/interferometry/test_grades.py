"""What `mdd` chooses by itself, its expected SNR, and its patches."""

import os
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from small_survey import Stop
from support import DT, assert_close, read_segy, run

import deblendops as dbo
from deblendops import survey, synthetic
from deblendops.interferometry._patches import patches

WAVELET, X, NT = synthetic.ricker(20, dt=DT), 15.0 * np.arange(64), 300
EARTH = synthetic.Layers(
    [380, 560], velocities=[2000, 2300, 2100], densities=[1000, 1700, 1300], free_surface=True
)
ARRAY = np.c_[X, 0 * X + 150]
DOWN, UP = (
    EARTH.record(np.c_[X, 0 * X + 5], ARRAY, WAVELET, dt=DT, nt=NT, source="down", part=part)
    for part in ("down", "up")
)
TRUTH = EARTH.below(150).record(ARRAY, ARRAY, WAVELET, dt=DT, nt=NT, source="down", part="up")
FEW = np.sort(np.random.default_rng(3).choice(64, 20, replace=False))


def score(green, times=slice(None), truth=TRUTH):
    shaped = synthetic.convolve(green[16:48, 16:48], WAVELET, dt=DT)
    return dbo.snr(truth[16:48, 16:48, times], shaped[..., times])


def mdd(*fields, **options):
    with warnings.catch_warnings(action="ignore"):
        return dbo.mdd(*fields, dt=DT, dx=15, nt=NT, **options)


def blended(field):
    times = np.random.default_rng(0).uniform(0, 0.8, 64)
    return dbo.blend(field, dbo.Acquisition(times, DT, NT, records=np.arange(64) // 4))


CASES = {
    "clean": (DOWN, UP),
    "one side": (DOWN[:32], UP[:32]),
    "few": (DOWN[FEW], UP[FEW]),
    "noisy": (synthetic.add_noise(DOWN, 0.3, seed=1), synthetic.add_noise(UP, 0.3, seed=2)),
    "blended": (blended(DOWN), blended(UP)),
}


@pytest.mark.parametrize("reciprocity", [False, None])
@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_the_default_is_sparse_where_that_helps_and_knows_its_snr(case, reciprocity):
    found, direct = (
        mdd(*CASES[case], method=m, reciprocity=reciprocity) for m in ("auto", "tikhonov")
    )
    assert bool(found.sparsity) == (case not in ("clean", "one side"))
    assert found.reciprocity == (reciprocity is None)
    assert score(found.data) >= score(direct.data) + 3 * bool(found.sparsity)
    for result in (found, direct):
        assert -10 < result.expected_snr - score(result.data) < 4
    assert (found.grade == "poor") == (case == "one side")


def test_sparsity_keeps_events_that_are_a_hundred_times_weaker():
    decay = np.exp(-12 * DT * np.arange(NT))  # with which the convolution stays exact
    fields = DOWN[FEW] * decay, UP[FEW] * decay
    late = slice(115, 150)
    found = (mdd(*fields, method=method).data / decay for method in ("auto", "tikhonov"))
    sparse, direct = (score(green, late) for green in found)
    assert sparse > direct + 5


def test_receivers_in_no_order_and_two_arrays_are_left_alone(rng):
    order = rng.permutation(64)
    assert mdd(*(x[:, order] for x in CASES["noisy"])).sparsity is None
    for up in (UP[:, :40], np.roll(UP, 3, axis=1)):
        result = mdd(DOWN, up, reciprocity=None)
        assert (result.expected_snr, result.grade, result.reciprocity) == (None, None, False)


@pytest.mark.parametrize(("noise", "imposed"), [(0, False), (0.02, True)])
def test_reciprocity_is_imposed_by_itself_only_where_it_gains(noise, imposed, rng):
    *records, truth = synthetic.seabed_survey(receivers=64, depth=60, seed=3)
    records = (x + noise * x.std() * rng.standard_normal(x.shape, x.dtype) for x in records)
    fields = dbo.decompose(*records, dt=DT, dx=15)
    deep = np.arange(400) * DT > 0.18 + np.abs(X[:, None] - X)[..., None] / 1500

    def solved(**options):
        result = dbo.mdd(fields.down, fields.up, dt=DT, dx=15, **options)
        shaped = synthetic.convolve(result.data, synthetic.ricker(18, dt=DT), dt=DT)
        return result.reciprocity, dbo.snr(*((x * deep)[16:48, 16:48] for x in (truth, shaped)))

    found, chosen = solved(reciprocity=None)
    other = solved(reciprocity=False) if imposed else solved(reciprocity=True, speed=1500)
    assert found == imposed and chosen > other[1] + 1


@pytest.mark.parametrize(("receivers", "depth", "noise"), [(32, 35, 0), (32, 100, 0.02)])
def test_reciprocity_by_itself_does_no_harm_on_a_short_line(receivers, depth, noise, rng):
    *records, truth = synthetic.seabed_survey(receivers=receivers, depth=depth, seed=224 + depth)
    records = (x + noise * x.std() * rng.standard_normal(x.shape, x.dtype) for x in records)
    fields = dbo.decompose(*records, dt=DT, dx=15)
    offsets = np.abs(X[8:24, None] - X[8:24])[..., None]
    deep = np.arange(400) * DT > 0.18 + offsets / 1500
    scores = []
    for reciprocity in (False, None):
        result = dbo.mdd(fields.down, fields.up, dt=DT, dx=15, reciprocity=reciprocity)
        shaped = synthetic.convolve(result.data, synthetic.ricker(18, dt=DT), dt=DT)
        scores.append(dbo.snr(truth[8:24, 8:24] * deep, shaped[8:24, 8:24] * deep))
    assert scores[1] > scores[0] - 0.3
    assert result.speed == (pytest.approx(1500, 0.1) if noise else None)


def test_passive_mdd_gives_no_grade_since_a_wrong_window_would_pass():
    with warnings.catch_warnings(action="ignore"):
        assert dbo.passive_mdd(DOWN + UP, dt=DT, dx=15, window=0.5).grade is None


def test_the_speed_is_found_from_a_response_that_is_not_symmetric():
    from deblendops.interferometry._flux import cosines, standing_waves

    waves, k = standing_waves(np.full(64, 15.0), None)
    scaling = waves / cosines(k, 1800, np.fft.rfftfreq(2 * NT, DT))[:, None] @ waves.T
    rough = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((64, 64)), 1)
    green = (rough + rough.T) @ scaling * np.exp(-0.3j * np.arange(NT + 1))[:, None, None]
    up = np.fft.irfft((np.fft.rfft(DOWN, 2 * NT).transpose(2, 0, 1) @ green).transpose(1, 2, 0))
    assert mdd(DOWN, up[..., :NT], method="tikhonov", reciprocity=None).speed == pytest.approx(
        1800, 0.05
    )


def test_the_warnings_name_the_remedy():
    with pytest.warns(dbo.DeblendopsWarning, match="deblend them first.*sparsity") as said:
        dbo.mdd(*CASES["blended"], dt=DT, dx=15, nt=NT, method="tikhonov")
    with pytest.warns(dbo.DeblendopsWarning, match="poor.*on one side"):
        dbo.mdd(*CASES["one side"], dt=DT, dx=15)
    assert "NoiseStack" not in str(said[0].message)


def test_one_noisy_source_does_not_spoil_the_rest(rng):
    fields = np.array([DOWN, UP])
    fields[:, 30] += 0.3 * DOWN.std() * rng.standard_normal(fields[:, 30].shape)
    with pytest.warns(dbo.DeblendopsWarning, match="1 source.* far noisier"):
        found = dbo.mdd(*fields, dt=DT, dx=15, nt=NT)
    assert score(found.data) > score(mdd(DOWN, UP).data) - 1


def test_one_noisy_receiver_does_not_damp_the_rest(rng):
    up = UP.copy()
    up[:, 5] += 3 * DOWN.std() * rng.standard_normal(up[:, 5].shape)
    hurt, sound = (mdd(DOWN, response, method="tikhonov") for response in (up, UP))
    assert score(hurt.data) > score(sound.data) - 1


def test_up_down_deconvolution_fills_a_misfire(rng):
    def misfired(pair):
        hurt = np.array(pair)
        hurt[:, 40] = 1e-3 * hurt.std(axis=(1, 2))[:, None] * rng.standard_normal((2, 300))
        return hurt

    def separated(pair):
        fields = dbo.decompose(*pair, dt=DT, dx=15)
        return fields.down, fields.up

    def response(pair):
        return synthetic.convolve(dbo.up_down_deconvolve(*pair, dt=DT, dx=15).data, WAVELET, dt=DT)

    node = [x[:, 48] for x in synthetic.seabed_survey(receivers=96, nt=300, depth=100)[:2]]
    sound = response(separated(node))
    assert dbo.snr(sound, response(misfired(separated(node)))) > 20
    with pytest.warns(dbo.DeblendopsWarning, match="index 40"):
        assert dbo.snr(sound, response(separated(misfired(node)))) > 20


@pytest.mark.filterwarnings("ignore::deblendops.DeblendopsWarning")
def test_up_down_deconvolution_is_damped_enough_in_strong_noise(rng):
    p, v, truth = (x[:, 48] for x in synthetic.seabed_survey(receivers=96, nt=300, depth=100))
    noise = synthetic.convolve(rng.standard_normal((2, *p.shape)), WAVELET, dt=DT)
    noise *= 0.3 / noise.std()
    fields = dbo.decompose(p + p.std() * noise[0], v + v.std() * noise[1], dt=DT, dx=15)
    scores = []
    for damping in ("auto", 0.01, 0.1):
        found = dbo.up_down_deconvolve(fields.down, fields.up, dt=DT, dx=15, damping=damping)
        shaped = synthetic.convolve(found.data, synthetic.ricker(18, dt=DT), dt=DT)
        scores.append(dbo.snr(truth[32:64, 70:], shaped[32:64, 70:]))
    assert scores[0] > max(scores) - 2


def test_up_down_deconvolution_tests_for_flat_layers():
    p, v, _ = synthetic.seabed_survey(receivers=96, nt=300, depth=100)
    dipping = synthetic.node_line(slope=2, nt=300)
    grades = []
    for dx, node in (15, (p[:, 48], v[:, 48])), (12.5, [x[:, 6] for x in dipping[:2]]):
        with warnings.catch_warnings(action="ignore"):
            fields = dbo.decompose(*node, dt=DT, dx=dx)
            grades.append(dbo.up_down_deconvolve(fields.down, fields.up, dt=DT, dx=dx).grade)
    assert grades[0] in ("good", "fair") and grades[1] == "poor"


@given(shape=st.lists(st.integers(1, 40), min_size=1, max_size=2), limit=st.floats(2, 12))
def test_patches_keep_each_place_once_with_all_that_is_near_it(shape, limit):
    points = np.indices(shape).reshape(len(shape), -1).T * 1.0
    found = patches(points, limit)
    assert sorted(np.concatenate([patch.core for patch in found])) == [*range(len(points))]
    for patch in found:
        near = (np.abs(points[:, None] - points[patch.core]).max(axis=2) <= limit).any(axis=1)
        assert np.isin(np.flatnonzero(near), patch.around).all()
        assert np.ptp(points[patch.around], axis=0).max() <= 4 * limit + 1e-5


def long_line(count):
    x = 15.0 * np.arange(-count + 1, count)
    at = np.c_[x, 0 * x + 150]
    options = {"dt": DT, "nt": 200, "source": "down"}
    gathers = [EARTH.record([(0, 5)], at, WAVELET, part=part, **options) for part in ("down", "up")]
    gathers.append(EARTH.below(150).record([(0, 150)], at, WAVELET, part="up", **options))
    offsets = np.arange(count) - np.arange(count)[:, None]
    return *(gather[0, offsets + count - 1] for gather in gathers), 15.0 * offsets


def test_a_long_line_in_patches_is_as_good_as_whole():
    down, up, truth, offsets = long_line(160)
    patched, whole = (dbo.mdd(down, up, dt=DT, dx=15, max_offset=m) for m in (300, None))
    near = np.abs(offsets) <= 300
    inner = near & (np.abs(np.arange(160) - 80) < 40)[:, None]
    scores = [
        dbo.snr(truth[inner], synthetic.convolve(x.data[inner], WAVELET, dt=DT))
        for x in (patched, whole)
    ]
    assert scores[0] > max(scores[1] - 3, 18) and not patched.data[~near].any()
    assert patched.expected_snr < scores[0] + 3
    with pytest.raises(ValueError, match="one array"):
        dbo.mdd(down, up[:, 1:], dt=DT, dx=15, max_offset=300)
    with pytest.raises(ValueError, match="in metres"):
        dbo.mdd(down, up, dt=DT, dx=15, max_offset=20)


@pytest.mark.filterwarnings("ignore::deblendops.DeblendopsWarning")
def test_an_area_in_patches(tmp_path, rng):
    points = 10.0 * np.indices((14, 12)).reshape(2, -1).T
    apart = np.linalg.norm(points[:, None] - points, axis=-1)
    incident = np.zeros((3 * 168, 168, 40))
    incident[..., :10] = (
        rng.standard_normal((504, 168, 10)) * np.tile((apart < 1) + 1e-4, (3, 1))[..., None]
    )
    green = np.zeros((168, 168, 40))
    green[..., 9] = apart < 11
    response = dbo.MultiConvolution(incident, dt=DT, dx=100) @ green
    fields = [x.reshape(-1, 14, 12, 40) for x in (incident, response)]
    found = dbo.mdd(*fields, dt=DT, dx=(10, 10), max_offset=22).data.reshape(green.shape)
    assert dbo.snr(green, found) > 30
    files = [tmp_path / name for name in "dug"]
    for file, field in zip(files, (incident, response), strict=False):
        survey.write(file, field, dt=DT, receiver_positions=points)
    survey.mdd_file(*files, max_offset=22)
    traces, headers = read_segy(files[2])
    pairs = tuple(np.array([(header[9] - 1, header[13] - 1) for header in headers]).T)
    assert len(traces) == 168 * 13 and dbo.snr(found[pairs], traces) > 40


def test_patches_on_files_resume_and_are_reported(tmp_path):
    down, up, _, _ = long_line(120)
    files = [tmp_path / name for name in "dug"]
    for file, field in zip(files, (down, up), strict=False):
        survey.write(file, field, dt=DT, receiver_positions=15.0 * np.arange(120))

    def stop(done, total):
        if done == 2:
            raise Stop

    with pytest.raises(Stop):
        survey.mdd_file(*files, max_offset=240, reciprocity=True, progress=stop, workers=1)
    words = "--max-offset", 240, "--reciprocity", "--resume", "--report", tmp_path / "r"
    said = run("mdd", *files, *words).stdout
    assert "120 virtual shots x 33 receivers" in said and "Imposed: reciprocity" in said
    assert "Grade: " in said and "The expected SNR is" in (tmp_path / "r").read_text()
    expected = dbo.mdd(down, up, dt=DT, dx=15, max_offset=240, reciprocity=True).data
    assert_close(read_segy(files[2])[0].reshape(120, 33, -1)[60], expected[60, 44:77], 2e-3)
    assert sorted(os.listdir(tmp_path)) == ["d", "g", "r", "u"]
    with pytest.raises(ValueError, match="a patch needs --max-memory"):
        survey.mdd_file(*files, max_offset=240, max_memory="5M", overwrite=True)


@pytest.mark.filterwarnings("ignore::deblendops.DeblendopsWarning")
def test_files_choose_as_arrays_do_unless_the_headers_or_the_memory_forbid(tmp_path):
    files = [tmp_path / name for name in "dug"]
    for file, field in zip(files, CASES["few"], strict=False):
        survey.write(file, field, dt=DT, receiver_positions=X)
    found = survey.mdd_file(*files, two_sided=False)
    expected = mdd(*CASES["few"], reciprocity=None)
    assert dbo.snr(expected.data, found.data) > 40 and found.sparsity and found.reciprocity
    assert found.expected_snr == pytest.approx(expected.expected_snr, abs=0.5)
    assert survey.mdd_file(*files, overwrite=True, max_memory="12M").sparsity is None
    survey.write(files[1], UP[FEW], dt=DT, receiver_positions=X + 500, overwrite=True)
    assert not survey.mdd_file(*files, overwrite=True).reciprocity


@pytest.mark.filterwarnings("ignore::deblendops.DeblendopsWarning")
def test_a_run_that_was_stopped_before_the_method_was_left_open_goes_on_alike(tmp_path):
    files = [tmp_path / name for name in "dug"]
    for file, field in zip(files, CASES["few"], strict=False):
        survey.write(file, field, dt=DT, receiver_positions=X)

    def stop(done, total):
        if done > 0.95 * total:
            raise Stop

    with pytest.raises(Stop):
        survey.mdd_file(*files, method="tikhonov", two_sided=False, progress=stop, workers=1)
    found = survey.mdd_file(*files, two_sided=False, resume=True)
    assert_close(found.data, mdd(*CASES["few"], method="tikhonov").data, 2e-3)
