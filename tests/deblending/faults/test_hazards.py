"""What the field adds to the records: tails, spikes, clipping, offsets, swell and noise."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft
from support import DT, assert_close, dithered

import deblendops as dbo
from deblendops import synthetic
from deblendops.deblending.faults._spectrogram import Spectrogram

SHOTS, PLAN = synthetic.node_survey(shots=64, nt=700)
BLENDED = dbo.blend(SHOTS, PLAN)
CLEAN = dbo.deblend(BLENDED, PLAN)


def local(result, truth=SHOTS):
    return dbo.local_snr(truth, result.data)


def band(traces, low, high):
    nt = traces.shape[-1]
    frequencies = fft.rfftfreq(nt, DT)
    return fft.irfft(fft.rfft(traces) * ((frequencies >= low) & (frequencies <= high)), nt)


def above(traces):
    return band(np.pad(traces, [(0, 0)] * (traces.ndim - 1) + [(0, 700)]), 8, 125)


def noise(like, low, high, rms):
    values = band(np.random.default_rng(5).standard_normal(like.shape), low, high)
    return (values * rms / values.std()).astype(np.float32)


def test_signal_that_outlasts_nt():
    short, truth = dbo.Acquisition(PLAN.times, DT, 400), SHOTS[:, :400]
    cut, given, found = (dbo.deblend(BLENDED, short, tail=n) for n in (0, 300, "auto"))
    assert found.data.shape == truth.shape and 0 < found.found.tail[0] <= 400
    assert min(local(found, truth), local(given, truth)) > local(cut, truth) + 8
    assert not CLEAN.found.tail.any()


def test_a_callback_sees_each_iteration_and_those_that_are_run_again():
    short, seen = dbo.Acquisition(PLAN.times, DT, 400), []
    result = dbo.deblend(BLENDED, short, callback=seen.append)
    assert len(seen) == len(result.misfit) > 40 and result.found.tail.any()
    assert np.array_equal(seen[-1], dbo.deblend(BLENDED, short).data)


def test_coherent_crosstalk_is_no_tail(rng):
    plan = dbo.Acquisition((350 * np.arange(64) + rng.integers(0, 12, 64)) * DT, DT, 700)
    assert not dbo.deblend(dbo.blend(SHOTS, plan), plan).found.tail.any()


@pytest.mark.parametrize("interval", [700, 760, 1000])
def test_the_next_shot_on_a_regular_clock_is_no_tail(interval):
    plan = dbo.Acquisition(interval * DT * np.arange(64), DT, 700)
    result = dbo.deblend(dbo.blend(SHOTS, plan), plan)
    assert not result.found.tail.any() and dbo.snr(SHOTS, result.data) > 100


def test_the_last_bit_of_integers_is_no_spike():
    assert not dbo.deblend((100 * BLENDED).round(), PLAN, niter=1).found.spikes.any()


@pytest.mark.parametrize(("size", "length"), [(8, 1), (1e30, 1), (6, 2), (50, 9)])
def test_spikes_are_found_and_kept_out(size, length, rng):
    places = np.sort(rng.choice(BLENDED.size // 20, 10, replace=False) * 20)
    places = (places[:, None] + np.arange(length)).ravel()
    spiked = BLENDED.copy()
    spiked[0, places] = size * rng.choice([-1, 1], len(places)) * rng.uniform(1, 2, len(places))
    spiked.flags.writeable = False
    result = dbo.deblend(spiked, PLAN)
    assert result.found.left_out.tolist() == [[0, 0, at] for at in places]
    assert f"Spikes: {len(places)} sample" in str(result.found) and local(result) > local(CLEAN) - 1
    assert dbo.snr(SHOTS, dbo.deblend(spiked, PLAN, despike=False).data) < 3


def test_a_spike_far_under_the_direct_wave_is_found():
    at = int(np.convolve(BLENDED[0] ** 2, np.ones(50), "same")[1000:-1000].argmin()) + 1000
    spiked = BLENDED + 0.03 * (np.arange(BLENDED.size) == at)
    assert dbo.deblend(spiked, PLAN, niter=1).found.left_out.tolist() == [[0, 0, at]]


@pytest.mark.parametrize("depth", [20, 200])
@pytest.mark.parametrize("sharpest", [60, 90, None])
def test_a_loud_direct_arrival_is_never_a_spike(depth, sharpest):
    paths = np.hypot(12.5 * (np.arange(64) - 30), depth)[:, None]
    lags = np.arange(700) - 10 - paths / 1500 / DT
    phase = np.minimum((np.pi * (sharpest or 0) * DT * lags) ** 2, 50)
    wavelet = (1 - 2 * phase) * np.exp(-phase) if sharpest else lags.round() == 0
    shots = 1e3 * wavelet * depth / paths + SHOTS
    assert not dbo.deblend(dbo.blend(shots, PLAN), PLAN, niter=1).found.left_out.size


@pytest.mark.parametrize("rails", [(-0.25, 0.25), (-0.3, 0.5), (-2, 0.4), (-2, 0.15)])
def test_clipped_crests_are_rebuilt(rails):
    clipped = np.clip(BLENDED, *rails)
    result, ignored = (dbo.deblend(clipped, PLAN, declip=on) for on in (True, False))
    assert result.found.clipped[0] == np.count_nonzero(clipped != BLENDED)
    assert dbo.snr(SHOTS, result.data) > dbo.snr(SHOTS, ignored.data) + 5


def test_the_equal_peaks_of_a_flat_event_are_no_clipping():
    shots = np.tile(np.pad(synthetic.ricker(25, dt=DT), (50, 219)), (40, 1))
    plan = dbo.Acquisition(dithered(40, 200) * DT, DT, 300)
    assert not dbo.deblend(dbo.blend(shots, plan), plan, niter=1).found.left_out.size


@pytest.mark.parametrize("offset", [1e-3, -5.0])
def test_an_offset_is_taken_off(offset):
    shifted = BLENDED.astype(float) + offset
    result = dbo.deblend(shifted, PLAN)
    assert result.found.offset[0] == pytest.approx(offset, rel=0.01)
    assert local(result) > local(CLEAN) - 1
    assert local(dbo.deblend(shifted, PLAN, demean=False, deswell=False)) < local(CLEAN) - 15


def test_a_mean_that_belongs_to_the_shots_is_kept():
    assert not dbo.deblend(dbo.blend(SHOTS + 0.01, PLAN), PLAN, niter=1).found.offset.any()


@pytest.mark.parametrize("bursts", [False, True])
def test_swell_goes_and_the_signal_in_its_band_stays(bursts):
    shots = synthetic.gather(nt=700) + 0.5 * synthetic.gather("crossing", nt=700, frequency=3)
    blended = dbo.blend(shots, PLAN)
    swell = noise(blended, 0.5, 4, 0.7 * blended.std())
    swell *= 2 * np.sin(np.arange(swell.size) / 1500) ** 4 if bursts else 1
    result, ignored = (dbo.deblend(blended + swell, PLAN, deswell=on) for on in (True, False))
    assert result.found.swell[0] == pytest.approx(swell.std(), rel=0.2)
    assert 3.5 < result.found.swell_band[0] < 13
    assert (
        dbo.snr(above(shots), above(result.data)) > dbo.snr(above(shots), above(ignored.data)) + 3
    )
    low = band(shots, 0, 4)
    assert np.vdot(low, result.data) / np.vdot(low, low) == pytest.approx(1, abs=0.15)
    assert dbo.snr(low, band(dbo.deblend(blended + swell, PLAN, noise="auto").data, 0, 4)) > 3


@pytest.mark.parametrize("hertz", [0.004, 0.1, 0.15])
def test_a_tide_or_a_drift_leaves_the_signals_band_alone(hertz):
    slow = 3 * BLENDED.std() * np.sin(2 * np.pi * hertz * DT * np.arange(BLENDED.size))
    result = dbo.deblend((BLENDED + slow).astype(np.float32), PLAN)
    assert result.found.swell[0] > 0
    assert dbo.local_snr(above(SHOTS), above(result.data)) > 30


def test_a_sensor_that_settles_leaves_the_signals_band_alone():
    slow = 10 * BLENDED.std() * np.exp(-DT * np.arange(BLENDED.size) / 3)
    result = dbo.deblend((BLENDED + slow).astype(np.float32), PLAN)
    assert dbo.snr(above(SHOTS), above(result.data)) > 45


def test_swell_is_not_raised_in_the_notch_of_a_ghost():
    ghosted = PLAN.replace(codes=dbo.codes.Signature(np.tile([1, 0, -0.99], (len(SHOTS), 1))))
    blended = dbo.blend(SHOTS, ghosted)
    result = dbo.deblend(blended + noise(blended, 0.3, 2, blended.std()), ghosted)
    assert dbo.snr(above(SHOTS), above(result.data)) > 25


def test_a_short_table_of_delays_feigns_no_tail():
    delays = np.resize(np.random.default_rng(0).integers(0, 250, 8), len(SHOTS))
    plan = dbo.Acquisition((350 * np.arange(len(SHOTS)) + delays) * DT, DT, 700)
    result = dbo.deblend(dbo.blend(SHOTS, plan), plan)
    assert not result.found.tail.any() and dbo.snr(SHOTS, result.data) > 40


def test_samples_that_lie_seconds_apart_give_the_same_shots():
    result = dbo.deblend(BLENDED, dbo.Acquisition(1e3 * PLAN.times, 1e3 * DT, PLAN.nt))
    assert local(result) > local(CLEAN) - 1


def test_signal_far_under_the_swell_is_given_back_with_it():
    low = synthetic.gather("crossing", nt=700, frequency=2)
    blended = dbo.blend(synthetic.gather(nt=700) + 0.2 * low, PLAN)
    swell = noise(blended, 0.5, 4, 3 * blended.std())
    # The swell's two signs cancel in the mean, as its chance patterns do in a stack.
    mean = np.mean([dbo.deblend(blended + sign * swell, PLAN).data for sign in (1, -1)], axis=0)
    assert np.vdot(low, mean) / np.vdot(low, low) == pytest.approx(0.2, rel=0.2)


def test_low_frequencies_without_swell_are_untouched():
    shots = synthetic.gather(nt=700) + 3 * synthetic.gather("crossing", nt=700, frequency=2)
    blended = dbo.blend(shots, PLAN)
    result = dbo.deblend(blended, PLAN)
    assert np.array_equal(result.data, dbo.deblend(blended, PLAN, deswell=False).data)


@pytest.mark.parametrize("limits", [(3, 70), (15, 30), (49, 51)])
def test_coloured_noise_is_measured_and_not_fitted(limits):
    shots = synthetic.gather(nt=700)
    blended = dbo.blend(shots, PLAN)
    level = 0.3 * blended.std()
    auto, plain = (
        dbo.deblend(blended + noise(blended, *limits, level), PLAN, noise=n) for n in ("auto", None)
    )
    assert auto.noise[0] == pytest.approx(level, rel=0.2)
    assert dbo.snr(shots, auto.data) > dbo.snr(shots, plain.data) + 5


def test_more_iterations_take_no_more_noise_in():
    noisy = synthetic.add_noise(BLENDED, 0.02)
    few, many = (dbo.deblend(noisy, PLAN, noise="auto", niter=n) for n in (40, 200))
    assert local(many) > local(few) - 0.1


def test_deep_reflections_are_not_taken_for_noise():
    assert local(dbo.deblend(BLENDED, PLAN, noise="auto")) > local(CLEAN) - 0.5


def test_a_coda_that_rings_from_shot_to_shot_is_not_taken_for_noise(field_data):
    with np.load(field_data / "wave_streamer.npz") as file:
        shots = file["shots"][:, 0].astype(np.float32)
    shots = fft.irfft(fft.rfft(shots, 800), 2000)[:, : shots.shape[1] * 5 // 2]
    pops = np.arange(len(shots))
    times = pops * 10 / 3 + np.random.default_rng(0).uniform(0, 1, len(pops))
    places = np.c_[pops * 25 / 3, 50.0 * (pops % 3)]
    plan = dbo.Acquisition(times, DT, shots.shape[1], lines=pops % 3, positions=places)
    blended = dbo.blend(shots, plan)
    auto, plain = (dbo.deblend(blended, plan, noise=n) for n in ("auto", None))
    assert auto.noise[0] < 0.1 * blended.std()
    assert dbo.snr(shots, auto.data) > dbo.snr(shots, plain.data) - 3


def test_noise_is_measured_as_well_in_brief_traces():
    shots, plan = synthetic.field_survey(shots=60, nt=750)
    noisy = synthetic.add_noise(dbo.blend(shots, plan), 0.1)
    brief = plan.replace(times=plan.times / 16, dt=DT / 16)
    usual, found = (dbo.deblend(noisy, x, noise="auto") for x in (plan, brief))
    assert found.noise[0] == pytest.approx(usual.noise[0], rel=0.02)


def test_all_at_once_on_one_receiver_of_several(rng):
    shots = synthetic.node_survey(shots=64, nt=700, receivers=3)[0]
    records = dbo.blend(shots, PLAN)
    hurt = np.clip(records[:, 1] + noise(BLENDED, 0.3, 2, 0.02) + 0.01, -0.85, 0.85)
    hurt[0, rng.choice(hurt.size, 5)] = 20
    records[:, 1] = hurt
    result = dbo.deblend(records, dbo.Acquisition(PLAN.times, DT, 500))
    found = result.found
    for values in (found.spikes, found.clipped, found.offset, found.swell):
        assert np.flatnonzero(values).tolist() == [1]
    assert found.tail.all() and dbo.snr(above(shots[..., :500]), above(result.data)) > 30


@given(st.integers(1, 3), st.integers(1, 200), st.sampled_from([4, 16, 64]))
def test_a_spectrogram_is_undone(records, length, size):
    values = np.random.default_rng(length).standard_normal((records, length))
    frames = Spectrogram(values.shape, None, size)
    assert_close(frames.inverse(frames.forward(values)), values, 1e-12)


@given(st.integers(1, 16), st.integers(1, 6), st.integers(1, 200), st.integers(0, 3))
def test_any_small_survey_gives_a_finite_result(shots, receivers, nt, kind):
    rng = np.random.default_rng(nt)
    plan = dbo.Acquisition(np.cumsum(rng.uniform(0, max(nt, 60), shots)) * DT, DT, nt)
    data = rng.standard_cauchy((shots, receivers, nt)) * (rng.random((receivers, 1)) < 0.8)
    blended = dbo.blend(data, plan).astype(np.float32) + (kind == 1)
    live = (rng.random(blended.shape) < 0.7) | (np.arange(plan.nsamples) == 0)
    options = [{}, {"noise": "auto"}, {"live": live, "noise": 0.1}, {"receiver_window": 4}][kind]
    with np.errstate(divide="raise", invalid="raise"), dbo._checks.collected_warnings():
        result = dbo.deblend(blended, plan, niter=6, workers=1, **options)
    assert np.isfinite(result.data).all() and np.isfinite(result.misfit).all()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"amplitude": 0.7}, "amplitude is a power"),
        ({"amplitude": "high"}, "amplitude, if not 'auto'"),
        ({"tail": -1}, "tail must be at least 0"),
        ({"tail": True}, "tail must be a whole number or"),
        ({"tail": 0.5}, "tail must be a whole"),
        ({"receiver_window": "all"}, "receiver_window"),
        ({"despike": "no"}, "despike must be True or False"),
    ],
)
def test_bad_options_are_refused(options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        dbo.deblend(BLENDED[:, None].repeat(4, axis=1), PLAN, **options)
