"""Dead traces, spikes and trends in the fields of an MDD."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import DT, read_segy

import deblendops as dbo
from deblendops import survey, synthetic
from deblendops.interferometry._mending import mended, mended_pair
from deblendops.interferometry._trends import detrended

pytestmark = pytest.mark.filterwarnings("ignore:the result is poor")
WAVELET = synthetic.ricker(20, dt=DT)
EARTH = synthetic.Layers(
    [300, 420], velocities=2000, densities=[1000, 1800, 1100], free_surface=True
)


def line(depth, count=40, dx=15.0):
    return np.c_[dx * np.arange(count), np.full(count, depth)]


DOWN, UP = (
    EARTH.record(line(0), line(150), WAVELET, dt=DT, nt=300, source="down", part=part).astype("f4")
    for part in ("down", "up")
)
SOUND = dbo.mdd(DOWN, UP, dt=DT, dx=15).data


def agreement(found):
    return dbo.snr(*(synthetic.convolve(x, WAVELET, dt=DT)[10:30, 10:30] for x in (SOUND, found)))


def spiked(field):
    field = field.copy()
    field[20, 19, 200] += 10 * field.max()
    return field


@pytest.mark.parametrize("max_offset", [None, 400])
@pytest.mark.parametrize("dead", [np.s_[20, 19], np.s_[:, 19]], ids=["a trace", "a receiver"])
def test_dead_traces_are_filled(dead, max_offset):
    down, up = DOWN.copy(), UP.copy()
    down[dead] = up[dead] = 0
    sound = dbo.mdd(DOWN, UP, dt=DT, dx=15, max_offset=max_offset).data
    with pytest.warns(dbo.DeblendopsWarning, match="dead or hold spikes"):
        found = dbo.mdd(down, up, dt=DT, dx=15, max_offset=max_offset).data
    assert dbo.snr(sound[10:30, 10:30], found[10:30, 10:30]) > 20
    assert not down[dead].any()


@pytest.mark.parametrize("mask", ["near", "far", "random"])
def test_zeros_with_which_the_response_was_modelled_stay(mask, rng):
    offsets = np.abs(np.arange(40)[:, None] - np.arange(40))
    kept = {"near": offsets > 1, "far": offsets < 12, "random": rng.random((40, 40)) > 0.1}[mask]
    down = DOWN * kept[..., None]
    up = dbo.MultiConvolution(down, dt=DT, dx=15) @ synthetic.convolve(SOUND, WAVELET, dt=DT)
    assert mended(down) is not down and mended_pair(down, up, 1)[0] is down


def test_a_spike_is_filled_in_arrays_and_in_files(tmp_path):
    with pytest.warns(dbo.DeblendopsWarning, match="spikes"):
        assert agreement(dbo.mdd(spiked(DOWN), UP, dt=DT, dx=15).data) > 30
    paths = [tmp_path / f"{name}.sgy" for name in ("down", "up", "out")]
    for path, field in zip(paths[:2], (spiked(DOWN), UP), strict=True):
        survey.write(path, field, dt=DT, receiver_positions=15.0 * np.arange(40))
    with pytest.warns(dbo.DeblendopsWarning, match="spikes"):
        survey.mdd_file(*paths, reciprocity=False)
    assert agreement(read_segy(paths[2])[0].reshape(SOUND.shape)) > 25


def test_sound_fields_and_those_of_spikes_are_kept(rng):
    assert mended(DOWN) is DOWN
    spikes = rng.standard_normal((5, 20, 90)) * (rng.random((5, 20, 90)) < 0.01)
    assert np.array_equal(mended(spikes), spikes)


def test_a_loud_clipped_trace_is_no_spike():
    field = DOWN.copy()
    field[20, 20] = np.sign(field[20, 20]) * (np.abs(field[20, 20]) > 0.02 * field.max()) * 9
    field[20, 20] *= DOWN.max()
    assert np.array_equal(mended(field), field)


@given(st.integers(32, 400), st.floats(0.1, 1e4), st.sampled_from([1e-20, 1, 1e20]))
def test_trends_go_and_noise_stays(nt, size, scale):
    rng = np.random.default_rng(nt)
    noise = (scale * rng.standard_normal((30, nt))).astype("f4")
    assert detrended(noise) is noise
    trends = 30 * size * scale * rng.standard_normal((30, 2)) @ [np.ones(nt), np.linspace(0, 1, nt)]
    assert dbo.snr(noise, detrended(noise + trends)) > 10 * np.log10(nt / 12)


def test_buried_sources_with_offsets_and_a_dead_trace(rng):
    through = EARTH.record(line(480), line(0), WAVELET, dt=DT, nt=300, source="up", part="up")
    hurt = through + through.std() * rng.standard_normal((40, 1))
    hurt[20, 19] = 1.0 * through.std()
    window = np.hypot(15 * (np.arange(40)[:, None] - np.arange(40)), 1080) / 2000
    sound, found = (dbo.passive_mdd(x, dt=DT, dx=15, window=window).data for x in (through, hurt))
    assert dbo.snr(*(synthetic.convolve(x, WAVELET, dt=DT) for x in (sound, found))) > 20


def test_a_dead_level_in_a_well():
    lags = (
        DT * np.arange(300) - 0.005 * np.arange(40)[:, None] * [[[1]], [[-1]]] - [[[0.1]], [[0.9]]]
    )
    down, up = (1 - 2 * (80 * lags) ** 2) * np.exp(-((80 * lags) ** 2)) * [[[1]], [[0.2]]]
    traces = (down + up) * (np.arange(40) != 20)[:, None]
    assert dbo.snr(up[8:32], dbo.separate_up_down(traces)[0][8:32]) > 20


def test_passive_correlation_is_blind_to_offsets_and_takes_one_wavelet(rng):
    hurt = DOWN + 0.1 * DOWN.max() * rng.standard_normal((40, 1))
    assert dbo.snr(*(dbo.passive_correlate(x, dt=DT, dx=15) for x in (DOWN, hurt))) > 30
    with pytest.raises(ValueError, match="one trace"):
        dbo.passive_correlate(DOWN, dt=DT, dx=15, wavelet=np.tile(WAVELET, (40, 1)))


def test_one_dead_trace_is_filled_though_an_exact_response_could_do_without():
    up = dbo.MultiConvolution(DOWN, dt=DT, dx=15) @ synthetic.convolve(SOUND, WAVELET, dt=DT)
    down = DOWN.copy()
    down[20, 19] = 0
    with pytest.warns(dbo.DeblendopsWarning, match="dead"):
        assert dbo.snr(DOWN[20, 19], mended_pair(down, up, 1)[0][20, 19]) > 20
