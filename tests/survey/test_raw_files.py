"""Raw records and source codes, from SEG-Y to SEG-Y."""

import hashlib
import json
import re
import shlex
import tracemalloc
import zlib
from html import unescape

import numpy as np
import pytest
from small_survey import Stop, stop_half_way
from support import DT, plain_blend, plain_comb, read_segy, run, write_segy, write_table

import deblendops as dbo
from deblendops import codes, survey, synthetic

SHOTS, PLAN = synthetic.node_survey(shots=40, receivers=26, nt=400)
STARTS = np.round(PLAN.times / DT).astype(int)
RECORD = plain_blend(SHOTS, STARTS)[0]
COMBED = plain_comb(RECORD, STARTS, 400)


@pytest.fixture
def deblended(tmp_path):
    def go(cube=COMBED, table=PLAN.times, columns=None, **options):
        source, output = write_segy(tmp_path / "in.sgy", cube), tmp_path / "out.sgy"
        times = write_table(tmp_path / "t.csv", table, **(columns or {}))
        summary = survey.deblend_file(source, output, times=times, overwrite=True, **options)
        traces = read_segy(output)[0]
        return traces.reshape(-1, cube.shape[1], traces.shape[1]), summary

    return go


def test_a_file_gives_what_its_array_does(deblended):
    traces, summary = deblended()
    assert summary.blocks == 2 and np.all(summary.found.receiver_window == 8) and not summary.notes
    expected = dbo.deblend(RECORD[None], PLAN).data
    assert dbo.local_snr(SHOTS, traces) > dbo.local_snr(SHOTS, expected) - 0.5 > 25


@pytest.mark.slow
def test_dask_gives_the_same_tiles(deblended):
    distributed = pytest.importorskip("distributed")
    expected = deblended(niter=8)[0]
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, processes=False, **options) as cluster:
        traces, summary = deblended(niter=8, scheduler=cluster.scheduler_address)
    assert np.array_equal(traces, expected) and np.all(summary.found.receiver_window == 8)


@pytest.mark.slow
@pytest.mark.parametrize(("limit", "window"), [(30, 8), (10, 4), (4, 1)])
def test_less_memory_narrows_the_windows_and_says_so(deblended, limit, window, tmp_path):
    deblended(plain_comb(RECORD, STARTS, 300), niter=4)
    options = {"times": tmp_path / "t.csv", "max_memory": f"{limit}M"}
    survey.deblend_file(tmp_path / "in.sgy", tmp_path / "a", **options)  # loads all the kernels
    tracemalloc.start()
    summary = survey.deblend_file(tmp_path / "in.sgy", tmp_path / "b", **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < limit * 2**20 and summary.found.tail.all()
    assert summary.found.receiver_window.max() == window
    assert any(f"windows to {window}" in note for note in summary.notes) == (window < 8)


@pytest.mark.parametrize("form", ["cut", "long"])
def test_signal_outlasts_the_traces(deblended, form):
    cube, options = plain_comb(RECORD[:2], STARTS, 230), {}
    if form == "long":
        cube, options = RECORD[None, :2], {"nt": 230}
    truth = SHOTS[:, :2, :230]
    cut, found = (deblended(cube, tail=n, **options)[0] for n in (0, "auto"))
    assert dbo.snr(truth, found) > dbo.snr(truth, cut) + 8


@pytest.mark.filterwarnings("ignore:.*whole samples")
@pytest.mark.parametrize("between", [False, True])
@pytest.mark.slow
def test_faults_are_counted_and_reported(deblended, between, tmp_path, rng):
    times = PLAN.times + between * rng.uniform(0.1, 0.9, 40) * DT
    record = dbo.blend(SHOTS[:, :3], dbo.Acquisition(times, DT, 400))[0]
    record[0, rng.choice(np.arange(500, 7000, 50), 6, replace=False)] = 15
    record[1] += 0.01
    record[2] = record[2].clip(-0.5, 0.5)
    cube = plain_comb(record, STARTS, 400)
    traces, summary = deblended(cube, times, report=tmp_path / "r.html", check_times=False)
    found, page = summary.found, (tmp_path / "r.html").read_text()
    assert found.spikes.tolist() == [6, 0, 0] and np.flatnonzero(found.clipped).tolist() == [2]
    assert found.offset[1] == pytest.approx(0.01, rel=0.05)
    assert dbo.snr(SHOTS[:, :2], traces[:, :2]) > 30
    assert "6 sample(s) kept out, on 1 of 3" in page and "0.01 taken off" in page


def test_a_half_done_run_of_version_1_resumes(deblended, tmp_path):
    """The journal is spelled out as commit 2beb210 wrote it, with blocks that cut across tiles."""
    expected = deblended()[0]
    (tmp_path / "out.sgy").unlink()
    source = (tmp_path / "in.sgy").read_bytes()
    write_segy(tmp_path / "out.sgy.partial", np.ones_like(COMBED))
    times = [round(t, 6) for t in PLAN.times.tolist()]
    table = repr([0.0, list(range(101, 141)), times, None, None, None]).encode()
    identity = {
        "input": f"{len(source)}:{zlib.crc32(source):08x}",
        "table": hashlib.sha256(table).hexdigest(),
        "method": "sparse", "shot_key": 9, "receiver_key": 13, "dt": 0.004, "nt": 400,
        "transform": "fourier", "niter": 40, "noise": None,
    }  # fmt: skip
    done = {"misfit": [0.5] * 40, "receiver_misfit": [0.5] * 3, "warnings": []}
    lines = [{"format": "deblendops-resume", "version": 1, "block": 3, "run": identity}]
    lines += [{"block": number, **done} for number in (0, 1, 3)]
    (tmp_path / "out.sgy.resume").write_text("".join(json.dumps(line) + "\n" for line in lines))
    for cause, change in {"tail": {"tail": 0}, "codes": {"columns": {"phase": [90] * 40}}}.items():
        with pytest.raises(ValueError, match=f"{cause} changed"):
            deblended(resume=True, **change)
    traces, summary = deblended(resume=True, report=tmp_path / "r.html")
    kept = np.isin(np.arange(26) // 3, (0, 1, 3))
    assert np.all(traces[:, kept] == 1) and np.array_equal(traces[:, ~kept], expected[:, ~kept])
    assert summary.resumed_blocks == 3 and summary.notes[0].startswith("3 block(s) are kept")


def test_a_run_whose_windows_no_longer_fit_goes_on_with_narrower_ones(deblended):
    with pytest.raises(Stop):
        deblended(progress=lambda done, _: stop_half_way(done, 1))
    traces, summary = deblended(resume=True, max_memory="11M")
    assert summary.resumed_blocks == 1 and set(summary.found.receiver_window) == {8, 1}
    assert "limits windows to 1" in summary.notes[0] and dbo.local_snr(SHOTS, traces) > 25


@pytest.mark.slow
def test_a_resumed_run_keeps_its_windows_although_memory_is_no_longer_short(deblended):
    expected, summary = deblended(max_memory="14M")
    with pytest.raises(Stop):
        deblended(max_memory="14M", progress=stop_half_way)
    traces, resumed = deblended(resume=True)
    assert np.array_equal(traces, expected) and resumed.notes[:1] == summary.notes[:1] != ()
    assert "no SNR is estimated: that takes --max-memory" in summary.notes[1]


@pytest.mark.parametrize("kind", ["phase", "sweep", "signatures", "one signature"])
def test_codes_on_the_command_line(kind, tmp_path, rng):
    """Two sources fire together into each record, and mostly their codes tell them apart."""
    shots = np.r_[
        synthetic.gather(shots=30, nt=250), synthetic.gather("crossing", shots=30, nt=250)
    ]
    lines, records = np.divmod(np.arange(60), 30)
    columns, words, times = {"record": 101 + records, "line": lines}, [], np.zeros(60)
    if kind == "phase":
        columns["Phase (deg)"] = degrees = rng.uniform(0, 360, 60)
        code = codes.Phase(degrees)
    elif kind == "sweep":
        reference = synthetic.linear_sweep((5, 70), duration=1, dt=DT)
        shots = synthetic.convolve(np.pad(shots, ((0, 0), (0, 250))), reference, dt=DT)
        columns["sweep_ratio"] = ratios = rng.uniform(0.6, 1.4, 60)
        code, words = codes.Sweep(ratios, band=(5, 70), duration=1), ["--sweep", 5, 70, 1]
    else:
        signals = rng.standard_normal((60, 1, 40)).astype(np.float32)
        if kind == "one signature":
            signals, times = np.float32([[[1, 0, 0, -0.5]]]), rng.integers(0, 80, 60) * DT
        code = codes.Signature(np.broadcast_to(signals[:, 0], (60, signals.shape[2])))
        order = rng.permutation(len(signals))
        words = ["--signatures", write_segy(tmp_path / "s.sgy", signals, order=order)]
    plan = dbo.Acquisition(times, DT, shots.shape[1], records=records, lines=lines, codes=code)
    blended = dbo.blend(shots, plan)
    source = write_segy(tmp_path / "in.sgy", blended[:, None])
    words += ["--times", write_table(tmp_path / "t.csv", times, **columns)]
    assert "applied as source codes" in run("deblend", source, tmp_path / "o", *words).stdout
    found = read_segy(tmp_path / "o")[0].reshape(30, 2, -1).swapaxes(0, 1).reshape(shots.shape)
    assert dbo.snr(shots, found) > dbo.snr(shots, dbo.deblend(blended, plan).data) - 1 > 12


@pytest.mark.slow
def test_blend_and_deblend_share_codes_and_the_report_repeats_them(tmp_path, rng):
    flips = 180 * rng.integers(0, 2, 40)
    source = write_segy(tmp_path / "a", SHOTS[:, :2])
    table = ["--times", write_table(tmp_path / "t.csv", PLAN.times, phase=flips)]
    run("blend", source, tmp_path / "b", *table)
    record = plain_blend(SHOTS[:, :2] * np.where(flips, -1, 1)[:, None, None], STARTS)[0]
    assert (
        dbo.snr(plain_comb(record, STARTS, 400).reshape(80, -1), read_segy(tmp_path / "b")[0]) > 80
    )
    options = ["--no-despike", "--tail", 0, "--amplitude", 0.2, "--last-threshold", 2e-4]
    options += ["--receiver-window", 2, "--report", tmp_path / "r"]
    run("deblend", tmp_path / "b", tmp_path / "c", *table, *options)
    assert dbo.snr(SHOTS[:, :2].reshape(80, -1), read_segy(tmp_path / "c")[0]) > 40
    first = (tmp_path / "c").rename(tmp_path / "first")
    again = re.search("<pre>deblendops (.*?)</pre>", (tmp_path / "r").read_text())[1]
    run(*shlex.split(unescape(again)))
    assert (tmp_path / "c").read_bytes() == first.read_bytes()


def test_columns_of_codes(tmp_path):
    path = write_table(tmp_path / "t", [0, 1], phase_rad=[np.pi, -1.5], rate_ratio=[1, 0.8])
    table = survey.read_table(path)
    assert table.phases == pytest.approx([180, -85.94367]) and table.sweep_ratios[1] == 0.8
    assert survey.read_table(path, codes=False).phases is None
    assert survey.read_table(write_table(path, [0, 1], phase=["A1", "II"])).phases is None
    for cause, column in {
        "is empty": {"phase": [9, ""]},
        "not pos": {"sweep_ratio": [1, 0]},
    }.items():
        with pytest.raises(ValueError, match=f"line 3.*{cause}"):
            survey.read_table(write_table(path, [0, 1], **column))


def test_doubtful_codes_and_options_are_named(deblended, tmp_path):
    cube, ones = COMBED[:, :1], np.ones((40, 1, 3))
    cases = {
        "give the reference sweep": {"columns": {"sweep_ratio": [0.9] * 40}},
        "needs a column sweep_ratio": {"sweep": (5, 70, 1)},
        "the sweep lasts 1000 s": {"sweep": (5, 70, 1000)},
        "sampled at 2 ms": {"signatures": write_segy(tmp_path / "a", ones, dt=0.002)},
        r"no live signature for shot\(s\) 140": {
            "signatures": write_segy(tmp_path / "b", ones[1:])
        },
        "2 traces for shot 101": {"signatures": write_segy(tmp_path / "c", np.ones((40, 2, 3)))},
        "would overwrite": {"signatures": tmp_path / "out.sgy"},
        "last_threshold is a fraction": {"last_threshold": 7},
        "receiver_window must be a whole number": {"receiver_window": "wide"},
        "tail: the direct method needs": {"method": "direct", "velocity": 1500, "tail": 0},
    }
    for cause, options in cases.items():
        with pytest.raises(ValueError, match=cause):
            deblended(cube, **options)
    with pytest.warns(dbo.DeblendopsWarning, match="radians"):
        deblended(cube, columns={"phase": [3.14] * 40}, niter=1, assess="none")


@pytest.mark.slow
def test_a_long_tail_takes_the_memory_of_the_windows(deblended):
    cube = plain_comb(RECORD, STARTS, 220)
    traces, summary = deblended(cube, max_memory="7M")
    assert any("tails to 33%" in note for note in summary.notes)
    assert summary.found.tail.max() > 100 and dbo.snr(SHOTS[..., :220], traces) > 30
