"""Weak events under loud ones, the moveout, the conservative result and the verdict by time."""

import numpy as np
import pytest
from support import DT, dithered, plain_blend, plain_comb

import deblendops as dbo
from deblendops import synthetic
from deblendops.deblending.quality import Curves

STAGE = "weak events under loud ones"
SHOTS, PLAN = synthetic.streamer_survey(shots=160, nt=2000)
BLENDED = dbo.blend(SHOTS, PLAN)
RESULT = dbo.deblend(BLENDED, PLAN)
COVERED = np.s_[:, 1375:1750]  # under the next shot's loudest events


def kept(truth, found):
    return np.vdot(truth, found) / np.vdot(truth, truth)


def test_the_stage_keeps_what_thresholds_erase():
    plain = dbo.deblend(BLENDED, PLAN, uncover=False)
    assert RESULT.stages[-1].name == STAGE not in [stage.name for stage in plain.stages]
    assert RESULT.found.uncovered and not plain.found.uncovered
    ours, theirs = RESULT.data[COVERED], plain.data[COVERED]
    assert dbo.snr(SHOTS[COVERED], ours) > dbo.snr(SHOTS[COVERED], theirs) + 3
    assert kept(SHOTS[COVERED], ours) > 0.8 > kept(SHOTS[COVERED], theirs)


def test_the_result_still_blends_to_the_record():
    assert (
        dbo.snr(BLENDED, plain_blend(RESULT.data, PLAN.starts)) > dbo.snr(SHOTS, RESULT.data) + 12
    )


def test_it_does_not_run_on_a_gained_gather():
    shots, plan = synthetic.blended_survey()
    assert STAGE not in [stage.name for stage in dbo.deblend(dbo.blend(shots, plan), plan).stages]


@pytest.mark.parametrize(
    "interval, gain", [(0.4, 0), (2.4, 3)], ids=["at a high fold", "with gained amplitudes"]
)
def test_it_runs_on_other_carpets_that_gain(interval, gain):
    timing = {"interval": interval, "dither": min(0.45 * interval, 0.5)}
    shots, plan = synthetic.carpet_survey(lines=16, points=32, nt=600, **timing)
    shots = shots * np.linspace(0.01, 1, 600, dtype="f4") ** gain
    ours, plain = (dbo.deblend(dbo.blend(shots, plan), plan, uncover=x) for x in (True, False))
    assert dbo.snr(shots, ours.data) > dbo.snr(shots, plain.data) + 6


def test_following_the_first_arrival_gains_on_a_carpet():
    shots, plan = synthetic.carpet_survey(lines=12, points=32, nt=600, interval=2.4, dither=0.5)
    flat, bent = (dbo.deblend(dbo.blend(shots, plan), plan, moveout=x) for x in (True, False))
    assert flat.found.moveout and not bent.found.moveout
    assert dbo.local_snr(shots, flat.data) > dbo.local_snr(shots, bent.data) + 1


def test_threads_change_nothing():
    assert np.array_equal(dbo.deblend(BLENDED, PLAN, workers=1).data, RESULT.data)


@pytest.mark.filterwarnings("ignore:.*does not have its true amplitudes")
@pytest.mark.parametrize("uncover", [False, True])
def test_a_conservative_result_keeps_an_event_that_no_neighbour_has(uncover, rng):
    odd = np.zeros_like(SHOTS)
    odd[60, 1500:1600] = 0.3 * SHOTS[COVERED].std() * rng.standard_normal(100)
    blended = dbo.blend(SHOTS + odd, PLAN)
    usual, careful = (
        dbo.deblend(blended, PLAN, uncover=uncover, conservative=x).data for x in (False, True)
    )
    assert kept(odd, careful - SHOTS) > kept(odd, usual - SHOTS) + 0.1
    before = dbo.snr(SHOTS[COVERED], plain_comb(blended[0], PLAN.starts, 2000)[COVERED])
    assert dbo.snr(SHOTS[COVERED], careful[COVERED]) > before + 25


def test_the_expected_snr_follows_the_true_one_down_the_record():
    quality = dbo.assess(BLENDED, PLAN, RESULT.data)
    assert quality.time_snr.shape == (2000,)
    for first in range(0, 2000, 250):
        part = np.s_[:, first : first + 250]
        errors = np.sum(SHOTS[part] ** 2, axis=0) / 10 ** (quality.time_snr[part[1]] / 10)
        expected = 10 * np.log10(np.sum(SHOTS[part] ** 2) / errors.sum())
        assert abs(expected - dbo.snr(SHOTS[part], RESULT.data[part])) < 5


def test_a_result_whose_deep_part_is_erased_is_not_trusted_there():
    quality = dbo.assess(BLENDED, PLAN, RESULT.data * (np.arange(2000) < 1000))
    assert quality.expected_snr > 30
    assert 3.8 < quality.trusted_until < 4.2


def test_steep_events_lose_nothing_to_the_stage():
    flat = synthetic.node_survey(shots=64, nt=700)[0]
    shots = np.stack([np.pad(trace, (9 * i, 576 - 9 * i)) for i, trace in enumerate(flat)])
    plan = dbo.Acquisition(dithered(64, 638) * DT, DT, shots.shape[1])
    blended = synthetic.add_noise(dbo.blend(shots, plan), 1e-3)
    ours, plain = (dbo.deblend(blended, plan, uncover=on) for on in (True, False))
    assert ours.found.uncovered
    assert dbo.local_snr(shots, ours.data) > dbo.local_snr(shots, plain.data) - 1


def test_a_shot_that_the_log_lacks_counts_as_an_error():
    shots, plan = synthetic.node_survey(shots=64, nt=700)
    blended = dbo.blend(shots, plan)
    logged = dbo.Acquisition(np.delete(plan.times, 30), DT, plan.nt)
    found = dbo.deblend(blended, logged).data
    true = dbo.snr(np.delete(shots, 30, axis=0), found)
    assert dbo.assess(blended, logged, found).expected_snr == pytest.approx(true, abs=3)


def test_brief_traces_are_judged_as_long_ones_are():
    brief = PLAN.replace(times=PLAN.times / 16, dt=DT / 16)
    quality = dbo.assess(BLENDED, brief, RESULT.data * (np.arange(2000) < 1000))
    assert 3.7 < 16 * quality.trusted_until < 4.2
    assert quality.time_kept[1200:].max() < 0.1


@pytest.mark.parametrize(("poor", "until"), [(slice(500, 600), None), (slice(500, 900), 2.0)])
def test_only_a_second_or_more_counts_as_lost(poor, until):
    energies = np.array([np.geomspace(1, 0.5, 1000), np.full(1000, 1e-3)])
    energies[1, poor] = 0.1
    kept, spectra = np.ones((2, 1000)), np.ones((2, 65))
    expected = until and pytest.approx(until, abs=0.1)
    assert Curves(energies, kept, spectra, DT).trusted_until == expected
    energies[1], kept[0, poor] = 1e-3, 0.6  # the signal is lost, although the SNR looks good
    assert Curves(energies, kept, spectra, DT).trusted_until == expected


def test_dithered_times_of_several_vessels():
    times = synthetic.dithered_times(300, interval=6.0, dither=0.5, vessels=3).reshape(3, 100)
    offsets = times - 6.0 * np.arange(100) - 2.0 * np.arange(3)[:, None]
    assert times.min() == 0 and 0.95 < np.ptp(offsets) <= 1


@pytest.mark.parametrize("fold", [2, 3])
@pytest.mark.slow
def test_the_stage_does_no_harm_on_any_land_receiver(fold, field_data):
    for receiver, shots in enumerate(np.load(field_data / "land_line.npy").swapaxes(0, 1)):
        plan = synthetic.blended_survey(shots=len(shots), nt=1000, fold=fold, seed=receiver)[1]
        result = dbo.deblend(dbo.blend(shots, plan), plan)
        assert not result.found.uncovered, receiver
