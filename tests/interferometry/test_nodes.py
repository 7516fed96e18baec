"""MDD between sparse nodes, against the exact fields of image sources."""

import functools
import os
import tracemalloc
from unittest import mock

import numpy as np
import pytest
import segyio
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft, signal
from small_survey import Stop
from support import DT, assert_close, dot_test, read_segy, rounding, run, write_segy

import deblendops as dbo
from deblendops import survey, synthetic
from deblendops._toolkit import Lags
from deblendops.interferometry.nodes._inversion import _TwoSidedInverse

WAVELET, DX = synthetic.ricker(18, dt=DT), 12.5
QUICK = {"niter": 2, "assess": False}


@functools.cache
def line(slope=2.0, shots=64, spacing=75.0):
    return synthetic.node_line(shots=shots, spacing=spacing, depth=130, slope=slope, nt=256, seed=2)


def solved(records, pressure=None, velocity=None, **options):
    p = records.pressure if pressure is None else pressure
    v = records.velocity if velocity is None else velocity
    return dbo.node_mdd(p, v, dt=DT, dx=DX, **{"positions": records.positions} | options)


def deep_snr(truth, green, offsets):
    """Under the sea bed's reflection."""
    deep = np.arange(truth.shape[-1]) * DT > 0.17 + np.abs(offsets)[..., None] / 1500
    return dbo.snr(truth * deep, synthetic.convolve(green, WAVELET, dt=DT) * deep)


def score(records, green):
    middle = slice(len(green) // 4, -len(green) // 4)
    x = DX * np.arange(len(green))[middle]
    return deep_snr(records.response[middle, middle], green[middle, middle], x[:, None] - x)


@given(sizes=st.tuples(*[st.integers(1, 4)] * 4), lengths=st.tuples(*[st.integers(1, 9)] * 3))
def test_the_operator_is_a_direct_sum(sizes, lengths, dtype):
    rng, (receivers, rows, columns, sources) = np.random.default_rng(0), sizes
    left = rng.standard_normal((receivers, rows, lengths[0])).astype(dtype)
    right = rng.standard_normal((columns, sources, lengths[1]))
    operator = dbo.TwoSidedConvolution(left, right, nt=lengths[2])
    green, expected = rng.standard_normal(operator.dims), np.zeros(operator.dimsd)
    for r, a, b, s in np.ndindex(sizes):
        expected[r, s] += np.convolve(np.convolve(left[r, a], green[a, b]), right[b, s])[
            : lengths[0]
        ]
    assert_close(operator @ green, expected, 10 * rounding(dtype))
    dot_test(operator, dtype)


@pytest.mark.parametrize("equations", [2, 7])
def test_the_damped_inverse_against_a_dense_one(equations, rng):
    left, right = (rng.standard_normal((3, n, 4, 2)).view(complex)[..., 0] for n in (equations, 4))
    inverse = _TwoSidedInverse(left, right, 8, (Lags(8), Lags(8)), 1)
    data = rng.standard_normal(inverse.dims)
    both = np.kron(left[1], right[1].T)
    norms = np.linalg.norm(left, 2, axis=(1, 2)) * np.linalg.norm(right, 2, axis=(1, 2))
    normal = both.conj().T @ both + 0.01 * np.median(norms) ** 2 * np.eye(16)
    expected = np.linalg.solve(normal, both.conj().T @ fft.rfft(data)[..., 1].ravel())
    assert_close(fft.rfft(inverse @ data)[..., 1].ravel(), expected, 1e-10)
    dot_test(inverse, "float64")


def test_the_image_sources_agree_with_flat_layers():
    from deblendops.synthetic._dipping import _images

    planes = np.array([[0, 1, 0], [0, 1, -100.0], [0, 1, -250.0]])
    earth = synthetic.Layers(
        [100, 250], velocities=1500, densities=[1000, 2000, 1500], free_surface=True
    )
    flat = earth.record(
        [(0, 10)], [(0, 85)], WAVELET, dt=DT, nt=300, source="down", plane_wave=True
    )
    times = np.arange(300) * DT - len(WAVELET) // 2 * DT
    trace = np.zeros(300)
    for strength, image in _images(planes, np.array([-1, 1 / 3, -1 / 7]), 2000):
        depth, way = (image @ [0, 10, 1])[1], image[1, 1]
        phase = (np.pi * 18 * (times - abs(85 - depth) / 1500)) ** 2
        trace += strength * (1 - 2 * phase) * np.exp(-phase) * (way * (85 - depth) > 0)
    assert dbo.snr(flat[0, 0], trace) > 50


def test_a_sloping_sea_bed_with_nothing_known_but_the_places():
    result = solved(line())
    assert score(line(), result.data) > 21 and result.data.dtype == np.float32
    assert -5 < result.expected_snr - score(line(), result.data) < 3


def test_noise_is_not_raised_where_the_wavelet_is_empty():
    noisy = (synthetic.add_noise(field, 0.1, seed=i) for i, field in enumerate(line()[:2]))
    result = solved(line(), *noisy, two_sided=True, niter=12, assess=False)
    assert result.times[255] == 0 and score(line(), result.data[..., 255:]) > 13
    spectrum = np.abs(fft.rfft(result.data[32, 16:48])).mean(axis=0)
    assert spectrum.max() < 2 * np.median(spectrum[20:80])


def test_it_calibrates_itself(rng):
    records, count = line(), len(line().positions)
    clocks, gains = rng.uniform(-0.002, 0.002, count), rng.uniform(0.6, 1.5, (2, count, 1))
    late = np.exp(-2j * np.pi * fft.rfftfreq(512, DT) * clocks[:, None])
    fields = [records.pressure, signal.lfilter([0.8], [1, -0.2], records.velocity)] * gains[
        :, None
    ] ** [[[[0.3]]], [[[1]]]]
    p, v = fft.irfft(fft.rfft(fields, 512) * late)[..., :256]
    wrong = {
        "positions": records.positions + rng.uniform(-5, 5, count),
        "depth": records.depths + 4,
    }
    (found,) = solved(records, p, v, speed=1520, shot_depth=6, **wrong, **QUICK).calibrations
    inner = slice(1, -1)
    assert found.speed == pytest.approx(1500, abs=3) and not found.point_sources
    assert np.abs(found.positions - records.positions)[inner].max() < 0.3
    assert np.abs(found.depths - records.depths)[inner].max() < 0.6
    assert np.degrees(found.slopes[inner]) == pytest.approx(2, abs=0.3)
    assert np.ptp((found.clocks - clocks)[inner]) < 3e-4
    ratios = found.geophones / found.hydrophones * gains[1, :, 0] / gains[0, :, 0] ** 0.3
    assert ratios[inner] == pytest.approx(1, abs=0.05)


def test_nodes_above_the_sea_bed_whose_reflection_misleads_the_picks():
    p, v, _ = synthetic.seabed_survey(receivers=64, depth=220, nt=256)
    used = np.arange(8, 64, 12)
    with dbo._checks.collected_warnings():
        found = dbo.node_mdd(p[:, used], v[:, used], dt=DT, dx=15, positions=15 * used, **QUICK)
    assert np.median(found.calibrations[0].depths) == pytest.approx(220, abs=0.5)


def with_a_bubble(p, v):
    return (signal.lfilter([1], np.r_[1, np.zeros(27), -0.4], x) for x in (p, v))


def from_points(p, v):
    """The same earth under point sources, whose waves are spherical Hankel functions."""

    def spherical(order, phases):
        return 1j * np.exp(-1j * phases) / phases * (1j + 1 / phases) ** order * phases[1]

    with mock.patch("scipy.special.hankel2", spherical):
        return line.__wrapped__()[:2]


def from_air_guns(p, v):
    return with_a_bubble(*from_points(p, v))


def zero_phase(p, v):
    return (np.roll(x, -21, axis=-1) * (np.arange(256) < 235) for x in (p, v))


def with_uneven_shots(p, v):
    return (x * np.random.default_rng(0).uniform(0.9, 1.1, (64, 1, 1)) for x in (p, v))


def with_bad_sensors(p, v):
    p, v = p + 0.1 * p.max(), 1e3 * v
    v[:, 2] *= -1
    p[:, 8] *= -1
    v[:, 0] = p[30] = 0
    return p, v


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (with_a_bubble, []),
        (from_points, []),
        (from_air_guns, []),
        (zero_phase, []),
        (with_uneven_shots, ["evened out"]),
        (with_bad_sensors, ["0 have a dead", "2, 8 are reversed", "another unit", "8 are unlike"]),
    ],
)
def test_records_as_they_come(spoil, said):
    with dbo._checks.collected_warnings() as notes:
        result = solved(line(), *spoil(line().pressure, line().velocity), assess=False)
    assert score(line(), result.data) > 17 and result.expected_snr is None
    assert all(words in " ".join(map(str, notes)) for words in said) and bool(said) == bool(notes)
    assert result.calibrations[0].point_sources == (spoil in (from_points, from_air_guns))


def test_what_cannot_be_modelled_is_refused_by_its_cause(rng):
    p, v, x, *_ = line()
    steep = synthetic.node_line(shots=48, spacing=75, slope=15, nt=200)
    cases = {
        "3 live nodes under 32 shots": (p[:, :2], v[:, :2], x[:2]),
        "the shots run from 0 to 787.5": (p, v, x + 400),
        "do not arrive first at the nodes' positions": (p, v, x[::-1]),
        "before the first multiple": (p[..., :80], v[..., :80], x),
        "dips by 15 degrees": steep[:3],
        "no layer of water": (p, np.roll(v, 5, axis=0), x),
        "positions has shape": (p, v, x[1:]),
        "along one line": (p[None], v[None], x),
        "node 3 of .* (NaN|finite)": (np.where(np.arange(len(x))[:, None] == 3, np.nan, p), v, x),
    }
    for cause, (p, v, x) in cases.items():
        with pytest.raises(ValueError, match=cause), dbo._checks.collected_warnings():
            dbo.node_mdd(p, v, dt=DT, dx=DX, positions=x, **QUICK)


@pytest.mark.slow
def test_a_long_line_in_patches():
    records = line(1.0, 128)
    result = solved(records, max_offset=250, assess=False)
    offsets = DX * (np.arange(128)[:, None] - np.arange(128))
    near = np.abs(offsets) <= 250
    assert len(result.calibrations) == 3 and not result.data[~near].any()
    inner = near & (np.abs(np.arange(128) - 64) < 36)[:, None]
    assert deep_snr(records.response[inner], result.data[inner], offsets[inner]) > 21


def written(folder, records, depths=False):
    """The nodes are not in order."""
    order, files = np.arange(len(records.positions))[::-1], [folder / name for name in "pvg"]
    places = {
        "shot_positions": DX * np.arange(len(records.pressure)),
        "receiver_positions": records.positions[order],
    }
    for file, field in zip(files, records[:2], strict=False):
        survey.write(file, field[:, order], dt=DT, **places)
        with segyio.open(file, "r+", ignore_geometry=True) as opened:
            for i in range(opened.tracecount * depths):
                depth = round(-100 * records.depths[order[i % len(order)]])
                opened.header[i].update({41: depth, 49: 700, 69: -100})
    return files


def at_the_nodes(records, file, reach=200):
    """The SNR of the output of `nodes`, against the response interpolated to the inner nodes."""
    x, count = DX * np.arange(len(records.pressure)), len(records.positions)
    found = read_segy(file)[0].reshape(count, len(x), -1)[::-1]
    truth = np.einsum(
        "nb,sbt->nst", np.sinc((records.positions[:, None] - x) / DX), records.response
    )
    offsets = x - records.positions[:, None]
    near = (np.abs(offsets) < reach) & (np.abs(records.positions / x[-1] - 0.5) < 0.25)[:, None]
    return deep_snr(truth[near], found[near], offsets[near])


@pytest.mark.slow
def test_the_command_uses_mdd_and_grades_up_down_poor(tmp_path):
    files = written(tmp_path, line(), depths=True)
    said = run("nodes", *files, "--causal").stdout
    assert (
        at_the_nodes(line(), files[2]) > 21 and "10 went through MDD" in said and "Grade:" in said
    )
    with dbo._checks.collected_warnings() as notes:
        plain = survey.nodes_file(*files, overwrite=True, max_memory="40M", two_sided=False)
    assert at_the_nodes(line(), files[2]) < 10 and plain.grade == "poor" and not plain.by_mdd.any()
    assert "in place of MDD, since MDD needs --max-memory" in str(notes[0])
    with pytest.raises(ValueError, match="MDD needs --max-memory"):
        survey.nodes_file(*files, overwrite=True, max_memory="40M", method="mdd")
    with pytest.raises(ValueError, match="do not go with"):
        survey.nodes_file(*files, overwrite=True, dense=True, damping=0.01)


@pytest.mark.slow
def test_over_flat_layers_nodes_too_far_apart_for_mdd_keep_up_down(tmp_path):
    p, v, _ = synthetic.seabed_survey(receivers=96, nt=256, depth=100)
    x, files = 15.0 * np.arange(96), [tmp_path / name for name in "pvg"]
    for file, field in zip(files, (p, v), strict=False):
        survey.write(file, field[:, 24::24], dt=DT, shot_positions=x, receiver_positions=x[24::24])
    with dbo._checks.collected_warnings():
        assert not survey.nodes_file(*files).by_mdd.any()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::deblendops.DeblendopsWarning")
def test_a_misfire_is_filled_as_a_dead_shot_is(rng):
    records = line()
    dead = np.array([records.pressure, records.velocity])
    dead[:, 30] = 0
    faint = dead.copy()
    for field in faint:
        field[30] = 1e-3 * field.std() * rng.standard_normal(field[30].shape)
    assert_close(*(solved(records, *fields, **QUICK).data for fields in (faint, dead)), 1e-6)


@pytest.mark.slow
def test_swell_of_a_long_period_is_taken_off(rng):
    records = line()
    phases = rng.uniform(0, 7, (*records.pressure.shape[:2], 1))
    swell = records.pressure.std() * np.sin(1.26 * DT * np.arange(256) + phases)
    found = [solved(records, records.pressure + x, **QUICK).data for x in (0, swell)]
    assert dbo.snr(*(synthetic.convolve(x, WAVELET, dt=DT) for x in found)) > 15


@pytest.mark.slow
def test_clipped_crests_are_rebuilt():
    records = line()
    limit = 0.7 * np.abs(records.pressure).max()
    with pytest.warns(dbo.DeblendopsWarning, match="clipped"):
        found = solved(records, records.pressure.clip(-limit, limit), **QUICK)
    assert dbo.snr(solved(records, **QUICK).data, found.data) > 30


@pytest.mark.slow
def test_patches_on_files_resume_and_keep_to_the_memory(tmp_path):
    records = line(1.0, 128)
    files, options = (
        written(tmp_path, records),
        {"max_offset": 250, "max_memory": "260M", "two_sided": False},
    )

    def stop(done, total):
        if done == 2:
            raise Stop

    with pytest.raises(Stop):
        survey.nodes_file(*files, progress=stop, **options)
    steps = []
    tracemalloc.start()
    found = survey.nodes_file(*files, resume=True, progress=lambda *n: steps.append(n), **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert steps == [(2, 3), (3, 3)] and found.by_mdd[1:-1].all() and peak < 260 * 2**20
    assert at_the_nodes(records, files[2]) > 21 and sorted(os.listdir(tmp_path)) == ["g", "p", "v"]
    assert read_segy(files[2])[0].any(axis=1).all()  # the far offsets come from up/down


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::deblendops.DeblendopsWarning")
def test_the_dense_response_on_files(tmp_path):
    files = written(tmp_path, line())
    survey.nodes_file(*files, dense=True, two_sided=True)
    assert score(line(), survey.read(files[2]).data[..., -256:]) > 21
    header = read_segy(files[2])[1][64 * 20 + 28]
    assert (header[9], header[13], header[37]) == (21, 29, 100)
    with segyio.open(files[2], ignore_geometry=True) as file:
        own = file.header[64 * 20 + 28]
        depth = -own[41] * (-1 / own[69] if own[69] < 0 else 1)
    assert depth == pytest.approx(130 + (350 - 393.75) * np.tan(np.radians(2)), abs=0.5)


@pytest.mark.slow
def test_a_node_with_a_noisy_geophone_is_left_out(rng):
    records = line()
    velocity = records.velocity.copy()
    velocity[:, 4] += 0.3 * velocity.std() * rng.standard_normal(velocity[:, 4].shape)
    with pytest.warns(dbo.DeblendopsWarning, match="4 have a dead or noisy sensor"):
        found = solved(records, velocity=velocity, **QUICK)
    others = (np.delete(x, 4, 1) for x in (records.pressure, records.velocity))
    expected = solved(records, *others, positions=np.delete(records.positions, 4), **QUICK)
    assert dbo.snr(expected.data, found.data) > 60


@pytest.mark.filterwarnings("ignore::deblendops.DeblendopsWarning")
def test_nodes_in_seconds_of_arc_lie_where_they_do_in_metres(tmp_path):
    records, results = line(0.0), []
    for unit, counts in ((1, 1e4), (2, 1e4 / 30.922)):  # on the equator

        def place(shot, node, unit=unit, counts=counts):
            x = np.rint(counts * np.array([DX * shot, records.positions[node]])).astype(int)
            return {71: -10_000, 73: 10**7 + x[0], 81: 10**7 + x[1], 89: unit}

        files = [write_segy(tmp_path / f"{i}", records[i], headers=place) for i in (0, 1)]
        survey.nodes_file(*files, tmp_path / f"out{unit}", method="updown")
        results.append(read_segy(tmp_path / f"out{unit}")[0])
    assert dbo.snr(*results) > 40
