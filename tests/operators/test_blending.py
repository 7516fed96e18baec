import pickle
import tracemalloc

import numpy as np
import pylops
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import DT, assert_close, dot_test, plain_blend, plain_comb, rounding

import deblendops as dbo
import solvers
from deblendops import codes, synthetic
from deblendops.operators import _blending_kernel, _blending_plain

shots_fired = st.lists(st.tuples(st.integers(0, 90), st.integers(0, 2)), min_size=1, max_size=7)


def wavelet(t):
    return (1 - 2 * (80 * t) ** 2) * np.exp(-((80 * t) ** 2))


@given(shots_fired, st.integers(1, 41), st.sampled_from([(), (1,), (3,)]))
def test_on_the_grid_it_is_a_plain_sum(fired, nt, receivers):
    starts, records = np.array(fired).T
    plan = dbo.Acquisition(starts * DT, DT, nt, records=records)
    shots = np.random.default_rng(0).standard_normal((len(starts), *receivers, nt))
    blended = dbo.blend(shots, plan)
    assert_close(blended, plain_blend(shots, starts, records), 1e-14)
    cut = [blended[r, ..., s : s + nt] for s, r in fired]
    assert np.array_equal(dbo.pseudo_deblend(blended, plan), cut)


@pytest.mark.parametrize("nt", [1, 2, 5, 37])
@given(fired=shots_fired, length=st.integers(1, 150), receivers=st.sampled_from([None, 1, 3]))
def test_the_single_pass_takes_the_steps_of_a_dense_matrix(dtype, fired, nt, length, receivers):
    starts, records = np.array(fired).T
    plan, rng = (
        dbo.Acquisition(starts * DT * 2 / 3, DT, nt, records=records),
        np.random.default_rng(nt),
    )
    blending = dbo.Blending(plan, receivers=receivers, nsamples=length, dtype=dtype)
    cells, rows = (len(starts) + 2, *blending.dims[1:]), np.arange(len(starts))[::-1] + 1
    blending = blending @ pylops.Restriction(cells, rows, axis=0, dtype=dtype)
    blending = blending @ pylops.Diagonal(rng.random(blending.dims, dtype), dtype=dtype)
    data, weights = rng.random((2, blending.shape[0]), dtype)
    options = {"weights": weights, "step": 0.1, "niter": 4, "schedule": 0.01}
    options["x0"] = rng.standard_normal(blending.shape[1], dtype)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_blending_kernel, "_STRETCH", 9)
        fused = solvers.fista(blending, data, **options)
    assert blending.matvec_count == 0
    plain = solvers.fista(pylops.MatrixMult(blending.todense(), dtype=dtype), data, **options)
    assert_close(fused.x.ravel(), plain.x, 10 * rounding(dtype))
    assert_close(fused.misfit, plain.misfit, 10 * rounding(dtype))


def test_the_single_pass_refuses_a_model_of_another_size():
    class Cropping(solvers.Soft):
        def prox(self, x, tau):
            return x[:-1]

    blending = dbo.Blending(dbo.Acquisition([0, 0.02], DT, 10))
    with pytest.raises(ValueError, match="size 19"):
        solvers.ista(blending, np.ones(15), weights=np.ones(15), threshold=Cropping(), step=0.5)


@given(shots_fired, st.integers(1, 41), st.integers(1, 140))
def test_the_fold_counts_the_shots(fired, nt, length):
    starts, records = np.array(fired).T
    expected = np.zeros((records.max() + 1, length), int)
    for start, record in fired:
        expected[record, start : start + nt] += 1
    plan = dbo.Acquisition(starts * DT, DT, nt, records=records)
    assert np.array_equal(plan.fold(length), expected)


@given(
    fired=shots_fired,
    nt=st.integers(1, 70),
    length=st.none() | st.integers(1, 150),
    coded=st.booleans(),
)
def test_adjoint(fired, nt, length, coded, dtype):
    starts, records = np.array(fired).T
    code = (
        codes.Phase(40.0 * starts) * codes.Signature(np.ones((len(starts), 3))) if coded else None
    )
    plan = dbo.Acquisition(starts * DT / 3, DT, nt, records=records, codes=code)
    dot_test(dbo.Blending(plan, receivers=2, nsamples=length, dtype=dtype), dtype)
    dot_test(dbo.AugmentedBlending(plan, nsamples=length, dtype=dtype), dtype)


def test_between_samples_it_matches_the_closed_form(dtype):
    times, t = np.array([0.0013, 0.1507, 0.3]), np.arange(100) * DT
    shots = np.tile(wavelet(t - 0.2), (3, 1)).astype(dtype)
    blended = dbo.blend(shots, dbo.Acquisition(times, DT, 100))
    assert blended.shape == (1, 175)
    assert_close(blended[0], sum(wavelet(np.arange(175) * DT - 0.2 - x) for x in times), 2e-4)


def test_the_kernel_matches_numpy_convolution(rng):
    shot, taps = rng.standard_normal((1, 77)), _blending_plain.delay_filters(np.array([0.3]))[0]
    blended = dbo.blend(shot, dbo.Acquisition([5.3 * DT], DT, 77))[0]
    assert not blended[:5].any()
    assert_close(blended[5:], np.convolve(shot[0], taps)[15 : 15 + 78], 1e-12)


def test_the_delay_filter_is_as_accurate_as_documented():
    fractions, cycles = np.linspace(0.01, 0.99, 30), np.linspace(0, 0.415, 200)[:, None]
    response = np.exp(-2j * np.pi * cycles * np.arange(-15, 17))
    response = response @ _blending_plain.delay_filters(fractions).T
    assert np.abs(response - np.exp(-2j * np.pi * cycles * fractions)).max() < 10 ** (-75 / 20)


def test_it_matches_pylops():
    shots, times = synthetic.gather(shots=6, nt=200).astype(float)[:, None], np.arange(6) * 0.3013
    theirs = pylops.waveeqprocessing.BlendingContinuous(200, 1, 6, DT, times) @ shots
    ours = dbo.blend(shots, dbo.Acquisition(times, DT, 200))[0]
    assert_close(ours, theirs[:, : ours.shape[1]], 1e-3)


def test_nothing_wraps_round():
    shot = np.eye(1, 64, 63)
    assert not dbo.blend(shot, dbo.Acquisition([0.5 * DT], DT, 64))[0, :40].any()


@pytest.mark.parametrize("kind", [np.float32, float])
def test_a_time_within_rounding_of_the_grid_is_on_it(kind, rng):
    starts = np.array([0, 3, 7, 29_001])
    plan, shots = dbo.Acquisition((starts * DT).astype(kind), DT, 9), rng.standard_normal((4, 9))
    assert np.array_equal(dbo.blend(shots, plan), plain_blend(shots, starts))


def test_memory_follows_the_data():
    plan, shots = dbo.Acquisition(np.arange(3000) * 50.3 * DT, DT, 100), np.ones((3000, 100))
    dbo.blend(shots[:1], dbo.Acquisition([0.001], DT, 100))
    tracemalloc.start()
    dbo.blend(shots, plan)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * shots.nbytes


def test_complex_vectors_and_pylops_composition(rng):
    blending = dbo.Blending(dbo.Acquisition([0, 0.011], DT, 9))
    x = rng.standard_normal(18) + 1j * rng.standard_normal(18)
    assert_close(blending @ x, blending.todense() @ x, 1e-12)
    assert pylops.utils.dottest(pylops.VStack([blending, 2 * blending]))


def test_fold_and_pickling():
    plan = pickle.loads(pickle.dumps(dbo.Acquisition([0, 2 * DT], DT, 3)))
    assert plan.fold().tolist() == [[1, 1, 2, 1, 1]]
    with pytest.raises(AttributeError, match="cannot be changed"):
        plan.nt = 4


def test_a_longer_or_shorter_record_is_taken_as_it_is(rng):
    plan, record = dbo.Acquisition([0, 4 * DT], DT, 6), rng.standard_normal(12)
    assert np.array_equal(dbo.pseudo_deblend(record, plan), plain_comb(record, [0, 4], 6))
    assert np.array_equal(dbo.pseudo_deblend(record[:8], plan)[1], [*record[4:8], 0, 0])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"times": [0, -1]}, "negative"),
        ({"times": [0, np.nan]}, "NaN"),
        ({"times": []}, "empty"),
        ({"times": [0, 1.4e12]}, "memory.*milliseconds"),
        ({"dt": 0}, "dt must be"),
        ({"nt": 0}, "nt must be"),
        ({"records": [0]}, "records has shape"),
        ({"records": [0, -1]}, "counted from 0"),
        ({"lines": [1, 2, 3]}, "lines has shape"),
        ({"positions": np.ones((2, 3))}, "positions must"),
        ({"codes": codes.Phase([0])}, "codes has 1 shots"),
    ],
)
def test_a_bad_acquisition_is_refused(change, cause):
    with pytest.raises(ValueError, match=cause):
        dbo.Acquisition(**{"times": [0, 1], "dt": DT, "nt": 10, **change})


def test_shapes_that_disagree_are_refused():
    plan = dbo.Acquisition([0, 1], DT, 10)
    with pytest.raises(ValueError, match="times has 2 entries but shots has 3"):
        dbo.blend(np.ones((3, 10)), plan)
    with pytest.raises(ValueError, match="nt is 10 but"):
        dbo.blend(np.ones((2, 11)), plan)
    with pytest.raises(ValueError, match="2 records"):
        dbo.pseudo_deblend(np.ones((2, 260)), plan)
    with pytest.raises(ValueError, match="fires at 1 s.*milliseconds"):
        dbo.pseudo_deblend(np.ones((1, 20)), plan)


@given(nt=st.integers(1, 30), length=st.none() | st.integers(1, 60))
def test_phase_shift_adjoint(nt, length, dtype):
    code = codes.Delay([0.013, -0.002]) * codes.Phase([30, 200]) * codes.Signature([[1, 2], [3, 0]])
    code = code * codes.Sweep([0.8, 1.3], band=(10, 60), duration=0.1)
    dot_test(dbo.PhaseShift((2, 3, nt), code, dt=DT, nsamples=length, dtype=dtype), dtype)


def test_signatures_and_delays_multiply_as_convolution(rng, dtype):
    traces, signatures = rng.standard_normal((2, 21)).astype(dtype), rng.standard_normal((2, 40))
    code = codes.Signature(signatures) * codes.Delay([0, 3 * DT])
    expected = [
        np.pad(np.convolve(x, s), pad)
        for x, s, pad in zip(traces, signatures, [(0, 3), (3, 0)], strict=True)
    ]
    assert_close(
        dbo.PhaseShift((2, 21), code, dt=DT, dtype=dtype) @ traces, expected, rounding(dtype)
    )


def test_a_code_of_the_users_own(rng):
    class Gain(dbo.codes.Code):
        def spectrum(self, nfft, dt):
            return self.values[:, None] * np.ones(nfft // 2 + 1)

    gains, shots = np.array([1.0, -2.0, 3.0]), rng.standard_normal((3, 20))
    plan = dbo.Acquisition([0, DT, 7 * DT], DT, 20, codes=Gain(gains))
    assert_close(dbo.blend(shots, plan), plain_blend(gains[:, None] * shots, [0, 1, 7]), 1e-12)
    assert plan.codes[1:].values.tolist() == [-2, 3] and not plan.codes.values.flags.writeable


def test_phase_is_in_degrees_and_leads():
    t = np.arange(400) * DT
    envelope = np.exp(-(((t - 0.8) / 0.15) ** 2))
    found = dbo.PhaseShift((1, 400), codes.Phase([50]), dt=DT) @ (envelope * np.cos(200 * t))[None]
    assert_close(found[0], envelope * np.cos(200 * t + np.radians(50)), 1e-6)


@pytest.mark.parametrize("ratio", [0.7, 1.0, 1.5])
@pytest.mark.parametrize("band", [(10, 70), (70, 10)])
def test_the_sweep_code_turns_one_linear_sweep_into_another(ratio, band):
    reference = np.pad(synthetic.linear_sweep(band, duration=6, dt=DT), (0, 50))[None]
    code = codes.Sweep([ratio], band=band, duration=6)
    found = (dbo.PhaseShift(reference.shape, code, dt=DT) @ reference)[0]
    wanted = synthetic.linear_sweep(band, duration=6 / ratio, dt=DT)
    assert dbo.snr(np.pad(wanted, (0, len(found) - len(wanted))), found) > 25


def vessels(count, code=None):
    times = np.random.default_rng(count).integers(0, 4, 2 * count) * DT
    lines, records = np.divmod(np.arange(2 * count), 2)
    return dbo.Acquisition(times, DT, 16, records=records, lines=lines, codes=code)


@pytest.mark.parametrize("count", [2, 3, 4, 5])
def test_lipschitz_is_twice_k_squared(count):
    system = dbo.AugmentedBlending(vessels(count))
    dense = 2 * np.linalg.norm(system.todense(), 2) ** 2
    assert system.lipschitz == pytest.approx(dense) == 2 * count**2


@pytest.mark.parametrize("count", [2, 3, 4, 5])
@pytest.mark.parametrize("kind", ["phase", "sweep", "signature"])
def test_lipschitz_with_codes(count, kind, rng):
    code = {
        "phase": codes.Phase(rng.uniform(0, 360, 2 * count)),
        "sweep": codes.Sweep(rng.uniform(0.5, 2, 2 * count), band=(5, 100), duration=0.02),
        "signature": codes.Signature(rng.uniform(0.5, 2, (2 * count, 2)) * [1, 0.2]),
    }[kind]
    system = dbo.AugmentedBlending(vessels(count, code), receivers=2)
    assert system.lipschitz == pytest.approx(2 * np.linalg.norm(system.todense(), 2) ** 2, rel=1e-3)


def test_the_augmented_system_inverts_its_codes(rng):
    plan = dbo.Acquisition([0, 0], DT, 5, codes=codes.Signature([[2.0], [0.5]]))
    system, shots = dbo.AugmentedBlending(plan), rng.standard_normal((2, 5))
    assert_close(system.todense(), np.kron([[1, 0.25], [4, 1]], np.eye(5)), 1e-12)
    assert_close(system.augment(dbo.blend(shots, plan)), system @ shots, 1e-12)


@pytest.mark.parametrize("gain_first", [False, True])
@pytest.mark.parametrize("kind", ["on the grid", "between", "coded"])
def test_absorbed_products_are_the_plain_composition(kind, gain_first, dtype, rng):
    times = (11 * np.arange(5) + rng.integers(0, 9, 5) + (kind == "between") * rng.random(5)) * DT
    code = codes.Phase(rng.uniform(0, 360, 5)) if kind == "coded" else None
    blending = dbo.Blending(dbo.Acquisition(times, DT, 29, codes=code), receivers=2, dtype=dtype)
    picks = pylops.Restriction((7, 2, 29), [5, 0, 3, 2, 6], axis=0, dtype=dtype)
    gain = rng.standard_normal(picks.dimsd if gain_first else picks.dims).astype(dtype)
    first, second = (picks, pylops.Diagonal(gain, dtype=dtype))[:: -1 if gain_first else 1]
    fused, x = blending @ first @ second, rng.standard_normal(picks.dims).astype(dtype)
    assert type(fused) is dbo.Blending
    dot_test(fused, dtype)
    assert_close(fused @ x, blending @ (first @ (second @ x)), rounding(dtype))
    if kind == "on the grid":
        assert_close(fused.row_energy().ravel(), np.sum(fused.todense() ** 2, 1), rounding(dtype))
