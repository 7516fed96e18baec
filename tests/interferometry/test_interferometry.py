import re
import tracemalloc
import warnings

import numpy as np
import pylops
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft, special
from support import DT, assert_close, dot_test, rounding

import deblendops as dbo
import solvers
from deblendops import synthetic
from deblendops.interferometry._flux import Flux

sizes = st.tuples(st.integers(1, 4), st.integers(1, 4), st.integers(1, 3), st.integers(1, 9))


def convolve_and_sum(a, g):
    """Full convolution in time, summed over the shared axis."""
    return np.array([[sum(map(np.convolve, row, g[:, b])) for b in range(g.shape[1])] for row in a])


@given(sizes=sizes, nt=st.integers(1, 12), two_sided=st.booleans())
def test_the_operators_are_direct_sums(sizes, nt, two_sided, dtype):
    sources, count, receivers, recorded = sizes
    rng, early = np.random.default_rng(0), (nt - 1) * two_sided
    incident, dx = (
        rng.standard_normal((sources, count, recorded)).astype(dtype),
        1 + rng.random(count),
    )
    options = {"dt": 0.5, "dx": dx, "receivers": receivers, "nt": nt, "two_sided": two_sided}
    kernel, blur = dbo.MultiConvolution(incident, **options), dbo.PointSpread(incident, **options)
    green = rng.standard_normal(kernel.dims)
    weighted = 0.5 * dx[:, None, None] * green
    expected = convolve_and_sum(incident, weighted)[..., early : early + recorded]
    assert_close(kernel @ green, expected, rounding(dtype))
    spread = 0.5 * convolve_and_sum(incident.swapaxes(0, 1)[..., ::-1], incident)
    expected = convolve_and_sum(spread, weighted)[..., recorded - 1 :][..., : early + nt]
    assert_close(blur @ green, expected, rounding(dtype))
    assert_close(dbo.point_spread(incident, dt=0.5, two_sided=True), spread, rounding(dtype))
    dot_test(kernel, dtype)
    dot_test(blur, dtype)


def test_band_limited_operators_are_adjoint(dtype, rng):
    incident = rng.standard_normal((3, 2, 31)).astype(dtype)
    for operator in (dbo.MultiConvolution, dbo.PointSpread):
        dot_test(operator(incident, dt=DT, dx=5, band=(10, 60), two_sided=True), dtype)


def test_multi_convolution_matches_pylops(rng):
    incident, green = rng.standard_normal((5, 4, 16)), rng.standard_normal((4, 3, 16))
    spectra = np.moveaxis(fft.rfft(incident, 33, norm="ortho"), -1, 0)
    theirs = pylops.waveeqprocessing.MDC(spectra, 33, 3, dt=DT, dr=7.0, twosided=False)
    padded = np.moveaxis(np.pad(green, ((0, 0), (0, 0), (0, 17))), -1, 0)
    expected = np.moveaxis((theirs @ padded.ravel()).reshape(33, 5, 3), 0, -1)[..., :16]
    assert_close(dbo.MultiConvolution(incident, dt=DT, dx=7, receivers=3) @ green, expected, 1e-12)


@pytest.mark.parametrize(("dims", "dx"), [((1, 1), 5), ((2, 7, 13), 5), ((3, 4, 9), (5, 8))])
@pytest.mark.parametrize("distance", [30, -12])
def test_extrapolation_adjoint(dims, dx, distance, dtype):
    dot_test(
        dbo.Extrapolation(dims, dt=DT, dx=dx, velocity=2000, distance=distance, dtype=dtype), dtype
    )


def test_extrapolation_carries_a_line_source_down_and_back():
    x, k = (np.arange(161)[:, None] - 80) * 8.0, np.pi * fft.rfftfreq(2048, DT)[1:] / 1000
    wavelet = fft.rfft(synthetic.ricker(20, dt=DT), 2048)
    upper, lower = (
        fft.irfft(np.pad(special.hankel2(0, k * np.hypot(x, z)), ((0, 0), (1, 0))) * wavelet)[
            :, :150
        ]
        for z in (100, 180)
    )
    down, back = (
        dbo.Extrapolation(upper.shape, dt=DT, dx=8, velocity=2000, distance=z) for z in (80, -80)
    )
    assert dbo.snr(lower[40:120], (down @ upper)[40:120]) > 35
    assert_close(back @ lower, down.H @ lower, 1e-3)


@pytest.fixture
def exact(rng):
    """Short signals in long records, so that nothing is cut off."""
    incident, green = np.zeros((14, 5, 48)), np.zeros((5, 3, 48))
    incident[..., :16], green[..., :24] = (
        rng.standard_normal((14, 5, 16)),
        rng.standard_normal((5, 3, 24)),
    )
    dx = np.array([8.0, 10, 15, 9, 12])
    return incident, DT * convolve_and_sum(incident, dx[:, None, None] * green)[..., :48], green, dx


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"damping": 1e-6},
        {"damping": [1e-6, 1e-5]},
        {"method": "svd", "cutoff": 1e-3},
        {"method": "iterative"},
    ],
)
def test_an_exact_system_is_solved_in_physical_units(exact, options, dtype):
    incident, response, green, dx = exact
    result = dbo.mdd(incident.astype(dtype), response.astype(dtype), dt=DT, dx=dx, **options)
    assert result.data.dtype == dtype and dbo.snr(green, result.data) > 45


def test_two_sided_and_shorter_results(exact):
    incident, response, green, dx = exact
    late = np.roll(incident, 10, axis=-1)
    for method in ("tikhonov", "iterative"):
        result = dbo.mdd(late, response, dt=DT, dx=dx, nt=20, two_sided=True, method=method)
        assert result.times[[0, 19]] == pytest.approx([-19 * DT, 0])
        assert dbo.snr(np.pad(green, ((0, 0), (0, 0), (9, 0)))[..., :39], result.data) > 45


@pytest.mark.filterwarnings("ignore::deblendops.DeblendopsWarning")  # the fields are unrelated
@pytest.mark.parametrize("sources", [3, 9])
def test_a_given_damping_and_cutoff_are_the_published_formulas(sources, rng):
    incident, response = (
        rng.standard_normal((sources, 5, 13)),
        rng.standard_normal((sources, 2, 13)),
    )
    u_in, u_out = (fft.rfft(field, 25).T for field in (incident, response))
    adjoint = u_in.conj().swapaxes(1, 2)
    spread, norms = u_in @ adjoint, np.linalg.norm(u_in, 2, axis=(1, 2))
    inverses = {
        "tikhonov": adjoint @ np.linalg.inv(spread + 0.03 * np.abs(spread).max() * np.eye(5)),
        "svd": np.linalg.pinv(u_in, rtol=0.3 * norms.max() / norms),
    }
    for method, inverse in inverses.items():
        found = dbo.mdd(incident, response, dt=DT, dx=4, method=method, damping=0.03, cutoff=0.3)
        assert_close(found.data, fft.irfft((u_out @ inverse).T, 25)[..., :13] / (4 * DT), 1e-9)
    assert found.rank.tolist() == np.linalg.matrix_rank(u_in, tol=0.3 * norms.max()).tolist()


@pytest.mark.parametrize("scale", [1e-22, 1e22])
def test_the_scale_and_a_dead_source_do_not_matter(exact, scale):
    incident, response, green, dx = exact
    incident[3] = 0
    fields = [(field * scale).astype(np.float32) for field in (incident, response)]
    assert dbo.snr(green, dbo.mdd(*fields, dt=DT, dx=dx).data) > 45
    assert not dbo.mdd(fields[0], 0 * fields[1], dt=DT, dx=dx).data.any()


def test_correlation_is_the_green_function_blurred(exact):
    incident, response, green, dx = exact
    blur = dbo.PointSpread(incident, dt=DT, dx=dx, receivers=3)
    assert_close(dbo.correlate(incident, response, dt=DT), blur @ green, 1e-12)


def test_gating_and_wavelet_deconvolution():
    wavelet, spikes = np.array([1.0, -0.4]), np.zeros((2, 60))
    spikes[0, [5, 35]], spikes[1, 45] = (2, 0.5), 3
    incident, response = (np.convolve(row, wavelet)[None, None] for row in spikes)
    options = {"dt": 1, "wavelet": wavelet, "damping": 1e-9}
    assert dbo.correlate(incident, response, **options)[0, 0, [10, 40]] == pytest.approx([1.5, 6])
    for gate in (4, np.arange(61) < 20):
        assert_close(
            dbo.correlate(incident, response, gate=gate, **options),
            6 * np.eye(61)[None, [40]],
            1e-6,
        )


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"response": np.ones((3, 2, 8))}, "4 sources.*has 3"),
        ({"response": np.ones((4, 2, 9))}, "8 samples.*has 9"),
        ({"incident": np.zeros((4, 3, 8))}, "all zeros"),
        ({"incident": np.full((4, 3, 8), np.nan)}, "NaN"),
        ({"response": np.full((4, 3, 8), np.inf)}, "response has 96 NaN or infinite"),
        ({"dx": [1, 2]}, "dx must"),
        ({"method": "lsqr"}, "method"),
        ({"damping": -1}, "damping"),
        ({"method": "svd", "cutoff": 5}, "cutoff"),
        ({"sparsity": 0.1}, "need the 'iterative' method"),
        ({"method": "svd", "reciprocity": True}, "reciprocity needs the"),
        ({"speed": 1500}, "speed is for reciprocity"),
        ({"method": "iterative", "reciprocity": True}, "one array"),
        ({"method": "iterative", "mask": np.ones(5)}, "mask has shape"),
    ],
)
def test_bad_input_is_refused(change, cause):
    fields = {"incident": np.ones((4, 3, 8)), "response": np.ones((4, 2, 8)), "dt": DT, "dx": 1}
    with pytest.raises(ValueError, match=cause):
        dbo.mdd(**{**fields, **change})


X, NT, WAVELET = np.arange(48) * 20.0, 300, synthetic.ricker(15, dt=DT)
EARTH = synthetic.Layers(
    [90, 350, 520], velocities=[1800, 2000, 2300, 2500], densities=[1000, 1900, 1200, 2000],
    free_surface=True,
)  # fmt: skip


def at(depth, x=X):
    return np.c_[x, np.full(len(x), depth)]


@pytest.fixture(scope="module")
def buried():
    options = {"dt": DT, "nt": NT, "source": "down"}
    down, up = (EARTH.record(at(0), at(180), WAVELET, part=p, **options) for p in ("down", "up"))
    return down, up, EARTH.below(180).record(at(180), at(180), WAVELET, part="up", **options)


def score(truth, green):
    return dbo.snr(truth[16:32, 16:32], synthetic.convolve(green[16:32, 16:32], WAVELET, dt=DT))


@pytest.mark.parametrize("noise", [0, 0.05, 0.3])
@pytest.mark.parametrize("coloured", [False, True])
@pytest.mark.filterwarnings("ignore:the result is poor")
def test_automatic_damping_is_near_the_best_fixed_one(buried, noise, coloured, rng):
    hiss = rng.standard_normal((2, 48, 48, NT))
    hiss = synthetic.convolve(hiss, WAVELET, dt=DT) if coloured else hiss
    fields = [f + noise * f.std() * n / n.std() for f, n in zip(buried[:2], hiss, strict=True)]
    auto, *fixed = (
        score(buried[2], dbo.mdd(*fields, dt=DT, dx=20, damping=d).data)
        for d in ("auto", 1e-1, 1e-2, 1e-3, 1e-4)
    )
    assert auto > max(fixed) - 1


@pytest.mark.parametrize(("noise", "padded"), [(0, 1.5), (0.1, 2)])
def test_fading_a_transient_field_weakens_the_error_of_the_records_end(noise, padded, rng):
    incident = rng.standard_normal((30, 10, 256)) * np.exp(-np.arange(256) / 25)
    green = rng.standard_normal((10, 10, 256))
    response = DT * convolve_and_sum(incident, green)[..., :256]
    fields = [synthetic.convolve(f, WAVELET, dt=DT) for f in (incident, response)]
    fields = [synthetic.add_noise(f, noise, seed=i) if noise else f for i, f in enumerate(fields)]
    faded, plain = (dbo.mdd(*fields, dt=DT, dx=1, band=band) for band in (None, (0, 125)))
    assert [len(found.frequencies) - 1 for found in (faded, plain)] == [padded * 128, 256]
    assert faded.fade == pytest.approx(8) and plain.fade == 0
    truth, *found = (synthetic.convolve(g, WAVELET, dt=DT) for g in (green, faded.data, plain.data))
    assert dbo.snr(truth[..., :200], found[0][..., :200]) > 1.5 + dbo.snr(
        truth[..., :200], found[1][..., :200]
    )


def test_a_lasting_field_is_not_faded(rng):
    incident = rng.standard_normal((20, 4, 100))
    response = np.roll(incident, 9, -1)
    default, banded = (dbo.mdd(incident, response, dt=DT, dx=1, band=b) for b in (None, (0, 125)))
    assert default.fade == 0 and np.array_equal(default.data, banded.data)


def test_faded_fields_are_judged_as_recorded(exact, rng):
    incident, response, _, dx = exact
    response = response + 0.3 * response.std() * rng.standard_normal(response.shape)
    found = dbo.mdd(incident, response, dt=DT, dx=dx, balance=False)
    predicted = dbo.MultiConvolution(incident, dt=DT, dx=dx, receivers=3) @ found.data
    assert found.misfit == pytest.approx([10 ** (-dbo.snr(response, predicted) / 20)], 1e-3)
    late = np.roll(incident, 6, axis=-1)
    with pytest.warns(dbo.DeblendopsWarning) as said:
        dbo.mdd(late, incident + late, dt=DT, dx=dx)
    share = re.search(r"(\d+)% of the answer's energy comes before", str(said[0].message))
    assert 45 <= int(share[1]) <= 55


@pytest.mark.parametrize("options", [{}, {"reciprocity": True}])
@pytest.mark.filterwarnings("ignore:the result is poor")
def test_threads_do_not_change_the_answer(options, rng):
    incident = rng.standard_normal((45, 37, 251), np.float32)
    response = np.roll(incident, 9, -1) + 0.1 * rng.standard_normal(incident.shape, np.float32)
    one, three = (dbo.mdd(incident, response, dt=DT, dx=10, workers=n, **options) for n in (1, 3))
    assert np.array_equal(one.data, three.data) and np.array_equal(one.misfit, three.misfit)


def test_one_noisy_receiver_of_many_raises_the_damping(rng):
    incident = rng.standard_normal((60, 20, 128)) * (np.arange(128) < 100)
    response = np.roll(incident, 9, -1)
    clean = dbo.mdd(incident, response, dt=DT, dx=10).damping
    response[:, 18] += rng.standard_normal((60, 128))
    assert np.all(dbo.mdd(incident, response, dt=DT, dx=10).damping > 20 * clean)


def test_the_band_comes_from_the_data(buried):
    clean = dbo.mdd(*buried[:2], dt=DT, dx=20)
    noisy = dbo.mdd(synthetic.add_noise(buried[0], 0.3), buried[1], dt=DT, dx=20)
    assert 30 < noisy.band[1] < clean.band[1] < 90
    assert dbo.mdd(*buried[:2], dt=DT, dx=20, band=(5, 30)).band == pytest.approx((5, 30), abs=0.5)


@pytest.mark.parametrize(("sparsity", "gain"), [(None, 0), (0.02, 2)])
def test_with_few_noisy_sources_iteration_beats_the_direct_solve(buried, sparsity, gain):
    fields = [synthetic.add_noise(f[::2], 0.15, seed=i) for i, f in enumerate(buried[:2])]
    mask = np.arange(NT) * DT > np.hypot(X[:, None] - X, 340)[..., None] / 2500 - 0.06
    direct = dbo.mdd(*fields, dt=DT, dx=20, method="tikhonov")
    result = dbo.mdd(
        *fields, dt=DT, dx=20, method="iterative", mask=mask, reciprocity=True, sparsity=sparsity
    )
    assert score(buried[2], result.data) > score(buried[2], direct.data) + gain
    assert_close(result.data, result.data.swapaxes(0, 1), 1e-5)
    assert not result.data[~mask].any() and len(result.misfit) == 20


@pytest.mark.filterwarnings("ignore:the result is poor")
def test_iteration_allows_for_the_end_of_short_records(buried):
    down, up, truth = (field[..., :150] for field in buried)
    with pytest.warns(dbo.DeblendopsWarning, match="before time zero|unexplained"):
        dbo.mdd(up, down, dt=DT, dx=20)
    direct, iterated = (
        dbo.mdd(down, up, dt=DT, dx=20, method=method) for method in ("tikhonov", "iterative")
    )
    early = [score(truth[..., :110], found.data[..., :110]) for found in (direct, iterated)]
    assert early[1] > early[0] + 6 and iterated.misfit[-1] < direct.misfit[-1]


@pytest.mark.parametrize(
    "options", [{}, {"method": "svd"}, {"reciprocity": True, "two_sided": True}]
)
def test_the_misfit_is_that_of_the_returned_traces(buried, options):
    down, up = (field[:, 20:28] for field in buried[:2])
    with warnings.catch_warnings(action="ignore"):
        found = dbo.mdd(down, up, dt=DT, dx=20, band=(0, 125), balance=False, **options)
    kernel = dbo.MultiConvolution(down, dt=DT, dx=20, two_sided="two_sided" in options)
    assert found.misfit == pytest.approx([10 ** (-dbo.snr(up, kernel @ found.data) / 20)], 1e-3)


def test_too_few_sources_and_an_unrelated_response_are_warned_of(buried, rng):
    one_record = (field.swapaxes(0, 1).reshape(1, 48, -1)[:, ::4] for field in buried[:2])
    with pytest.warns(dbo.DeblendopsWarning) as said:
        dbo.mdd(*one_record, dt=DT, dx=80, nt=NT)
        dbo.mdd(buried[0], rng.standard_normal((48, 2, NT)), dt=DT, dx=20, two_sided=True)
    said = " ".join(str(warning.message) for warning in said)
    assert "1 source(s) are too few for 12" in said and "unexplained" in said


@pytest.mark.parametrize("method", ["tikhonov", "iterative"])
@pytest.mark.parametrize("speed", [None, 2000])
def test_reciprocity_makes_up_for_missing_sources(buried, method, speed, rng):
    x = np.sort(rng.choice(48, 20, replace=False))
    fields, options = (buried[0][x], buried[1][x]), {"dt": DT, "dx": 20, "two_sided": True}
    plain, both = (
        score(buried[2], dbo.mdd(*fields, method=method, **options, **more).data[..., NT - 1 :])
        for more in ({}, {"reciprocity": True, "speed": speed})
    )
    assert both > plain + 3


@pytest.mark.parametrize("method", ["tikhonov", "iterative"])
def test_a_symmetric_answer_on_uneven_receivers(exact, method):
    incident, _, green, dx = exact
    green = green[:, [0, 1, 2, 0, 1]] + green[:, [0, 1, 2, 0, 1]].swapaxes(0, 1)
    response = dbo.MultiConvolution(incident, dt=DT, dx=dx) @ green
    found = dbo.mdd(incident, response, dt=DT, dx=dx, method=method, reciprocity=True)
    assert dbo.snr(green, found.data) > 45


@pytest.mark.parametrize("size", [5, 33])
def test_the_flux_solve_is_the_symmetric_one_between_its_scalings(size, rng):
    flux, every = Flux(10 + 5 * rng.random(size), np.array([5.0, 30, 60]), 1500), slice(None)
    a, y = rng.standard_normal((2, 3, 40, size, 2)) @ [1, 1j]
    z = solvers.symmetric_least_squares(*flux.forward(a, y), damping=2, relative_to=None).x
    assert_close(flux.solve(a, y, np.full(3, 2.0), every), flux.back(z), 1e-10)


@pytest.mark.filterwarnings("ignore:the result leaves")  # the fields are unrelated
def test_a_noise_stack_is_mdd_of_its_tapered_windows(rng):
    incident, response = rng.standard_normal((20, 4, 25)), rng.standard_normal((20, 2, 25))
    stack = dbo.NoiseStack(zip(incident[:3], response[:3], strict=True), dt=DT, robust=False)
    stack.extend(zip(incident[3:], response[3:], strict=True))
    fields, options = (
        (incident * stack._taper, response * stack._taper),
        {"nt": 9, "two_sided": True},
    )
    assert_close(20 * stack.correlate(**options), dbo.correlate(*fields, dt=DT, **options), 1e-10)
    assert_close(20 * stack.point_spread(), dbo.point_spread(fields[0], dt=DT), 1e-10)
    options |= {"dx": [1, 2, 3, 4], "damping": 0.01}
    ours, theirs = stack.mdd(**options), dbo.mdd(*fields, dt=DT, **options)
    assert_close(ours.data, theirs.data, 1e-9)
    assert ours.misfit == pytest.approx(theirs.misfit, abs=0.1)
    assert_close(ours.times, theirs.times, 1e-12)
    with pytest.raises(ValueError, match="window 20 has shapes"):
        stack.extend([(incident[0, :3], response[0])])
    with pytest.raises(ValueError, match="empty"):
        dbo.NoiseStack(dt=DT).mdd(dx=1)


def test_a_noise_stack_is_blind_to_offsets_and_makes_up_for_gaps(rng):
    incident = rng.standard_normal((200, 3, 256))
    response = np.roll(incident, 5, axis=-1)
    sound = dbo.NoiseStack(zip(incident, response, strict=True), dt=DT).mdd(dx=10, nt=20).data
    drift = 30 * rng.standard_normal((2, 200, 3, 2)) @ [np.ones(256), np.linspace(-1, 1, 256)]
    hurt = np.array([incident, response]) + drift
    hurt[1, :100, 1] = 0
    found = dbo.NoiseStack(zip(*hurt, strict=True), dt=DT).mdd(dx=10, nt=20).data
    assert dbo.snr(sound, found) > 25


def test_a_noise_stack_takes_constant_memory(rng):
    def peak(count):
        tracemalloc.start()
        dbo.NoiseStack((rng.standard_normal((2, 8, 256)) for _ in range(count)), dt=DT)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(400) < 1.2 * peak(40)


def test_passive_correlation_of_a_lossless_medium():
    earth = synthetic.Layers([300, 420], velocities=[2000, 3000, 2000], free_surface=True)
    options = {"dt": DT, "nt": 900, "part": "up", "plane_wave": True}
    through = earth.record([(0, 500)], [(0, 0)], WAVELET, source="up", **options)
    blurred = DT * np.convolve(WAVELET, WAVELET)
    expected = earth.record([(0, 0)], [(0, 0)], blurred, source="down", **options)
    found = dbo.passive_correlate(through, dt=DT, dx=1, wavelet=WAVELET)
    assert dbo.snr(expected[..., len(WAVELET) - 1 :][..., :500], found[..., :500]) > 40


def test_surface_multiple_removal_inverts_the_feedback(rng):
    primaries, dx = np.zeros((3, 3, 40)), np.array([1.0, 2, 1.5])
    primaries[..., 6:12] = 0.08 * rng.standard_normal((3, 3, 6))
    total = primaries
    for _ in range(8):
        total = primaries - 0.5 * convolve_and_sum(primaries, dx[:, None, None] * total)[..., :40]
    assert_close(dbo.remove_surface_multiples(total, dt=0.5, dx=dx), primaries, 1e-4)


@pytest.mark.parametrize(
    ("window", "cause"), [(9.0, "after the records"), (0.0, "only zeros"), ([1, 2, 3], "shape")]
)
def test_a_bad_passive_window_is_refused(window, cause):
    with pytest.raises(ValueError, match=cause):
        dbo.passive_mdd(np.ones((2, 2, 50)), dt=DT, dx=1, window=window)


def test_surface_mdd_redatums_and_deblends():
    x, earth = (
        np.arange(128) * 8.0,
        synthetic.Layers([260, 400], velocities=2000, densities=[1000, 1800, 1100]),
    )
    surface, datum = (
        earth.record(at(z, x), at(z, x[::2]), WAVELET, dt=DT, nt=200, source="down", part="up")
        for z in (0, 60)
    )
    times = np.random.default_rng(0).uniform(0, 0.4, 128)
    plan = dbo.Acquisition(times, DT, 200, records=np.arange(128) // 2, positions=x)
    result = dbo.surface_mdd(dbo.blend(surface, plan), plan, velocity=2000, depth=60, dx=16)
    assert dbo.snr(surface, result.shots) > 30
    assert dbo.snr(datum[40:88, 20:44], result.data[40:88, 20:44]) > 25
    hurt = dbo.blend(surface, plan) + 0.05 * surface.std() * np.cos(np.arange(64))[:, None]
    hurt[:, 30] = 0
    assert dbo.snr(surface, dbo.surface_mdd(hurt, plan, velocity=2000, depth=60, dx=16).shots) > 40


def test_diagnostics(rng):
    incident = np.einsum(
        "sk,kxt->sxt", rng.standard_normal((6, 2)), rng.standard_normal((2, 9, 50))
    )
    found = dbo.illumination(incident, dt=DT, cutoff=1e-6)
    assert set(found.rank) == {2} and found.singular_values.max() == 1
    expected = np.corrcoef(fft.rfft(incident)[..., 7])
    assert_close(dbo.coherence(incident, dt=DT, frequency=found.frequencies[7]), expected, 1e-10)


def test_up_and_down_are_separated():
    z, t = np.arange(80)[:, None] * 5.0, np.arange(200) * DT
    rising, sinking = (np.sinc(60 * (t - 0.4 + s * (z - 200) / 1500)) for s in (1, -1))
    rising, sinking = (
        synthetic.convolve(w, synthetic.ricker(25, dt=DT), dt=DT) for w in (rising, sinking)
    )
    up, down = dbo.separate_up_down(rising + sinking)
    assert dbo.snr(rising[15:65], up[15:65]) > 20 and dbo.snr(sinking[15:65], down[15:65]) > 20


def test_the_iterative_method_takes_a_users_prior(rng):
    incident = rng.standard_normal((5, 12, 96)) * (np.arange(96) < 30)
    green = np.zeros((12, 12, 96))
    green[rng.integers(12, size=14), rng.integers(12, size=14), rng.integers(5, 60, 14)] = 1
    response = dbo.MultiConvolution(incident, dt=DT, dx=1) @ green
    shapes = set()

    def denoiser(model, level):
        shapes.add(model.shape)
        return solvers.Firm().prox(model, level)

    def score(**options):
        with warnings.catch_warnings(action="ignore"):  # the sources are too few
            found = dbo.mdd(incident, response, dt=DT, dx=1, method="iterative", **options)
        return dbo.snr(green, found.data)

    spikes = pylops.Identity(green.shape)
    uneven = pylops.Diagonal(rng.uniform(0.7, 1, green.shape))  # which is not tight
    assert score() < 5 and score(sparsity=0.01) < 10
    assert min(score(denoiser=denoiser), score(transform=3 * spikes), score(transform=uneven)) > 20
    assert score(transform=spikes, threshold="soft") < score(transform=spikes)
    assert shapes == {green.shape}
    with pytest.raises(ValueError, match="need the 'iterative' method"):
        dbo.mdd(incident, response, dt=DT, dx=1, denoiser=denoiser)


@pytest.mark.filterwarnings("ignore::deblendops.DeblendopsWarning")  # the fields are unrelated
@pytest.mark.parametrize("reciprocity", [False, True])
def test_the_iterative_method_is_admm_on_our_operators(reciprocity, dtype, rng, monkeypatch):
    admm, seen = solvers.admm, []

    def spy(operator, data, **options):
        seen.extend([operator, options["inverse"]])
        return admm(operator, data, **options)

    monkeypatch.setattr(solvers, "admm", spy)
    fields = rng.standard_normal((2, 7, 4, 30)).astype(dtype)
    dbo.mdd(*fields, dt=DT, dx=1, method="iterative", reciprocity=reciprocity, niter=2)
    assert type(seen[0]) is dbo.MultiConvolution
    for operator in seen:
        dot_test(operator, dtype)


def test_a_dead_record_of_the_response_is_left_out(rng):
    incident = np.pad(rng.standard_normal((12, 3, 20)), ((0, 0), (0, 0), (0, 40)))
    green = np.pad(rng.standard_normal((3, 3, 20)), ((0, 0), (0, 0), (0, 40)))
    response = dbo.MultiConvolution(incident, dt=DT, dx=10.0) @ green
    response[5] = 0
    assert dbo.snr(green, dbo.mdd(incident, response, dt=DT, dx=10.0).data) > 40
