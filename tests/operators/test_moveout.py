"""The time shifts and the smooth gain, against closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import DT, assert_close, dot_test, rounding

import deblendops as dbo
from deblendops import _threads
from deblendops.operators import _blending

shapes = st.sampled_from([(1,), (2,), (5,), (3, 2)])


@given(shape=shapes, nt=st.integers(1, 70), spread=st.sampled_from([0, 0.3, 0.9]))
def test_the_moveouts_adjoint(shape, nt, spread, dtype):
    shifts = np.random.default_rng(nt).uniform(-spread, spread, shape) * nt * DT
    dot_test(dbo.Moveout(shifts, nt, DT, dtype=dtype), dtype)


def test_it_delays_a_wavelet_and_its_adjoint_flattens_one(dtype):
    shifts, t = np.array([[-0.1013, 0.0], [0.0507, 0.2]]), np.arange(150) * DT

    def wavelets(times):
        phase = (80 * (t - 0.25 - times[..., None])) ** 2
        return ((1 - 2 * phase) * np.exp(-phase)).astype(dtype)

    moveout = dbo.Moveout(shifts, 150, DT, dtype=dtype)
    assert_close(moveout @ wavelets(0 * shifts), wavelets(shifts), 2e-4)
    assert_close(moveout.H @ wavelets(shifts), wavelets(0 * shifts), 2e-4)


def test_what_leaves_a_trace_is_dropped():
    moved = dbo.Moveout([2 * DT, -2 * DT, 1e9], 4, DT) @ np.ones((3, 4))
    assert moved.tolist() == [[0, 0, 1, 1], [1, 1, 0, 0], [0, 0, 0, 0]]


def test_bad_shifts_are_noticed():
    with pytest.raises(ValueError, match="shifts has 1 NaN"):
        dbo.Moveout([0, np.nan], 9, DT)
    with pytest.warns(dbo.DeblendopsWarning, match="must be in seconds"):
        dbo.Moveout([12, 40, 70], 100, DT)


@given(shape=shapes, nt=st.integers(1, 70), cell=st.sampled_from([1, 2, 5, 16, 32, 100]))
def test_the_gain_is_linear_between_the_cells_middles(shape, nt, cell, dtype):
    values = np.random.default_rng(nt).uniform(0.5, 2, (*shape, -(-nt // cell)))
    gain, middles = dbo.SmoothGain(values, cell, nt, dtype=dtype), np.arange(values.shape[-1]) + 0.5
    lines = np.apply_along_axis(
        lambda v: np.interp(np.arange(nt) + 0.5, cell * middles, v), -1, values
    )
    assert_close(gain.samples(), lines, rounding(dtype))
    dot_test(gain, dtype)
    x = np.ones(gain.dims, dtype)
    assert_close(gain.apply(x, out=x, inverse=True), 1 / lines, rounding(dtype))


@given(nt=st.integers(1, 70), cell=st.sampled_from([1, 5, 16, 32]), between=st.booleans())
def test_blending_takes_the_gain_in(nt, cell, between, dtype):
    rng = np.random.default_rng(nt)
    plan = dbo.Acquisition((rng.integers(0, 60, 4) + 0.4 * between) * DT, DT, nt)
    blending = dbo.Blending(plan, receivers=2, dtype=dtype)
    gain = dbo.SmoothGain(rng.uniform(0.5, 2, (4, 2, -(-nt // cell))), cell, nt, dtype=dtype)
    fused, x = blending @ gain, rng.standard_normal(blending.dims).astype(dtype)
    assert type(fused) is dbo.Blending
    dot_test(fused, dtype)
    assert_close(fused @ x, blending @ (gain @ x), rounding(dtype))
    if not between:
        assert_close(fused.row_energy(), blending @ gain.samples() ** 2, rounding(dtype))


def test_a_gain_of_the_wrong_length_is_refused():
    with pytest.raises(ValueError, match="33 samples make 3 cell"):
        dbo.SmoothGain(np.ones((4, 2)), 16, 33)


@given(seed=st.integers(0, 99), records=st.integers(1, 3))
def test_threads_blend_as_one_does(seed, records):
    rng = np.random.default_rng(seed)
    plan = dbo.Acquisition(rng.uniform(0, 3, 90), DT, 40, records=np.arange(90) % records)
    shots, blended = rng.standard_normal((90, 40)), rng.standard_normal((records, plan.nsamples))
    whole = dbo.blend(shots, plan), dbo.pseudo_deblend(blended, plan)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_blending, "_BATCH", 100)
        patch.setattr(_threads, "_SAMPLES_PER_THREAD", 1)
        one, three = (dbo.Blending(plan, workers=count) for count in (1, 3))
        assert len(three._batches) > 4 and np.array_equal(one @ shots, three @ shots)
        assert_close(three @ shots, whole[0], 1e-13)
        assert_close(three.H @ blended, whole[1], 1e-13)
