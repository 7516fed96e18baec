"""How kernels are compiled: their cache, and the vector widths of other processors."""

import importlib
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import assert_close

import deblendops as dbo
from solvers._native import LANES, _jit, traced


def answers(frame):
    """These reach every kernel: frames, blending, the amplitude field, FFTs and matrices."""
    shots, plan = dbo.synthetic.blended_survey(shots=21, receivers=7, nt=301)
    plan = plan.replace(times=plan.times + 0.0013)
    options = {"niter": 6, "receiver_window": 4, "tail": 0, "polish": True}
    found = dbo.deblend(dbo.blend(shots, plan), plan, **options).data
    shots, plan = dbo.synthetic.grouped_survey(shots=24, group=2, receivers=2, nt=200)
    direct = dbo.deblend_direct(dbo.blend(shots, plan), plan, velocity=2000).data
    rng = np.random.default_rng(0)
    incident = rng.standard_normal((45, 37, 251), np.float32)
    response = np.roll(incident, 9, -1) + 0.1 * rng.standard_normal(incident.shape, np.float32)
    shrunk, sampling = frame.shrink(incident[0], 1.0), {"dt": 0.004, "dx": 10}
    green = [dbo.mdd(incident, response, reciprocity=x, **sampling).data for x in (False, True)]
    return found, direct, shrunk, *green


def python(*words, **env):
    env = {**os.environ, "PYTHONPATH": os.path.dirname(__file__), **env}
    return subprocess.run([sys.executable, *words], env=env, capture_output=True, text=True)


@pytest.mark.filterwarnings("ignore:the result is poor")  # its deep part is noise
@pytest.mark.parametrize(
    "compiled",
    [pytest.param(True, marks=pytest.mark.slow), False],
    ids=["another width", "the NumPy twins"],
)
def test_the_same_answers_come_from(compiled, tmp_path):
    lanes = 8 if LANES == 4 else 4
    env = {"DEBLENDOPS_LANES": str(lanes), "NUMBA_DISABLE_JIT": str(int(not compiled))}
    ours = answers(frame := dbo.WindowedFourier((37, 251), dtype="float32"))
    (tmp_path / "frame").write_bytes(pickle.dumps(frame))  # as it would go to a worker
    done = python(__file__, tmp_path / "found.npz", tmp_path / "frame", **env)
    assert done.stdout.strip() == str(lanes), done.stderr
    with np.load(tmp_path / "found.npz") as found:
        for theirs, own in zip(found.values(), ours, strict=True):
            assert_close(theirs, own, 1e-3)


@pytest.mark.parametrize(
    ("features", "lanes"), [("+neon", 4), ("+avx,-avx512f", 8), ("+avx,+avx512f", 16)]
)
def test_the_width_follows_the_processor(features, lanes, monkeypatch):
    monkeypatch.delenv("DEBLENDOPS_LANES", raising=False)
    monkeypatch.setattr(_jit.numba.config, "CPU_FEATURES", features)
    assert _jit._lanes() == lanes
    monkeypatch.setenv("DEBLENDOPS_LANES", "5")
    with pytest.raises(ValueError, match="4, 8 or 16"):
        _jit._lanes()


def doubled(x):
    return 2 * x


def test_a_damaged_cache_is_rebuilt(tmp_path, monkeypatch):
    monkeypatch.setattr(_jit.numba.config, "CACHE_DIR", str(tmp_path))

    def compiles():
        kernel = _jit.kernel(doubled)
        assert kernel(21.0) == 42
        return not kernel.stats.cache_hits

    assert compiles() and not compiles()
    for pattern, spoil in (
        ("*.nbi", lambda b: b[:9]),
        ("*.nbc", lambda b: b[:900] + b"spoilt" + b[906:]),
    ):
        (path,) = tmp_path.rglob(pattern)
        path.write_bytes(spoil(path.read_bytes()))
        assert compiles() and not compiles()


def test_a_change_in_a_part_of_a_kernel_renews_its_code(tmp_path, monkeypatch):
    monkeypatch.setattr(_jit.numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "_toy_kernel.py").write_text(
        "from __future__ import annotations\n"
        "from _toy_part import VALUE\n"
        "def fill(out) -> None:\n    out[0] = VALUE\n"
    )
    for value, hits in ((1, 0), (1, 1), (22, 0)):
        (tmp_path / "_toy_part.py").write_text(f"VALUE = {value}")
        for name in ("_toy_kernel", "_toy_part"):
            monkeypatch.delitem(sys.modules, name, raising=False)
        fill, out = traced(importlib.import_module("_toy_kernel").fill), np.zeros(1)
        fill(out)
        assert out[0] == value and len(fill.stats.cache_hits) == hits


if __name__ == "__main__":
    np.savez(sys.argv[1], *answers(pickle.loads(Path(sys.argv[2]).read_bytes())))
    print(LANES)
