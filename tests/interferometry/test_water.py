"""Shallow water, areas, sensors off their places and single nodes, against image sources.

Below a sea bed that has the water's speed and another density, every wave is that of an image
source. The response that MDD should find is then a delay and a factor for each plane wave.
"""

import numpy as np
import pytest
from scipy import fft
from support import DT, assert_close, dot_test, run

import deblendops as dbo
from deblendops import survey, synthetic

pytestmark = pytest.mark.filterwarnings("ignore:.*geophone")  # the water is shallow
DEPTH, BED, ECHO, PEAK, NT = 50.0, 75.0, 0.4, 14.0, 150


def monopole(offsets, height):
    """Pressure and the velocity away from the source's plane, for a Ricker wavelet."""
    r = np.hypot(offsets, height)[..., None]
    phase = np.pi * PEAK * (np.arange(NT) * DT - 0.1 - r / 1500)
    pulse, integral = (1 - 2 * phase**2) * np.exp(-(phase**2)), phase * np.exp(-(phase**2))
    velocity = height / r**2 * (pulse / 1500 + integral / (np.pi * PEAK * r)) / 1000
    return np.array([pulse / r, velocity], np.float32)


def recorded(shots, receivers):
    """Pressure, velocity and the upgoing pressure, for shots 8 m deep."""
    offsets, index = np.unique(
        np.linalg.norm(shots[:, None] - receivers, axis=-1).round(3), return_inverse=True
    )
    down, up = (
        sum(
            (-ECHO) ** n * sign * monopole(offsets, path + 2 * n * BED - sign * 8)
            for n in range(6)
            for sign in (1, -1)
        )
        for path in (DEPTH, 2 * BED - DEPTH)
    )
    fields = down[0] + ECHO * up[0], down[1] - ECHO * up[1], ECHO * up[0]
    return [field[index.reshape(len(shots), -1)] for field in fields]


def grid(rows, columns, dx=(16.0, 20.0)):
    return np.indices((rows, columns)).reshape(2, -1).T * np.array(dx)


def steep_error(green, dx=(16.0, 20.0)):
    """Of the plane wave that goes straight down at the peak frequency, against its closed form."""
    wave = (
        green.sum(axis=(0, 1)) * np.prod(dx) * DT @ np.exp(-2j * np.pi * PEAK * DT * np.arange(NT))
    )
    return abs(wave / (ECHO * np.exp(-2j * np.pi * PEAK * 2 * (BED - DEPTH) / 1500)) - 1)


POINTS, SPACING, INNER = grid(24, 20), {"dt": DT, "dx": (16, 20)}, np.s_[..., 8:16, 7:13, :]
SHOT = np.array([[190.0, 185.0]])


@pytest.mark.parametrize("scatter", [0, 4])
def test_an_area_in_shallow_water(scatter, rng):
    actual = POINTS + rng.uniform(-scatter, scatter, POINTS.shape)
    p, v, _ = (x.reshape(24, 20, NT) for x in recorded(SHOT, actual))
    up = recorded(SHOT, POINTS)[2].reshape(p.shape)
    found = dbo.decompose(p, v, **SPACING, positions=actual.reshape(24, 20, 2)).up
    assert dbo.snr(up[INNER], found[INNER]) > 30
    if scatter:
        assert dbo.snr(up[INNER], dbo.decompose(p, v, **SPACING).up[INNER]) < 25


def test_the_exact_factor_beats_a_capped_one_on_a_shallow_line():
    earth = synthetic.Layers(
        [70, 260], velocities=[1500, 1800, 2200], densities=[1000, 1800, 2000], free_surface=True
    )
    nodes, wavelet = np.c_[10.0 * np.arange(-64, 65), np.full(129, 50)], synthetic.ricker(18, dt=DT)
    p, v, up = (
        earth.record([(0, 8)], nodes, wavelet, dt=DT, nt=255, part=part)[0]
        for part in ("total", "velocity", "up")
    )
    exact, capped = (
        dbo.Decomposition(p.shape, dt=DT, dx=10, max_angle=angle) for angle in (None, 72)
    )
    scores = [dbo.snr(up[32:97], (op @ np.array([p, v]))[1, 32:97]) for op in (exact, capped)]
    assert scores[0] > max(35, scores[1] + 8)
    dot_test(capped, "float64")


@pytest.mark.parametrize("options", [{}, {"reciprocity": True, "speed": 1500}])
def test_mdd_over_an_area_and_from_files(options, tmp_path):
    points = grid(12, 10)
    p, _, up = recorded(points, points)
    down, shaped = p - up, (120, 12, 10, NT)
    found = dbo.mdd(down.reshape(shaped), up.reshape(shaped), **SPACING, **options).data
    assert found.shape == (12, 10, 12, 10, NT)
    # Symmetry carries the errors of the outer receivers inwards, and this area is small.
    assert steep_error(found[:, :, 6, 5]) < (0.3 if options else 0.15)
    order = np.random.default_rng(0).permutation(120)
    on_map = points[order] @ [[0.8, 0.6], [-0.6, 0.8]] + 5e5
    for name, field in (("d", down), ("u", up)):
        survey.write(tmp_path / name, field[:, order], dt=DT, receiver_positions=on_map)
    files = [tmp_path / name for name in "dug"]
    theirs = survey.mdd_file(*files, max_memory="40M", **options).data
    assert dbo.snr(found.reshape(120, 120, NT)[order][:, order], theirs) > 25


@pytest.mark.filterwarnings("ignore::deblendops.DeblendopsWarning")  # the fields are unrelated
def test_four_axes_are_three_with_areas(rng):
    a, b = rng.standard_normal((9, 2, 3, 20)), rng.standard_normal((9, 4, 20))
    flat, mask = a.reshape(9, 6, 20), rng.random((2, 3, 1, 20)) > 0.3
    masked = {"dt": DT, "method": "iterative", "niter": 2}
    expected = dbo.mdd(flat, b, dx=6, mask=mask.reshape(6, 1, 20), **masked).data
    for dx in ((2, 3), np.full((2, 3), 6)):
        assert_close(
            dbo.mdd(a, b, dx=dx, mask=mask, **masked).data, expected.reshape(2, 3, 4, 20), 1e-9
        )
    found = dbo.correlate(a, b, dt=DT, gate=mask[:, :, 0])
    expected = dbo.correlate(flat * mask.reshape(6, 20), b, dt=DT)
    assert_close(found, expected.reshape(2, 3, 4, 20), 1e-12)
    assert dbo.point_spread(a, dt=DT).shape == (2, 3, 2, 3, 20)
    with pytest.raises(ValueError, match="must be a pair"):
        dbo.mdd(a, b, dt=DT, dx=6)


def test_positions_that_miss_the_grid_and_aliasing():
    p, v, _ = recorded(SHOT, grid(24, 1))
    x = 16.0 * np.arange(24)
    for positions, cause in ((x + 5e5, "from the first place"), (x[1:], "positions has shape")):
        with pytest.raises(ValueError, match=cause):
            dbo.decompose(p, v, dt=DT, dx=16, positions=positions)
    with pytest.warns(dbo.AliasingWarning, match="up_down_deconvolve"):
        dbo.decompose(*recorded(SHOT, grid(8, 1, (90, 1)))[:2], dt=DT, dx=90)


def test_the_command_moves_receivers_to_their_places(tmp_path, rng):
    actual = POINTS + rng.uniform(-3, 3, POINTS.shape)
    for name, field in zip("pv", recorded(SHOT, actual), strict=False):
        survey.write(tmp_path / name, field, dt=DT, receiver_positions=actual[:, ::-1] + 4e5)
    files = [tmp_path / name for name in "pvdu"]
    assert "off their places" in run("decompose", *files).stderr
    with survey.formats.opened(files[3]) as data:
        places = data.coordinates(np.arange(480), source=False)[:, ::-1] - 4e5
    assert np.abs(places - POINTS).max() < 0.8
    truth, found = recorded(SHOT, places)[2], survey.read(files[3]).data
    assert dbo.snr(*(x.reshape(24, 20, NT)[INNER] for x in (truth, found))) > 30
    with pytest.raises(ValueError, match="--max-memory"):
        survey.decompose_file(*files, overwrite=True, max_memory="1M")


def dipole(offsets):
    """The response, times the wavelet: the derivative with height of a monopole's field."""
    height = 2 * (BED - DEPTH)
    return (
        ECHO * (monopole(offsets, height - 0.5) - monopole(offsets, height + 0.5))[0] / (2 * np.pi)
    )


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.filterwarnings("ignore:.*the result is poor")  # nothing lies under this sea bed
@pytest.mark.slow
def test_nodes_under_a_carpet_with_a_bubble(workers, tmp_path, rng):
    shots = np.delete(grid(40, 36, (20, 20)) + rng.uniform(-3, 3, (1440, 2)), 700, axis=0)
    nodes = np.array([[375.0, 345.0], [433.0, 367.0], [400.0, 400.0]])
    for name, field in zip("pv", recorded(shots, nodes), strict=False):
        field[..., 25:] += 0.4 * field[..., :-25].copy()
        field[:, 2] = 0
        survey.write(tmp_path / name, field, dt=DT, shot_positions=shots, receiver_positions=nodes)
    with pytest.warns(dbo.DeblendopsWarning, match=r"node\(s\) 3 of 3: a sensor is dead"):
        misfits = survey.nodes_file(*(tmp_path / name for name in "pvg"), workers=workers)
    offsets = np.linalg.norm(shots[:, None] - nodes[:2], axis=-1)
    wavelet, found = (
        fft.rfft(monopole(np.array(0), 1e-3)[0] * 1e-3, 2 * NT),
        survey.read(tmp_path / "g"),
    )
    shaped = fft.irfft(fft.rfft(found.data[:, :2], 2 * NT) * wavelet * DT)[..., :NT]
    assert dbo.snr(dipole(offsets)[offsets < 100], shaped[offsets < 100]) > 20
    assert np.all(misfits[:2] < 0.1) and np.isnan(misfits[2]) and not found.data[:, 2].any()


def test_the_nodes_command_on_a_line_and_a_node_at_its_end(tmp_path):
    p, v, _ = synthetic.seabed_survey(receivers=48, nt=200, depth=60)
    for name, field in (("p", p), ("v", v)):
        survey.write(tmp_path / name, field[:, [24, 0]], dt=DT)
    done = run("nodes", *(tmp_path / name for name in "pvg"), "--dx", 15)
    assert "flat layers" in done.stdout and "edge of its shots" in done.stderr
    fields = dbo.decompose(p[:, 24], v[:, 24], dt=DT, dx=15)
    expected = dbo.up_down_deconvolve(fields.down, fields.up, dt=DT, dx=15).data
    assert_close(survey.read(tmp_path / "g").data[:, 0], expected, 1e-3)


def test_two_sided_nodes_and_files_without_coordinates(tmp_path):
    p, v, _ = synthetic.seabed_survey(receivers=48, nt=200, depth=60)
    for name, field in (("p", p), ("v", v)):
        survey.write(tmp_path / name, field[:, [24]], dt=DT)
    files = [tmp_path / name for name in "pvg"]
    with pytest.raises(ValueError, match="no coordinates of its shots.*--dx"):
        survey.nodes_file(*files)
    survey.nodes_file(*files, dx=15, two_sided=True)
    fields, found = dbo.decompose(p[:, 24], v[:, 24], dt=DT, dx=15), survey.read(files[2])
    expected = dbo.up_down_deconvolve(fields.down, fields.up, dt=DT, dx=15, two_sided=True)
    assert_close(found.data[:, 0], expected.data, 1e-3)
    assert found.delays == pytest.approx(expected.times[0])


def test_nodes_on_dask_give_the_same_file_and_warnings(tmp_path):
    distributed = pytest.importorskip("distributed")
    p, v, _ = synthetic.seabed_survey(receivers=48, nt=200, depth=60)
    for name, field in (("p", p), ("v", v)):
        survey.write(tmp_path / name, field[:, [24, 0]], dt=DT)
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, processes=False, **local) as cluster:
        for name, address in (("threads", None), ("dask", cluster.scheduler_address)):
            files = tmp_path / "p", tmp_path / "v", tmp_path / name
            done = run("nodes", *files, "--dx", 15, *["--scheduler", address] * bool(address))
            assert "node(s) 2 of 2: the node lies at the edge" in " ".join(done.stderr.split())
    assert (tmp_path / "dask").read_bytes() == (tmp_path / "threads").read_bytes()
