"""References and files that owe nothing to the package, and a way to run its command."""

import logging
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import segyio
from typer.testing import CliRunner

from deblendops.cli._app import app

DT = 0.004
ROOT = Path(__file__).resolve().parents[1]
COMMAND = str(Path(sys.executable).with_name("deblendops"))


def assert_close(found, expected, tolerance):
    """Within `tolerance` of the largest expected value."""
    expected = np.asarray(expected)
    assert np.shape(found) == expected.shape
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * np.abs(expected).max())


def rounding(dtype):
    return 3e-5 if np.finfo(dtype).bits == 32 else 1e-11


def dot_test(operator, dtype):
    rng = np.random.default_rng(1)
    x, y = (rng.standard_normal(dims).astype(dtype) for dims in (operator.dims, operator.dimsd))
    if not operator.clinear:
        y = y + 1j * rng.standard_normal(y.shape).astype(dtype)
    kept = x.copy(), y.copy()
    forward, back = operator @ x, operator.H @ y
    assert (forward.shape, forward.dtype) == (y.shape, y.dtype)
    assert (back.shape, back.dtype) == (x.shape, x.dtype)
    assert np.array_equal(x, kept[0]) and np.array_equal(y, kept[1])
    difference = np.vdot(y.astype(complex), forward).real - np.vdot(back.astype(float), x)
    assert abs(difference) <= rounding(dtype) * max(np.linalg.norm(forward), np.linalg.norm(back))


def plain_blend(shots, starts, records=None):
    records = np.zeros(len(shots), int) if records is None else records
    nt = shots.shape[-1]
    out = np.zeros((max(records) + 1, *shots.shape[1:-1], max(starts) + nt), shots.dtype)
    for shot, start, record in zip(shots, starts, records, strict=True):
        out[record, ..., start : start + nt] += shot
    return out


def plain_comb(record, starts, nt):
    return np.stack([record[..., start : start + nt] for start in starts])


def dithered(count, interval, seed=0):
    """Whole-sample firing times."""
    slots = np.arange(count) + np.random.default_rng(seed).uniform(-0.45, 0.45, count)
    return np.round((slots - slots[0]) * interval).astype(int)


def write_segy(path, cube, *, order=None, code=5, endian="big", texts=0, headers=None, dt=DT):
    """Write with segyio. Shots count from 101; `order` picks and sorts the traces."""
    _, receivers, nt = cube.shape
    traces = cube.reshape(-1, nt)
    order = range(len(traces)) if order is None else order
    spec = segyio.spec()
    spec.format, spec.endian, spec.ext_headers = code, endian, texts
    spec.samples, spec.tracecount = np.arange(nt) * dt * 1e3, len(order)
    su = segyio.su
    with segyio.create(str(path), spec) as file:
        for i, trace in enumerate(order):
            shot, receiver = divmod(int(trace), receivers)
            file.header[i] = {
                su.tracl: i, su.fldr: 101 + shot, su.tracf: 1 + receiver, su.cdp: 7 * int(trace),
                su.ns: nt, su.dt: round(dt * 1e6), **(headers(shot, receiver) if headers else {}),
            }  # fmt: skip
            file.trace[i] = traces[trace].astype(file.dtype)
    return path


def read_segy(path, endian="big"):
    """The traces and their headers."""
    with segyio.open(str(path), ignore_geometry=True, endian=endian) as file:
        return file.trace.raw[:], [dict(header) for header in file.header]


def write_table(path, times, first=101, **columns):
    rows = [
        ",".join([str(first + i), f"{time:.6f}", *(str(c[i]) for c in columns.values())])
        for i, time in enumerate(times)
    ]
    path.write_text("\n".join([",".join(["shot", "time", *columns]), *rows]) + "\n")
    return path


def _in_this_process(words):
    handler = signal.getsignal(signal.SIGTERM)
    try:
        done = CliRunner().invoke(app, words, catch_exceptions=False)
    finally:
        signal.signal(signal.SIGTERM, handler)
        logging.disable(logging.NOTSET)
    return subprocess.CompletedProcess(words, done.exit_code, done.stdout, done.stderr)


def run(*words, fails=False, **options):
    """Run the command: as a process if there are options for one, since that takes seconds.

    A failure must be one line of explanation.
    """
    words = list(map(str, words))
    if options:
        done = subprocess.run(
            [COMMAND, *words], capture_output=True, text=True, timeout=240, **options
        )
    else:
        done = _in_this_process(words)
    assert "Traceback" not in done.stderr, done.stderr
    assert bool(done.returncode) == fails, done.stderr
    if fails:
        assert done.stderr.splitlines()[-1].startswith("error: "), done.stderr
    return done
