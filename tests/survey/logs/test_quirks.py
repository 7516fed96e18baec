"""Spreadsheets' counts of days, summer time, and what SPS files allow."""

import csv
import io
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest
from deliveries import log
from hypothesis import given
from hypothesis import strategies as st

from deblendops.survey import logs, read_table

SECONDS = np.round(np.arange(30) * 7.3 + np.arange(30) % 4 * 0.317, 3)
FIRST = datetime(2023, 12, 31, 23, 58, 41)


def moments(first=FIRST):
    return [first + timedelta(seconds=s) for s in SECONDS]


def days(moment):
    return (moment - datetime(1899, 12, 30)) / timedelta(days=1)


def assert_exact(table, first=FIRST):
    assert table.times == pytest.approx(SECONDS, abs=1e-4)
    assert first is None or float(table.origin) == (first - datetime(1900, 1, 1)).total_seconds()


def test_serial_dates(tmp_path):
    path = tmp_path / "t"
    assert_exact(read_table(log(path, "shot,time", lambda s, m: f"{s},{days(m):.11f}", moments())))
    apart = log(
        path, "shot,date,time", lambda s, m: f"{s},{int(days(m))},{m:%H:%M:%S.%f}", moments()
    )
    assert_exact(read_table(apart))
    with pytest.raises(ValueError, match="serial date, which is rounded to 0.864 s"):
        read_table(log(path, "shot,time", lambda s, m: f"{s},{days(m):.5f}", moments()))
    seconds = read_table(log(path, "shot,time", lambda s, t: f"{s},{45291 + t}", SECONDS))
    assert seconds.origin == 45291 and seconds.clock == logs.NUMBER


def workbook(path, heading, values, shown_as, **cells):
    book = openpyxl.Workbook()
    book.active.append(["Shot", heading])
    for i, value in enumerate(values):
        book.active.append([i + 1, value])
        book.active.cell(i + 2, 2).number_format = shown_as
    for place, value in cells.items():
        book.active[place] = value
    book.save(path)
    return path


def test_cells_of_time_and_of_duration(tmp_path):
    counted = [days(m) - int(days(FIRST)) for m in moments()]
    table = read_table(workbook(tmp_path / "a", "Time", counted, "hh:mm:ss.000"))
    assert_exact(table, None)
    assert table.origin == 86321
    for heading in ("Time (hh:mm:ss)", "Time (ms)"):
        table = read_table(
            workbook(tmp_path / "a", heading, (SECONDS + 5) / 86400, "[h]:mm:ss.000")
        )
        assert_exact(table, None)
        assert table.origin == 5


def test_tables_past_the_limits_are_refused(tmp_path, monkeypatch):
    with pytest.raises(ValueError, match="past the limit.*stray cell"):
        read_table(workbook(tmp_path / "a", "Time", SECONDS, "0.000", ZZ900000="x"))
    monkeypatch.setattr(logs._text, "_MOST_ROWS", 500)
    with pytest.raises(ValueError, match="limit of 500 rows"):
        read_table(log(tmp_path / "t", "shot,time", "{},{}".format, range(2000)))


def local(path, heading, first, order=slice(None)):
    zone = ZoneInfo("America/Chicago")
    rows = [
        f"{i},{m.replace(tzinfo=UTC).astimezone(zone):%Y-%m-%d %H:%M:%S.%f}"
        for i, m in enumerate(moments(first))
    ]
    path.write_text("\n".join([heading, *np.array(rows)[order]]))
    return path


@pytest.mark.parametrize("hour", [5, 6, 7])  # into the first pass, on to the second, and out of it
def test_the_repeated_hour_is_told_by_the_order_of_the_shots(hour, tmp_path, rng):
    first = datetime(2023, 11, 5, hour, 58, 41)
    path = local(tmp_path / "t", "shot,time (America/Chicago)", first, rng.permutation(30))
    assert_exact(read_table(path), first)


@pytest.mark.parametrize(
    ("heading", "first"),
    [
        ("shot,time (America/Chicago)", datetime(2023, 11, 5, 6, 20)),
        ("shot,time", datetime(2023, 11, 5, 6, 58, 41)),
        ("shot,time (CDT)", datetime(2023, 11, 5, 6, 58, 41)),
        ("shot,time", datetime(2023, 3, 12, 7, 58, 41)),
    ],
)
def test_summer_time_that_cannot_be_settled_is_refused(heading, first, tmp_path):
    with pytest.raises(ValueError, match="summer time"):
        read_table(local(tmp_path / "t", heading, first))


def sps(path, points, headers=(), indices=(1,) * 30):
    rows = [
        f"S{7:10.2f}{point:10.2f}  {index}G1{'':20}{100.0 * i:9.1f}{0:10.1f}{0:6.1f}"
        f"{(m - datetime(2022, 12, 31)).days:3}{m:%H%M%S.%f}"
        for i, (point, index, m) in enumerate(zip(points, indices, moments(), strict=True))
    ]
    path.write_text("\n".join([*(f"{key:32}{value}" for key, value in headers), *rows]))
    return path


def test_sps_half_points_reshoots_and_days_past_new_year(tmp_path):
    points = np.r_[10 + np.arange(29) / 2, 12.5]
    table = read_table(sps(tmp_path / "t", points, indices=[1] * 29 + [2]))
    order = np.argsort(table.times)
    assert table.shots[order].tolist() == [*points[:5], 112.5, *points[6:]]
    assert table.times[order] == pytest.approx(SECONDS) and "112.5 is the earlier" in table.notes[0]


@pytest.mark.parametrize(
    ("headers", "metres"),
    [
        ({"H20 Description of grid units": "US survey feet;"}, 1200 / 3937),
        ({"H20 Description of grid units": "Yards;"}, 0.9144),
        ({"H20 Description of grid units": "links;", "H201Factor to metre": "0.201168;"}, 0.201168),
        ({"H20 Description of grid units": "feet;", "H201Factor to metre": "1.0;"}, None),
    ],
)
def test_sps_units(headers, metres, tmp_path):
    path = sps(tmp_path / "t", range(30), headers.items())
    if metres is None:
        with pytest.raises(ValueError, match="contradicts its factor"):
            read_table(path)
    else:
        assert read_table(path).positions[1, 0] == pytest.approx(100 * metres)


def test_p190_units(tmp_path):
    rows = [
        f"SL7{'':16}{i:6}{'':21}{100.0 * i:9.1f}{0:9.1f}{30:6.1f}069{120000 + i}" for i in range(9)
    ]
    (tmp_path / "t").write_text(
        "\n".join([f"{'H2000GRID UNITS':32}1{'FT':24}0.304799710000", *rows])
    )
    assert read_table(tmp_path / "t").positions[1, 0] == pytest.approx(30.479971)


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("OGP,OGP P1,1,1.1,1,2024:03:10,08:00:00,a,b\nS1,0,L7,7,101", "P1/11"),
        (f"H00 SPS format\nR{7:10.2f}{1:10.2f}  1G1{'':20}{5e5:9.1f}{6e6:10.1f}", "receiver file"),
        (f"X{'T1':6}{9:8}11{7:10.2f}{1:10.2f}1{1:5}{9:5}1{8:10.2f}{1:10.2f}{9:10.2f}1", "relation"),
    ],
)
def test_other_kinds_of_file_are_named(text, kind, tmp_path):
    (tmp_path / "t").write_text(text)
    with pytest.raises(ValueError, match=kind):
        read_table(tmp_path / "t")


@given(st.from_regex(r"[-=+@][a-z(1-9)]{1,6}", fullmatch=True))
def test_a_label_stays_text_and_reads_back(tmp_path_factory, label):
    path = tmp_path_factory.mktemp("labels") / "t"
    path.write_text(f"shot,time,line\n1,0,{label}\n2,1,b")
    path.write_text(text := logs.as_text(read_table(path)))
    assert list(csv.reader(io.StringIO(text)))[1][2] == "'" + label
    assert read_table(path).lines.tolist() == [label, "b"]


@pytest.mark.parametrize("along", [False, True])
def test_a_day_of_many_fleets_is_no_change_of_summer_time(along, tmp_path, rng):
    """Their lines run along their tracks, or across them."""
    fleet, sweep = np.divmod(np.arange(20 * 1200), 1200)
    seconds = np.cumsum(rng.uniform(30, 90, (20, 1200)), axis=1).ravel().round(3)
    track, step = 30 * fleet + sweep // 40, sweep % 40
    lines, points = (track, step) if along else (step, track)
    rows = (
        f"{line},{point},{FIRST + timedelta(seconds=time + 79)}"
        for line, point, time in zip(lines, points, seconds, strict=True)
    )
    (tmp_path / "t").write_text("\n".join(["line,shot,time", *rows]))
    assert np.ptp(read_table(tmp_path / "t").times) == pytest.approx(np.ptp(seconds))


def test_guns_share_numbers_unless_they_fire_together(tmp_path):
    (tmp_path / "t").write_text("shot,gun,time\n1,1,0\n1,2,2\n2,1,4\n2,2,6")
    table = read_table(tmp_path / "t")
    assert (table.sources.tolist(), table.times.tolist()) == ([1, 1, 2, 2], [0, 4, 2, 6])
    (tmp_path / "t").write_text("shot,gun,time\n1,1,0\n1,2,0\n2,1,4\n2,2,4")
    assert read_table(tmp_path / "t").times.tolist() == [0, 4]


@pytest.mark.parametrize(
    ("version", "start", "point"),
    [
        ("SPS 2.1;", f"S{'5001':10}{101:10.2f}  1", 101),
        ("SPS2.1;", f"S{'L7':10}{12345:10}   ", 12345),
        ("SPS001;", f"S{'5001       12345':16}{'6':8}1", 6),
        ("SPS001;", f"S{7:10.2f}{101:10.2f}  1", 101),  # which that revision cannot read
    ],
)
def test_sps_follows_its_revision(version, start, point, tmp_path):
    card = f"{start:46}{5e5:9.1f}{6e6:10.1f}{0:6.1f}069120000"
    (tmp_path / "t").write_text(f"{'H00 SPS format version num.':32}{version}\n{card}")
    assert read_table(tmp_path / "t").shots.tolist() == [point]


@pytest.mark.parametrize("lost", [",", "NaN,NaN", "#N/A,7", "-,-"])
@pytest.mark.parametrize("row", [0, 3])
def test_a_lost_fix_is_put_in_line(lost, row, tmp_path):
    rows = [f"{i},{2 * i},{i // 5},{12.5 * (i % 5)},{50 * (i // 5)}" for i in range(10)]
    rows[row] = f"{row},{2 * row},0,{lost}"
    (tmp_path / "t").write_text("\n".join(["shot,time,line,x,y", *rows]))
    table = read_table(tmp_path / "t")
    assert table.positions[row].tolist() == [12.5 * row, 0] and f"line {row + 2}" in table.notes[0]


def test_totals_are_no_rows_but_a_company_may_have_that_name(tmp_path):
    (tmp_path / "s").write_text("net,station,lat,lon\nXX,1,58,2\nXX,SUM,59,2\nTotal,1,117,4")
    assert [one.name for one in logs.read_stations(tmp_path / "s")] == ["1", "SUM"]
    (tmp_path / "t").write_text("client,shot,time\nTotal,1,0\nTotal,2,3\nSum,3,3")
    assert read_table(tmp_path / "t").shots.tolist() == [1, 2]
