"""The file of what was removed, the line of processing history, and the grade."""

import numpy as np
import pytest
import segyio
from small_survey import COMBED, CUBE, NT, RECORD, STARTS, score
from support import DT, assert_close, plain_comb, read_segy, run, write_segy, write_table

import deblendops as dbo
from deblendops import survey, synthetic


def test_output_and_difference_add_up_to_the_input(deblended, tmp_path, rng):
    file = {"order": rng.permutation(160)[:-3], "headers": lambda s, r: {segyio.su.offset: s - r}}
    found = deblended(file=file, difference=tmp_path / "removed.sgy")
    (given, headers), (removed, own) = (read_segy(tmp_path / x) for x in ("in.sgy", "removed.sgy"))
    assert_close(found + removed, given, 1e-6)
    assert own == headers


def test_from_long_records_it_is_the_crosstalk(deblended, tmp_path):
    found = deblended(RECORD[None], nt=NT, difference=tmp_path / "removed.sgy")
    removed, headers = read_segy(tmp_path / "removed.sgy")
    assert_close(found + removed, COMBED.reshape(found.shape), 1e-6)
    assert headers == read_segy(tmp_path / "out.sgy")[1]


def test_a_folder_gives_a_folder_of_differences(tmp_path):
    (tmp_path / "in").mkdir()
    for half in range(2):
        write_segy(tmp_path / "in" / f"{half}.sgy", COMBED, order=range(80 * half, 80 * half + 80))
    table = write_table(tmp_path / "t.csv", STARTS * DT)
    run("deblend", tmp_path / "in", tmp_path / "out", "--times", table, "--conservative",
        "--difference", tmp_path / "removed")  # fmt: skip
    found, removed = (
        np.concatenate([read_segy(tmp_path / name / f"{half}.sgy")[0] for half in range(2)])
        for name in ("out", "removed")
    )
    assert_close(found + removed, COMBED.reshape(found.shape), 1e-6)
    assert score(found, CUBE) > 25


@pytest.mark.parametrize("name", ["in.sgy", "out.sgy"])
def test_the_difference_may_not_take_another_file_s_name(deblended, tmp_path, name):
    with pytest.raises(ValueError, match=name):
        deblended(difference=tmp_path / name)


@pytest.mark.parametrize("width", [0, 20, 76])
def test_the_text_header_gains_a_line_and_loses_nothing(tmp_path, width):
    source = write_segy(tmp_path / "in.sgy", COMBED)
    with segyio.open(source, "r+", ignore_geometry=True) as file:
        file.text[0] = segyio.create_text_header({n: "X" * width for n in range(1, 41)})
        before = bytes(file.text[0])
    table = write_table(tmp_path / "t.csv", STARTS * DT)
    survey.deblend_file(source, tmp_path / "out.sgy", times=table, assess="none")
    with segyio.open(tmp_path / "out.sgy", ignore_geometry=True) as file:
        after = b"".join(map(bytes, file.text))
        assert file.ext_headers == (width == 76) and score(file.trace.raw[:]) > 30
    assert b"deblended (sparse)" in after
    assert all(old == new for old, new in zip(before, after, strict=False) if old != 32)


def test_lost_deep_signal_is_not_graded_good(tmp_path):
    shots, plan = synthetic.streamer_survey(shots=96, nt=2000, dither=0.06)
    source = write_segy(tmp_path / "in.sgy", plain_comb(dbo.blend(shots, plan), plan.starts, 2000))
    table = write_table(tmp_path / "t.csv", plan.times)
    with pytest.warns(dbo.DeblendopsWarning, match="trusted"):
        summary = survey.deblend_file(source, tmp_path / "out.sgy", times=table)
    late = np.s_[:, 1400:1650]
    assert dbo.snr(shots[late], read_segy(summary.output)[0][late]) < 10
    assert summary.expected_snr > 30 and summary.grade == "fair" and 5 < summary.trusted_until < 6
    with pytest.warns(dbo.DeblendopsWarning, match="trusted.*much crosstalk"):
        survey.deblend_file(source, tmp_path / "kept.sgy", times=table, conservative=True)
