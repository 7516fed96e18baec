import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pylops
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from support import assert_close, dot_test, rounding

import deblendops as dbo
import solvers
from deblendops import _threads
from deblendops.operators import _fourier_plain, _fourier_plan, _windowed_fourier

axis = st.tuples(st.integers(1, 13), st.sampled_from([1, 2, 4, 8]), st.integers(0, 5))
time_axis = st.tuples(st.integers(1, 600), st.sampled_from([16, 32, 64, 128]), st.integers(0, 70))


@given(across=st.lists(axis, max_size=3), time=time_axis, overhang=st.booleans())
def test_the_kernel_matches_the_plain_form(across, time, overhang, dtype):
    dims, window, shift = zip(*across, time, strict=True)
    frame = dbo.WindowedFourier(dims, window=window, shift=shift, overhang=overhang, dtype=dtype)
    x = np.random.default_rng(0).standard_normal(dims).astype(dtype)
    plain = _fourier_plain.analyse(x, frame._axes)
    assert_close(frame @ x, plain, rounding(dtype))
    assert_close(frame.H @ plain, x, rounding(dtype))
    assert frame.largest(x) == pytest.approx(np.abs(plain).max(), rel=1e-5)
    level = 0.3 * frame.largest(x)
    shrunk = _fourier_plain.synthesise(solvers.Firm().prox(plain, level), frame._axes)
    assert_close(frame.shrink(x, level, 2.0), shrunk, rounding(dtype))
    dot_test(frame, dtype)


@given(
    across=st.lists(axis, min_size=1, max_size=3),
    time=time_axis,
    axes=st.integers(1, 2),
    overhang=st.booleans(),
)
def test_the_kernel_predicts_as_the_plain_form_does(across, time, axes, overhang, dtype):
    dims, window, shift = zip(*across, time, strict=True)
    assume(np.prod(dims) < 40_000)  # the plain form is slow
    frame = dbo.WindowedFourier(dims, window=window, shift=shift, overhang=overhang, dtype=dtype)
    axes = min(axes, len(across))
    x = np.random.default_rng(0).standard_normal(dims).astype(dtype)
    plain = _fourier_plain.analyse(x, frame._axes)
    plain = _fourier_plain.predict(plain, tuple(range(len(dims), len(dims) + axes)))
    expected = _fourier_plain.synthesise(plain, frame._axes)
    assert np.abs(frame.predict(x, axes) - expected).max() < 300 * rounding(dtype)


@pytest.mark.parametrize("window", [(16, 64), (8, 32), (6, 20)])
def test_a_narrow_band_spares_only_the_empty_frequencies(window):
    gather = dbo.synthetic.gather(nt=400).astype(float)
    whole, most, low = (
        dbo.WindowedFourier(gather.shape, window=window, band=band).predict(gather)
        for band in (1, 0.75, 0.1)
    )
    assert dbo.snr(whole, most) > 35 and dbo.snr(whole, low) < 30
    frame = dbo.WindowedFourier(gather.shape, window=window)
    kept = _fourier_plain.predict(frame @ gather, (2,))
    kept[..., 4:] = 0
    assert_close(low, frame.H @ kept, 1e-9)


def test_a_trace_has_no_say_in_its_own_prediction(rng):
    gather = dbo.synthetic.gather().astype(float)
    noise = 0.3 * gather.std() * rng.standard_normal(gather.shape)
    predicted = dbo.WindowedFourier(gather.shape).predict(gather + noise, 1)
    assert dbo.snr(gather, predicted) > 10
    assert abs(np.vdot(predicted - gather, noise)) < 0.03 * np.vdot(noise, noise)


@pytest.mark.parametrize("dims", [(1, 1), (3, 7), (41, 203)])
@pytest.mark.parametrize("window", [None, (20, 80), (6, 2), (64, 32)])
def test_any_shape_and_window_is_tight(dims, window, dtype, rng):
    frame, x = dbo.WindowedFourier(dims, window=window, dtype=dtype), rng.standard_normal(dims)
    assert_close(frame.H @ (frame @ x), x, rounding(dtype))
    dot_test(frame, dtype)


def test_a_coefficient_is_what_the_notes_say(rng):
    x, (m, n) = rng.standard_normal((12, 50)), np.ogrid[:8, :16]
    atom = np.sin(np.pi * (m + 0.5) / 8) * np.sin(np.pi * (n + 0.5) / 16) / 8
    expected = np.sum(x[4:12, 16:32] * atom * np.exp(-2j * np.pi * (3 * m / 8 + 5.5 * n / 16)))
    assert (dbo.WindowedFourier(x.shape, window=(8, 16)) @ x)[2, 3, 3, 5] == pytest.approx(expected)


def test_without_an_overhang_the_outer_windows_are_flat_to_the_ends(rng):
    x, (m, n) = rng.standard_normal((16, 50)), np.ogrid[:8, :16]
    taper = np.where(m < 4, 1, np.sin(np.pi * (m + 0.5) / 8)) * np.sin(np.pi * (n + 0.5) / 16) / 8
    expected = np.sum(x[:8, 16:32] * taper * np.exp(-2j * np.pi * (3 * m / 8 + 5.5 * n / 16)))
    found = dbo.WindowedFourier(x.shape, window=(8, 16), overhang=False) @ x
    assert len(found) == 3 and found[0, 3, 3, 5] == pytest.approx(expected)


@pytest.mark.parametrize("threshold", [solvers.Soft(), solvers.Hard(), solvers.Firm(mu=0.8)])
@pytest.mark.parametrize("scale", [1.0, 1e-25, 1e25])
def test_the_fused_path_is_the_plain_composition(threshold, scale):
    x = dbo.synthetic.gather("crossing") * np.float32(scale)
    frame = dbo.WindowedFourier(x.shape, dtype="float32")
    level = 0.05 * frame.largest(x)
    plain = frame.H @ threshold.prox(frame @ x, level)
    assert_close(frame.shrink(x, level, threshold._slope), plain, 1e-5)
    assert 3 < dbo.snr(x, plain) < 40


@given(across=st.lists(axis, max_size=2), time=time_axis, dip=st.sampled_from([0, 0.25, 0.5]))
def test_a_window_that_only_just_passes_is_not_skipped(across, time, dip):
    # A plane wave on a bin attains the bound by which the kernel skips.
    dims, window, shift = zip(*across, time, strict=True)
    frame, (*places, t) = dbo.WindowedFourier(dims, window=window, shift=shift), np.indices(dims)
    x = np.cos(2 * np.pi * (2.5 * t / window[-1] + dip * sum(places)))
    plain = _fourier_plain.analyse(x, frame._axes)
    level = 0.9995 * np.abs(plain).max()
    expected = _fourier_plain.synthesise(plain * (np.abs(plain) > level), frame._axes)
    assert_close(frame.shrink(x, level, np.inf), expected, 1e-9)
    assert frame.largest(x) == pytest.approx(np.abs(plain).max())


@given(
    dims=st.tuples(st.integers(1, 70), st.integers(1, 17), st.integers(1, 330)),
    window=st.sampled_from([(32, 4, 64), (16, 8, 32), (64, 4, 16), (8, 8, 16), (1, 4, 32)]),
    shift=st.tuples(*[st.integers(0, 31)] * 3),
    overhang=st.booleans(),
)
def test_cubes_with_a_few_loud_traces(dims, window, shift, overhang, dtype):
    rng = np.random.default_rng(dims)
    sizes = rng.random((*dims[:2], 1), dtype)
    x = rng.standard_normal(dims, dtype) * (sizes / sizes.max()) ** 30
    frame = dbo.WindowedFourier(dims, window=window, shift=shift, overhang=overhang, dtype=dtype)
    plain = _fourier_plain.analyse(x, frame._axes)
    level = 0.2 * float(np.abs(plain).max())
    shrunk = _fourier_plain.synthesise(solvers.Firm().prox(plain, level), frame._axes)
    found = np.empty(x.size, dtype)
    frame.fused_shrink(x.ravel(), level, 2.0, found)
    assert_close(found, shrunk.ravel(), rounding(dtype))


@given(
    dims=st.tuples(st.integers(1, 70), st.integers(1, 40), st.integers(1, 3), st.integers(1, 90)),
    window=st.sampled_from([(4, 32), (1, 16), (8, 8, 16), (4, 16, 32), (4, 1, 16), (4, 4, 2, 16)]),
    shift=st.tuples(*[st.integers(0, 15)] * 4),
    overhang=st.booleans(),
)
def test_patches_leave_no_seam(dims, window, shift, overhang):
    dims, shift = (*dims[: len(window) - 1], dims[-1]), shift[: len(window)]
    x = np.random.default_rng(dims).standard_normal(dims)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_fourier_plan, "_PATCH", (2, 8))
        patch.setattr(_windowed_fourier, "make_patches", _fourier_plan.make_patches.__wrapped__)
        patch.setattr(_threads, "_SAMPLES_PER_THREAD", 1)
        frame = dbo.WindowedFourier(dims, window=window, shift=shift, overhang=overhang, workers=3)
        assert len(frame._cut[0]) > 1 or dims[0] < 40
        plain = _fourier_plain.analyse(x, frame._axes)
        level = 0.4 * np.abs(plain).max()
        kept = solvers.Firm().prox(plain, level)
        expected = _fourier_plain.synthesise(kept, frame._axes)
        assert_close(frame.shrink(x, level, 2.0), expected, 1e-11)
        assert frame.largest(x) == pytest.approx(np.abs(plain).max())


@pytest.mark.parametrize("dims", [(20, 100), (20, 9, 100)])
def test_the_kernel_does_not_hide_nan(dims, rng):
    x, frame = rng.standard_normal(dims), dbo.WindowedFourier(dims)
    x[7, ..., 40] = np.nan
    assert np.isnan(frame.shrink(x, 1.0, 2.0)).any() and np.isnan(frame.largest(x))


def test_the_solver_uses_the_shrink_of_a_subclass(rng):
    class Silent(dbo.WindowedFourier):
        def shrink(self, x, level, slope=1.0):
            return np.zeros(x.shape)

    x = rng.standard_normal((8, 40))
    found = solvers.ista(pylops.Identity(x.size), x, transform=Silent(x.shape), niter=2)
    assert not found.x.any()


@pytest.mark.parametrize("window", [(16, 64), (8, 4, 32)])
def test_threads_add_in_one_order_however_full_the_last_strip(window, rng, monkeypatch):
    monkeypatch.setattr(_threads, "_SAMPLES_PER_THREAD", 1)
    for nt in range(200, 2400, 61):
        x = rng.standard_normal((70, *[5] * (len(window) - 2), nt), np.float32)
        one, *more = (
            dbo.WindowedFourier(x.shape, window=window, workers=n, dtype="f4") for n in (1, 2, 5)
        )
        for frame in more:
            assert np.array_equal(frame.shrink(x, 0.5), one.shrink(x, 0.5))
            assert frame.largest(x) == one.largest(x)


def test_threads_do_not_change_the_result(rng):
    x = rng.standard_normal((400, 3001), np.float32)
    one, two = (dbo.WindowedFourier(x.shape, workers=n, dtype="float32") for n in (1, 2))
    expected = one.shrink(x, 0.7, 2.0)
    assert np.array_equal(two.shrink(x, 0.7, 2.0), expected)
    with ThreadPoolExecutor(3) as pool:
        assert all(
            np.array_equal(y, expected) for y in pool.map(one.shrink, [x] * 3, [0.7] * 3, [2] * 3)
        )


@pytest.mark.parametrize("window", [(3, 16), (4, 1), (16,), (0, 16)])
def test_a_bad_window_is_refused(window):
    with pytest.raises(ValueError, match="window"):
        dbo.WindowedFourier((10, 10), window=window)


@pytest.mark.parametrize("dims", [(1, 1), (2, 3), (37, 101), (130, 67), (1, 2, 3), (9, 17, 33)])
def test_curvelets_are_tight(dims, dtype, rng):
    frame, x = dbo.Curvelet(dims, dtype=dtype), rng.standard_normal(dims)
    assert_close(frame.H @ (frame @ x), x, rounding(dtype))
    dot_test(frame, dtype)


@pytest.mark.parametrize(("scales", "wedges"), [(2, 6), (3, 6), (3, 9), (2, 12), (5, 3)])
def test_curvelets_with_chosen_scales_and_wedges(scales, wedges, rng):
    frame, x = dbo.Curvelet((30, 45), scales=scales, wedges=wedges), rng.standard_normal((30, 45))
    assert_close(frame.H @ (frame @ x), x, 1e-11)
    dot_test(frame, np.float64)


def test_curvelets_do_not_wrap_round():
    x = np.zeros((64, 128))
    x[:3, 60:68] = np.hanning(8)
    frame = dbo.Curvelet(x.shape)
    coefficients = frame @ x
    kept = frame.H @ solvers.Soft().prox(coefficients, 0.2 * np.abs(coefficients).max())
    assert np.abs(kept[-8:]).max() < 0.02 * np.abs(kept).max()


def test_wedges_are_views_that_select_a_direction():
    x, t = np.ogrid[:64, :64]
    frame = dbo.Curvelet((64, 64))
    coefficients = frame @ np.cos(0.4 * x + 2.6 * t)
    wedges = [wedge for scale in frame.by_scale(coefficients) for wedge in scale]
    total = np.linalg.norm(coefficients)
    assert sum(wedge.size for wedge in wedges) == coefficients.size
    max(wedges, key=np.linalg.norm)[...] = 0
    assert np.linalg.norm(coefficients) ** 2 < 0.5 * total**2


def test_without_curvelops_the_error_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "curvelops", None)
    with pytest.raises(ImportError, match="CurveLab"):
        dbo.Curvelet((32, 32), backend="curvelops")


def test_the_curvelops_backend(rng):
    pytest.importorskip("curvelops", reason="curvelops needs a CurveLab licence and a hand build")
    frame, x = dbo.Curvelet((37, 101), backend="curvelops"), rng.standard_normal((37, 101))
    assert_close(frame.H @ (frame @ x), x, 1e-8)
    dot_test(frame, np.float64)
