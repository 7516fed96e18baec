"""The operators for each shot's filter and for its true position."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_close, dot_test

import deblendops as dbo
from deblendops.operators import _Mixing


def test_dot_tests(dtype, rng):
    dot_test(dbo.ShotFilter((5, 2, 40), rng.normal(size=(5, 9)), lead=3, dtype=dtype), dtype)
    dot_test(dbo.Sampling((9, 30), rng.uniform(0, 8, 13), dtype=dtype), dtype)
    dot_test(dbo.Sampling((6, 9, 2, 30), rng.uniform(0, 5, (13, 2)), dtype=dtype), dtype)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(1, 30), st.integers(1, 40), st.floats(0, 0.99))
def test_a_filter_is_a_convolution_that_does_not_wrap(nt, length, place):
    rng, lead = np.random.default_rng(nt), int(place * length)
    shots, taps = rng.normal(size=(3, nt)), rng.normal(size=(3, length))
    expected = [np.convolve(x, h)[lead : lead + nt] for x, h in zip(shots, taps, strict=True)]
    assert_close(dbo.ShotFilter((3, nt), taps, lead=lead) @ shots, np.array(expected), 1e-12)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(0, np.pi / 2), st.floats(0, np.pi / 2))
def test_sampling_gives_a_plane_wave_between_the_cells(across, along):
    places = np.random.default_rng(0).uniform(4, 11, (20, 2))
    phases = np.moveaxis(np.indices((16, 16)), 0, -1) @ [across, along]
    found = dbo.Sampling((16, 16, 1), places) @ np.cos(phases)[..., None]
    np.testing.assert_allclose(found[:, 0], np.cos(places @ [across, along]), atol=0.02)


@given(rows=st.integers(2, 30), nt=st.integers(1, 200))
def test_mixed_traces_can_be_added_to_themselves(rows, nt, dtype):
    rng = np.random.default_rng(0)
    matrix = rng.standard_normal((rows, rows)) * (rng.random((rows, rows)) < 0.3)
    traces = rng.standard_normal((rows, 2, nt)).astype(dtype)
    expected = traces + np.tensordot(matrix, traces, 1)
    mixing = _Mixing(matrix, traces.shape, 1, 1, dtype)
    strengths = rng.uniform(0.2, 5, rows).astype(dtype)
    uneven = traces * strengths[:, None, None]
    np.testing.assert_allclose(mixing.added_to(traces, traces), expected, atol=1e-5)
    found = mixing.added_to(uneven, uneven, strengths=strengths)
    np.testing.assert_allclose(found / strengths[:, None, None], expected, atol=1e-5)
