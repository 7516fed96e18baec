import subprocess
import sys

import numpy as np
import pylops
import pyproximal
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyproximal.optimization.cls_primal import ProximalGradient
from support import assert_close, dot_test, rounding

import deblendops as dbo
import solvers
from solvers import _cholesky_kernel, _eigen_kernel


@given(st.floats(-5, 5), st.floats(0.1, 2), st.sampled_from(["soft", "hard", 0.25, 0.5, 3.0]))
def test_each_map_minimises_its_own_penalty(value, sigma, kind):
    named = {"soft": solvers.Soft, "hard": solvers.Hard}
    rule = named[kind](sigma) if kind in named else solvers.Firm(sigma, mu=kind)

    def cost(x):
        return (x - value) ** 2 / 2 + rule(np.array([x]))

    best = min(map(cost, np.r_[0, value, np.linspace(-5, 5, 201)]))
    assert cost(rule.prox(np.array([value]), 1.0)[0]) <= best + 1e-12


@pytest.mark.parametrize("rule", [solvers.Soft(), solvers.Hard(), solvers.Firm()])
def test_complex_values_keep_their_phase_and_precision(rule):
    size, phase = np.float32([0, 0.3, 0.9, 4]), np.exp(1j * np.arange(4)).astype(np.complex64)
    found = rule.prox(size * phase, 0.6)
    assert isinstance(rule, pyproximal.ProxOperator) and found.dtype == np.complex64
    assert_close(found, rule.prox(size, 0.6) * phase, 1e-6)
    assert rule(size * phase) == pytest.approx(rule(size))


def test_firm_lies_between_hard_and_soft(rng):
    v = rng.standard_normal(50)
    assert_close(solvers.Firm(mu=0.25).prox(v, 0.5), solvers.Hard().prox(v, 0.5), 0)
    assert_close(solvers.Firm(mu=np.inf).prox(v, 0.5), solvers.Soft().prox(v, 0.5), 1e-14)
    with pytest.raises(ValueError, match="mu"):
        solvers.Firm(mu=0.1)


@pytest.fixture
def problem(rng):
    matrix = rng.standard_normal((15, 30))
    return matrix, pylops.MatrixMult(matrix), rng.standard_normal(15)


@pytest.mark.parametrize("cap", [0.0, 0.4, 1.0])
def test_the_iterates_are_beck_and_teboulles(problem, cap):
    matrix, operator, data = problem
    step, levels, seen = 0.01, np.geomspace(0.1, 0.01, 12), []
    found = solvers.fista(
        operator, data, schedule=levels, niter=12, step=step, momentum=cap, callback=seen.append
    )
    x = y = np.zeros(30)
    t = 1.0
    for i, level in enumerate(levels):
        v = y - step * matrix.T @ (matrix @ y - data)
        x, old = np.sign(v) * np.maximum(abs(v) - level, 0), x
        t, before = (1 + np.sqrt(1 + 4 * t**2)) / 2, t
        y = x + min(cap, (before - 1) / t) * (x - old)
        np.testing.assert_allclose(seen[i], x, atol=1e-12)
        misfit = np.linalg.norm(matrix @ x - data) / np.linalg.norm(data)
        assert found.misfit[i] == pytest.approx(misfit)


def test_it_runs_on_pyproximal(problem, monkeypatch):
    steps, step = [], ProximalGradient.step
    monkeypatch.setattr(ProximalGradient, "step", lambda *a: steps.append(1) or step(*a))
    solvers.ista(*problem[1:], niter=7)
    assert len(steps) == 7


@pytest.mark.parametrize("kind", [float, complex])
def test_with_an_estimated_step_it_reaches_the_lasso_optimum(kind, rng):
    matrix = rng.standard_normal((20, 40, 2)).view(complex)[..., 0]
    matrix = matrix.real if kind is float else matrix
    data, rule = rng.standard_normal(20).astype(kind), solvers.Constant(0.2)
    found = solvers.fista(pylops.MatrixMult(matrix, dtype=kind), data, schedule=rule, niter=1500)
    assert 0.9 < found.step * np.linalg.norm(matrix, 2) ** 2 <= 1
    pull, weight = matrix.conj().T @ (data - matrix @ found.x), found.levels[0] / found.step
    assert np.abs(pull).max() <= weight * 1.001
    assert_close(pull[found.x != 0], weight * np.sign(found.x[found.x != 0]), 1e-3)


@pytest.mark.parametrize(
    "transform", [pylops.signalprocessing.DCT(30), pylops.signalprocessing.FFT(30)]
)
def test_the_two_forms_agree_for_a_basis(problem, transform):
    analysis, synthesis = (
        solvers.fista(*problem[1:], transform=transform, form=form, step=0.01, x0=np.ones(30))
        for form in ("analysis", "synthesis")
    )
    assert analysis.x.dtype == synthesis.x.dtype == float and analysis.coefficients is None
    assert_close(synthesis.x, analysis.x, 1e-10)


def test_single_precision_stays_single_at_any_scale(problem):
    operator = pylops.MatrixMult(problem[0].astype("f4"), dtype="f4")
    small, large = (solvers.fista(operator, (problem[2] * s).astype("f4")) for s in (1e-24, 1e24))
    assert small.x.dtype == np.float32
    assert_close(small.x * 1e24, large.x / 1e24, 1e-3)
    assert_close(small.misfit, large.misfit, 1e-3)


def test_data_of_zero_weight_are_ignored(problem):
    matrix, operator, data = problem
    holed, kept = np.r_[np.nan, data[1:]], pylops.MatrixMult(matrix[1:])
    found = solvers.fista(operator, holed, weights=np.arange(15) > 0, step=0.01)
    assert_close(found.x, solvers.fista(kept, data[1:], step=0.01).x, 1e-10)


def test_schedules(problem):
    assert solvers.Linear(0.5, 0.1)(3, 10).tolist() == pytest.approx([5, 3, 1])
    assert solvers.Exponential(4, 1, relative=False)(3, 10).tolist() == pytest.approx([4, 2, 1])
    own = solvers.ista(*problem[1:], niter=2, step=0.01, schedule=lambda n, top: [top, top / 2])
    assert own.levels[0] == pytest.approx(0.01 * np.abs(problem[0].T @ problem[2]).max())


def test_a_diverging_iteration_raises(problem):
    with pytest.raises(FloatingPointError, match="diverged.*step"):
        solvers.fista(*problem[1:], step=1e9, niter=200)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"niter": 0}, "niter"),
        ({"step": -1}, "step"),
        ({"momentum": 2}, "momentum"),
        ({"threshold": "gentle"}, "threshold"),
        ({"schedule": [1, 2]}, "schedule"),
        ({"x0": np.ones(3)}, "x0 has 3"),
        ({"transform": pylops.Identity(4)}, "transform takes 4"),
        ({"transform": pylops.Diagonal(np.arange(30.0)), "form": "analysis"}, "tight"),
    ],
)
def test_bad_options_are_refused(problem, options, cause):
    with pytest.raises(ValueError, match=cause):
        solvers.fista(*problem[1:], **options)


def stack(rng, *shape):
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0]


def stacked_lstsq(a, b, damping):
    n = a.shape[1]
    return np.linalg.lstsq(np.r_[a, damping**0.5 * np.eye(n)], np.pad(b, ((0, n), (0, 0))))[0]


@given(st.integers(1, 6), st.integers(1, 6), st.sampled_from(["all", "each", None]))
def test_both_least_squares_forms_match_lstsq(m, n, relative_to):
    rng = np.random.default_rng(0)
    a, b, damping = stack(rng, 3, m, n), stack(rng, 3, m, 2), np.array([0.1, 1e-3, 2])
    largest = np.abs(a.conj().swapaxes(1, 2) @ a).max(axis=(1, 2))
    absolute = damping * {"all": largest.max(), "each": largest, None: 1}[relative_to]
    expected = [stacked_lstsq(*system) for system in zip(a, b, absolute, strict=True)]
    options = {"damping": damping, "relative_to": relative_to}
    for form in ("auto", "overdetermined", "underdetermined"):
        assert_close(solvers.damped_least_squares(a, b, form=form, **options).x, expected, 1e-9)
    adjoint = a.conj().swapaxes(1, 2)
    assert_close(solvers.damped_solve(adjoint @ a, adjoint @ b, **options).x, expected, 1e-9)


@pytest.mark.parametrize("damping", [1e-1, 1e-3, 1e-6, 1e-9])
@pytest.mark.parametrize("scale", [1, 1e-22, 1e22])
def test_single_precision_least_squares_stays_accurate(damping, scale, rng):
    a = (stack(rng, 30, 20) * np.logspace(0, -6, 20) @ stack(rng, 20, 20) * scale).astype("c8")
    b = stack(rng, 30, 2).astype("c8")
    found = solvers.damped_least_squares(a, b, damping=damping)
    assert found.x.dtype == np.complex64
    assert_close(found.x, stacked_lstsq(a.astype(complex), b, float(found.damping)), 1e-3)


@pytest.mark.parametrize(("n", "k"), [(1, 1), (7, 20), (16, 16), (37, 3), (50, 65)])
@pytest.mark.parametrize("kind", [np.complex64, np.complex128])
def test_the_cholesky_kernel_matches_numpy(n, k, kind, rng):
    a, b = (stack(rng, 3, n + 2, columns).astype(kind) for columns in (n, k))
    adjoint, damping = a.conj().swapaxes(1, 2), np.array([1.0, 2.0, 30.0])
    gram, product = adjoint @ a, adjoint @ b
    expected = np.linalg.solve(gram + damping[:, None, None] * np.eye(n), product)
    for found in (
        _cholesky_kernel.solve(a, b, damping, normal=True),
        _cholesky_kernel.solve(gram, product, damping, normal=False),
    ):
        assert found.dtype == kind
        assert_close(found, expected, rounding(kind))


def test_a_stack_that_is_not_positive_definite_is_still_solved(rng):
    a, b = stack(rng, 3, 40, 40), stack(rng, 3, 40, 2)
    gram = a.conj().swapaxes(1, 2) @ a * np.array([1, -1, 1])[:, None, None]
    found = solvers.damped_solve(gram, b, damping=1e-9, relative_to=None).x
    assert_close(found, np.linalg.solve(gram + 1e-9 * np.eye(40), b), 1e-8)


@pytest.mark.parametrize("rank", [1, 8, 64])
def test_large_systems_in_single_precision_stay_accurate(rank, rng):
    a, b = (stack(rng, 70, rank) @ stack(rng, rank, 64)).astype("c8"), stack(rng, 64, 64)
    b, largest = (a @ b).astype("c8"), np.sum(np.abs(a) ** 2, axis=0).max()
    for damping in (2e-4, 1e-2):  # the least that `mdd` chooses, and one for single precision
        exact = stacked_lstsq(a.astype(complex), b, damping * largest)
        assert_close(solvers.damped_least_squares(a, b, damping=damping).x, exact, 1e-3)
        rough = solvers._rough_least_squares(a, b, damping * largest, largest)
        assert np.linalg.norm(rough - exact) < 2e-2 * np.linalg.norm(exact)


@given(
    n=st.integers(32, 70),
    rank=st.integers(0, 80),
    form=st.sampled_from(["full", "diagonal", "equal"]),
)
@pytest.mark.parametrize("kind", [np.complex64, np.complex128])
def test_the_eigen_kernel_matches_numpy(n, rank, form, kind, monkeypatch):
    a = stack(np.random.default_rng(n), 2, rank, n) * np.logspace(0, -5, n)
    gram = a.conj().swapaxes(1, 2) @ a
    gram = {"full": gram, "diagonal": gram * np.eye(n), "equal": 0 * gram + np.eye(n) + 1}[form]
    gram, identity = gram.astype(kind), np.broadcast_to(np.eye(n, dtype=kind), gram.shape)
    monkeypatch.setattr(np.linalg, "eigh", None)  # so that it cannot fall back
    values, adjoint = _eigen_kernel.diagonalise(gram, identity)
    vectors, error = adjoint.conj().swapaxes(1, 2), 100 * np.finfo(kind).eps
    assert np.abs(np.sort(values) - np.linalg.eigvalsh(gram)).max() <= error * values.max()
    assert np.abs(adjoint @ vectors - identity).max() <= error
    assert np.abs(gram @ vectors - vectors * values[:, None]).max() <= error * values.max()


@pytest.mark.parametrize("scale", [1e-170, 1e170])
def test_eigenvalues_beyond_the_kernels_range_go_to_lapack(scale, rng):
    a = stack(rng, 40, 40)
    gram = a.conj().T @ a
    values = _eigen_kernel.diagonalise(scale * gram, a)[0]
    assert_close(np.sort(values) / scale, np.linalg.eigvalsh(gram), 1e-12)


@pytest.mark.parametrize("shape", [(2, 3, 5), (3, 171, 131)])
@pytest.mark.parametrize("kind", [np.float32, np.complex64, np.complex128])
@pytest.mark.parametrize("scale", [1, 1e-25, 1e25])
def test_column_energies_at_any_scale(shape, kind, scale, rng):
    a = scale * stack(rng, *shape)
    a = (a.real if kind is np.float32 else a).astype(kind)
    assert_close(solvers._column_energy(a), np.sum(np.abs(a.astype(complex)) ** 2, axis=1), 1e-5)


def test_a_threshold_may_keep_one_array_for_its_results(rng):
    class Thrifty(solvers.Soft):
        out = np.empty(30)

        def prox(self, x, tau):
            self.out[:] = super().prox(x, tau)
            return self.out

    matrix, data = pylops.MatrixMult(rng.standard_normal((20, 30))), rng.standard_normal(20)
    found, expected = (solvers.fista(matrix, data, threshold=t).x for t in (Thrifty(), "soft"))
    assert_close(found, expected, 1e-12)


def test_a_singular_system_is_refused_at_any_size():
    for n in (2, 64):
        with pytest.raises(ValueError, match="singular"):
            solvers.damped_solve(np.ones((n, n), complex), np.ones((n, n)), damping=0)


def test_an_empty_frequency_gives_zeros():
    a = np.array([np.eye(2), np.zeros((2, 2))])
    found = solvers.damped_least_squares(a, np.ones((2, 2, 1)), damping=1, relative_to="each")
    assert found.x[..., 0].tolist() == [[0.5, 0.5], [0, 0]]


def test_truncated_svd_cuts_relative_to_the_whole_stack(rng):
    a, b = stack(rng, 3, 7, 5) * np.array([1, 0.3, 0.01])[:, None, None], stack(rng, 3, 7, 2)
    found, norms = solvers.truncated_svd(a, b, cutoff=0.15), np.linalg.norm(a, 2, axis=(1, 2))
    assert_close(found.x, np.linalg.pinv(a, rtol=0.15 * norms[0] / norms) @ b, 1e-12)
    assert found.rank[0] > found.rank[1] > found.rank[2] == 0


def test_solvers_knows_nothing_of_deblendops():
    code = "import solvers, sys; sys.exit('deblendops' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_schedule_may_follow_the_solve(rng):
    matrix, seen = pylops.MatrixMult(rng.standard_normal((9, 14))), []
    data = rng.standard_normal(9)

    def following(niter, largest):
        while True:
            yield largest / 2 ** len(seen)

    found = solvers.fista(matrix, data, schedule=following, niter=6, callback=seen.append)
    assert_close(found.levels, found.levels[0] / 2 ** np.arange(6), 1e-12)
    assert np.array_equal(found.x, solvers.fista(matrix, data, schedule=found.levels, niter=6).x)
    for cause, levels in {"ended after 1": [1.0], "not negative": [1.0, -1.0]}.items():
        with pytest.raises(ValueError, match=cause):
            solvers.fista(matrix, data, schedule=iter(levels), niter=2)


@given(rows=st.integers(1, 6), n=st.integers(1, 5), damping=st.sampled_from([1e-3, 0.3]))
def test_symmetric_least_squares_against_a_dense_solve(rows, n, damping, dtype):
    rng, kind = np.random.default_rng(n), np.result_type(dtype, 1j)
    a, b = (rng.standard_normal((2, rows, n, 2)) @ [1, 1j] for _ in range(2))
    found = solvers.symmetric_least_squares(
        a.astype(kind), b.astype(kind), damping=damping, relative_to=None
    )
    basis = np.zeros((n * (n + 1) // 2, n, n))
    for unit, i, j in zip(basis, *np.triu_indices(n), strict=True):
        unit[i, j] = unit[j, i] = 1
    for matrix, rhs, x in zip(a, b, found.x, strict=True):
        columns = np.concatenate([matrix @ basis, damping**0.5 * basis], axis=1).reshape(
            len(basis), -1
        )
        weights = np.linalg.lstsq(columns.T, np.r_[rhs.ravel(), np.zeros(n * n)])[0]
        assert x.dtype == kind
        np.testing.assert_allclose(
            x, np.tensordot(weights, basis, 1), atol=3e4 * np.finfo(dtype).eps
        )


def test_iterates_that_are_kept_stay_as_they_were():
    shots, plan = dbo.synthetic.blended_survey(shots=20, nt=120)
    blending, frame = dbo.Blending(plan), dbo.WindowedFourier(shots.shape)
    steps = solvers.iterate(blending, blending @ shots, transform=frame, niter=12)
    kept, copies = zip(*((solution.x, solution.x.copy()) for solution in steps), strict=True)
    assert np.array_equal(kept, copies)


@pytest.mark.parametrize("shape", [(1, 1), (3, 5), (17, 33)])
def test_real_coefficients_keep_a_frame_tight_and_its_adjoint_exact(shape, dtype, rng):
    frame = dbo.WindowedFourier(shape, dtype=dtype)
    real, x = solvers.RealCoefficients(frame), rng.standard_normal(shape).astype(dtype)
    dot_test(real, dtype)
    parts = real @ x
    assert np.array_equal(parts[0] + 1j * parts[1], frame @ x)
    assert_close(real.H @ parts, x, rounding(dtype))
