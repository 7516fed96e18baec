"""Continuous records as recorders and data centres deliver them: clocks, channels and stations."""

import io
import struct
import warnings
from datetime import timedelta
from pathlib import Path

import numpy as np
import obspy
import pytest
from deliveries import BASIS, FLDR, GX, START, head, stamp, trace
from hypothesis import given
from hypothesis import strategies as st
from obspy.core.inventory import Inventory, Network, Station
from obspy.geodetics import gps2dist_azimuth
from support import DT, read_segy

from deblendops import survey
from deblendops.survey import formats, geometry, logs

BEGIN = obspy.UTCDateTime(START)


def wave(seconds):
    """The ground's motion at any time, up to 61 Hz."""
    return 1e4 * sum(np.sin(2 * np.pi * f * seconds + f) for f in (7.3, 23.1, 61.0))


def on_the_clock(source, **options):
    """Each receiver's record, where it is known, and the seconds after START of its samples."""
    with formats.opened(source, **options) as opened:
        data, _, timeline = geometry.continuous(opened, "auto")
        records = np.zeros((len(timeline.tracks), int(timeline.length)), "f4")
        known = np.zeros(records.shape, bool)
        for track, record, mask in zip(timeline.tracks, records, known, strict=True):
            for at in range(0, len(record), 5000):
                track.read(data, at, record[at : at + 5000], mask[at : at + 5000])
    first = timeline.start / 1e6 - (BEGIN - obspy.UTCDateTime(1900, 1, 1))
    return records, known, first + data.dt * np.arange(records.shape[1])


def assert_true_to_time(source, decibels=40):
    records, known, seconds = on_the_clock(source)
    assert known[:, 300:-300].all()
    error = np.abs(records - wave(seconds))[known]
    assert np.sqrt(np.mean(error**2)) < 1.2e4 * 10 ** (-decibels / 20)


def records_of(true_times, in_field=False, **stats):
    """miniSEED whose every record is stamped with its true time, or has that as a correction."""
    content = b""
    for at in range(0, len(true_times), 100):
        counted = true_times[0] + at * DT
        header = {"station": "A", "channel": "DHZ", "delta": DT, **stats}
        header["starttime"] = BEGIN + (counted if in_field else true_times[at])
        file = io.BytesIO()
        obspy.Trace(wave(true_times[at : at + 100]).astype("f4"), header).write(
            file, "MSEED", reclen=512
        )
        record = bytearray(file.getvalue())
        struct.pack_into(">i", record, 40, round(1e4 * (true_times[at] - counted)) * in_field)
        content += record
    return content


COUNTED = DT * np.arange(20000)
CLOCKS = {
    "slow": COUNTED * (1 + 1e-4),
    "fast": COUNTED * (1 - 6e-5),
    "warming up": COUNTED + 2e-6 * COUNTED**2,
    "stepped": COUNTED + 0.0012 * (COUNTED >= 40),
}


@pytest.mark.parametrize("in_field", [False, True])
@pytest.mark.parametrize("clock", CLOCKS)
def test_miniseed_stamps_and_corrections_that_drift(clock, in_field, tmp_path):
    content = records_of(CLOCKS[clock], in_field)
    for i, part in enumerate((content[: 512 * 77], content[512 * 77 :])):
        (tmp_path / f"{i}.mseed").write_bytes(part)
    assert_true_to_time(tmp_path, 35)


def test_measured_rates_belong_together(tmp_path):
    for name, rate in (("A", 250.02), ("B", 250.0), ("C", 249.99)):
        header = {"station": name, "sampling_rate": rate, "starttime": BEGIN}
        samples = wave(np.arange(20000) / rate).astype("f4")
        obspy.Trace(samples, header).write(str(tmp_path / name), "SAC")
    assert survey.info(tmp_path).dt == DT
    assert_true_to_time(tmp_path, 45)


def test_segy_slices_whose_stamps_drift_with_negative_nanoseconds(tmp_path):
    body = b""
    for i, times in enumerate((0.6 + COUNTED * (1 + 7e-5)).reshape(2 * 2, -1)):
        whole, extension = round(times[0]), bytearray(232) + b"SEG00001"
        struct.pack_into(">Iid", extension, 136, 5000, round(1e9 * (times[0] - whole)), 4000.0)
        fields = {FLDR: i + 1, 13: 1, **stamp(START + timedelta(seconds=whole))}
        body += trace(wave(times), fields, extension=bytes(extension))
    (tmp_path / "a").write_bytes(head(5000, 5, {3501: ("B", 2), 3507: ("i", 1)}) + body)
    assert_true_to_time(tmp_path / "a")


def test_the_files_time_basis_holds_where_a_trace_has_none(tmp_path):
    gps, utc = {**stamp(START + timedelta(seconds=18)), BASIS: 0}, stamp(START)
    body = (trace(wave(COUNTED), {13: i, **own}) for i, own in enumerate((gps, utc), 1))
    (tmp_path / "a").write_bytes(head(20000, 5, {3501: ("B", 2), 3511: ("h", 5)}) + b"".join(body))
    assert_true_to_time(tmp_path / "a", 80)


def test_a_filled_gap_is_found_before_it_is_interpolated(tmp_path):
    samples = wave(np.arange(9000) / 250.02).astype("f4")
    samples[4000:4010] = samples[3999]
    obspy.Trace(samples, {"sampling_rate": 250.02, "starttime": BEGIN}).write(
        str(tmp_path / "a"), "SAC"
    )
    with pytest.warns(UserWarning, match="filled with"):
        known = on_the_clock(tmp_path / "a")[1][0]
    assert not known[3999:4010].any() and known[100:3980].all() and known[4030:8900].all()


def test_nodal_segd_has_coordinates_and_is_refused_for_a_clock_correction(tmp_path):
    source = Path(obspy.__file__).parent / "io/rg16/tests/data/one_channel_many_traces.fcnt"
    if not source.exists():
        pytest.skip("this ObsPy comes without its sample files")
    content, stream = bytearray(source.read_bytes()), obspy.read(source, details=True)
    size = 20 + 32 * 10 + 4 * stream[0].stats.npts
    for i in range(len(stream)):
        struct.pack_into(">q", content, len(content) - (i + 1) * size + 108, -700_000)
    (tmp_path / "a").write_bytes(content)
    assert on_the_clock(source)[1].any()
    with pytest.raises(ValueError, match="remaining clock correction, whose sign"):
        on_the_clock(tmp_path / "a")
    with formats.opened(tmp_path / "a") as data:
        own = stream[0].stats.rg16.trace_headers
        expected = [own.receiver_point_final_x, own.receiver_point_final_y]
        assert data.coordinates(np.zeros(1, int), source=False)[0] == pytest.approx(
            expected, abs=0.01
        )


def archive(folder, channels, kind="MSEED", **stats):
    """A file for each (station, channel, rate)."""
    folder.mkdir(exist_ok=True)
    for i, (station, channel, rate) in enumerate(channels):
        samples = np.random.default_rng(i).standard_normal(int(40 * rate) or 9).astype("f4")
        samples = np.frombuffer(b"GPS: lock", "S1") if channel == "LOG" else samples
        header = {"network": "XX", "station": station, "channel": channel, "starttime": BEGIN}
        header |= {"sampling_rate": rate, **{k: v(station) for k, v in stats.items()}}
        obspy.Trace(samples, header).write(str(folder / f"{station}.{channel}"), kind)
    return folder


def test_only_the_ground_motion_is_taken_and_all_else_is_named(tmp_path):
    channels = [(name, "HHZ", 50) for name in ("S1", "S10", "S3")]
    channels += [("S2", "EHZ", 50), ("S1", "EHZ", 50), ("S1", "BHZ", 20), ("S3", "BHZ", 20)]
    archive(tmp_path, [*channels, ("S1", "LOG", 0), ("S2", "VMZ", 0.1), ("S2", "LCQ", 1)])
    with formats.opened(tmp_path) as data:
        order = sorted(file.text.splitlines()[-1] for file in data.files)
    assert order == ["1 = XX.S1..HHZ", "2 = XX.S2..EHZ", "3 = XX.S3..HHZ", "4 = XX.S10..HHZ"]
    for words in ("LCQ, LOG, VMZ", "other rates", "repeat(s) a component", "EHZ, HHZ"):
        assert sum(words in note for note in data.notes) == 1
    with formats.opened(tmp_path, dt=0.05) as data:
        assert [file.name.name for file in data.files] == ["S1.BHZ", "S3.BHZ"]


PLACES = {"A": (179.9990, -44.0), "B": (-179.9985, -44.001), "C": (-179.9960, -44.002)}
APART = gps2dist_azimuth(*PLACES["A"][::-1], *PLACES["C"][::-1])[0]


@pytest.mark.parametrize("how", ["SAC", "StationXML", "degrees", "feet"])
def test_noise_knows_where_the_stations_stand(how, tmp_path):
    channels, options = [(name, "HHZ", 50) for name in PLACES], {}
    if how == "SAC":
        archive(
            tmp_path / "raw",
            channels,
            "SAC",
            sac=lambda n: dict(zip(("stlo", "stla"), PLACES[n], strict=True)),
        )
    else:
        archive(tmp_path / "raw", channels)
    if how == "StationXML":
        stations = [Station(name, lat, lon, 12.0) for name, (lon, lat) in PLACES.items()]
        Inventory([Network("XX", stations)]).write(str(tmp_path / "raw" / "s.xml"), "STATIONXML")
    elif how != "SAC":
        rows = [f"XX|{name}|{lat}|{lon}|12.0|Far away" for name, (lon, lat) in PLACES.items()]
        text = "\n".join(["#Network|Station|Latitude|Longitude|Elevation|SiteName", *rows])
        if how == "feet":
            text = f"Station;x (ft)\nc;{APART / 0.3048:.2f}\nb;700\na;0".replace(".", ",")
        (tmp_path / "s").write_text(text)
        options = {"stations": tmp_path / "s"}
    survey.noise_file(tmp_path / "raw", tmp_path / "o.sgy", nt=20, **options)
    assert read_segy(tmp_path / "o.sgy")[1][2][37] == pytest.approx(APART, abs=2)
    with warnings.catch_warnings(action="ignore"):  # unrelated noise explains nothing
        found, given = (
            survey.noise_file(
                tmp_path / "raw",
                tmp_path / f"{dx}.sgy",
                nt=20,
                method="mdd",
                sources="1,3",
                dx=dx,
                **options,
            ).data
            for dx in (None, APART)
        )
    assert np.allclose(found, given, atol=0.01 * np.abs(given).max())


def test_a_table_places_channels_by_number(tmp_path):
    (tmp_path / "a").write_bytes(head(9) + b"".join(trace(np.ones(9), {13: n}) for n in (4, 7)))
    (tmp_path / "s").write_text("Receivers\nreceiver easting northing\n7 500000.25 6200000.5\n")
    with formats.opened(tmp_path / "a", stations=tmp_path / "s") as data:
        found = data.coordinates(np.arange(2), source=False)
        assert formats.field(data.headers(np.arange(2)), GX, ">")[0] == 0
    assert found.tolist() == [[0, 0], [500000.25, 6200000.5]] and "receiver 4" in data.notes[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("station,x,y\nA,1,2\nA,1,3", "line 3.*twice"),
        ("station,lat,lon\nA,170,20", "latitude.*no angle"),
        ("station,x,y\nA,1,north", "line 2: y(?!.*shot)"),
        ("station,depth\nA,1", "Name the columns station"),
        ("station,x\nQ,1", "places none of the receivers, such as XX.A..HHZ"),
    ],
)
def test_doubtful_stations_are_refused(text, cause, tmp_path):
    (tmp_path / "s").write_text(text)
    raw = archive(tmp_path / "raw", [("A", "HHZ", 50)])
    with pytest.raises(ValueError, match=cause):
        survey.noise_file(raw, tmp_path / "o", stations=tmp_path / "s")


@given(st.floats(-9e6, 9e6), st.sampled_from([0, 1, -10, 100, -1000]))
def test_a_scalar_gives_way_to_the_values_under_it(x, scalar):
    raw = np.frombuffer(trace([], {71: scalar, 73: 1200}), np.uint8)[None].copy()
    source = formats.coordinates(raw, ">", source=True)
    formats.place(raw, ">", np.c_[source, [[x, 1.0]]])
    assert formats.coordinates(raw, ">", source=False)[0] == pytest.approx([x, 1], abs=0.006)
    assert formats.coordinates(raw, ">", source=True) == pytest.approx(source, abs=0.006)


@pytest.mark.parametrize(
    ("day", "clock"),
    [
        ("30/DEC/2023", "23:59:47.25"),
        ("2023-12-30", "23:59:47,250"),
        ("12/30/2023", "11:59:47.25 PM"),
        ("30.12.23", "23.59.47.25"),
        ("December 30, 2023", "235947.25"),
        ("20231230", "23:59:47:250"),
    ],
)
def test_the_spellings_of_a_headers_date(day, clock):
    assert logs.unix_nanoseconds(day, clock) == (BEGIN + 0.25).ns
