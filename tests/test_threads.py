import multiprocessing
import threading
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from deblendops import _checks
from deblendops._threads import run_all, share, tapered


def meeting(count):
    """Returns only if so many jobs run at once."""
    barrier = threading.Barrier(count, timeout=30)
    return sorted(run_all(lambda _: barrier.wait(), range(count), count))


@pytest.mark.parametrize("workers", [1, 2, 5])
def test_answers_come_in_order_however_calls_are_nested(workers):
    found = run_all(lambda i: run_all(lambda j: (i, j), range(i), workers), range(9), workers)
    assert found == [[(i, j) for j in range(i)] for i in range(9)]
    assert meeting(workers) == list(range(workers))


@pytest.mark.parametrize("in_caller", [True, False])
def test_an_error_is_raised_once_the_running_jobs_have_ended(in_caller):
    caller, barrier, ended = threading.get_ident(), threading.Barrier(2, timeout=30), []

    def job(number):
        if number < 2:
            barrier.wait()
            if (threading.get_ident() == caller) == in_caller:
                raise KeyError(number)
        threading.Event().wait(0.05)
        ended.append(number)

    with pytest.raises(KeyError):
        run_all(job, range(500), 2)
    assert 1 <= len(ended) < 100


def test_warnings_of_all_threads_are_collected():
    barrier = threading.Barrier(3, timeout=30)
    with _checks.collected_warnings() as notes:
        run_all(lambda _: _checks.warn(str(barrier.wait())), range(3), 3)
    assert sorted(map(str, notes)) == ["0", "1", "2"]


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_process_has_threads_of_its_own():
    meeting(2)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(meeting, [2]).get(60) == [0, 1]


@given(st.integers(1, 500), st.integers(1, 60), st.integers(1, 9))
def test_tapered_blocks_cover_all_once_and_none_is_under_the_unit(size, step, unit):
    parts = [range(size)[part] for part in tapered(size, step, unit)]
    assert [i for part in parts for i in part] == list(range(size))
    assert all(len(part) % unit == 0 and len(part) <= max(step, unit) for part in parts[:-1])
    assert min(unit, size) <= len(parts[-1]) < 2 * unit


def test_the_last_job_is_lent_the_threads_that_have_run_idle():
    started, large = threading.Barrier(3, timeout=30), 2**30

    def job(last):
        started.wait()
        before = share(1, large)
        started.wait()
        deadline = time.monotonic() + 30
        while last and share(1, large) < 3 and time.monotonic() < deadline:
            time.sleep(0.001)
        return before, share(2, large), share(2, 1000)

    found = run_all(job, [False, False, True], 3)
    assert [before for before, *_ in found] == [1, 1, 1] and found[2] == (1, 6, 1)
    assert share(2, large) == 2
