"""Separation, calibration, and deconvolution of one gather."""

import warnings

import numpy as np
import pylops
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal
from support import DT, dot_test

import deblendops as dbo
from deblendops import synthetic

GRID = {"dt": DT, "dx": 15.0}
WAVELET, MIDDLE = synthetic.ricker(18, dt=DT), slice(12, 36)
P, V, _ = synthetic.seabed_survey(receivers=48, nt=300, depth=300, seed=6)
CLEAN = dbo.decompose(P, V, **GRID)


def agreement(fields):
    return dbo.snr(CLEAN.up[:, MIDDLE], fields.up[:, MIDDLE])


@given(shape=st.lists(st.integers(1, 9), min_size=2, max_size=4), area=st.booleans())
def test_the_adjoint(shape, area, dtype):
    dx = (10, 14) if area and len(shape) > 2 else 12
    dot_test(dbo.Decomposition(tuple(shape), dt=DT, dx=dx, dtype=dtype), dtype)


@pytest.mark.filterwarnings("ignore:.*cannot be checked")  # it has too few reflections
def test_a_line_against_modelled_fields_and_pylops():
    earth = synthetic.Layers(
        [260, 400], velocities=[1500, 1800, 2200], densities=[1000, 1800, 2000], free_surface=True
    )
    nodes = np.c_[10.0 * np.arange(-64, 65), np.full(129, 240)]
    p, v, down, up = (
        earth.record([(0, 8)], nodes, WAVELET, dt=DT, nt=255, part=part)[0]
        for part in ("total", "velocity", "down", "up")
    )
    ours, near = dbo.decompose(p, v, dt=DT, dx=10), slice(40, 89)
    theirs = pylops.waveeqprocessing.WavefieldDecomposition(
        p,
        v,
        255,
        129,
        DT,
        10,
        1000,
        1500,
        nffts=(257, 511),
        critical=99,
        ntaper=5,
        kind="analytical",
        dtype="complex128",
    )
    for found, true, peer in zip((ours.up, ours.down), (up, down), theirs, strict=True):
        assert dbo.snr(true[near], found[near]) > max(28, dbo.snr(true[near], peer.real[near]) - 1)
        assert dbo.snr(peer.real[near], found[near]) > 15


def point_source(height):
    y, x, t = np.ogrid[-20:21, -16:17, :120]
    r = np.sqrt((12 * y) ** 2 + (15 * x) ** 2 + height**2)
    phase = np.pi * 22 * (t * DT - 0.06 - r / 1500)
    pulse, area = (
        (1 - 2 * phase**2) * np.exp(-(phase**2)),
        phase * np.exp(-(phase**2)) / (22 * np.pi),
    )
    return np.array([pulse / r, height / r**2 * (pulse / 1500 + area / r) / 1000])


@pytest.mark.filterwarnings("ignore:.*cannot be checked")  # it has too few reflections
def test_an_area_against_the_field_of_a_source_and_its_ghost():
    p, v = point_source(140) - point_source(150)
    live = np.ones((41, 33), bool)
    live[20, 15] = live[17, 18] = False
    found, near = (
        dbo.decompose(p * live[..., None], v, dt=DT, dx=(12, 15), live=live),
        np.s_[16:25, 13:20],
    )
    assert dbo.snr(p[near], found.down[near]) > 25 and found.up[near].std() < 0.05 * p[near].std()


@pytest.mark.parametrize("depth", [None, 300])
@pytest.mark.parametrize("noise", [0, 0.02])
def test_geophones_are_calibrated(depth, noise, rng):
    gains = rng.uniform(0.6, 1.4, 48)
    bad = synthetic.add_noise(signal.lfilter([0.4], [1, -0.5], V) * gains[:, None], noise)
    with pytest.warns(dbo.DeblendopsWarning, match="differ in gain.*left as it is"):
        assert agreement(dbo.decompose(P, bad, **GRID, calibrate=False)) < 5
    with pytest.warns(dbo.DeblendopsWarning, match="differ in gain.*made up for"):
        assert agreement(dbo.decompose(P, bad, **GRID)) > 22
    found = dbo.decompose(P, bad, **GRID, calibrate=True, depth=depth)
    assert agreement(found) > 22 and 0.3 < found.window[1] < 0.4
    assert np.std(np.log(found.gains * gains)) < 0.02


@pytest.mark.parametrize(
    ("factor", "cause"),
    [
        (-1, "48 of 48 .*reversed"),
        (1 - 2 * (np.arange(48) == 20)[:, None], "1 of 48"),
        (1e6, "metres a second"),
    ],
)
def test_polarity_and_unit(factor, cause):
    with pytest.warns(dbo.DeblendopsWarning, match=f"{cause}.*made up for"):
        assert agreement(dbo.decompose(P, V * factor, **GRID)) > 25
    with pytest.warns(dbo.DeblendopsWarning, match=f"{cause}.*made up for"):
        assert agreement(dbo.decompose(P, V * factor, **GRID, calibrate=True)) > 25


def test_dead_receivers_are_filled():
    live = ~np.isin(np.arange(48), (15, 24, 30))
    given = dbo.decompose(np.where(live[:, None], P, np.nan), V, **GRID, live=live)
    assert agreement(given) > 30 and given.up.dtype == np.float32
    assert agreement(dbo.decompose(P, V * live[:, None], **GRID)) > 30


def test_what_is_refused(rng):
    noise = synthetic.convolve(rng.standard_normal((2, 16, 16, 150)), WAVELET, dt=DT)
    for cause, call in {
        "cannot be calibrated": lambda: dbo.decompose(*noise, **GRID, calibrate=True),
        "velocity has": lambda: dbo.decompose(P, V[1:], **GRID),
        "live has shape": lambda: dbo.decompose(P, V, **GRID, live=np.ones(5)),
        "cover an area": lambda: dbo.decompose(P[None], V[None], **GRID),
        "NaN": lambda: dbo.decompose(P * np.nan, V, **GRID),
        "one gather": lambda: dbo.up_down_deconvolve(P, P, **GRID),
    }.items():
        with pytest.raises(ValueError, match=cause):
            call()


@pytest.mark.parametrize("two_sided", [False, True])
def test_one_node_over_flat_layers(two_sided):
    p, v, truth = synthetic.seabed_survey(nt=300)
    fields = dbo.decompose(p[:, 48], v[:, 48], **GRID)
    found = dbo.up_down_deconvolve(fields.down, fields.up, **GRID, two_sided=two_sided)
    traces = synthetic.convolve(found.data, WAVELET, dt=DT)[:, found.times >= 0]
    assert dbo.snr(truth[48, 32:64, 70:], traces[32:64, 70:]) > 15 and found.misfit[0] < 0.25


@pytest.mark.parametrize("sensor", ["reversed hydrophone", "hissing geophone"])
def test_one_bad_sensor_is_filled(sensor, rng):
    p, v = P.copy(), V.copy()
    if "hydrophone" in sensor:
        p[:, 20] *= -1
    else:
        v[:, 20] = 0.1 * V.std() * rng.standard_normal(v[:, 20].shape)
    with pytest.warns(dbo.DeblendopsWarning, match="unlike its neighbours"):
        assert agreement(dbo.decompose(p, v, **GRID, calibrate=True)) > 20


@pytest.mark.parametrize("lag", [28, 40])
def test_a_bubble_is_not_taken_for_reflections(lag):
    p, v = (signal.lfilter(np.r_[1, np.zeros(lag - 1), 0.05], 1, x) for x in (P, V))
    with warnings.catch_warnings(action="ignore"):
        plain, calibrated = (dbo.decompose(p, v, **GRID, calibrate=on).up for on in (False, True))
    assert dbo.snr(plain[:, MIDDLE], calibrated[:, MIDDLE]) > 18
