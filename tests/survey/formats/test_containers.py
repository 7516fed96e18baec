"""Folders, gzip, and the formats that ObsPy reads."""

import gzip
import os
import struct
import subprocess
import sys
from datetime import timedelta
from pathlib import Path

import numpy as np
import obspy
import pytest
from deliveries import FLDR, MOMENTS, START, TRID, deblend, log, segy
from small_survey import COMBED, CUBE, GOOD, NT, RECORD, SHOTS, STARTS, Stop, score, stop_half_way
from support import DT, read_segy, run, write_segy, write_table

from deblendops import survey


@pytest.fixture
def folder(tmp_path):
    """A file for each shot; some packed, some further down, and others that hold no shots."""
    root = tmp_path / "raw"
    (root / "z").mkdir(parents=True)
    for s in range(SHOTS):
        path = segy(
            root / f"{'z/' * (s > 29)}{101 + s}.sgy",
            COMBED[s : s + 1],
            lambda *_, s=s: {FLDR: 101 + s},
        )
        if s % 7 == 0:
            path.with_suffix(".sgy.gz").write_bytes(gzip.compress(path.read_bytes()))
            path.unlink()
    segy(root / "pilot.sgy", COMBED[:1], lambda *_: {TRID: 6})
    (root / "README").write_text("Line 7\n")
    (root / "._101.sgy").write_bytes(bytes(99))
    return root


def contents(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes()
        for path in folder.rglob("*")
        if path.is_file()
    }


def test_a_folder_gives_a_folder(folder, tmp_path):
    before = contents(folder)
    found, _, said = deblend(folder, report=tmp_path / "r")
    assert sorted(contents(tmp_path / "out")) == [
        f"{'z/' * (s > 29)}{101 + s}.sgy" for s in range(SHOTS)
    ]
    assert "README passed over" in said and contents(folder) == before
    assert (
        sorted(os.listdir(tmp_path)) == ["out", "r", "raw", "t.csv"]
        and survey.info(folder).files == 41
    )
    first = contents(tmp_path / "out")
    (tmp_path / "out" / "mine").write_text("kept")
    with pytest.raises(Stop):
        deblend(folder, progress=stop_half_way, niter=40)
    with pytest.warns(UserWarning):
        summary = survey.deblend_file(
            folder, tmp_path / "out", times=tmp_path / "t.csv", resume=True, overwrite=True
        )
    assert summary.resumed_blocks == 2 and contents(tmp_path / "out") == first | {"mine": b"kept"}
    (tmp_path / "other").mkdir()
    assert np.array_equal(found, deblend(segy(tmp_path / "other" / "in", COMBED))[0])


FAULTS = {
    "105.sgy is truncated": lambda raw: os.truncate(raw / "105.sgy", 5000),
    "105.sgy is empty": lambda raw: os.truncate(raw / "105.sgy", 0),
    "108.sgy.gz is a truncated or damaged gzip": lambda raw: os.truncate(raw / "108.sgy.gz", 900),
    "differ in sample interval": lambda raw: write_segy(raw / "105.sgy", COMBED[:1], dt=0.002),
    "differ in byte order": lambda raw: write_segy(raw / "105.sgy", COMBED[:1], endian="little"),
    "trace 1 of .*102.sgy and trace 1 of .*copy.sgy are both": lambda raw: os.link(
        raw / "102.sgy", raw / "copy.sgy"
    ),
    "out already exists": lambda raw: os.makedirs(raw.parent / "out" / "old"),
    "out is not a folder": lambda raw: (raw.parent / "out").touch(),
}


@pytest.mark.parametrize("cause", FAULTS)
def test_a_faulty_folder_is_refused(cause, folder, tmp_path):
    FAULTS[cause](folder)
    table = write_table(tmp_path / "t.csv", STARTS * DT)
    before = contents(tmp_path)
    with pytest.raises((ValueError, OSError), match=cause):
        survey.deblend_file(folder, tmp_path / "out", times=table)
    assert contents(tmp_path) == before


def test_no_output_lands_on_a_file_of_the_folder(folder, tmp_path):
    options = {"times": write_table(tmp_path / "t.csv", STARTS * DT), "overwrite": True}
    before = contents(tmp_path)
    for output, report in (
        (folder, None),
        (folder / "z", None),
        (tmp_path / "o", folder / "102.sgy"),
    ):
        with pytest.raises(ValueError, match="would overwrite|lies in the input's folder"):
            survey.deblend_file(folder, output, report=report, **options)
    assert contents(tmp_path) == before


@pytest.mark.slow
def test_more_files_than_may_be_open(folder, tmp_path):
    import resource

    def few_files():
        resource.setrlimit(resource.RLIMIT_NOFILE, (24, 24))

    table = write_table(tmp_path / "t.csv", STARTS * DT)
    run("deblend", folder, tmp_path / "out", "--times", table, "--niter", 2, preexec_fn=few_files)
    assert len(contents(tmp_path / "out")) == SHOTS


def test_gzip_both_ways(tmp_path):
    expected = deblend(segy(tmp_path / "in", COMBED), niter=12)[0]
    (tmp_path / "packed").write_bytes(gzip.compress((tmp_path / "in").read_bytes()))
    survey.deblend_file(tmp_path / "packed", tmp_path / "o.gz", times=tmp_path / "t.csv", niter=12)
    assert gzip.decompress((tmp_path / "o.gz").read_bytes()) == (tmp_path / "out").read_bytes()
    assert np.array_equal(survey.read(tmp_path / "o.gz").data.reshape(-1, NT), expected)
    assert sorted(os.listdir(tmp_path)) == ["in", "o.gz", "out", "packed", "t.csv"]


def miniseed(path, receivers):
    """Each station starts at a time of its own, has a gap before the shots, and a slow channel."""
    stream = obspy.Stream()
    for r in receivers:
        counts = np.round(1e6 * np.pad(RECORD[r], (1000 + r, 500))).astype(np.int32)
        start, names = (
            obspy.UTCDateTime(START) - (1000 + r) * DT,
            {"station": f"S{8 + r}", "channel": "DPZ"},
        )
        for first, last in ((0, 300), (600, None)):
            stream += obspy.Trace(
                counts[first:last], {**names, "starttime": start + first * DT, "delta": DT}
            )
        stream += obspy.Trace(counts[:9], {**names, "channel": "VM1", "starttime": start})
    stream.write(path, "MSEED")
    return path


def test_miniseed(tmp_path):
    table = log(tmp_path / "t.csv", "shot,time", lambda s, m: f"{s},{m.isoformat()}")
    found, _, said = deblend(miniseed(tmp_path / "[all]", [2, 0, 3, 1]), table, nt=NT)
    assert score(found / 1e6) > GOOD and "state-of-health channel(s) VM1" in said
    written = (tmp_path / "out").read_bytes()
    assert "3 = .S10..DPZ" in written[:3200].decode("cp037") and written[3832:3840] == b"S8   DPZ"
    assert obspy.read(tmp_path / "out")[4].stats.starttime == obspy.UTCDateTime(
        MOMENTS[1].replace(microsecond=0)
    )
    (tmp_path / "out").unlink()
    (tmp_path / "days").mkdir()
    for r in range(4):
        miniseed(tmp_path / "days" / f"{r}.mseed", [r])
    assert score(deblend(tmp_path / "days", table, nt=NT)[0] / 1e6, CUBE.swapaxes(0, 1)) > GOOD
    assert sorted(os.listdir(tmp_path / "out")) == [f"{r}.sgy" for r in range(4)]


def seg2(path, gather, moment, more=lambda channel: ()):
    def strings(*texts):
        block = b"".join(struct.pack("<H", len(t) + 3) + t.encode() + b"\0" for t in texts)
        return block + bytes(4 - len(block) % 4 + 4)

    common = strings(f"ACQUISITION_DATE {moment:%d/%b/%Y}", f"ACQUISITION_TIME {moment:%H:%M:%S}")
    blocks = []
    for r, samples in enumerate(gather):
        own = strings(
            f"CHANNEL_NUMBER {r + 1}",
            "SAMPLE_INTERVAL 0.004",
            f"DESCALING_FACTOR {2.0**-r}",
            f"RECEIVER_LOCATION {2.5 * r}",
            *more(r),
        )
        descriptor = struct.pack(
            "<HHIIB19x", 0x4422, 32 + len(own), 4 * len(samples), len(samples), 4
        )
        blocks.append(descriptor + own + (samples * 2**r).astype("<f4").tobytes())
    starts = 32 + 4 * len(gather) + len(common) + np.cumsum([0, *map(len, blocks[:-1])])
    first = struct.pack("<4H6B18x", 0x3A55, 1, 4 * len(gather), len(gather), 1, 0, 0, 1, 10, 0)
    path.write_bytes(first + starts.astype("<u4").tobytes() + common + b"".join(blocks))


def test_seg2_keywords_that_change_the_samples_the_time_and_the_places(tmp_path):
    words = ("STACK 4", "POLARITY -1", "UNITS INCHES", "TRACE_TYPE UPHOLE")
    seg2(tmp_path / "a", COMBED[0], START, lambda r: (words[r], "ACQUISITION_SECOND_FRACTION 0.25"))
    with survey.formats.opened(tmp_path / "a") as data:
        assert np.allclose(data.cube(np.arange(4)), COMBED[0] * [[0.25], [-1], [1], [1]])
        assert np.allclose(data.coordinates(np.arange(3), source=False)[:, 0], [0, 2.5, 0.127])
        scan = survey.formats.scan(data, (9,), (13,), True)
    assert scan.auxiliary.tolist() == [False] * 3 + [True] and scan.start[0] % 10**6 == 250000


def test_seg2_shots_without_a_table(tmp_path):
    (tmp_path / "line").mkdir()
    for s, moment in enumerate(MOMENTS):
        seg2(tmp_path / "line" / f"{101 + s}.dat", COMBED[s], moment)
    found, headers, _ = deblend(tmp_path / "line", None)
    assert score(found) > GOOD and [headers[7][at] for at in (9, 13, 71, 81)] == [102, 4, -10, 75]


@pytest.mark.parametrize("name", ["three_chans_six_traces.fcnt", "one_channel_many_traces.fcnt"])
def test_nodal_segd(name, tmp_path):
    source = Path(obspy.__file__).parent / "io" / "rg16" / "tests" / "data" / name
    if not source.exists():
        pytest.skip("this ObsPy comes without its sample files")
    stream = obspy.read(source).merge().sort(["channel"])
    start, table = stream[0].stats.starttime.datetime, tmp_path / "t.csv"
    log(table, "shot,time", lambda s, m: f"{s},{m.isoformat()}", [start + timedelta(seconds=0.004)])
    survey.deblend_file(source, tmp_path / "o", times=table, nt=20, demean=False, despike=False)
    first = round(0.004 / stream[0].stats.delta)
    expected = np.array([trace.data[first : first + 20] for trace in stream])
    assert score(read_segy(tmp_path / "o")[0], expected) > 30


@pytest.mark.slow
def test_without_obspy_the_format_and_the_remedy_are_named(tmp_path):
    seg2(tmp_path / "b", COMBED[0], START)
    code = "import sys; sys.modules['obspy'] = None; from deblendops.cli import main; main()"
    for path, kind in ((miniseed(tmp_path / "a", [0]), "miniSEED"), (tmp_path / "b", "SEG-2")):
        done = subprocess.run(
            [sys.executable, "-c", code, "info", path], capture_output=True, text=True
        )
        assert done.returncode == 1 and f"is {kind}, which needs ObsPy: pip install" in done.stderr


def test_other_segd_and_damaged_files_are_named(tmp_path):
    seg2(tmp_path / "a", COMBED[0], START)
    os.truncate(tmp_path / "a", 2000)
    general = bytes.fromhex("00018058" + "00" * 6 + "24106912300513" + "00" * 5 + "20")
    (tmp_path / "b").write_bytes(general + np.random.default_rng(0).bytes(9000))
    for name, cause in (("a", "damaged SEG-2"), ("b", "is SEG-D.*export it as SEG-Y")):
        with pytest.raises(ValueError, match=cause):
            survey.info(tmp_path / name)
