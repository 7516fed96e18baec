"""Receivers together: when, and in which tiles."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import deblendops as dbo
from deblendops import _threads, synthetic
from deblendops.deblending.geometry import Tiling

# The shots are too far apart to line up well, and the receivers are not.
PLAN, PLACES = synthetic.blended_survey(shots=32, nt=400, fold=3)[1], 50.0 * np.arange(32)
SHOTS = synthetic.reflections(PLACES, 450 + 25.0 * np.arange(26), nt=400)


def scattered(count, rng):
    return synthetic.reflections(PLACES, rng.uniform(0, 1500, (count, 2)), nt=400)


def deblended(shots, **options):
    return dbo.deblend(dbo.blend(shots, PLAN), PLAN, **options)


@given(st.integers(1, 70), st.sampled_from([1, 2, 4, 8, 16]), st.integers(1, 20))
def test_blocks_of_any_size_meet_the_same_tiles(total, window, block):
    tiling = Tiling(total, window)

    def homes(parts):
        tiles = [tile for part in parts for tile in tiling.tiles(part)]
        return [(receiver, tile.members) for tile in tiles for receiver in tile.kept]

    whole = homes([range(total)])
    assert [receiver for receiver, *_ in whole] == list(range(total))
    assert all(receiver in members and members.stop <= total for receiver, members in whole)
    assert homes(range(i, min(i + block, total)) for i in range(0, total, block)) == whole


def test_receivers_that_look_alike_gain_and_show_no_seam():
    result, alone = deblended(SHOTS), deblended(SHOTS, receiver_window=1)
    assert np.all(result.found.receiver_window == 8) and np.all(alone.found.receiver_window == 1)
    assert dbo.snr(SHOTS, result.data) > dbo.snr(SHOTS, alone.data) + 3
    each = np.array([dbo.snr(SHOTS[:, i], result.data[:, i]) for i in range(26)])
    # The two receivers at either end of the spread have neighbours on one side only.
    assert np.abs(np.diff(each[2:-2])).max() < 1.5
    assert np.array_equal(deblended(SHOTS, workers=1).data, result.data)


@pytest.mark.parametrize("offset", [0, 0.3 * PLAN.dt])
def test_threads_within_one_solve_do_not_change_it(offset, monkeypatch):
    monkeypatch.setattr(_threads, "_SAMPLES_PER_THREAD", 1)
    plan = PLAN.replace(times=PLAN.times + offset)
    blended = dbo.blend(SHOTS[:, :7], plan)
    one, three = (dbo.deblend(blended, plan, workers=n, niter=8) for n in (1, 3))
    assert np.array_equal(one.data, three.data) and np.array_equal(one.misfit, three.misfit)


def test_findings_that_were_stored_with_other_keys_open():
    found = deblended(SHOTS[:, :2], niter=2).found
    stored = {name: value for name, value in found._values().items() if name != "moveout"}
    opened = dbo.Findings._of_blocks([stored | {"dense": [1, 0]}, 1], PLAN.nshots)
    assert opened.moveout.tolist() == [0, 0, 0] and np.array_equal(opened.tail[:2], found.tail)


@pytest.mark.parametrize("kind", ["shuffled", "components", "scattered"])
def test_unrelated_receivers_lose_nothing(kind, rng):
    shots = SHOTS[:, rng.permutation(26)[:12]]
    if kind == "components":
        angle = np.linspace(-1, 1, 32, dtype=np.float32)[:, None, None]
        shots = np.stack([SHOTS[:, :4] * x for x in (1, np.sin(angle), -np.cos(angle))], axis=2)
    if kind == "scattered":
        shots = scattered(12, rng)
    shots = shots.reshape(32, 12, 400)
    assert np.array_equal(deblended(shots).data, deblended(shots, receiver_window=1).data)


def test_a_group_ends_where_a_cable_does_and_spans_a_dead_channel(rng):
    shots = np.concatenate([SHOTS[:, :11], scattered(5, rng)], axis=1)
    shots[:, 5] = 0
    result = deblended(shots)
    assert result.found.receiver_window.tolist() == [8] * 11 + [1] * 5
    assert not result.data[:, 5].any()
    alone = deblended(shots, receiver_window=1).data
    assert dbo.snr(shots[:, [4, 6]], result.data[:, [4, 6]]) > dbo.snr(
        shots[:, [4, 6]], alone[:, [4, 6]]
    )


@pytest.mark.parametrize("window", ["auto", 8])
def test_a_dead_channel_is_filled_only_on_request(window):
    shots, live = SHOTS[:, :10] * (np.arange(10) != 3)[:, None], (np.arange(10) != 6)[:, None]
    found = deblended(shots, receiver_window=window, live=live).data
    assert not found[:, 3].any() and found[:, 6].any() == (window == 8)
    assert dbo.snr(shots[:, 2], found[:, 2]) > 10


def test_receivers_of_unlike_gain_are_still_solved_together(rng):
    gains = 10 ** rng.uniform(-3, 3, (12, 1)).astype(np.float32)
    even, uneven = (deblended(SHOTS[:, :12] * g).data / g for g in (1, gains))
    assert dbo.snr(even, uneven) > 60


@pytest.mark.slow
def test_the_solvers_memory_does_not_grow_with_the_receivers():
    def scratch(copies):
        blended = dbo.blend(np.tile(SHOTS[:, :24], (1, copies, 1)), PLAN)
        tracemalloc.start()
        result = dbo.deblend(blended, PLAN, niter=3, workers=1, receiver_window=8)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak - result.data.nbytes

    scratch(1)
    assert scratch(8) < 1.15 * scratch(1)


def test_an_odd_window_is_taken_as_the_next_even_one():
    odd, even = (deblended(SHOTS[:, :8], receiver_window=n, niter=3).data for n in (9, 10))
    assert np.array_equal(odd, even)
