"""Another crew's shots, whose firing times nobody logged."""

import json
import warnings

import numpy as np
import pytest
from support import DT, read_segy, write_segy, write_table

import deblendops as dbo
from deblendops import survey, synthetic
from deblendops.deblending._options import Options
from deblendops.deblending._records import Recorded
from deblendops.deblending._spread import Spread
from deblendops.deblending.crews import _rhythm, _search
from deblendops.deblending.geometry import arrange_without_data

SHOTS, PLAN = synthetic.streamer_survey(shots=100, nt=1250, interval=6.0, dither=0.05)
CLEAN = dbo.blend(SHOTS, PLAN)
THEIRS, TIMES = synthetic.other_crew(CLEAN)


def wander(crew, times):
    """In samples: how the errors of the found times jump from one shot to the next."""
    lags = crew.times[:, None] - times
    errors = lags[np.arange(len(lags)), np.abs(lags - 2).argmin(axis=1)]
    return np.abs(np.diff(errors, 2)) / DT


@pytest.mark.parametrize(
    ("interval", "dither", "level"), [(7.3, 0.15, -20), (10.1, 0.8, -5), (4.7, 0.1, -35)]
)
def test_a_vessel_is_found_and_removed(interval, dither, level):
    theirs, times = synthetic.other_crew(CLEAN, interval=interval, dither=dither, level=level)
    result = dbo.deblend(CLEAN + theirs, PLAN)
    (crew,) = result.found.crews
    assert crew.period == pytest.approx(interval, abs=0.03) and len(crew.times) >= len(times) - 2
    assert np.median(wander(crew, times)) < 0.2
    assert crew.level == pytest.approx(
        20 * np.log10(theirs.std() / CLEAN.std() * (interval / 6) ** 0.5), abs=2
    )
    before = dbo.local_snr(SHOTS, dbo.pseudo_deblend(CLEAN + theirs, PLAN))
    assert dbo.local_snr(SHOTS, result.data) > max(before + 10, 30)


@pytest.mark.parametrize("crew", [False, True])
def test_an_alarm_on_a_part_of_the_shots_stands_only_with_a_vessel_there(crew, monkeypatch):
    monkeypatch.setattr(_search, "_SMALL", 45 * PLAN.nt)
    monkeypatch.setattr(_search, "_SMALL_PART", 0.5)
    monkeypatch.setattr(_rhythm, "_MARGIN", 1e-6)  # so that any records raise the alarm
    spread = Spread.of(Recorded((CLEAN + crew * THEIRS)[:, None], None))
    search = _search.CrewSearch(spread, PLAN, arrange_without_data(PLAN), Options(), 1)
    assert (search.under_our_shots(np.zeros(1)).max() > 1) == crew


@pytest.mark.slow
def test_two_vessels_of_which_one_comes_and_goes():
    second = synthetic.other_crew(CLEAN, interval=9.4, distance=1500, seed=4)[0]
    second[:, :30_000] = second[:, 110_000:] = 0
    result = dbo.deblend(CLEAN + THEIRS + second, PLAN)
    first, visitor = sorted(result.found.crews, key=lambda crew: crew.period)
    assert (first.period, visitor.period) == pytest.approx((7.3, 9.4), abs=0.03)
    assert visitor.times[[0, -1]] == pytest.approx([120, 440], abs=2 * 9.4 + 1)
    assert dbo.local_snr(SHOTS, result.data) > 30


def test_records_without_a_crew_and_with_the_search_off_stay_as_they_are():
    np.testing.assert_array_equal(dbo.deblend(CLEAN, PLAN).data, SHOTS)
    with warnings.catch_warnings(action="ignore"):
        assert not dbo.deblend(
            CLEAN + THEIRS, PLAN, interference=False, niter=4, tail=0
        ).found.crews


def test_the_echo_of_our_own_shots_is_no_crew():
    long, plan = synthetic.streamer_survey(shots=100, nt=2250, interval=5.0, dither=0.1)
    assert not dbo.deblend(dbo.blend(long, plan), plan.replace(nt=1200)).found.crews


@pytest.mark.slow
def test_a_crew_under_a_carpet():
    shots, plan = synthetic.carpet_survey(lines=16, points=48, coda=True)
    records = dbo.blend(shots, plan)
    records += synthetic.other_crew(records, level=-30)[0]
    result, plain = (dbo.deblend(records, plan, interference=x) for x in (True, False))
    assert [round(crew.period, 1) for crew in result.found.crews] == [7.3]
    assert dbo.local_snr(shots, result.data) > dbo.local_snr(shots, plain.data) + 1
    assert (
        abs(dbo.assess(records, plan, result.data).expected_snr - dbo.snr(shots, result.data)) < 5
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("nt", "interval", "level", "least"),
    [(700, 7.3, -10, 40), (700, 9.1, -30, 40), (1250, 9.1, -10, 40), (600, 11.0, -20, 30)],
)
def test_a_vessel_that_was_there_before_us_and_fires_in_the_gaps(nt, interval, level, least):
    """In the last case two shots in three begin in a gap, and the records have 26.6 dB."""
    longer = np.pad(CLEAN, ((0, 0), (2900, 3000)))
    theirs = synthetic.other_crew(longer, interval=interval, level=level, seed=1)[0][:, 2900:-3000]
    plan = PLAN.replace(nt=nt)
    live = plan.fold() > 0
    records = (CLEAN + theirs)[:, : plan.nsamples] * live
    result = dbo.deblend(records, plan, live=live)
    (crew,) = result.found.crews
    true = dbo.snr(SHOTS[:, :nt], result.data)
    assert crew.period == pytest.approx(interval, abs=0.02)
    assert dbo.snr(SHOTS[5:, :nt], result.data[5:]) > least  # its first shots may be left in
    assert -7 < dbo.assess(records, plan, result.data, live=live).expected_snr - true < 5


def test_assess_counts_a_crew_that_was_left_in():
    left_in = dbo.pseudo_deblend(CLEAN + THEIRS, PLAN)
    expected = dbo.assess(CLEAN + THEIRS, PLAN, left_in).expected_snr
    assert expected == pytest.approx(dbo.snr(SHOTS, left_in), abs=1)


@pytest.mark.slow
@pytest.mark.parametrize("nt", [1250, 700], ids=["short gaps", "long gaps"])
def test_cut_traces_with_gaps(nt, tmp_path):
    records = np.stack([CLEAN, 0.5 * CLEAN], axis=1)
    theirs, times = synthetic.other_crew(records)
    cut = dbo.pseudo_deblend(records + theirs, PLAN)[..., :nt]
    paths = {name: tmp_path / name for name in ("json", "report", "difference")}
    source, table = write_segy(tmp_path / "in", cut), write_table(tmp_path / "t.csv", PLAN.times)
    survey.deblend_file(source, tmp_path / "out", times=table, **paths)
    found, removed = (read_segy(tmp_path / n)[0].reshape(cut.shape) for n in ("out", "difference"))
    truth = np.stack([SHOTS, 0.5 * SHOTS], axis=1)[..., :nt]
    assert dbo.snr(truth, found) > dbo.snr(truth, cut) + 10 and dbo.snr(cut - truth, removed) > 10
    (crew,) = json.loads(paths["json"].read_text())["other_crews"]
    assert crew["period"] == pytest.approx(7.3, abs=0.03)
    lags = np.subtract.outer(crew["times"], times)
    assert np.ptp(np.quantile(lags[np.abs(lags - 2) < 3], [0.2, 0.8])) < 0.5  # on the log's clock
    assert "shots every 7.3" in paths["report"].read_text()


def along_a_spread(delays, gains):
    """Our shots are alike on all receivers. The other vessel's come so many seconds later."""
    theirs = [
        gain * np.pad(THEIRS, ((0, 0), (round(delay / DT), 0)))[:, : CLEAN.shape[1]]
        for delay, gain in zip(delays, gains, strict=True)
    ]
    return CLEAN[:, None] + np.stack(theirs, axis=1)


@pytest.mark.slow
def test_a_vessel_that_only_one_receiver_in_twelve_hears():
    records = along_a_spread(np.zeros(12), np.eye(12)[5])
    result = dbo.deblend(records, PLAN)
    assert [round(crew.period, 1) for crew in result.found.crews] == [7.3]
    assert dbo.local_snr(SHOTS, result.data[:, 5]) > 30
    assert dbo.local_snr(SHOTS, result.data[:, 0]) > 38


@pytest.mark.slow
@pytest.mark.parametrize("on_file", [False, True])
def test_arrivals_that_take_longer_than_a_trace_to_cross_the_spread(on_file, tmp_path):
    """The receivers that hear the vessel first and last are not those that hear it best."""
    records = along_a_spread([0, 1, 2, 3, 4, 5, 6, 7], [0.3, 1, 1, 1, 1, 1, 1, 0.3])
    if on_file:
        source = write_segy(tmp_path / "in", dbo.pseudo_deblend(records, PLAN))
        table = write_table(tmp_path / "t.csv", PLAN.times)
        survey.deblend_file(source, tmp_path / "out", times=table)
        found = read_segy(tmp_path / "out")[0].reshape(len(SHOTS), 8, -1)
    else:
        found = dbo.deblend(records, PLAN).data
    assert min(dbo.local_snr(SHOTS, found[:, at]) for at in range(8)) > 30


@pytest.mark.slow
def test_a_vessel_too_weak_for_any_one_receiver_shows_in_their_sum():
    noise = 0.03 * CLEAN.std() * np.random.default_rng(0).standard_normal((1, 8, CLEAN.shape[1]))
    records = (along_a_spread(np.zeros(8), np.full(8, 0.25)) + noise).astype("f4")
    assert not dbo.deblend(records[:, 0], PLAN, niter=4).found.crews
    (crew,) = dbo.deblend(records, PLAN, niter=4).found.crews
    assert crew.period == pytest.approx(7.3, abs=0.03)
