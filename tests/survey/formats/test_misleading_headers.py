"""Headers that cannot be right, or that belong to another sensor or another time."""

import io
import struct
from datetime import timedelta

import numpy as np
import obspy
import pytest
import segyio
from deliveries import EP, FLDR, GX, GY, START, deblend, head, segy, stamp, trace, traces
from obspy.core import inventory
from small_survey import COMBED, CUBE, GOOD, NT, STARTS, score
from support import DT

from deblendops import survey
from deblendops.survey import formats, geometry, logs

BEGIN = obspy.UTCDateTime(START)
SAMPLES = np.random.default_rng(0).standard_normal(9000).astype("f4")


def tracks(source, **options):
    """The dataset's notes, the receivers' tracks and records, and their coordinates."""
    with formats.opened(source, **options) as opened:
        data, _, timeline = geometry.continuous(opened, "auto")
        records = np.zeros((len(timeline.tracks), round(timeline.length)), "f4")
        for track, record in zip(timeline.tracks, records, strict=True):
            track.read(data, 0, record, np.zeros(len(record), bool))
        raw = data.headers(np.array([track.traces[0] for track in timeline.tracks]))
    return " ".join(data.notes), records, formats.coordinates(raw, ">", source=False) / 3600


def miniseed(late=lambda record: 0.0, quality="D", channel="DHZ"):
    content = b""
    for i, samples in enumerate(SAMPLES.reshape(-1, 100)):
        stats = {"network": "XX", "station": "A", "channel": channel, "delta": DT}
        stats |= {"starttime": BEGIN + 100 * i * DT + late(i), "mseed": {"dataquality": quality}}
        obspy.Trace(samples, stats).write(file := io.BytesIO(), "MSEED", reclen=512)
        content += file.getvalue()
    return content


JITTER = np.random.default_rng(1).uniform(-1, 1, 90)
STAMPS = {
    "a repeated stamp": lambda i: -100 * DT * (i == 5),
    "a second late": lambda i: 1.0 * (i == 40),
    "a third of a sample": lambda i: DT / 3 * (i == 40),
    "jitter": lambda i: 0.05 * DT * JITTER[i],
    "jitter that parts the records": lambda i: 0.4 * DT * JITTER[i],
}


@pytest.mark.parametrize("fault", STAMPS)
def test_stray_stamps_do_not_bend_a_steady_clock(fault, tmp_path):
    (tmp_path / "a").write_bytes(miniseed(STAMPS[fault]))
    notes, records, _ = tracks(tmp_path / "a")
    assert np.array_equal(records[0], SAMPLES) and ("jitter" in fault or "put back" in notes)


def test_the_corrected_copy_is_taken_and_other_times_are_kept(tmp_path):
    (tmp_path / "q").write_bytes(miniseed(quality="Q"))
    (tmp_path / "d").write_bytes(miniseed(lambda _: 0.36))
    notes, records, _ = tracks(tmp_path)
    assert np.array_equal(records[0], SAMPLES) and "only quality Q" in notes
    (tmp_path / "d").write_bytes(miniseed(lambda _: len(SAMPLES) * DT))
    assert np.array_equal(tracks(tmp_path)[1][0], np.tile(SAMPLES, 2))


def write_inventory(path, epochs, kind="STATIONXML", code="DHZ"):
    """Each epoch has its start and end after BEGIN, its longitude, dip, azimuth and gain."""
    channels = [
        inventory.Channel(
            code, "", 0, east, 0, 0, azimuth, dip, start_date=BEGIN + start, end_date=BEGIN + end,
            sample_rate=250, sensor=inventory.Equipment(), response=inventory.Response(
                instrument_sensitivity=inventory.InstrumentSensitivity(gain, 1, "m/s", "count")
            ),
        )
        for start, end, east, dip, azimuth, gain in epochs
    ]  # fmt: skip
    station = inventory.Station("A", 0, 0.5, 0, channels, start_date=BEGIN - 1e8)
    inventory.Inventory([inventory.Network("XX", [station])]).write(str(path), kind)


@pytest.mark.parametrize("kind", ["STATIONXML", "STATIONTXT"])
@pytest.mark.parametrize(
    ("code", "dip", "azimuth", "gain", "sign"),
    [
        ("DHZ", -90, 0, 1, 1), ("DHZ", 90, 0, 1, -1), ("DHZ", -90, 0, -1, -1),
        ("DHZ", 90, 0, -1, 1), ("DHE", 0, 270, 1, -1), ("DHN", 0, 2, 1, 1), ("DH1", 0, 180, 1, 1),
    ],
)  # fmt: skip
def test_a_sensor_has_its_own_channel_and_epoch(kind, code, dip, azimuth, gain, sign, tmp_path):
    (tmp_path / "a").write_bytes(miniseed(channel=code))
    epochs = [
        (-1e7, -9, 0.1, -dip, 0, 1),
        (-9, 99, 0.2, dip, azimuth, gain),
        (99, 1e7, 0.3, 0, 0, 1),
    ]
    write_inventory(tmp_path / "s", epochs, kind, code)
    _, records, degrees = tracks(tmp_path)
    assert np.array_equal(records[0], sign * SAMPLES) and degrees[0, 0] == pytest.approx(0.2)


def test_a_sensor_may_be_turned_during_the_records_but_not_moved(tmp_path):
    (tmp_path / "a").write_bytes(miniseed())
    write_inventory(tmp_path / "s", [(-9, 20, 0.2, 90, 0, 1), (20, 99, 0.2, -90, 0, 1)])
    assert np.array_equal(tracks(tmp_path)[1][0], np.r_[-SAMPLES[:5000], SAMPLES[5000:]])
    write_inventory(tmp_path / "s", [(-9, 20, 0.2, -90, 0, 1), (20, 99, 0.21, -90, 0, 1)])
    with pytest.raises(ValueError, match="XX.A..DHZ moves by 1113 m"):
        tracks(tmp_path)


def sac(version, begin, footer, **header):
    file = io.BytesIO()
    obspy.Trace(SAMPLES, {"delta": DT, "starttime": BEGIN, "sac": header}).write(file, "SAC")
    content = bytearray(file.getvalue())
    struct.pack_into("<f", content, 20, begin)
    struct.pack_into("<i", content, 304, version)
    return content + np.resize(footer, 22 * bool(footer)).astype("<f8").tobytes()


def test_sac_has_its_polarity_and_its_versions(tmp_path):
    path, begin = tmp_path / "a.sac", 34556.605
    path.write_bytes(sac(7, begin, [DT, begin], cmpinc=180.0))
    assert np.array_equal(tracks(path)[1][0], -SAMPLES)
    with formats.opened(path) as data:
        start = geometry.continuous(data, "auto")[2].start
    assert start == round(1e6 * (BEGIN + begin - obspy.UTCDateTime(1900, 1, 1)))
    path.write_bytes(sac(6, begin, []))
    assert "only to 3.9 ms" in tracks(path)[0]
    for version, cause in ((7, "footer of version 7 disagrees"), (8, "SAC version 8")):
        path.write_bytes(sac(version, begin, [begin, DT]))
        with pytest.raises(ValueError, match=cause):
            tracks(path)


@pytest.mark.parametrize(
    ("stored", "samples", "east", "read"),
    [
        ("IEEE", 5, 5e5, True),
        ("IEEE", 1, 5e5, True),
        ("IEEE", 5, 100, True),
        ("IBM", 1, 5e5, False),
    ],
)
def test_coordinates_stored_as_floats(stored, samples, east, read, tmp_path):
    """IBM's 500,000 is IEEE's 4001, and both lie on the earth."""
    x = east + 12.5 * np.arange(4, dtype="f4")
    words = formats._samples.encode(x[None], 1 if stored == "IBM" else 5, ">").view(">i4")[0]
    segy(tmp_path / "a", np.zeros((2, 4, 9)), lambda s, r: {GX: words[r], GY: 0}, samples)
    with formats.opened(tmp_path / "a") as data:
        found = data.coordinates(np.arange(4), source=False)[:, 0]
    assert np.array_equal(found, x) if read else np.isnan(found).all()
    assert ("read as IEEE" if read else "not used") in data.notes[0]


@pytest.mark.parametrize(
    ("microseconds", "dt"),
    [(21, 1 / 48e3), (62, 1 / 16e3), (333, 1 / 3e3), (977, 1 / 1024), (20, 2e-5), (3000, 3e-3)],
)
def test_an_interval_that_its_header_has_rounded(microseconds, dt, tmp_path):
    body = traces(np.ones((2, 1, 9)), lambda *_: {117: microseconds})
    (tmp_path / "a").write_bytes(head(9, 5, {3217: ("H", microseconds)}) + body)
    about = survey.info(tmp_path / "a")
    assert about.dt == dt and bool(about.notes) == (dt != microseconds / 1e6)


@pytest.mark.parametrize("wrong", [{161: 25}, {163: 61}, {159: 366}, {157: 1066}])
def test_an_impossible_start_time_is_refused(wrong, tmp_path):
    moments = (START + timedelta(seconds=4 * i) for i in range(3))
    fields = [
        {FLDR: i, 13: 1, **stamp(m), **(wrong if i == 1 else {})} for i, m in enumerate(moments)
    ]
    (tmp_path / "a").write_bytes(head(1000) + b"".join(trace(SAMPLES[:1000], f) for f in fields))
    with pytest.raises(ValueError, match="trace 2 has an impossible start time"):
        tracks(tmp_path / "a")


def test_a_headers_date_that_reads_both_ways():
    with pytest.raises(ValueError, match="'03/09/2024' is ambiguous"):
        logs.unix_nanoseconds("03/09/2024", "12:00:00")
    assert logs.unix_nanoseconds("03/03/1970", "00:00:01") == (61 * 86400 + 1) * 10**9


def test_test_records_are_copied_and_not_deblended(tmp_path):
    cube = np.r_[np.ones_like(COMBED[:1]), COMBED]
    source = segy(tmp_path / "in", cube, lambda s, r: {FLDR: max(100 + s, 101), 35: 1 + (s == 0)})
    found, _, said = deblend(source)
    assert np.all(found[:4] == 1) and score(found[4:]) > GOOD and "marked as tests" in said


def test_the_output_keeps_the_files_time_basis(tmp_path):
    (tmp_path / "in").write_bytes(head(NT, 5, {3501: ("B", 2), 3511: ("h", 5)}) + traces(COMBED))
    deblend(tmp_path / "in")
    content = (tmp_path / "out").read_bytes()
    assert (content[3500], content[3511]) == (2, 5)
    with segyio.open(tmp_path / "out", ignore_geometry=True) as file:
        assert file.tracecount == CUBE[..., 0].size


@pytest.mark.parametrize("key", ["ep,fldr", "cdp,ep,fldr"])
def test_guns_that_share_their_point_numbers(key, tmp_path):
    source = segy(tmp_path / "in", COMBED, lambda s, r: {FLDR: 7 + s // 2, EP: 1 + s % 2, 21: 5001})
    rows = (f"5001,{1 + s % 2},{7 + s // 2},{DT * at:.3f}" for s, at in enumerate(STARTS))
    (tmp_path / "t").write_text("\n".join(["line,gun,shot,time", *rows]))
    assert score(deblend(source, tmp_path / "t", shot_key=key)[0]) > GOOD - 10
    with pytest.raises(ValueError, match="each line or gun"):
        deblend(source, tmp_path / "t")


@pytest.mark.parametrize("fault", ["a repeated stamp", "a third of a sample", "jitter"])
def test_nor_do_those_of_slices(fault, tmp_path):
    body = b""
    for i, samples in enumerate(SAMPLES.reshape(-1, 100)):
        whole, rest = divmod(round(1e9 * (1 + 100 * i * DT + STAMPS[fault](i))), 10**9)
        extension = bytearray(232) + b"SEG00001"
        struct.pack_into(">i", extension, 140, rest)
        fields = {FLDR: i + 1, 13: 1, **stamp(START + timedelta(seconds=whole))}
        body += trace(samples, fields, extension=bytes(extension))
    (tmp_path / "a").write_bytes(head(100, 5, {3501: ("B", 2), 3507: ("i", 1)}) + body)
    assert np.array_equal(tracks(tmp_path / "a")[1][0], SAMPLES)
