"""Headers that are wrong, and outputs whose headers are right."""

import os
import struct
import warnings

import numpy as np
import pytest
import segyio
from deliveries import FLDR, GX, START, TRACF, WEIGHT, deblend, head, segy, stamp, trace, traces
from small_survey import COMBED, CUBE, GOOD, NT, RECORD, score
from support import DT, assert_close, read_segy, write_segy

from deblendops import survey

SMALL = COMBED[:6]
COUNTS = np.round(3000 * SMALL)
TWO = {3501: ("B", 2)}
TEXT = b"((SEG: Processing History))".ljust(3200)
EXTENSION = bytes(136) + struct.pack(">IId", NT, 0, 4000) + bytes(80) + b"SEG00001"
WRONG = {
    "both counts": head(999) + traces(SMALL, lambda s, r: {115: 999}),
    "no counts in the traces": head(NT) + traces(SMALL, lambda s, r: {115: 0, 117: 0}),
    "texts that are not there": head(NT, 5, {3501: ("B", 1), 3505: ("h", 3)}) + traces(SMALL),
    "texts that are not counted": head(NT) + 2 * TEXT + traces(SMALL),
    "a flag for uneven traces": head(NT, 5, {3501: ("B", 1), 3503: ("h", 0)}) + traces(SMALL),
    "rubbish in revision 2": head(
        NT, 5, {**TWO, 3269: ("I", 77), 3507: ("i", 3), 3521: ("Q", 5000), 3529: ("i", 2)}
    )
    + traces(SMALL),
    "a count of traces": head(NT, 5, {**TWO, 3513: ("Q", 500)}) + traces(SMALL),
    "a trailer of unknown size": head(NT, 5, {**TWO, 3529: ("i", -1)}) + traces(SMALL) + TEXT,
    "an extension that is not announced": head(NT) + traces(SMALL, extension=EXTENSION),
    "no format": head(NT, 0) + traces(SMALL),
    "a narrow format": head(NT, 3) + traces(SMALL),
    "IBM for IEEE": head(NT, 1) + traces(SMALL),
    "integers for IEEE": head(NT, 2) + traces(SMALL),
    "IEEE for shorts": head(NT) + traces(COUNTS, kind=">i2"),
    "IEEE for integers": head(NT) + traces(COUNTS, kind=">i4"),
    "bare integers": traces(COUNTS, kind=">i4"),
    "bare little integers": traces(COUNTS, kind="<i4"),
    "bare shorts": traces(COUNTS, kind=">i2"),
}


def quietly(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return function(*arguments, **options)


def assert_opens(path, expected, dt=DT):
    """In segyio and in ObsPy, with the count and interval true in every header."""
    import obspy

    found, headers = read_segy(path)
    assert_close(found, expected.reshape(found.shape), 1e-5)
    assert {(h[115], h[117]) for h in headers} == {(found.shape[1], round(1e6 * dt))}
    with segyio.open(path, ignore_geometry=True) as file:
        assert [file.bin[at] for at in (3217, 3221, 3501, 3503)] == [
            round(1e6 * dt),
            found.shape[1],
            1,
            1,
        ]
        if file.ext_headers:  # which ObsPy does not read
            return
    stream = obspy.read(path)
    assert np.array_equal([t.data for t in stream], found) and stream[0].stats.delta == dt


@pytest.mark.parametrize("fault", WRONG)
def test_files_are_read_as_they_are_and_written_true(fault, tmp_path):
    (tmp_path / "in").write_bytes(WRONG[fault])
    expected = COUNTS if fault.endswith(("shorts", "integers")) else SMALL
    found = quietly(survey.read, tmp_path / "in")
    assert np.array_equal(found.data, expected) and found.dt == DT
    (tmp_path / "t").write_text("".join(f"{101 + i},{2.5 * i}\n" for i in range(6)))
    quietly(survey.blend_file, tmp_path / "in", tmp_path / "out", times=tmp_path / "t")
    if "little" not in fault:
        assert_opens(tmp_path / "out", expected)
    assert survey.info(tmp_path / "out").notes == ()


def test_ibm_floats_that_are_called_something_else(tmp_path):
    data = bytearray(write_segy(tmp_path / "a", SMALL, code=1).read_bytes())
    assert survey.info(tmp_path / "a").notes == ()
    data[3225] = 5
    for content in (data, data[3600:]):
        (tmp_path / "a").write_bytes(content)
        with pytest.warns(UserWarning, match="read as IBM"):
            assert_close(survey.read(tmp_path / "a").data, SMALL, 1e-6)


@pytest.mark.parametrize("scale", [1e-30, 1e-12, 1, 1e4, 1e12, 1e30])
@pytest.mark.parametrize("code", [1, 5])
def test_right_formats_are_never_overruled(scale, code, tmp_path, rng):
    for cube in (
        COMBED,
        np.round(2e4 * COMBED),
        rng.random((9, 4, 300)),
        rng.standard_normal((9, 4, 300)),
    ):
        assert survey.info(write_segy(tmp_path / "a", scale * cube, code=code)).notes == ()


def test_passcal_traces(tmp_path):
    counts = np.round(1e5 * np.resize(RECORD[0], 40000))
    fields = {115: 32767, 117: 1, 201: 4000, 205: 1, 207: 250, 215: 10, 229: 40000, **stamp(START)}
    (tmp_path / "a").write_bytes(trace(counts, fields, ">i4"))
    facts = survey.info(tmp_path / "a")
    assert (facts.format, facts.dt, facts.start_time) == ("PASSCAL SEG-Y", DT, str(START))
    assert np.array_equal(quietly(survey.read, tmp_path / "a").data[0, 0], counts)


def test_passcal_counts_are_scaled_and_divided_by_their_gain(tmp_path):
    counts = np.round(1e5 * RECORD[0])
    content = bytearray(trace(counts, {121: 32, 201: 4000, 205: 1, **stamp(START)}, ">i4"))
    content[220:224] = np.array(0.5, ">f4").tobytes()
    (tmp_path / "a").write_bytes(content)
    assert np.array_equal(quietly(survey.read, tmp_path / "a").data[0, 0], counts / 64)


@pytest.mark.parametrize(("binary", "own"), [(50000, 0), (0, 50000)])
def test_a_long_interval_in_one_header(binary, own, tmp_path):
    (tmp_path / "a").write_bytes(
        head(NT, 5, {3217: ("H", binary)}) + traces(CUBE, lambda *_: {117: own})
    )
    assert survey.info(tmp_path / "a").dt == 0.05


@pytest.mark.parametrize("receivers", [1, 4])
@pytest.mark.parametrize("how", ["wrapped", "clamped", "revision 2"])
def test_more_than_65535_samples(how, receivers, tmp_path):
    record = np.pad(RECORD[:receivers], ((0, 0), (0, 140000 - RECORD.shape[1])))
    count, changes = {
        "wrapped": (140000, {}),
        "clamped": (65535, {}),
        "revision 2": (0, {**TWO, 3269: ("I", 140000)}),
    }[how]
    (tmp_path / "in").write_bytes(
        head(count, 5, changes) + traces(record[None], lambda s, r: {115: count})
    )
    found = deblend(tmp_path / "in", nt=NT)[0]
    assert score(found, CUBE[:, :receivers]) > 30
    assert_opens(tmp_path / "out", read_segy(tmp_path / "out")[0])


def test_long_traces_and_odd_intervals_are_written_in_revision_2(tmp_path, rng):
    cube = rng.standard_normal((2, 1, 70000), np.float32)
    survey.write(tmp_path / "a", cube, dt=1 / 3000)
    found = survey.read(tmp_path / "a")
    assert np.array_equal(read_segy(tmp_path / "a")[0], cube[:, 0]) and np.array_equal(
        found.data, cube
    )
    assert found.dt == pytest.approx(1 / 3000, 1e-12)
    survey.write(tmp_path / "b", SMALL, dt=0.002)
    assert_opens(tmp_path / "b", SMALL, 0.002)


def test_an_interval_that_was_given_is_written(tmp_path):
    source = write_segy(tmp_path / "in", COMBED, dt=0.001)
    assert_opens(tmp_path / "out", deblend(source, dt=DT, niter=2)[0])


@pytest.mark.parametrize("kind", ["integers", "floats", "floats that have had them"])
def test_weighting_factors(kind, tmp_path, rng):
    powers = rng.integers(14, 20, COMBED.shape[:2])
    cube = COMBED if "had" in kind else np.round(COMBED * 2.0 ** powers[..., None])
    form = {"code": 2, "kind": ">i4"} if kind == "integers" else {}
    source = segy(tmp_path / "in", cube, lambda s, r: {WEIGHT: powers[s, r]}, **form)
    assert_close(survey.read(source).data, COMBED, 1e-4)
    found, headers, _ = deblend(source)
    assert score(found) > GOOD and ("had" in kind or not any(h[WEIGHT] for h in headers))


def test_headers_past_the_limit_are_not_read(tmp_path):
    with (tmp_path / "a").open("wb") as file:
        file.write(head(NT, 5, {**TWO, 3521: ("Q", 2**33)}))
        file.seek(2**33)
        file.write(traces(SMALL))
    with pytest.raises(ValueError, match="past the limit of 32 MiB"):
        survey.info(tmp_path / "a")
    os.truncate(tmp_path / "a", 0)


def test_shots_of_uneven_length_are_refused(tmp_path):
    (tmp_path / "a").write_bytes(head(NT) + traces(SMALL) + trace(SMALL[0, 0, :99], {FLDR: 107}))
    with pytest.raises(ValueError, match="differ in length.*trace 25 has 99"):
        survey.read(tmp_path / "a")


@pytest.mark.parametrize(
    ("dt", "nt", "padding"),
    [(0.004, 40, 0), (0.00025, 40, 0), (0.00025, 2048, 1), (0.008, 5000, 1)],
)
def test_virtual_shots_have_true_headers(dt, nt, padding, tmp_path, rng):
    def down(s, r):
        return {71: -100, GX: 1000 - 125 * r, 69: -10, 41: -1005 - r, 45: 77, 49: 5}

    def up(s, r):
        return {71: 1, GX: 11 - 4 * r, 69: 1, 41: -50, 45: 77, 49: 5, 17: 9, 95: 30}

    fields = [
        write_segy(tmp_path / name, rng.standard_normal((6, 3, nt)), dt=dt, headers=headers)
        for name, headers in (("d", down), ("u", up))
    ]
    result = quietly(survey.mdd_file, *fields, tmp_path / "g", two_sided=True)
    assert_opens(tmp_path / "g", np.pad(result.data, ((0, 0), (0, 0), (padding, 0))), dt)

    def scaled(header, at, scalar):
        return (
            header[at] / -header[scalar]
            if header[scalar] < 0
            else header[at] * (header[scalar] or 1)
        )

    headers = read_segy(tmp_path / "g")[1][3:6]
    assert scaled(headers[0], 109, 215) / 1e3 + padding * dt == pytest.approx(
        result.times[0], 1e-12
    )
    assert [scaled(headers[2], at, 71) for at in (73, GX)] == [8.75, 3]
    assert [scaled(headers[2], at, 69) for at in (45, 41, 49)] == [-100.6, -50, 0]
    assert [h[37] for h in headers] == [-2, 2, 6]
    assert [headers[2][at] for at in (1, FLDR, TRACF, 17, 95)] == [6, 2, 3, 0, 0]
