"""A researcher's operators, frames and denoisers, and the mistakes that come with them."""

import numpy as np
import pylops
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import DT, assert_close, dot_test

import deblendops as dbo
import solvers
from deblendops import codes, denoisers, synthetic

SHOTS, PLAN = synthetic.blended_survey(shots=48, nt=300)
BLENDED, BLENDING = dbo.blend(SHOTS, PLAN), dbo.Blending(PLAN)
FRAME = dbo.WindowedFourier(SHOTS.shape)


def ghost(shape, dtype="float32"):
    taps = np.array([1, 0, 0, 0, 0, -0.7], dtype)
    return pylops.signalprocessing.Convolve1D(shape, taps, offset=0, dtype=dtype)


def careless(shape):
    own = ghost(shape)
    wrong = pylops.FunctionOperator(own.matvec, own.matvec, *own.shape, dtype="float32")
    wrong.dims = wrong.dimsd = shape
    return wrong


@pytest.mark.parametrize("whole", [False, True])
def test_a_ghost_on_each_receiver_or_on_all(whole, dtype):
    shots, plan = synthetic.blended_survey(shots=40, receivers=2, nt=300)
    shots = shots.astype(dtype) * np.array([[1], [30]], dtype)
    blended = dbo.blend(ghost(shots.shape, dtype) @ shots, plan)
    operator = ghost(shots.shape if whole else (40, 300), dtype)
    found = dbo.deblend(blended, plan, operator=operator)
    assert dbo.snr(shots, found.model) > 35 and found.model.dtype == dtype
    assert_close(found.data, ghost(shots.shape, dtype) @ found.model, 1e-4)
    warm = dbo.deblend(blended, plan, operator=operator, x0=shots, niter=6)
    assert dbo.snr(shots, warm.model) > 25


def test_an_operator_keeps_the_amplitude_field_and_the_order_of_the_shots(rng):
    shots, plan = synthetic.node_survey(shots=60, nt=1500)
    order = rng.permutation(60)
    plan = dbo.Acquisition(plan.times[order], DT, 1500, positions=plan.positions[order])
    blended, nothing = dbo.blend(shots[order], plan), pylops.Identity(shots.shape, dtype="float32")
    plain, chained, flat = (
        dbo.local_snr(shots, dbo.deblend(blended, plan, **options).model[order.argsort()])
        for options in (
            {"uncover": False},
            {"operator": nothing},
            {"operator": nothing, "amplitude": 0},
        )
    )
    assert chained > max(plain - 1.5, flat + 1)


def test_mdd_from_a_continuous_record():
    pressure, velocity, _ = synthetic.seabed_survey(receivers=24, nt=250)
    fields, plan = (
        dbo.decompose(pressure, velocity, dt=DT, dx=15),
        synthetic.blended_survey(shots=24, nt=250)[1],
    )
    kernel = dbo.MultiConvolution(fields.down, dt=DT, dx=15)
    found = dbo.deblend(dbo.blend(fields.up, plan), plan, operator=kernel, niter=20)
    assert found.model.shape == kernel.dims and dbo.snr(fields.up, found.data) > 14


@given(rows=st.integers(1, 6), steps=st.integers(1, 7))
def test_projecting_weights_against_a_dense_matrix(rows, steps, dtype):
    rng = np.random.default_rng(rows)
    matrix, given = (
        rng.standard_normal((rows, 8)).astype(dtype),
        rng.uniform(1, 2, rows).astype(dtype),
    )
    weights = solvers.projecting_weights(
        pylops.MatrixMult(matrix, dtype=dtype), weights=given, steps=steps
    )
    dot_test(weights, dtype)
    before, after = (
        np.linalg.eigvalsh(matrix.T @ w @ matrix)[-rows:]
        for w in (np.diag(given), weights.todense())
    )
    assert after[0] > 0 and after[-1] < 1.001
    assert after[0] > 0.8 or before[0] < 2.9 * before[-1] / steps**2


def test_a_denoiser_sees_each_line_in_order_and_balanced_at_any_scale(rng):
    order, seen = rng.permutation(48), []
    plan = dbo.Acquisition(
        PLAN.times[order], DT, 300, positions=PLAN.positions[order], lines=order // 24
    )

    def spy(model, level):
        seen.append((model.copy(), level))
        return denoisers.rank_reduction(model, level)

    found = dbo.deblend(1e6 * BLENDED, plan, denoiser=spy, niter=16)
    sorted_ = PLAN.replace(lines=np.arange(48) // 24)
    expected = 1e6 * dbo.deblend(BLENDED, sorted_, denoiser=denoisers.rank_reduction, niter=16).data
    assert dbo.snr(expected[order], found.data) > 40 and found.model is found.data
    assert {model.shape for model, _ in seen} == {(32, 300)}  # four free cells at either end
    lines = np.concatenate([model[4:-4] for model, _ in seen[-2:]])
    assert np.corrcoef(lines.ravel(), SHOTS.ravel())[0, 1] > 0.9
    assert 0.3 < np.abs(lines).max() < 3 and 1 > seen[0][1] > 0.01 > seen[-1][1]


@given(count=st.integers(2, 30), nt=st.integers(1, 90))
def test_full_rank_changes_nothing(count, nt):
    gather = np.random.default_rng(0).standard_normal((count, nt))
    assert_close(denoisers.rank_reduction(gather, rank=99, window=(7, 16)), gather, 1e-10)


def test_low_rank_keeps_a_straight_event_and_drops_noise():
    clean = np.array([np.roll(np.pad(synthetic.ricker(20, dt=DT), 60), i) for i in range(24)])
    noisy = synthetic.add_noise(clean, 0.5)
    assert dbo.snr(clean, denoisers.rank_reduction(noisy, rank=1)) > dbo.snr(clean, noisy) + 6


def test_tight_frames_of_any_scale_stacked_or_in_turn():
    other = dbo.WindowedFourier(SHOTS.shape, window=(16, 32))
    for scaled, plain in (
        (50 * FRAME, FRAME),
        (pylops.VStack([FRAME, other]), 0.5**0.5 * pylops.VStack([FRAME, other])),
        ([1.002 * FRAME, 3 * other], [FRAME, other]),
    ):
        a, b = (dbo.deblend(BLENDED, PLAN, transform=t, niter=12) for t in (scaled, plain))
        assert dbo.snr(b.data, a.data) > 60 and (a.form, a.step) == ("analysis", b.step)
    a, b = (solvers.fista(BLENDING, BLENDED, transform=t, niter=5) for t in (7 * FRAME, FRAME))
    assert dbo.snr(b.x, a.x) > 100 and a.form == "analysis"


def test_absolute_thresholds_mean_the_same_in_both_forms():
    basis, data = 3 * pylops.signalprocessing.DCT(20), np.random.default_rng(0).standard_normal(20)
    a, b = (
        solvers.fista(pylops.Identity(20), data, transform=basis, schedule=0.1, form=form).x
        for form in ("auto", "synthesis")
    )
    assert_close(a, b, 1e-6)


ERRORS = {
    "transform.*swapped": lambda: dbo.deblend(
        BLENDED, PLAN, transform=dbo.WindowedFourier((300, 48))
    ),
    "transform has.*swapped": lambda: solvers.fista(
        BLENDING, BLENDED, transform=dbo.WindowedFourier((300, 48))
    ),
    "x0.*swapped": lambda: solvers.fista(BLENDING, BLENDED, x0=SHOTS.T),
    "data.*swapped": lambda: solvers.fista(ghost(SHOTS.shape), SHOTS.T),
    "operator gives.*swapped": lambda: dbo.deblend(BLENDED, PLAN, operator=ghost((300, 48))),
    "must give the shots": lambda: dbo.deblend(BLENDED, PLAN, operator=ghost((47, 300))),
    "fails a dot test": lambda: dbo.deblend(BLENDED, PLAN, operator=careless(SHOTS.shape)),
    "diverged": lambda: solvers.fista(BLENDING, BLENDED, transform=FRAME, step=1.0),
    "model is complex and": lambda: dbo.deblend(BLENDED, PLAN, operator=FRAME.H),
    "drop its imaginary": lambda: solvers.fista(
        pylops.Identity(SHOTS.size, dtype=complex), 1j * SHOTS, transform=FRAME
    ),
    "x0 is complex": lambda: solvers.fista(BLENDING, BLENDED, x0=1j * SHOTS),
    "denoiser got the shape": lambda: dbo.deblend(BLENDED, PLAN, denoiser=lambda x, _: x.T),
    "gave the shape": lambda: dbo.compare(
        {"t": lambda b, _: b}, surveys={"s": (SHOTS, BLENDED, PLAN)}
    ),
    "operator fails a dot test": lambda: solvers.ista(
        careless(SHOTS.shape), SHOTS, niter=1, step=0.1
    ),
    **{
        f"codes are too regular|{turn}": lambda turn=turn: dbo.deblend(
            BLENDED, UNDITHERED.replace(codes=codes.Phase(turn * np.arange(48))), niter=1
        )
        for turn in (180, 77)
    },
}
FIELD = np.random.default_rng(0).standard_normal((6, 2, 20))
UNDITHERED = dbo.Acquisition(0.6 * np.arange(48), DT, 300)
WARNINGS = {
    "form has no effect": lambda: solvers.ista(BLENDING, BLENDED, niter=1, form="synthesis"),
    "not a tight frame": lambda: dbo.deblend(BLENDED, PLAN, transform=ghost(SHOTS.shape), niter=2),
    "momentum has no": lambda: dbo.deblend(BLENDED, PLAN, solver="ista", momentum=1, niter=2),
    "threshold has no": lambda: dbo.deblend(
        BLENDED, PLAN, denoiser=denoisers.median, threshold="soft", niter=2
    ),
    "receiver_window has no": lambda: dbo.deblend(BLENDED, PLAN, receiver_window=8, niter=2),
    "peak of 1": lambda: dbo.deblend(40 * BLENDED, PLAN, schedule=[0.1, 0.01], niter=2),
    "cutoff and niter have no": lambda: dbo.mdd(FIELD, FIELD, dt=DT, dx=1, cutoff=0.5, niter=3),
    "damping has no effect with": lambda: dbo.mdd(
        FIELD, FIELD, dt=DT, dx=1, method="svd", damping=0.5
    ),
    "without a wavelet": lambda: dbo.correlate(FIELD, FIELD, dt=DT, damping=0.1),
    "max_angle.*radians": lambda: dbo.BandLimit([0, 5], dt=DT, nt=9, velocity=1500, max_angle=1.0),
    "phase.*radians": lambda: codes.Phase([0, np.pi]),
}


@pytest.mark.parametrize("cause", ERRORS)
def test_plainly_wrong_calls_raise(cause):
    with pytest.raises((ValueError, FloatingPointError), match=cause):
        ERRORS[cause]()


@pytest.mark.parametrize("cause", WARNINGS)
def test_doubtful_calls_work_and_warn(cause):
    with pytest.warns(UserWarning, match=cause):
        assert WARNINGS[cause]() is not None


def test_a_comparison():
    surveys = {
        name: own for name, own in synthetic.standard_surveys(seed=1).items() if "noisy" in name
    }
    table = dbo.compare(
        {"half": lambda b, plan: dbo.deblend(b, plan).data / 2}, surveys=surveys, repeats=1
    )
    shots, records, plan = surveys["rough, noisy"]
    assert table.snr[0, 1] == pytest.approx(dbo.snr(shots, dbo.deblend(records, plan).data))
    assert 4 < table.snr[0, 2] < 6.1 and table.seconds.min() > 0
    assert f"{table.snr[0, 2]:.1f} / {table.local_snr[0, 2]:.1f}" in str(table).splitlines()[2]
