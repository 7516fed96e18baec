"""Binning, against grids whose cells are known; and the first arrival, against its formula."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import DT

import deblendops as dbo
from deblendops import synthetic
from deblendops.deblending.geometry import arrange, arrange_without_data, first_arrivals
from deblendops.deblending.geometry._carpet import NoGrid, binned

SHOTS, PLAN = synthetic.carpet_survey(lines=12, points=32, nt=500, interval=2.0, dither=0.5)
BLENDED = dbo.blend(SHOTS, PLAN)


def on_map(line, point, azimuth=0.0, scatter=0.0, spacing=(50, 25), seed=0):
    places = (point * spacing[1] + 1j * line * spacing[0]) * np.exp(1j * np.radians(azimuth))
    noise = np.random.default_rng(seed).normal(0, scatter, (len(line), 2))
    return np.c_[places.real + 5e5, places.imag + 7e6] + noise


def assert_same_grid(cells, line, point):
    """Up to the origin and the direction of each axis; stagger may move a line by one cell."""
    assert any(np.ptp(cells[:, 0] - sign * line) == 0 for sign in (1, -1))
    slips = min((cells[:, 1] - sign * point for sign in (1, -1)), key=np.ptp)
    assert np.ptp(slips) <= 1 and all(np.ptp(slips[line == n]) == 0 for n in np.unique(line))


@given(st.floats(0, 360), st.floats(0, 3), st.sampled_from([0, 0.5]), st.integers(1, 3))
def test_any_azimuth_with_scatter_stagger_and_sources_that_take_turns(
    azimuth, scatter, stagger, sources
):
    sail, point, source = np.unravel_index(np.arange(12 * 30), (12 // sources, 30, sources))
    line = sail * sources + source
    along = point + stagger * (sail % 2) + source / sources * (stagger == 0)
    carpet = binned(on_map(line, along, azimuth, scatter, (50, 37.5)))
    assert_same_grid(carpet.cells, line, point)
    assert np.allclose(carpet.spacing, (50, 37.5), rtol=0.05)


def test_a_platform_leaves_a_hole_and_reshot_points_share_a_cell(rng):
    line, point = np.divmod(np.arange(20 * 40), 40)
    kept = np.flatnonzero((np.hypot(2 * (line - 9), point - 22) > 7) & (line != 15))
    kept = np.r_[kept, rng.choice(kept, 12)]
    assert_same_grid(
        binned(on_map(line[kept], point[kept], 70, 2.5)).cells, line[kept], point[kept]
    )


def test_a_shuffled_list_gives_a_grid_too(rng):
    line, point = np.divmod(rng.permutation(10 * 40), 40)
    assert len(np.unique(binned(on_map(line, point, 33, 2)).cells, axis=0)) == 400


def test_random_points_fit_no_grid_and_the_warning_says_why(rng):
    with pytest.raises(NoGrid, match="parallel lines"):
        binned(rng.uniform(0, 1000, (400, 2)))
    plan = PLAN.replace(positions=rng.uniform(0, 1000, (PLAN.nshots, 2)))
    with pytest.warns(dbo.DeblendopsWarning, match="fit no grid, since"):
        result = dbo.deblend(BLENDED, plan)
    as_listed = dbo.deblend(BLENDED, dbo.Acquisition(PLAN.times, DT, PLAN.nt))
    assert dbo.snr(SHOTS, result.data) > dbo.snr(SHOTS, as_listed.data) - 0.1


def test_both_directions_beat_one_with_or_without_labels():
    labelled = PLAN.replace(lines=np.arange(PLAN.nshots) // 32)
    carpet, told = (dbo.deblend(BLENDED, plan) for plan in (PLAN, labelled))
    lines = dbo.deblend(BLENDED, labelled, binning=False)
    assert [x.found.carpet_lines.item() for x in (carpet, told, lines)] == [12, 12, 0]
    assert np.array_equal(carpet.data, told.data)
    assert dbo.local_snr(SHOTS, carpet.data) > dbo.local_snr(SHOTS, lines.data) + 2


def test_wild_coordinates_are_named_and_spoil_no_other_shot():
    places, sound = PLAN.positions.copy(), ~np.isin(np.arange(PLAN.nshots), [7, 200])
    places[7], places[200] = 0, 10 * places[200]
    with pytest.warns(dbo.DeblendopsWarning, match="7.*200"):
        result = dbo.deblend(BLENDED, PLAN.replace(positions=places))
    assert result.found.carpet_lines == 12
    assert dbo.snr(SHOTS[sound], result.data[sound]) > 28


def test_the_first_arrival_is_found_to_a_part_of_a_sample(rng):
    layout, places = arrange_without_data(PLAN), PLAN.positions - PLAN.positions[150] - 11
    arrivals = np.hypot(300, np.hypot(*places.T)) / 1500 / DT
    lags = (np.arange(400) - arrivals[:, None]) * DT * np.pi * 25
    traces = np.zeros((layout.size, 400))
    traces[layout.rows] = (1 - 2 * lags**2) * np.exp(-(lags**2))
    traces[layout.rows[::9], 380] = 3  # crosstalk that is louder
    assert np.abs(first_arrivals(layout, traces, 1)[layout.rows] - arrivals).max() < 0.1
    assert np.isnan(first_arrivals(layout, rng.standard_normal(traces.shape), 1)).all()


def test_the_design_of_a_large_carpet_is_checked_on_a_part_of_it():
    line, point = np.divmod(np.arange(40 * 60), 60)
    times = synthetic.dithered_times(2400, interval=4.0, dither=0.5, vessels=2)
    plan = dbo.Acquisition(times, DT, 1000, positions=on_map(line, point, 20, 2))
    assert np.isfinite(dbo.check_design(plan, velocity=1500).fold)


def test_uneven_shots_off_their_cells_spoil_no_neighbour(rng):
    shots, plan = synthetic.carpet_survey(lines=12, points=24, nt=600)
    factors = rng.lognormal(0, 0.3, (len(shots), 1)).astype(np.float32)
    even, uneven = (dbo.deblend(dbo.blend(shots * f, plan), plan) for f in (1, factors))
    assert dbo.local_snr(shots * factors, uneven.data) > dbo.local_snr(shots, even.data) - 0.7


@pytest.mark.parametrize("seed, interval", [(0, 1.6), (9, 1.2)])
def test_no_shot_is_moved_because_two_vessels_fired_out_of_turn(seed, interval, recwarn):
    timing = {"interval": interval, "dither": 0.5, "seed": seed}
    shots, plan = synthetic.carpet_survey(lines=12, points=32, nt=600, **timing)
    layout = arrange(plan, lambda: dbo.pseudo_deblend(dbo.blend(shots, plan), plan))
    assert np.array_equal(layout.places, plan.positions) and not recwarn
