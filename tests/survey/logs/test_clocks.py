"""Times in any columns, in workbooks and in fixed columns."""

import gzip
import zipfile
from datetime import datetime, timedelta
from decimal import Decimal

import numpy as np
import openpyxl
import pytest
from deliveries import log
from hypothesis import given
from hypothesis import strategies as st

from deblendops.survey import logs, read_table

# They pass a minute, midnight, a GPS week and New Year.
FIRST = datetime(2022, 12, 31, 23, 59, 41, 250000)
SECONDS = np.round(np.arange(30) * 1.7 + np.arange(30) % 3 * 0.211, 3)
MOMENTS = [FIRST + timedelta(seconds=s) for s in SECONDS]
GPS_EPOCH = datetime(1980, 1, 6)


def since(epoch, moment):
    return Decimal((moment - epoch) // timedelta(microseconds=1)) / 10**6


def week(moment):
    return "{},{}".format(*divmod(since(GPS_EPOCH, moment), 604800))


DATED = {
    "Date,Time": "%Y-%m-%d,%H:%M:%S.%f",
    "Shot date,Shot time": "%d.%m.%Y,%H:%M:%S.%f",
    "date,time": "%m/%d/%Y,%I:%M:%S.%f %p",
    "date (dd/mm/yy),time": "%d/%m/%y,%H:%M:%S.%f",
    "DATE,TIME": "%d-%b-%Y,%H:%M:%S.%f",
    "yyyymmdd,hhmmss.s": "%Y%m%d,%H%M%S.%f",
    "date,time ": "%Y%m%d,%H%M%S.%f",
    "year,jday,time": "%Y,%j,%H:%M:%S.%f",
    "Yr,Day of Year,Hr,Min,Sec": "%y,%j,%H,%M,%S.%f",
    "year,day,hour,minute,second,microsecond": "%Y,%j,%H,%M,%S,%f",
    "YYYY,MM,DD,hh,mm,ss.sss": "%Y,%m,%d,%H,%M,%S.%f",
    "year,month,day,h,m,s": "%Y,%b,%d,%H,%M,%S.%f",
    "time,usec": "%Y-%m-%d %H:%M:%S,%f",
    "time,time_us": "%Y-%m-%d %H:%M:%S,%f",
    "time,fraction": "%Y-%m-%dT%H:%M:%S,0.%f",
    "time,microseconds,year,hour": "%Y-%m-%dT%H:%M:%S.%f,%f,%Y,%H",
    "time": "%Y:%j:%H:%M:%S.%f",
    "Time": "%Y:%j:%H:%M:%S:%f",
    "timestamp": "%Y%m%d%H%M%S.%f",
    "time_break": "%Y+%j:%H:%M:%S.%f",
    "datetime": "%d/%m/%Y %H:%M:%S.%f",
    "TIME": "%Y%m%dT%H%M%S.%f",
    "date,time,uphole time (ms),day": "%Y-%j,%H:%M:%S.%f,12,%a",
}
OTHERS = {
    "julian day,time": lambda m: f"{m:%j,%H:%M:%S.%f}",
    "time": lambda m: f"{m:%j:%H:%M:%S.%f}",
    "Time": lambda m: f"{m:%H:%M:%S.%f}",
    "TIME": lambda m: f"{m:%H%M%S.%f}",
    "time (hhmmss.s)": lambda m: f"{m:%H%M%S.%f}".lstrip("0"),
    "doy,time": lambda m: f"{m:%j,%H%M%S.%f}",
    "month,day,time": lambda m: f"{m:%m,%d,%H:%M:%S.%f}",
    "time,ms": lambda m: f"{m:%H:%M:%S},{m.microsecond // 1000}",
    "time,msec,usec": lambda m: f"{m:%H:%M:%S},{m.microsecond // 1000},0",
    "GPS week,GPS seconds": week,
    "week,sow": week,
    "gpsWeek,timeOfWeek": week,
    "gps_time": lambda m: week(m).partition(",")[2],
    "date,seconds of day": lambda m: (
        f"{m:%Y-%m-%d},{since(m.replace(hour=0, minute=0, second=0, microsecond=0), m)}"
    ),
    "time_s": lambda m: since(GPS_EPOCH, m) % 86400,
    "jday,seconds": lambda m: f"{m:%j},{since(GPS_EPOCH, m) % 86400}",
    "date,time": lambda m: f"{m:%Y-%m-%d},{since(FIRST, m)}",
    "seconds,nanoseconds": lambda m: f"{int(since(GPS_EPOCH, m))},{1000 * m.microsecond}",
    "time,gps_time": lambda m: f"{m:%Y-%m-%d %H:%M:%S},{since(GPS_EPOCH, m)}",
    "time,ns,shots": lambda m: f"{since(FIRST, m)},1500,{m.second}",
    "time,x\n#,ms,km": lambda m: f"{1000 * since(FIRST, m)},1",
    "time\n[-],[µs]": lambda m: f"{10**6 * since(FIRST, m)}",
    "date,time\n,yyyy-mm-dd,hhmmss.ss": lambda m: f"{m:%Y-%m-%d,%H%M%S.%f}",
}


@pytest.mark.parametrize("heading", DATED)
def test_dates_and_times(heading, tmp_path):
    table = read_table(
        log(tmp_path / "t", f"shot,{heading}", lambda s, m: f"{s},{m:{DATED[heading]}}", MOMENTS)
    )
    assert table.times.tolist() == SECONDS.tolist()
    assert (table.clock, table.origin) == ("date", since(datetime(1900, 1, 1), FIRST))


@pytest.mark.parametrize("heading", OTHERS)
def test_other_clocks(heading, tmp_path):
    table = read_table(
        log(tmp_path / "t", f"shot,{heading}", lambda s, m: f"{s},{OTHERS[heading](m)}", MOMENTS)
    )
    assert table.times.tolist() == SECONDS.tolist()


@given(
    st.datetimes(datetime(1985, 1, 1), datetime(2060, 1, 1)),
    st.sampled_from(
        [name for name in DATED if not set(DATED[name]) & set("/") and "H%M" not in DATED[name]]
    ),
)
def test_any_moment_is_read_to_the_microsecond(tmp_path, first, heading):
    moments = [first + timedelta(seconds=s) for s in SECONDS[:5]]
    table = read_table(
        log(tmp_path / "t", f"shot,{heading}", lambda s, m: f"{s},{m:{DATED[heading]}}", moments)
    )
    assert table.origin == since(datetime(1900, 1, 1), first)
    assert table.times.tolist() == SECONDS[:5].tolist()


def test_plain_seconds_are_not_taken_for_packed_ones(tmp_path):
    for seconds in (
        120000 + 3 * SECONDS,
        120000 + np.add.outer([0, 100, 200], SECONDS[:6]).ravel(),
    ):
        table = read_table(log(tmp_path / "t", "shot,time", lambda s, t: f"{s},{t:.3f}", seconds))
        assert np.allclose(table.times, seconds - 120000)


@pytest.mark.parametrize(
    ("heading", "cell", "hours"),
    [
        ("time", "{}+05:30", 5.5), ("time", "{} UTC-3", -3), ("time", "{} CEST", 2),
        ("Time (UTC+2)", "{}", 2), ("time_utc", "{}", 0), ("time,zone", "{},-0800", -8),
        ("time,timezone", "{},Europe/Oslo", 2), ("time,utc_offset", "{},9", 9),
        ("time\n#,UTC+1", "{}", 1), ("time utc,zone", "{},31N", 0),
    ],
)  # fmt: skip
def test_zones(heading, cell, hours, tmp_path):
    (tmp_path / "t").write_text(f"shot,{heading}\n1,{cell.format('2024-07-01 12:00:00.5')}\n")
    table, utc = (
        read_table(tmp_path / "t"),
        datetime(2024, 7, 1, 12, 0, 0, 500000) - timedelta(hours=hours),
    )
    assert (table.scale, table.origin) == ("UTC", since(datetime(1900, 1, 1), utc))


def test_leap_seconds(tmp_path):
    rows = ["2016-12-31 23:59:59.5", "2016-12-31 23:59:60.5", "2017-01-01 00:00:00.5"]
    for heading, kept, expected in [
        ("time", rows, [0, 1, 2]),
        ("time (UTC)", rows[::2], [0, 2]),
        ("time (GPS)", rows[::2], [0, 1]),
    ]:
        table = read_table(log(tmp_path / "t", f"shot,{heading}", "{},{}".format, kept))
        assert table.times.tolist() == expected
    moments = [
        datetime(1980, 1, 6),
        datetime(1999, 1, 1),
        datetime(2016, 12, 31),
        datetime(2024, 1, 1),
    ]
    assert [logs.leap_seconds(since(datetime(1900, 1, 1), m)) for m in moments] == [0, 13, 17, 18]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("shot,time,delay\n1,0,0.1\n2,2,0.4", "'delay' disagrees"),
        ("shot,time,gps_time\n1,0.5,10.5\n2,2.5,17.5", "'gps_time' disagrees"),
        ("shot,time,ms\n1,0.25,100\n2,2.5,400", "'ms' disagrees"),
        ("shot,time,fraction\n1,0,25\n2,2,400", "'fraction' reaches a second"),
        ("shot,time,hour\n1,10.5,3\n2,2.5,4", "'hour' disagrees"),
        ("shot,minute,second\n1,3,1\n2,4,2", "'minute' needs"),
        ("shot,time,leap_seconds\n1,0.5,18", "looks like a part"),
        ("shot,time,week\n1,10:00:00,2300", "needs the seconds of the week"),
        ("shot,time,month\n1,10:00:00,3\n2,10:00:01,4", "no column gives the day"),
        ("shot,time,day\n1,23:59:59,31\n2,00:00:01,1", "end of a month"),
        ("shot,time,survey day\n1,10:00:00,3\n2,10:00:01,4", "may hold the times' day"),
        ("shot,time,jday\n1,2024-01-01 10:00:00,1\n2,2024-01-01 10:00:01,2", "'jday' disagrees"),
        ("shot,year,jday,time\n1,2023,366,10:00:00", "line 2: year .2023. has no day 366"),
        ("shot,time,tz\n1,10:00:00,Mars", "line 2.*no time zone"),
        ("shot,time\n1,59:31.2", "line 2.*not a date or time"),
        ("shot,time\n#,ticks\n1,5", "row of units"),
        ("shot,time_s\n,ms\n1,5", "row of units"),
        (
            "shot,time\n1," + "7x" * 9000,
            r"'(7x){20}' \(of 18000 characters\) is not a n.{41}$",
        ),
        ("shot,time\n1," + "7" * 200_000, "line 2 is past the limit"),
    ],
)
def test_a_part_of_the_time_is_never_ignored(text, cause, tmp_path):
    (tmp_path / "t").write_text(text)
    with pytest.raises(ValueError, match=cause):
        read_table(tmp_path / "t")


def test_sources_lines_and_numbers_that_restart(tmp_path):
    (tmp_path / "t").write_text("line,sp,time,Gun ID\n8,1,9,A\n7,2,2.5,B\n7,1,0,a\n")
    table = read_table(tmp_path / "t")
    assert [table.lines.tolist(), table.shots.tolist(), table.sources.tolist()] == [
        [7, 7, 8],
        [1, 2, 1],
        list("aba"),
    ]
    (tmp_path / "u").write_text(logs.as_text(table))
    assert all(
        np.array_equal(v, vars(read_table(tmp_path / "u"))[k]) for k, v in vars(table).items()
    )
    (tmp_path / "t").write_text("source,time\n4,0\n5,1\n")
    assert read_table(tmp_path / "t").shots.tolist() == [4, 5]


def test_workbooks(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = "Observer's report"
    sheet = book.create_sheet("Shots")
    for row in (["Line 7"], [], [None, "FFID", "Date", "Time", "x", "Note"]):
        sheet.append(row)
    for i, moment in enumerate(MOMENTS):
        sheet.append([None, i, moment.date(), moment.time(), 1.234 * i, 'a "b",\nc'])
    book.save(tmp_path / "a")
    table = read_table(tmp_path / "a")
    assert table.times.tolist() == SECONDS.tolist() and table.positions[1] == 1.234
    sheet["D9"] = "late"
    book.save(tmp_path / "a")
    with pytest.raises(ValueError, match="sheet 'Shots', line 9: time 'late'"):
        read_table(tmp_path / "a")
    sheet["D9"] = MOMENTS[5].time()
    book.copy_worksheet(sheet)
    book.save(tmp_path / "a")
    with pytest.raises(ValueError, match="both hold shots"):
        read_table(tmp_path / "a")
    (tmp_path / "a").write_bytes((tmp_path / "a").read_bytes()[:900])
    with pytest.raises(ValueError, match="no workbook that can be read"):
        read_table(tmp_path / "a")


def card(fields):
    """Text that ends at the given columns, counted from 1."""
    line = [" "] * 80
    for end, text in fields.items():
        line[end - len(text) : end] = text
    return "".join(line)


def sps_0(shot, moment):
    place = {55: f"{shot}.5", 65: "70.0", 71: "3.0", 80: f"{moment:%j%H%M%S}"}
    return card({1: "S", 8: "LINE A7", 25: str(shot), 28: "1V1", **place})


def sps_21(shot, moment):
    clock = {74: str(int(f"{moment:%j}")), 80: str(int(f"{moment:%H%M%S}"))}
    return card(
        {1: "S", 11: "7.00", 21: f"{shot}.00", 26: "1V1", 55: f"{shot}.5", 65: "70.0", **clock}
    )


def p190(shot, moment):
    fields = {
        6: "L-007",
        18: f"1{shot % 2 + 1}",
        25: str(shot),
        35: "581230.00N",
        46: "0021500.00E",
    }
    fields |= {55: f"{shot}.5", 64: "70.0", 70: "99.0", 79: f"{moment:%j%H%M%S}"}
    return "\n".join([card({1: "V", **fields}), card({1: "S", **fields}), "R   1 431000.0"])


CARDS = {"SPS 0": sps_0, "SPS 2.1": sps_21, "P1/90": p190}


@pytest.mark.parametrize("kind", CARDS)
@pytest.mark.parametrize("headed", [False, True])
def test_fixed_columns(kind, headed, tmp_path):
    codes = ("H1000", "H2000") if kind == "P1/90" else ("H10", "H20")
    heading = f"{codes[0]:32}+1;\n{codes[1]:32}2 US FEET" * headed
    table = read_table(log(tmp_path / "t", heading, CARDS[kind], MOMENTS))
    assert table.shots.tolist() == list(range(101, 131)) and table.clock == "day of year"
    assert table.times.tolist() == np.floor(SECONDS + 0.25).tolist()
    assert table.origin == 365 * 86400 - 19 - 3600 * headed
    assert np.allclose(table.positions[1], np.multiply([102.5, 70], 0.3048 if headed else 1))
    assert len(set(table.lines)) == 1 and (table.sources is None or len(set(table.sources)) == 2)


def test_fixed_columns_with_fractions_or_without_times(tmp_path):
    path = log(tmp_path / "t", "", lambda s, m: CARDS["SPS 2.1"](s, m) + f"{m:.%f}", MOMENTS)
    assert read_table(path).times.tolist() == SECONDS.tolist()
    log(path, "H00 SPS format version", lambda s, m: CARDS["SPS 2.1"](s, m)[:71])
    with pytest.raises(ValueError, match="line 2 has no day and time"):
        read_table(path)


def test_packed_tables_and_the_limit(tmp_path, monkeypatch):
    (tmp_path / "t.gz").write_bytes(
        gzip.compress(b"shot,time\n1,0.5\n" + (b" " * 63 + b"\n") * 2**15)
    )
    assert read_table(tmp_path / "t.gz").origin == 0.5
    with zipfile.ZipFile(tmp_path / "t.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", bytes(2**21))
    (tmp_path / "t").write_bytes(bytes(2**21))
    monkeypatch.setattr(logs._text, "LIMIT", 2**20)
    for name in ("t", "t.gz", "t.xlsx"):
        with pytest.raises(ValueError, match="limit of 1 MiB"):
            read_table(tmp_path / name)
