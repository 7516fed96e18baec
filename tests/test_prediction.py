"""The solvers that go beside `fista`: the prediction, and ADMM."""

import numpy as np
import pylops
import pyproximal
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import assert_close

import deblendops as dbo
import solvers
from deblendops import synthetic

SHOTS, PLAN = synthetic.field_survey(shots=48, nt=400)
BLENDED, BLENDING = dbo.blend(SHOTS, PLAN), dbo.Blending(PLAN, dtype="f4")
FRAMES = dbo.alternating_frames(SHOTS.shape, dtype="f4")
PRIORS = [solvers.Sparsity(frame, threshold="firm") for frame in FRAMES]
START = solvers.fista(BLENDING, BLENDED, prior=PRIORS, momentum=0.5, niter=10).x


class Known(pyproximal.ProxOperator):
    """A Gaussian prior, whose prediction is its mean."""

    def __init__(self, mean):
        super().__init__()
        self.mean = mean

    def predict(self, x):
        return self.mean.copy()


def test_a_gaussian_prior_gives_the_closed_form(rng):
    matrix = np.linalg.qr(rng.standard_normal((600, 200)))[0].T * rng.uniform(0.5, 1, (200, 1))
    mean = rng.standard_normal(600)
    data = matrix @ (mean + 0.3 * rng.standard_normal(600))
    found = solvers.predict(pylops.MatrixMult(matrix), data, mean, prior=Known(mean), niter=2)
    change = np.linalg.pinv(matrix) @ (data - matrix @ mean)
    assert dbo.snr(change, found.mean - mean) > 18
    assert found.variance == pytest.approx(0.3**2 * (1 - 200 / 600), rel=0.25)


@pytest.mark.parametrize("errors", [None, dbo.ShotErrors])
def test_the_variance_is_about_the_true_error(errors):
    errors, seen, start = errors and errors(BLENDED, PLAN), [], START.copy()
    found = solvers.predict(
        BLENDING, BLENDED, start, prior=PRIORS, errors=errors, callback=seen.append
    )
    assert dbo.snr(SHOTS, found.mean) > dbo.snr(SHOTS, START) + 2 and np.array_equal(start, START)
    assert 1 / 3 < found.variance.mean() / np.mean((found.mean - SHOTS) ** 2) < 3
    assert len(seen) == len(found.misfit) and found.mean.dtype == found.variance.dtype == "f4"
    assert (
        dbo.snr(BLENDED, BLENDING @ found.mean) > dbo.snr(BLENDED, BLENDING @ found.predicted) + 15
    )


def test_any_prior_predicts_a_trace_without_its_own_samples():
    prior = solvers.Denoiser(lambda x, level: FRAMES[0].shrink(x, level, 2), SHOTS.shape)
    spoilt, identity = SHOTS.copy(), pylops.Identity(SHOTS.shape, dtype="f4")
    spoilt[20] = 0
    found = solvers.predict(identity, spoilt, spoilt, prior=prior, niter=1).predicted
    assert dbo.snr(SHOTS[20], found[20]) > 6


def test_data_that_are_not_used_do_not_count():
    live = np.ones(BLENDED.shape, bool)
    live[:, 2000:2300] = False
    first, second = (
        solvers.predict(
            BLENDING, records, START, prior=PRIORS, used=live, niter=3,
            errors=dbo.ShotErrors(records, PLAN, live=live),
        ).mean
        for records in (BLENDED, np.where(live, BLENDED, np.nan))
    )  # fmt: skip
    assert np.array_equal(first, second)


@pytest.mark.parametrize(
    "cause, options",
    [
        ("put a transform into", {"prior": FRAMES[0]}),
        ("give errors too", {"gain": np.ones(SHOTS.shape)}),
        ("gain must be positive", {"gain": 0 * SHOTS}),
        ("swapped", {"x0": SHOTS.T}),
        ("niter", {"niter": 0}),
        ("real model", {"x0": 1j * SHOTS}),
    ],
)
def test_wrong_calls_say_why(cause, options):
    with pytest.raises((TypeError, ValueError), match=cause):
        solvers.predict(BLENDING, BLENDED, **{"x0": START, "prior": PRIORS} | options)


def test_a_prior_is_a_transform_and_a_threshold():
    options = {"threshold": "firm", "momentum": 0.5, "niter": 10}
    assert np.array_equal(solvers.fista(BLENDING, BLENDED, transform=FRAMES, **options).x, START)
    with pytest.raises(ValueError, match="one or the other"):
        solvers.fista(BLENDING, BLENDED, prior=PRIORS, **options)


@given(seed=st.integers(0, 99))
def test_admm_reaches_the_minimum_that_fista_does(seed):
    rng = np.random.default_rng(seed)
    matrix, data, recorded = rng.standard_normal((9, 4)), rng.standard_normal(9), np.arange(9) < 7
    inverse = pylops.MatrixMult(np.linalg.solve(matrix.T @ matrix + 2 * np.eye(4), matrix.T))
    operator, options = pylops.MatrixMult(matrix), {"prior": solvers.Soft(), "niter": 400}
    found = solvers.admm(
        operator, data, inverse=inverse, recorded=recorded, schedule=0.1, **options
    )
    best = solvers.fista(operator, data, weights=recorded, step=0.02, schedule=0.004, **options)
    assert_close(found.x, best.x, 1e-2)
