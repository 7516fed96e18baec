"""Sweeps: correlation, measured ground forces, and harmonics that are learnt from the records."""

import numpy as np
import pytest
from scipy import signal
from support import DT, plain_blend

import deblendops as dbo
from deblendops import codes, synthetic
from deblendops.deblending.sweeps import Correlation

SIZES = {"shots": 32, "receivers": 3, "nt": 400, "duration": 6.0, "slip": 1.3}
SHOTS, PLAN, TRUE = synthetic.vibroseis_survey(**SIZES)
PILOT, TIME = PLAN.codes.values[0], np.arange(1500) * DT
TAPER = signal.windows.tukey(1500, 0.12)


def recorded(forces, shots=SHOTS):
    return plain_blend(signal.fftconvolve(shots, forces[:, None], axes=-1), PLAN.starts).astype(
        "f4"
    )


def swept(signatures):
    return PLAN.replace(codes=codes.Signature(np.broadcast_to(signatures, (32, 1500))))


def scores(result):
    return np.array(
        [score(SHOTS[:, : result.data.shape[1]], result.data) for score in (dbo.snr, dbo.local_snr)]
    )


CLEAN, DISTORTED = recorded(PLAN.codes.values), recorded(TRUE.codes.values)
BEST = scores(dbo.deblend(CLEAN, PLAN))


def test_a_shared_sweep_gives_impulse_responses_at_their_own_scale():
    assert np.all(BEST > [35, 25])
    assert np.all(scores(dbo.deblend(1e4 * CLEAN, swept(1e4 * PILOT))) > BEST - 1)


def test_only_sweeps_that_one_filter_compresses_are_correlated_first(rng):
    assert Correlation.of(PLAN).exact and not Correlation.of(TRUE).exact
    bubble = np.exp(-4 * TIME) * np.cos(50 * TIME) + (TIME == 0)
    for signatures in (
        bubble,
        np.tile([PILOT, PILOT[::-1]], (16, 1)),
        rng.standard_normal((32, 1500)),
    ):
        assert Correlation.of(swept(signatures)) is None


def test_the_ghosts_against_plain_convolutions():
    correlation = Correlation.of(TRUE)
    lead, length = correlation.filters.lead, DISTORTED.shape[-1]
    wavelet = np.roll(np.fft.irfft(correlation.filters.wavelet), lead)[: 2 * lead + 1]
    shots = signal.fftconvolve(SHOTS, wavelet[None, None], axes=-1)
    impulsive = plain_blend(shots, PLAN.starts)
    expected = correlation.correlated(DISTORTED)[..., : impulsive.shape[-1]] - impulsive
    found = correlation.ghosts(shots, [None] * 3, length)[..., : impulsive.shape[-1]]
    assert dbo.snr(expected, found) > 25


@pytest.mark.slow
def test_harmonics_are_removed_by_default_or_by_measured_forces():
    left, learnt = dbo.deblend(DISTORTED, PLAN, harmonics=1), dbo.deblend(DISTORTED, PLAN)
    assert np.all(scores(learnt) > scores(left) + 15) and learnt.found.harmonics.any()
    measured = dbo.deblend(DISTORTED, TRUE)
    assert np.all(scores(measured) > scores(left) + 15)
    assert any("ghosts" in stage.notes[0] for stage in measured.stages)
    assert abs(dbo.assess(DISTORTED, PLAN, left.data).expected_snr - scores(left)[0]) < 4


@pytest.mark.parametrize(
    ("first", "last", "method"), [(6, 60, "linear"), (60, 6, "linear"), (5, 64, "logarithmic")]
)
@pytest.mark.slow
def test_harmonics_are_learnt_with_their_levels(first, last, method, rng):
    sine, cosine = (signal.chirp(TIME, first, 6.0, last, method, phi) for phi in (-90, 0))
    phase, level = np.unwrap(np.arctan2(sine, cosine)), np.where(np.arange(32) == 20, 0.4, 0.15)
    second = np.sin(2 * phase + rng.uniform(0, 7, (32, 1))) * level[:, None]
    blended, plan = recorded(TAPER * (sine + second)), swept(TAPER * sine)
    result = dbo.deblend(blended, plan, harmonics=3)
    assert np.all(scores(result) > scores(dbo.deblend(blended, plan, harmonics=1)) + 12)
    errors = np.abs(result.found.harmonics - np.c_[level, 0 * level])
    assert np.nanmedian(errors) < 0.01 and np.nanargmax(result.found.harmonics[:, 0]) == 20


def test_without_harmonics_the_search_costs_nothing():
    assert np.all(scores(dbo.deblend(CLEAN, PLAN, harmonics=3)) > BEST - 0.5)


def test_phase_codes_survive_the_correlation(rng):
    turned = (signal.hilbert(PILOT) * np.exp(1j * rng.uniform(0, 7, (32, 1)))).real
    assert np.all(scores(dbo.deblend(recorded(turned)[:, :1], swept(turned))) > BEST - 6)


def test_a_spike_and_a_gap_are_taken_out_before_the_correlation():
    hurt, live = CLEAN.copy(), np.ones(CLEAN.shape, bool)
    hurt[0, :, 3000], hurt[..., 6000:6100], live[..., 6000:6100] = (
        30 * np.abs(CLEAN).max(),
        0,
        False,
    )
    result = dbo.deblend(hurt, PLAN, live=live)
    assert result.found.spikes.tolist() == [1, 1, 1]
    with pytest.warns(dbo.DeblendopsWarning, match="filled with zeros"):
        assert np.all(scores(result) > scores(dbo.deblend(hurt, PLAN, despike=False)) + 8)


@pytest.mark.parametrize("fault", ["spikes", "clipping", "drift"])
def test_a_fault_is_not_spread_over_the_sweep(fault, rng):
    hurt, peak = CLEAN.copy(), np.abs(CLEAN).max()
    if fault == "spikes":
        hurt.flat[rng.integers(0, hurt.size, 20)] = 30 * peak
    elif fault == "clipping":
        hurt = hurt.clip(-0.7 * peak, 0.7 * peak)
    else:
        hurt += 3 * CLEAN.std() * np.sin(DT * np.arange(hurt.shape[-1]))
    found, sound = (dbo.deblend(x, PLAN).data for x in (hurt, CLEAN))
    assert dbo.snr(sound, found) > 45


def test_what_a_gap_takes_from_the_sweeps_counts_as_an_error():
    live = np.ones(CLEAN.shape, bool)
    live[..., 6000:6100] = False
    found = dbo.deblend(CLEAN, PLAN, live=live)
    expected = dbo.assess(CLEAN, PLAN, found.data, live=live).expected_snr
    assert expected == pytest.approx(scores(found)[0], abs=6)


@pytest.mark.parametrize(
    ("plan", "cause"),
    [
        (PLAN.replace(codes=None), "there is none"),
        (TRUE, "hold harmonics already"),
        (swept(TAPER * signal.chirp(TIME, 30, 6.0, 50)), "under an octave"),
        (swept(TAPER * np.sin(2 * np.pi * (30 * TIME + 20 * np.sin(TIME)))), "rise or fall"),
    ],
)
def test_what_is_no_pilot_is_refused_by_cause(plan, cause):
    with pytest.raises(ValueError, match=cause):
        dbo.deblend(CLEAN, plan, harmonics=3)


def with_hum(records, level, hertz=49.9):
    hum = np.sin(2 * np.pi * hertz * DT * np.arange(records.shape[-1]))
    return records + level * records.std() * hum.astype("f4")


@pytest.mark.parametrize(("level", "hertz"), [(0.03, 49.9), (0.1, 33.0)])
def test_hum_is_not_taken_for_harmonics(level, hertz):
    assert not dbo.deblend(with_hum(CLEAN, level, hertz), PLAN, niter=8).found.harmonics.size


@pytest.mark.slow
def test_harmonics_are_learnt_under_hum():
    records = with_hum(DISTORTED, 0.01)
    learnt, measured = (dbo.deblend(records, plan) for plan in (PLAN, TRUE))
    assert np.all(scores(learnt) > scores(measured) - 3)
