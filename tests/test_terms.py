"""The two terms as PyProximal operators, and the fast path against the plain one."""

import numpy as np
import pylops
import pyproximal
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyproximal.optimization import primal, primaldual
from pyproximal.optimization.cls_primal import ProximalGradient
from scipy import optimize
from support import DT, assert_close, dithered, rounding

import deblendops as dbo
import solvers
from solvers._fused import FusedProximalGradient


def small_misfit(seed, limited=False):
    rng = np.random.default_rng(seed)
    matrix, data, weights = rng.standard_normal((9, 6)), rng.standard_normal(9), rng.random(9)
    limits = rng.integers(-1, 2, 9) * limited

    def value(x):
        residual = matrix @ x - data
        return weights @ (residual * (residual * limits <= 0)) ** 2 / 2

    given = limits if limited else None
    return solvers.Misfit(pylops.MatrixMult(matrix), data, weights=weights, limits=given), value


@given(seed=st.integers(0, 999), limited=st.booleans(), tau=st.floats(0.01, 3))
def test_the_misfit_is_a_true_function_of_its_argument(seed, limited, tau):
    misfit, value = small_misfit(seed, limited)
    for x in np.random.default_rng(seed + 1).standard_normal((2, 6)):
        assert misfit(x) == pytest.approx(value(x))
        assert np.allclose(misfit.grad(x), optimize.approx_fprime(x, value, 1e-7), atol=1e-4)
        best = optimize.minimize(lambda z, x=x: value(z) + np.sum((z - x) ** 2) / (2 * tau), x).x
        assert np.allclose(misfit.prox(x, tau), best, atol=1e-3)


def test_sparsity_in_a_basis_is_pyproximals_own_composition(rng):
    basis, x = pylops.signalprocessing.DCT(20), rng.standard_normal(20)
    ours, theirs = solvers.Sparsity(basis), pyproximal.Orthogonal(pyproximal.L1(), basis)
    assert ours(x) == pytest.approx(theirs(x))
    assert_close(ours.prox(x, 0.4), theirs.prox(x, 0.4), 1e-12)


@pytest.mark.parametrize("name", ["gradient", "admm", "primal-dual"])
def test_pyproximals_solvers_take_both_terms(name):
    (misfit, value), prior, zero = small_misfit(1), solvers.Sparsity(), np.zeros(6)
    found = {
        "gradient": lambda: primal.ProximalGradient(misfit, prior, zero, tau=0.05, niter=900),
        "admm": lambda: primal.ADMM(misfit, prior, zero, tau=0.5, niter=200)[1],
        "primal-dual": lambda: primaldual.PrimalDual(
            misfit, prior, pylops.Identity(6), zero, tau=0.9, mu=0.9, niter=300
        ),
    }[name]()
    # With x = p - q for p, q >= 0, the same problem is smooth.
    best = optimize.minimize(
        lambda v: value(v[:6] - v[6:]) + v.sum(), np.ones(12), bounds=[(0, None)] * 12, tol=1e-14
    ).x
    assert best.any() and np.allclose(found, best[:6] - best[6:], atol=1e-3)


@pytest.mark.parametrize("kind", ["on the grid", "between", "coded", "clipped"])
def test_the_fast_path_takes_the_plain_solvers_steps(kind, dtype, rng):
    times = (dithered(21, 50) + (kind == "between") * rng.random(21)) * DT
    code = dbo.codes.Phase(rng.uniform(0, 360, 21)) if kind == "coded" else None
    plan = dbo.Acquisition(times, DT, 101, codes=code)
    blended = dbo.blend(dbo.synthetic.gather(shots=21, nt=101).astype(dtype), plan)
    field, limits = dbo.AmplitudeField(blended, plan), None
    if kind == "clipped":
        blended, limits = blended.clip(-0.5, 0.5), np.sign(blended) * (np.abs(blended) > 0.5)
    chain = dbo.Blending(plan, dtype=dtype) @ field
    misfit = solvers.Misfit(chain, blended, weights=field.weights, limits=limits)
    prior = solvers.Sparsity(dbo.WindowedFourier(chain.dims, dtype=dtype), threshold="firm")
    start = 0.01 * rng.standard_normal(chain.shape[1]).astype(dtype)
    plain, fused = ProximalGradient(), FusedProximalGradient()
    options = {"tau": 0.25, "epsg": 0.5, "acceleration": "fista"}
    slow, fast = (solver.setup(misfit, prior, start, **options) for solver in (plain, fused))
    for _ in range(8):
        slow, fast = plain.step(*slow), fused.step(*fast)
        assert_close(fast[0], slow[0], 20 * rounding(dtype))
        assert fused.value == pytest.approx(misfit(slow[0]), rel=1e-3)
    assert np.abs(fast[0]).max() > 10 * 0.01  # it has moved well away from the start


def test_an_operator_of_ones_own_may_offer_a_fused_gradient(rng):
    class Offering(pylops.Diagonal):
        calls = 0

        def fused_gradient(self, data, weights, step):
            def descend(x, previous, momentum):
                self.calls += 1
                ahead, value = x + momentum * (x - previous), weights @ (self.diag * x - data) ** 2
                return ahead - step * self.diag * weights * (self.diag * ahead - data), value / 2

            return descend

    diagonal, data, weights = rng.uniform(0.5, 1, (3, 12))
    offering = Offering(diagonal)
    fused, plain = (
        solvers.fista(operator, data, weights=weights, niter=9, step=1.0)
        for operator in (offering, pylops.Diagonal(diagonal))
    )
    assert offering.calls == 10
    assert_close(fused.x, plain.x, 1e-12)


def test_a_solve_goes_on_from_an_earlier_solution(rng):
    operator, data = pylops.MatrixMult(rng.standard_normal((9, 14))), rng.standard_normal(9)
    options = {"transform": pylops.MatrixMult(rng.standard_normal((20, 14))), "schedule": 0.01}
    half = solvers.ista(operator, data, niter=5, **options)
    rest = solvers.ista(operator, data, niter=5, x0=half, **options)
    assert_close(rest.x, solvers.ista(operator, data, niter=10, **options).x, 1e-12)


@pytest.mark.parametrize("role", ["operator", "transform"])
def test_a_subclass_is_not_exempt_from_the_dot_test(role):
    class Rolled:
        def _matvec(self, x):
            return np.roll(super()._matvec(x), 3)

    shots, plan = dbo.synthetic.blended_survey(shots=12, nt=80)
    kinds = {"operator": dbo.Blending, "transform": dbo.WindowedFourier}
    kinds[role] = type("Mistaken", (Rolled, kinds[role]), {})
    with pytest.raises(ValueError, match=f"the {role} fails a dot test"):
        solvers.iterate(
            kinds["operator"](plan),
            dbo.blend(shots, plan),
            transform=kinds["transform"](shots.shape),
        )


@pytest.mark.parametrize("records", [1, 3])
def test_threads_that_share_one_receivers_record_take_the_plain_gradient_step(records, rng):
    count, nt = 2400, 700
    times = np.cumsum(rng.uniform(0.4, 1.6, (records, count // records)), axis=1).ravel()
    plan = dbo.Acquisition(times, 0.004, nt, records=np.arange(count) * records // count)
    blending = dbo.Blending(plan)
    data, weights = rng.standard_normal(blending.shape[0]), rng.random(blending.shape[0])
    first, second = rng.standard_normal((2, count * nt))
    found = []
    for workers in (1, 2, 3):
        descend = dbo.Blending(plan, workers=workers).fused_gradient(data, weights, 0.7)
        if descend is None:
            pytest.skip("the kernels are not compiled")
        descend(first, first, 0.0)
        found.append(descend(second, first, 0.5))
    ahead = second + 0.5 * (second - first)
    gradient = blending.rmatvec(weights * (blending.matvec(ahead) - data))
    assert_close(found[0][0], ahead - 0.7 * gradient, 1e-12)
    assert found[0][1] == pytest.approx(weights @ (blending.matvec(second) - data) ** 2 / 2)
    for moved, value in found[1:]:
        assert np.array_equal(moved, found[0][0]) and value == found[0][1]
