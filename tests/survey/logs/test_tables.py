from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from deblendops.survey import read_table

TIMES = [0.0, 1.234567, 2.5]
CLEAN = "shot,time\n7,0\n8,1.234567\n9,2.5\n"
SAME = {
    "semicolons, decimal commas": "Shot;Time\n7;0\n8;1,234567\n9;2,5\n",
    "tabs, any order": "TIME_S\tFFID\n2.5\t9\n0\t7\n1.234567\t8\n",
    "spaces": "  shot   time (s)\n 7  0\n 8 1.234567\n 9   2.5\n",
    "aligned words": "Shot number   Firing time\n7     0\n8     1.234567\n9     2.5\n",
    "milliseconds": "ffid,time_ms\n7,0\n8,1234.567\n9,2500\n",
    "thousands": 'shot,Time [ms]\n7,0\n8,"1,234.567"\n9,"2,500"\n',
    "a row of units": "shot,time\n,ms\n7,0\n8,1234.567\n9,2500\n",
    "titles and comments": "Shot time log\n\n# vessel A\n"
        "shot,time\n7,0 # first\n\n,\n8,1.234567\n9,2.5",
    "commented headings": "# shot time\n7 0\n8 1.234567\n9 2.5\n",
    "extra columns": 'depth,shot,note,time\n5,7,"a, b",0\n5,8,,1.234567\n5,9.0,é,2.5,,\n',
    "a line break in a cell": 'shot,note,time\n7,"gun 2\nlate",0\n8,,1.234567\n9,"",2.5\n',
    "exponents": "shot,time\n7.000E+00,0\n8.000E+00,1.234567E+00\n9.000E+00,25E-1\n",
    "no headings": "7 0\n8 1.234567\n9 2.5\n",
    "old Mac, repeats": "shot,time\r7,0\r8,1.234567\rshot,time\r8,1.234567\r9,2.5\r",
    "GPS": "shot,time\n7,1400000000.000001\n8,1400000001.234568\n9,1400000002.500001\n",
    "ISO": "shot,time\n7,2024-02-29T23:59:59Z\n"
        "8,2024-03-01T00:00:00.234567Z\n9,2024-03-01T01:00:01.5+01:00\n",
    "ISO with spaces": "shot time\n7 2024-01-01 10:00:00\n"
        "8 2024-01-01 10:00:01.234567\n9 2024-01-01 10:00:02.5\n",
    "date and time": "shot date time\n7 2024-01-01 23:59:59\n"
        "8 2024-01-02 00:00:00.234567\n9 2024-01-02 00:00:01.5\n",
}  # fmt: skip


@pytest.mark.parametrize("name", SAME)
def test_every_form_gives_the_clean_table(name, tmp_path):
    (tmp_path / "t").write_bytes(SAME[name].encode())
    table = read_table(tmp_path / "t")
    assert table.shots.tolist() == [7, 8, 9] and table.times.tolist() == TIMES


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"]
)
def test_encodings(encoding, tmp_path):
    text = "shot;time;vessel;x (km);y\r\n1;0;Å;1,5;2\r\n2;1,5;Ø;-2;3\r\n3;2;Å;0;4\r\n"
    (tmp_path / "t").write_bytes(text.encode(encoding))
    table = read_table(tmp_path / "t")
    assert table.lines[0] == table.lines[2] != table.lines[1]
    assert table.positions.tolist() == [[1500, 2], [-2000, 3], [0, 4]]


@given(st.lists(st.integers(0, 10**12), min_size=1, max_size=5), st.sampled_from(";\t ,"))
def test_clock_times_keep_their_microseconds(tmp_path, microseconds, delimiter):
    forms = (
        lambda t: f"{1_700_000_000 + t // 10**6}.{t % 10**6:06d}",
        lambda t: (datetime(2025, 12, 30) + timedelta(microseconds=t)).isoformat(),
    )
    for form in forms:
        rows = [f"{i}{delimiter}{form(t)}" for i, t in enumerate(microseconds)]
        (tmp_path / "t").write_text("\n".join([f"shot{delimiter}time", *rows]))
        found = np.round(read_table(tmp_path / "t").times * 1e6)
        assert found.tolist() == [t - min(microseconds) for t in microseconds]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("shot,time\n", "no shots"),
        ("a,b,c\n1,2,3\n", "no headings"),
        ("shot,time,time\n1,2,3\n", "line 1: two columns"),
        (CLEAN + "10,soon\n", "line 5: time 'soon' is not a number"),
        (CLEAN + "#REF!,4\n", "line 5: shot"),
        (CLEAN + "10,\n", "line 5.*empty"),
        (CLEAN + "10,nan\n", "line 5.*finite"),
        (CLEAN + "10,-1\n", "line 5.*negative"),
        (CLEAN + "10.5,4\n", "line 5.*whole"),
        (CLEAN + "8,4\n", "line 5.*duplicate of line 3"),
        (CLEAN + "10,3,5\n", "line 5 has 3 fields.*semicolons"),
        ("shot\ttime\n1\t1,234\n2\t2,500\n", "line 2.*ambiguous"),
        ("shot;time\n1;0,5\n2;1.234\n", "line 3.*ambiguous"),
        ("shot,time\n1,01/02/2024 10:00:00\n", "line 2.*ISO"),
        ("shot,time\n1,23:59:59\n2,00:00:01\n3,12:00:00\n", "line 2.*midnight"),
        ("shot,time\n1,2024-01-01T10:00:00Z\n2,2024-01-01T10:00:01\n", "line 3.*time zone"),
        ('shot,time,note\n1,0,"late\n2,1,\n3,2,\n', "line 2 opens a quotation"),
        ("shot,time,x\n1,0,5\n2,1,\n3,2,\n", "line 3.*no position"),
        ("shot,date,time\n1,01/03/2024,10:00:00\n", "line 2.*day or the month"),
        ("shot depth time\n1 5 0\n2 1.5\n", "line 3 has 2 fields"),
    ],
)
def test_what_is_ambiguous_or_wrong_names_its_line(text, cause, tmp_path):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(ValueError, match=f"t.csv: .*{cause}"):
        read_table(tmp_path / "t.csv")
