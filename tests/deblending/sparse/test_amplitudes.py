"""Raw amplitudes: the field, the last threshold, uneven shots, and the measure that shows them."""

import numpy as np
import pylops
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal
from support import DT, assert_close, dithered, dot_test, plain_blend

import deblendops as dbo
import solvers
from deblendops import codes, synthetic
from deblendops.deblending.geometry import Layout
from deblendops.deblending.sparse._envelope import Envelopes, gains_of
from deblendops.deblending.sparse._envelope_plain import INERTIA

SHOTS, PLAN = synthetic.node_survey(shots=64, nt=800)
TIDY = {"amplitude": 0, "schedule": solvers.Exponential(0.3, 7e-4)}


def scores(shots, plan, **options):
    found = dbo.deblend(dbo.blend(shots, plan), plan, **options).data
    return np.array([dbo.snr(shots, found), dbo.local_snr(shots, found)])


def changed(times=PLAN.times, **options):
    return dbo.Acquisition(times, DT, PLAN.nt, **options)


def test_local_snr_is_the_mean_over_tiles(rng):
    truth, error = rng.standard_normal((2, 7, 2, 11))
    truth[:3, 0, :4] = 1e-5  # out of the span
    error[3:6, 1, 4:8] = 0  # held at the upper limit
    tiles = [np.s_[s : s + 3, r, t : t + 4] for s in (0, 3, 6) for r in (0, 1) for t in (0, 4, 8)]
    each = [min(dbo.snr(truth[at], (truth + error)[at]), 40) for at in tiles[1:]]
    assert dbo.local_snr(truth, truth + error, tile=(3, 4)) == pytest.approx(np.mean(each))
    assert dbo.local_snr(*np.float32([1e30 * truth, 1.1e30 * truth])) == pytest.approx(20, abs=1e-3)


@pytest.mark.parametrize(
    ("truth", "options", "cause"),
    [
        (np.ones(5), {}, "shots"),
        (np.zeros((2, 5)), {}, "all zeros"),
        (np.ones((2, 5)), {"tile": (4,)}, "tile"),
        (np.ones((2, 5)), {"limits": (3, 3)}, "limits"),
    ],
)
def test_local_snr_refuses(truth, options, cause):
    with pytest.raises(ValueError, match=cause):
        dbo.local_snr(truth, truth, **options)


@given(st.integers(1, 7), st.sampled_from([(), (1,), (3,)]), st.integers(1, 70), st.integers(0, 2))
def test_the_field_is_its_own_adjoint(shots, receivers, nt, kind):
    rng = np.random.default_rng(nt)
    times = (rng.integers(0, 40, shots) + (kind == 1) * rng.random(shots)) * DT
    code = codes.Signature(rng.standard_normal((shots, 5))) if kind == 2 else None
    plan = dbo.Acquisition(times, DT, nt, records=np.arange(shots) % 2, codes=code)
    for dtype in (np.float32, np.float64):
        blended = dbo.blend(rng.standard_normal((shots, *receivers, nt)).astype(dtype), plan)
        field = dbo.AmplitudeField(blended, plan)
        dot_test(field, dtype)
        assert field.weights.shape == blended.shape and np.isfinite(field.weights).all()
        assert 0 < field.gain.min() <= field.gain.max() <= 1 + 1e-6


def test_a_step_under_the_fields_weights_is_the_projection(rng):
    shots = rng.standard_normal((6, 40)) * np.geomspace(1, 1e-4, 40)
    starts = dithered(6, 17)
    plan, blended = dbo.Acquisition(starts * DT, DT, 40), plain_blend(shots, starts)
    field = dbo.AmplitudeField(blended, plan, power=0.3)
    matrix = (dbo.Blending(plan) @ field).todense()
    step = matrix.T @ (field.weights * blended).ravel()
    assert_close(step, np.linalg.pinv(matrix) @ blended.ravel(), 1e-10)


def test_the_field_finds_a_known_decay(rng):
    decay = np.geomspace(1, 1e-2, 600)
    plan = dbo.Acquisition(dithered(200, 300) * DT, DT, 600)
    blended = dbo.blend(rng.standard_normal((200, 600)) * decay, plan)
    gain = dbo.AmplitudeField(blended, plan, power=0.5).gain
    found = np.log(np.median(gain, axis=0))
    # Quiet samples always lie under louder ones, so the range is learnt only in part.
    assert np.corrcoef(found, np.log(decay))[0, 1] > 0.8 and np.ptp(found) > 0.4 * np.log(100)


def matrices_of(envelopes):
    """(shots, the cells of all records, the cells of one shot)."""
    (shots, _, cells), taps = envelopes.shape, envelopes._routes.taps
    spread = np.zeros((shots, envelopes.plan.nrecords * envelopes._width, cells))
    for i, k, t in np.ndindex(*taps.shape, cells):
        spread[i, envelopes._routes.firsts[i] + k + t, t] = taps[i, k]
    return spread


def crosstalk(spread, variance):
    own = np.einsum("irt,it->ir", spread, variance)
    return own.sum(axis=0), np.einsum("irt,ir->it", spread, own.sum(axis=0) - own)


@pytest.mark.parametrize("coded", [False, True])
@pytest.mark.parametrize("nt", [1, 97, 256, 300])
def test_the_envelope_kernels_against_matrices(nt, coded, dtype, rng):
    delays = codes.Delay(rng.uniform(0, 0.3, 7)) if coded else None
    plan = dbo.Acquisition(rng.uniform(0, 1, 7), DT, nt, records=np.arange(7) % 2, codes=delays)
    layout = Layout([(9,)], np.array([0, 1, 2, 4, 5, 7, 8]))
    envelopes = Envelopes(plan, layout, plan.nsamples, 16)
    (near, weights), spread = layout.neighbours, matrices_of(envelopes)
    v, seen, recorded = rng.uniform(0.1, 1, (3, 7, envelopes.shape[-1]))
    total, others = crosstalk(spread, v)
    blended = envelopes.blended(v[:, None])[:, 0]
    assert_close(blended, total.reshape(2, -1)[:, envelopes._lead :][:, : blended.shape[1]], 1e-12)
    assert np.allclose(envelopes.crosstalk(v[:, None])[:, 0], others, atol=1e-12)

    def smooth(x):
        return signal.convolve(np.einsum("sn,snt->st", weights, x[near]), [[1, 2, 1]], "same")

    cells = (x[:, None].astype(dtype) for x in (v, seen, recorded))
    found, trust = envelopes.improve(*cells, (near, weights), 2, 0.2)[:, 0], recorded + 1e-3
    for _ in range(2):
        c = crosstalk(spread, v)[1] + 0.2
        share = v / (v + c)
        claims = share * (share * seen) ** 0.25 + INERTIA * v**0.25
        v = (smooth(trust * claims) / smooth(trust * (share + INERTIA))) ** 4
    assert_close(found, v, 1e-5 if dtype == np.float32 else 1e-10)
    mean = smooth(v) / smooth(np.ones(v.shape))
    assert_close(envelopes.smoothed(v[:, None], (near, weights))[:, 0], mean, 1e-6)


@given(st.integers(1, 40), st.floats(0, 0.5))
def test_gains_are_raised_to_the_steepest_slope(cells, power):
    variance = 10 ** np.random.default_rng(cells).uniform(-14, 0, (2, cells))
    apart = np.abs(np.arange(cells) - np.arange(cells)[:, None])
    expected = np.max(variance[:, None] ** power / 1.8**apart, axis=2)
    assert np.allclose(gains_of(variance, power), expected, rtol=1e-10, atol=0)


CASES = {
    "plain": lambda rng: (PLAN, {}),
    "off the grid": lambda rng: (changed(PLAN.times + rng.uniform(0, DT, 64)), {}),
    "phases": lambda rng: (changed(codes=codes.Phase(rng.uniform(0, 360, 64))), {}),
    "delays": lambda rng: (changed(codes=codes.Delay(rng.uniform(0, 0.3, 64))), {}),
    "lines": lambda rng: (changed(lines=np.arange(64) // 32), {}),
    "a mask": lambda rng: (PLAN, {"live": np.arange(PLAN.nsamples) % 1500 > 60}),
    "curvelets": lambda rng: (PLAN, {"transform": "curvelet"}),
}


@pytest.mark.parametrize("case", CASES)
def test_the_weak_events_survive(case, rng):
    plan, options = CASES[case](rng)
    gains = scores(SHOTS, plan, **options) - scores(SHOTS, plan, **options, **TIDY)
    assert gains[0] > 0 and gains[1] > 3


@pytest.mark.slow
def test_a_raw_areal_grid():
    cells = np.c_[np.divmod(np.arange(144), 12)]
    offsets, times = 20 * np.linalg.norm(cells - [5.3, 6.1], axis=1), np.arange(500) * DT
    shots = sum(
        size * signal.gausspulse(times - np.hypot(start, offsets / 1700)[:, None], 22, 0.8)
        for start, size in [(0.15, 1), (0.7, 1e-2), (1.2, 1e-3), (1.7, 4e-4)]
    )
    plan = dbo.Acquisition(dithered(144, 250) * DT, DT, 500, positions=20.0 * cells)
    assert np.all(scores(shots, plan) > scores(shots, plan, **TIDY) + 5)


def test_refine_keeps_weak_events():
    shots, plan = synthetic.grouped_survey(shots=160, group=4, receivers=1, spacing=10, max_delay=1)
    shots = shots * np.geomspace(1, 1e-4, plan.nt, dtype=np.float32)
    blended = dbo.blend(shots, plan)
    with pytest.warns(dbo.AliasingWarning):
        direct = dbo.deblend_direct(blended, plan, velocity=2000)
    refined = dbo.deblend_direct(blended, plan, velocity=2000, refine=True)
    flat = dbo.deblend(blended, plan, x0=direct.data, **TIDY).data
    assert refined.found.amplitude[0] > 0
    assert dbo.local_snr(shots, refined.data) > dbo.local_snr(shots, flat) + 2


def test_the_power_follows_the_range_of_amplitudes():
    gained = SHOTS / np.sqrt(np.mean(SHOTS**2, axis=0) + 1e-9)
    gained = synthetic.add_noise(gained, 0.2)
    raw, tidy = (dbo.deblend(dbo.blend(x, PLAN), PLAN).found for x in (SHOTS, gained))
    assert raw.amplitude > 1.5 * tidy.amplitude


def test_absolute_thresholds_get_no_gain():
    blended, levels = dbo.blend(SHOTS, PLAN), np.geomspace(1, 1e-3, 40)
    result = dbo.deblend(blended, PLAN, schedule=levels)
    assert np.array_equal(
        result.data, dbo.deblend(blended, PLAN, schedule=levels, amplitude=0).data
    )
    assert dbo.deblend(blended, PLAN, schedule=levels, amplitude=0.2).found.amplitude == 0.2


@pytest.mark.parametrize("roughness", [0, 0.15])
@pytest.mark.slow
def test_more_iterations_never_harm(roughness, rng):
    """Field data differ at random from shot to shot, which a slow descent would fit."""
    wobbles = signal.resample(rng.standard_normal((4, 64, 80)), 800, axis=2)
    shots = (SHOTS * (1 + roughness * wobbles)).swapaxes(0, 1)  # as four receivers
    results = np.array([scores(shots, PLAN, niter=n) for n in (20, 40, 90, 240)])
    # A few loud samples set the overall score, which moves by 0.3 dB with the windows' shifts.
    assert np.all(np.diff(results, axis=0) > [-0.3, -0.1]) and results[2, 1] > results[1, 1]


def test_uneven_shots_keep_their_true_amplitudes(rng):
    errors = []
    for strengths in rng.uniform(0.5, 1.5, (4, 64)):
        shots = SHOTS * strengths[:, None]
        result = dbo.deblend(dbo.blend(shots, PLAN), PLAN)
        errors += [*np.linalg.norm(result.data, axis=1) / np.linalg.norm(shots, axis=1) - 1]
        assert np.corrcoef(result.found.strengths, strengths)[0, 1] > 0.85
        assert np.all(scores(shots, PLAN) > scores(shots, PLAN, strengths=False) + 8)
    # Now and then two arrivals coincide, and a part of one goes to the other's shot.
    assert np.quantile(np.abs(errors), 0.99) < 0.03 and np.abs(errors).max() < 0.1


@pytest.mark.parametrize("strength", [0.1, 2, 5])
def test_an_odd_shot_is_found_and_even_ones_are_left_alone(strength):
    shots = SHOTS * np.where(np.arange(64) == 40, strength, 1)[:, None]
    found = dbo.deblend(dbo.blend(shots, PLAN), PLAN).found
    assert np.flatnonzero(found.strengths != 1).tolist() == [40]
    assert 0.5 < found.strengths[40] / strength < 2
    even = dbo.deblend(dbo.blend(SHOTS, PLAN), PLAN, uncover=False)
    assert repr(even.found) == "<Findings: none>"


def test_finely_sampled_data_get_longer_windows():
    shots = signal.resample(synthetic.gather(shots=48, nt=300), 2400, axis=1)
    plan = dbo.Acquisition(dithered(48, 1200) * DT / 8, DT / 8, 2400)
    assert scores(shots, plan)[0] > scores(shots, plan, window=(32, 64))[0] + 3


@given(st.floats(0.5, 1.8), st.integers(1, 3), st.booleans(), st.sampled_from(["auto", 0.5]))
def test_silence_and_times_between_samples_do_not_upset_the_step(interval, group, raw, power):
    shots = SHOTS[8:56, :400] if raw else synthetic.gather(shots=48)
    index, rng = np.arange(48), np.random.default_rng(int(1e3 * interval))
    records = index // (group if group > 1 else 48)
    slots = index - np.searchsorted(records, records)
    plan = dbo.Acquisition(
        1.6 * interval * slots + rng.uniform(0, 0.5, 48), DT, 400, records=records
    )
    assert scores(shots, plan, amplitude=power)[0] > 25


def test_divergence_is_refused():
    class Liar(pylops.Identity):
        tight = exact = True

    with pytest.raises(FloatingPointError, match="diverged"):
        frame = Liar(SHOTS.shape)
        frame._rmatvec = lambda x: 2.5 * x
        dbo.deblend(dbo.blend(SHOTS, PLAN), PLAN, transform=frame)


def test_the_land_line(field_data):
    shots = np.load(field_data / "land_line.npy")[:, 8:16]
    plan = dbo.Acquisition(dithered(len(shots), 500, seed=3) * DT, DT, 1000)
    assert np.all(scores(shots, plan) > scores(shots, plan, receiver_window=1, **TIDY) + [0.5, 1])
