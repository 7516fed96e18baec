import re
import struct

import numpy as np
import pytest
import segyio
import segyio._segyio  # tools.native needs this, and does not import it
from hypothesis import given
from hypothesis import strategies as st
from support import DT, read_segy, write_segy

from deblendops import survey
from deblendops.survey.formats import _samples

CUBE = np.arange(1.0, 121).reshape(4, 3, 10)


def patched(path, changes):
    """Set bytes at positions counted from 1."""
    data = bytearray(path.read_bytes())
    for position, value in changes.items():
        data[position - 1 : position - 1 + len(value)] = value
    path.write_bytes(data)
    return path


@pytest.mark.parametrize("endian", ["big", "little"])
@pytest.mark.parametrize("code", [1, 2, 3, 5, 6, 8, 9, 10, 11, 12, 16])
def test_every_sample_format_and_byte_order(code, endian, tmp_path):
    path = write_segy(tmp_path / "data.bin", CUBE, code=code, endian=endian, texts=code % 3)
    found, facts = survey.read(path), survey.info(path)
    assert np.array_equal(found.data, CUBE) and found.dt == DT
    assert (facts.byte_order, facts.extended_text_headers, facts.notes) == (endian, code % 3, ())


def test_three_byte_integers():
    raw = np.array([[0xFF, 0xFF, 0xFE, 0x01, 0x00, 0x02]], np.uint8)
    assert _samples.decode(raw, 7, ">").tolist() == [[-2, 65538]]
    assert _samples.decode(raw, 15, "<").tolist() == [[0xFEFFFF, 0x020001]]


@given(st.lists(st.floats(2.0**-100, 2.0**100, width=32), min_size=1, max_size=9))
def test_ibm_floats_are_written_as_segyio_reads_them(sizes):
    values = np.float32([[0, *sizes, *np.negative(sizes)]])
    back = segyio.tools.native(_samples.encode(values, 1, ">").view(np.float32))
    np.testing.assert_allclose(back, values, rtol=2**-21)
    assert np.array_equal(_samples.decode(_samples.encode(values, 1, "<"), 1, "<"), back)


@pytest.mark.parametrize("endian", ["big", "little"])
@pytest.mark.parametrize("nt", [10, 257, 1024])
def test_seismic_unix(endian, nt, tmp_path, rng):
    cube = rng.standard_normal((8, 2, nt), np.float32)
    path = write_segy(tmp_path / "data", cube, endian=endian)
    path.write_bytes(path.read_bytes()[3600:])
    assert np.array_equal(survey.read(path).data, cube)
    path.write_bytes(path.read_bytes()[:-12])
    with pytest.raises(ValueError, match="truncated"):
        survey.read(path)


@pytest.mark.parametrize(
    "array", [CUBE, np.asfortranarray(CUBE), CUBE.astype(">f4"), CUBE[:, 0].astype("i2")]
)
def test_numpy_files(array, tmp_path):
    np.save(tmp_path / "a.npy", array)
    assert np.array_equal(survey.read(tmp_path / "a.npy", dt=DT).data, array.reshape(4, -1, 10))
    with pytest.raises(ValueError, match="--dt"):
        survey.read(tmp_path / "a.npy")


@pytest.mark.parametrize(
    ("changes", "note"),
    [
        ({3221: struct.pack(">H", 77)}, "77 samples.*supports 10"),
        ({3221: struct.pack(">H", 80)}, "80 samples.*supports 10"),  # this also divides the size
        ({3221: bytes(2), 3217: struct.pack(">H", 1)}, "supports 10"),
        ({3217: struct.pack(">h", -2)}, "using 4000"),
    ],
)
def test_a_wrong_binary_header_is_overruled(changes, note, tmp_path):
    with pytest.warns(UserWarning) as caught:
        found = survey.read(patched(write_segy(tmp_path / "a", CUBE), changes))
    assert re.search(note, str(caught[0].message))
    assert np.array_equal(found.data, CUBE) and found.dt == DT


def test_revision_2_with_a_trailer_and_more_headers(tmp_path):
    data = write_segy(tmp_path / "a", CUBE).read_bytes()
    traces = np.frombuffer(data[3600:], np.uint8).reshape(12, -1)
    wide = np.c_[traces[:, :240], np.ones((12, 240), np.uint8), traces[:, 240:]]
    texts = b"x" * 3200 + b"((SEG: EndText))".ljust(3200)
    (tmp_path / "a").write_bytes(data[:3600] + texts + wide.tobytes() + b"t" * 3200)
    changes = {
        3221: bytes(2),
        3269: struct.pack(">Id", 10, 4000.0),
        3501: b"\2\0",
        3529: b"\0\0\0\1",
    }
    path = patched(tmp_path / "a", {**changes, 3505: struct.pack(">hi", -1, 1)})
    assert np.array_equal(survey.read(path).data, CUBE) and survey.info(path).revision == 2


def test_order_gaps_flags_and_keys(tmp_path):
    def headers(shot, receiver):
        flag = {(1, 1): 2, (2, 0): 4}.get((shot, receiver), 1)
        return {segyio.su.trid: flag, segyio.su.ep: 50 - shot}

    path = write_segy(
        tmp_path / "a", CUBE, order=[9, 4, 0, 11, 1, 6, 2, 8, 3, 5, 10], headers=headers
    )
    found = survey.read(path)
    assert np.flatnonzero(~found.live).tolist() == [4, 6, 7]
    assert np.array_equal(found.data, CUBE * found.live[..., None])
    for key in ("ep", "EnergySourcePoint", 17):
        assert np.array_equal(survey.read(path, shot_key=key).data, found.data[::-1])
    with pytest.raises(ValueError, match="not a trace header field"):
        survey.read(path, shot_key="10")


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda data: data[:-7], "truncated.*into trace 12"),
        (lambda data: data[:3700], "truncated"),
        (lambda data: data[:2000], "truncated"),
        (lambda data: data[:3600], "no traces"),
        (lambda data: data + data[-280:], "duplicate.*shot 104, receiver 3"),
        (lambda data: data[:-4] + b"\x7f\xc0\0\0", "trace 12 .*NaN"),
        (lambda data: b"", "empty"),
        (lambda data: bytes(9000), "not a seismic"),
        (lambda data: b"a" * 300_000, "not a seismic"),
        (lambda data: np.random.default_rng(0).bytes(900_000), "not a seismic"),
        (lambda data: b"\x93NUMPY" + data, "npy"),
    ],
)
def test_a_bad_file_names_its_cause(spoil, cause, tmp_path):
    path = write_segy(tmp_path / "a.sgy", CUBE)
    path.write_bytes(spoil(path.read_bytes()))
    with pytest.raises(ValueError, match=f"a.sgy.*{cause}"):
        survey.read(path)


def test_write_is_read_by_segyio(tmp_path):
    survey.write(
        tmp_path / "a", CUBE, dt=DT, shots=[5, 6, 8, 9], shot_positions=[0, 12.5, 25, 37.5]
    )
    traces, headers = read_segy(tmp_path / "a")
    assert np.array_equal(traces, CUBE.reshape(12, 10))
    assert [headers[7][key] for key in (9, 13, 71, 73)] == [8, 2, -100, 2500]
    with pytest.raises(FileExistsError):
        survey.write(tmp_path / "a", CUBE, dt=DT)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("viking_small.segy", {"traces": 480, "samples": 600, "shots": 4}),
        ("gom_cdp_nmo.su", {"traces": 92, "samples": 1751, "byte_order": "little"}),
        ("segy/f3-lsb.sgy", {"traces": 414, "samples": 75, "sample_format": "int16"}),
        ("segy/Format1lsb.sgy", {"samples": 75, "sample_format": "IBM float32"}),
        ("segy/small.su", {"traces": 25, "samples": 50, "byte_order": "big"}),
        ("segy/shot-gather.sgy", {"shots": 4, "first_shot": 2, "last_shot": 8}),
        ("segy/delay-scalar.sgy", {"max_delay": 1.0, "text_encoding": "ASCII"}),
        ("segy/multi-text.sgy", {"traces": 1, "extended_text_headers": 4}),
        ("segy/interval-neg-bin-pos-trace.sgy", {"dt": DT}),
    ],
)
def test_public_samples(field_data, name, expected):
    facts = survey.info(field_data / name)
    assert {key: getattr(facts, key) for key in expected} == expected
