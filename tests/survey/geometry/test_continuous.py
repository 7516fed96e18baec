"""Records that run on while the shots are fired."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from deliveries import FLDR, GX, MOMENTS, START, TRACF, deblend, head, log, stamp, trace
from scipy import fft
from small_survey import CUBE, GOOD, NT, RECEIVERS, RECORD, SHOTS, STARTS, score
from support import DT, write_table

import deblendops as dbo

LEAD = 5  # seconds before the first shot
LONG = np.pad(RECORD, ((0, 0), (250 * LEAD, 3000)))
BEGIN = START - timedelta(seconds=LEAD)


def sliced(
    path, size, *, step=None, keep=lambda n, r: True, fields=lambda n, r: {}, basis=4, begin=BEGIN
):
    starts = range(0, LONG.shape[1], step or size)
    parts = [
        trace(
            LONG[r, start : start + size],
            {
                FLDR: 101 + n,
                TRACF: 1 + r,
                **stamp(begin + timedelta(seconds=start * DT), basis),
                **fields(n, r),
            },
        )
        for n, start in enumerate(starts)
        for r in range(RECEIVERS)
        if keep(n, r)
    ]
    path.write_bytes(head(min(size, LONG.shape[1])) + b"".join(parts))
    return path


def iso(tmp_path, heading="time", shift=0):
    moments = [moment + timedelta(seconds=shift) for moment in MOMENTS]
    return log(
        tmp_path / "t.csv", f"shot,{heading}", lambda s, m: f"{s},{m:%Y-%m-%d %H:%M:%S.%f}", moments
    )


def after(epoch, leap=0):
    return lambda s, m: f"{s},{(m - epoch).total_seconds() + leap:.3f}"


CLOCKS = {
    "time": lambda s, m: f"{s},{m.isoformat()}Z",
    "Time (UTC-3)": lambda s, m: f"{s},{m - timedelta(hours=3):%Y-%m-%d %H:%M:%S.%f}",
    "time (GPS)": lambda s, m: f"{s},{m + timedelta(seconds=18):%Y-%m-%d %H:%M:%S.%f}",
    "gps_time": after(datetime(1980, 1, 6), 18),
    "Time": after(datetime(1970, 1, 1)),
    "TIME": after(BEGIN),
    "week,tow": lambda s, m: "{},{},{:.3f}".format(
        s, *map(abs, divmod((m - datetime(1980, 1, 6)).total_seconds() + 18, 604800))
    ),
    "jday,time": lambda s, m: f"{s},{m:%j,%H:%M:%S.%f}",
    "clock": lambda s, m: f"{s},{m:%H:%M:%S.%f}",
}


@pytest.mark.parametrize("heading", CLOCKS)
def test_every_clock_is_tied_to_the_start_in_the_headers(heading, tmp_path):
    table = log(tmp_path / "t.csv", f"shot,{heading}", CLOCKS[heading])
    found, headers, _ = deblend(sliced(tmp_path / "in", 10**6), table, nt=NT)
    assert score(found) > GOOD
    assert [headers[-1][key] for key in (1, 9, 13, 115)] == [160, 140, 4, NT]
    if heading != "TIME":
        assert {key: headers[-1][key] for key in stamp(START)} == stamp(MOMENTS[-1])


def test_headers_in_gps_time(tmp_path):
    source = sliced(tmp_path / "in", 2500, basis=5, begin=BEGIN + timedelta(seconds=18))
    assert score(deblend(source, iso(tmp_path, "time_utc"), nt=NT)[0]) > GOOD


SLICES = {
    "a short last one": {"size": 1500},
    "numbered like the shots": {"size": 250},
    "as long as a shot": {"size": NT - 70},
    "no whole seconds": {"size": 1024},
    "a shared sample": {"size": 1001, "step": 1000},
    "overlapping": {"size": 1500, "step": 1000},
    "a gap before the shots": {"size": 500, "keep": lambda n, r: n != 1},
    "a late start": {"size": 500, "keep": lambda n, r: n >= r % 3},
    "channels that run on": {"size": 1000, "fields": lambda n, r: {TRACF: 4 * n + r}},
    "only coordinates": {"size": 1000, "fields": lambda n, r: {TRACF: 1, GX: 30 * r}},
}


@pytest.mark.parametrize("kind", SLICES)
@pytest.mark.slow
def test_slices(kind, tmp_path):
    drawn = {"report": tmp_path / "r"} if kind in ("overlapping", "a late start") else {}
    found = deblend(sliced(tmp_path / "in", **SLICES[kind]), iso(tmp_path), nt=NT, **drawn)[0]
    assert score(found) > GOOD


def test_gaps_among_the_shots(tmp_path):
    source = sliced(tmp_path / "in", 750, keep=lambda n, r: (n, r) != (4, 2))
    found, headers, said = deblend(source, iso(tmp_path), nt=NT)
    early, late = 3000 - 250 * LEAD - STARTS, 3750 - 250 * LEAD - STARTS
    lost, partly = (early <= 0) & (late >= NT), (early < NT) & (late > 0)
    cells = np.array([(h[FLDR] - 101, h[TRACF] - 1) for h in headers]).T
    assert len(found) == CUBE[..., 0].size - lost.sum() and not np.any(
        lost[cells[0]] & (cells[1] == 2)
    )
    assert (
        f"{partly.sum() - lost.sum()} trace(s) run into a gap" in said
        and f"{lost.sum()} that were not" in said
    )
    whole = ~partly[cells[0]] | (cells[1] != 2)
    assert score(found[whole], CUBE[*cells][whole]) > GOOD - 3


def test_a_recorder_that_samples_between_the_others(tmp_path):
    """Revision 2 holds the fraction of the second in an extra trace header."""
    late = np.array([0, 0.4, 0, 1.75])
    turns = np.exp(2j * np.pi * fft.rfftfreq(LONG.shape[1]) * late[:, None])
    record = fft.irfft(fft.rfft(LONG) * turns, LONG.shape[1])
    extra = [bytes(140) + round(4e6 * n).to_bytes(4, "big") + bytes(88) + b"SEG00001" for n in late]
    parts = [trace(record[r], {TRACF: r, **stamp(BEGIN)}, extension=extra[r]) for r in range(4)]
    (tmp_path / "in").write_bytes(
        head(record.shape[1], 5, {3501: ("B", 2), 3507: ("i", 1)}) + b"".join(parts)
    )
    found, _, said = deblend(tmp_path / "in", iso(tmp_path), nt=NT)
    assert score(found) > GOOD - 1 and "extra trace headers are left out" in said


def test_days_of_record_are_not_held(tmp_path):
    """Only what the shots touch is read, so a small limit is enough."""
    record, begin = np.pad(LONG, ((0, 0), (10**6, 10**6))), BEGIN - timedelta(seconds=4000)
    parts = [trace(record[r], {TRACF: r, **stamp(begin)}) for r in range(RECEIVERS)]
    (tmp_path / "in").write_bytes(head(record.shape[1]) + b"".join(parts))
    assert score(deblend(tmp_path / "in", iso(tmp_path), nt=NT, max_memory="4M")[0]) > GOOD
    with pytest.raises(ValueError, match="3600 s earlier, as in another zone"):
        deblend(tmp_path / "in", iso(tmp_path, shift=3600), nt=NT)
    with pytest.raises(ValueError, match="18 s earlier, as GPS time and UTC differ"):
        deblend(tmp_path / "in", iso(tmp_path, shift=18), nt=NT)


def test_nodes_in_files_of_their_own(tmp_path):
    (tmp_path / "nodes").mkdir()
    for r in range(RECEIVERS):
        own = trace(
            LONG[r, 250 * r :], {FLDR: 101 + r, TRACF: 1, **stamp(BEGIN + timedelta(seconds=r))}
        )
        (tmp_path / "nodes" / f"n{r}.sgy").write_bytes(head(LONG.shape[1] - 250 * r) + own)
    found, headers, said = deblend(tmp_path / "nodes", iso(tmp_path), nt=NT)
    assert score(found, CUBE.swapaxes(0, 1)) > GOOD and "identified by their files" in said
    assert [headers[SHOTS + 2][key] for key in (1, 5, FLDR)] == [SHOTS + 3, 3, 103]


def test_the_direct_method_and_the_tables_positions(tmp_path):
    shots, plan = dbo.synthetic.grouped_survey(shots=96, group=2, receivers=1, nt=NT, max_delay=0.4)
    times = plan.times + 4 * plan.records + 1
    record = np.pad(dbo.blend(shots, dbo.Acquisition(times, DT, NT))[0, 0], (0, 2500))
    parts = [
        trace(record[i : i + 2500], {71: -10, **stamp(START + timedelta(seconds=i * DT))})
        for i in range(0, len(record), 2500)
    ]
    (tmp_path / "in").write_bytes(head(2500) + b"".join(parts))
    table = write_table(tmp_path / "t.csv", times, x=plan.positions)
    found, headers, _ = deblend(tmp_path / "in", table, nt=NT, method="direct", velocity=2000)
    assert score(found, shots) > 30 and headers[7][73] == round(10 * plan.positions[7])


def test_what_cannot_be_placed_is_refused(tmp_path):
    source = sliced(tmp_path / "in", 1000)
    seconds = log(tmp_path / "s.csv", "shot,time", lambda s, m: f"{s},{m:%Y-%m-%d %H:%M:%S}")
    cases = {
        "no shot .* falls within.*starts at 2023-12-30 23:59:42": (iso(tmp_path, shift=7200), NT),
        "holds whole seconds": (seconds, NT),
        "give --times": (None, NT),
        "with --nt": (write_table(tmp_path / "n.csv", STARTS * DT, first=1), None),
        "run on far beyond": (write_table(tmp_path / "m.csv", STARTS * 4.0), NT),
    }
    for cause, (table, nt) in cases.items():
        with pytest.raises(ValueError, match=cause):
            deblend(source, table, nt=nt)
    with pytest.raises(ValueError, match="cover the same time.*--receiver-key"):
        deblend(sliced(source, 1000, fields=lambda n, r: {TRACF: r // 2}), iso(tmp_path), nt=NT)
