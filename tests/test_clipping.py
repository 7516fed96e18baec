"""Autoregressive interpolation of lost samples."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import deblendops as dbo
from deblendops._clipping import declipped, rebuilt

WAVES = np.sin(np.outer([0.2, 0.35, 0.5], np.arange(400)) + 1)


@given(st.sets(st.tuples(st.integers(0, 2), st.integers(2, 397)), min_size=1, max_size=6))
def test_lost_samples_of_sines_come_back(lost):
    hurt = WAVES.copy()
    hurt[tuple(zip(*lost, strict=True))] = 0
    found = rebuilt(hurt, np.flatnonzero(hurt != WAVES))
    assert np.abs(found - WAVES).max() < 0.02


def test_crests_that_are_equal_by_rounding_stay_as_they_are():
    counts = np.round(127 * WAVES)
    assert declipped(counts) is counts


def test_boxcars_are_not_clipped():
    shots, plan = dbo.synthetic.field_survey(shots=60, nt=500)
    shots = 0 * shots + (np.abs(np.arange(500) - 100) < 3)
    assert dbo.snr(shots, dbo.deblend(dbo.blend(shots, plan), plan).data) > 60
