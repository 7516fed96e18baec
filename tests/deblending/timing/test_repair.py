"""The repair of firing times."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import DT

import deblendops as dbo
from deblendops import synthetic
from deblendops.deblending._records import Recorded
from deblendops.deblending.timing import repaired

SHOTS, PLAN = synthetic.field_survey(shots=60, nt=500)
BLENDED = dbo.blend(SHOTS, PLAN)


def off(plan, **samples):
    errors = np.zeros(plan.nshots)
    errors[[int(name[1:]) for name in samples]] = list(samples.values())
    return plan.replace(times=plan.times + DT * errors), DT * errors


@settings(max_examples=12)
@given(seed=st.integers(0, 999), rough=st.floats(0, 0.15), fold=st.floats(1.5, 3.5))
def test_right_times_are_left_exactly_alone(seed, rough, fold):
    shots, plan = synthetic.field_survey(shots=50, nt=500, roughness=rough, fold=fold, seed=seed)
    repair = dbo.repair_times(dbo.blend(shots, plan), plan)
    assert repair.acquisition is plan and not repair.shifts.any() and not repair.unfired.size


@pytest.mark.parametrize("size", [1, -2, 40, -130, 700])
def test_wrong_times_are_mended(size, dtype):
    logged, errors = off(PLAN, s12=size, s41=-size)
    repair = dbo.repair_times(BLENDED.astype(dtype), logged)
    np.testing.assert_allclose(repair.shifts, -errors, rtol=1e-6)
    np.testing.assert_allclose(repair.acquisition.times, PLAN.times, atol=1e-9)


def test_max_shift_bounds_the_search():
    repair = dbo.repair_times(BLENDED, off(PLAN, s30=100)[0], max_shift=0.1)
    assert not repair.shifts.any() and 30 in [*repair.unconfirmed, *repair.unfired]


def test_fractions_of_a_sample(rng):
    shots, plan = synthetic.field_survey(shots=50, receivers=6, nt=500, roughness=0.02)
    blended, (logged, errors) = dbo.blend(shots, plan), off(plan, s10=0.4, s27=-0.5)
    np.testing.assert_allclose(dbo.repair_times(blended, logged).shifts, -errors, rtol=0.15)
    jitter = DT * rng.uniform(0, 0.8, 50)
    left = jitter + dbo.repair_times(blended, plan.replace(times=plan.times + jitter)).shifts
    assert np.diff(left).std() < 0.3 * np.diff(jitter).std()


def test_a_shot_that_never_fired_and_one_reversed():
    shots = SHOTS.copy()
    shots[20], shots[35] = 0, -shots[35]
    repair = dbo.repair_times(dbo.blend(shots, PLAN), PLAN)
    assert not repair.shifts.any()
    assert repair.unfired.tolist() == [20] and repair.unconfirmed.tolist() == [35]


def test_a_shot_is_not_moved_onto_its_neighbour():
    times = np.r_[PLAN.times[:-1], PLAN.times[-2] + 0.176]
    plan = PLAN.replace(times=times)
    repair = dbo.repair_times(dbo.blend(SHOTS, plan), off(plan, s59=10)[0])
    assert not repair.shifts[:-1].any() and -0.05 < repair.shifts[-1] <= 0


def test_no_shot_is_moved_unasked_where_most_are_unlike_their_neighbours():
    shots, plan = synthetic.node_survey(shots=48, nt=500, seed=4)
    shots[1::2] = 0  # one gun of a pair is dead
    records = Recorded(dbo.blend(shots, plan)[:, None], None)
    assert not repaired(records, plan, 1, asked=False).shifts.any()
