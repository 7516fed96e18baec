"""What is run, and what the result says of it."""

import numpy as np
import pylops
import pytest
from support import DT

import deblendops as dbo
import solvers
from deblendops import denoisers, synthetic

SHOTS, PLAN = synthetic.node_survey(shots=48, nt=600)
BLENDED, SHORT = dbo.blend(SHOTS, PLAN), dbo.Acquisition(PLAN.times, DT, 400)


def course(result):
    return [(stage.name, stage.iterations) for stage in result.stages]


def test_weak_events_are_sought_only_while_the_residual_is_sparse():
    records = BLENDED, synthetic.add_noise(BLENDED, 0.05)
    sparse, noisy = (dbo.deblend(x, PLAN, uncover=False) for x in records)
    assert [name for name, _ in course(sparse)] == ["first look", "strong events", "weak events"]
    assert sum(count for _, count in course(sparse)) == 40 and course(noisy) == course(sparse)[:2]
    assert "not sparse" in noisy.stages[-1].notes[0]
    assert np.allclose([noisy.found.last_threshold, sparse.found.last_threshold], [[1e-3], [1e-4]])
    ran = sum(count for _, count in course(noisy))
    assert not np.ptp(noisy.misfit[ran - 1 :]) and len(set(noisy.misfit)) == ran


@pytest.mark.parametrize("niter", [1, 2, 3, 25, 40, 130])
def test_each_iteration_that_runs_is_reported_once(niter):
    calls, seen = [], []

    class Counting(solvers.Firm):
        def prox(self, x, tau):
            calls.append(tau)
            return super().prox(x, tau)

    shots, plan = synthetic.node_survey(shots=24, nt=300)
    blended, short = dbo.blend(shots, plan), plan.replace(nt=150)
    result = dbo.deblend(
        blended, short, threshold=Counting(), uncover=niter < 130, niter=niter, callback=seen.append
    )
    rounds = sum(stage.iterations for stage in result.stages if "under loud" in stage.name)
    assert sum(stage.iterations for stage in result.stages) == len(calls) + rounds == len(seen)
    assert len(result.misfit) == len(seen) and np.array_equal(seen[-1], result.data)
    if niter >= 25:
        assert len(calls) > min(niter, 40) and "line up" in result.stages[0].notes[0]
    assert (result.stages[-1].name == "further solve") == (niter == 130)


@pytest.mark.parametrize(
    "options",
    [
        {"momentum": 0.51},
        {"solver": "ista"},
        {"threshold": "soft"},
        {"window": (16, 64)},
        {"transform": dbo.WindowedFourier(SHOTS.shape)},
        {"denoiser": denoisers.median},
    ],
)
def test_no_option_changes_the_schedule(options):
    usual, other = (dbo.deblend(BLENDED, PLAN, strengths=False, **x) for x in ({}, options))
    assert course(other)[:2] == course(usual)[:2]


def test_a_given_schedule_is_run_as_it_is_and_then_reviewed():
    levels, seen = np.geomspace(0.5, 1e-3, 15), []

    class Noting(solvers.Firm):
        def prox(self, x, tau):
            seen.append(np.ravel(tau)[0])
            return super().prox(x, tau)

    result = dbo.deblend(BLENDED, SHORT, threshold=Noting(), schedule=levels, niter=15)
    assert set(course(result)) == {("given schedule", 15)} and result.found.tail[0]
    np.testing.assert_allclose(seen, np.tile(levels, len(result.stages)), rtol=1e-5)


def test_a_transform_that_is_not_tight_gets_all_the_iterations():
    shots, plan = synthetic.blended_survey(shots=32, nt=256)
    taps = np.array([1, 0, 0, -0.5], "f4")
    ghost = pylops.signalprocessing.Convolve1D(shots.shape, taps, offset=0, dtype="f4")
    loose = dbo.WindowedFourier(shots.shape, dtype="f4") @ ghost
    with pytest.warns(dbo.DeblendopsWarning, match="not a tight frame"):
        result = dbo.deblend(dbo.blend(shots, plan), plan, transform=loose)
    assert sum(count for _, count in course(result)) == 40 and dbo.snr(shots, result.data) > 15


def test_each_group_of_receivers_has_its_own_stages():
    cube = np.stack([BLENDED, synthetic.add_noise(BLENDED, 0.05)], axis=1)
    stages = dbo.deblend(cube, PLAN, uncover=False).stages
    assert [stage.receivers for stage in stages] == [range(1)] * 3 + [range(1, 2)] * 2


def test_a_given_schedule_does_not_fall_into_the_noise():
    noisy, deep = synthetic.add_noise(BLENDED, 0.2), solvers.Exponential(0.3, 1e-5)
    given, own = (dbo.deblend(noisy, PLAN, noise="auto", schedule=x) for x in (deep, None))
    assert given.found.last_threshold > 1e-3
    assert dbo.snr(SHOTS, given.data) > dbo.snr(SHOTS, own.data) - 1
