"""One gather that does not fit in memory: on scratch, watched, stopped and resumed."""

import json
import shutil
from types import SimpleNamespace

import numpy as np
import pytest
import segyio
from small_survey import Stop
from support import plain_comb, read_segy, write_segy, write_table

import deblendops as dbo
from deblendops import survey, synthetic
from deblendops.survey.runs import on_scratch

SHOTS, PLAN = synthetic.carpet_survey(lines=32, points=66, nt=1000, interval=3.0)
LIMIT = 40 * 2**20
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    """The coordinates are in the headers alone."""
    folder, su = tmp_path_factory.mktemp("node"), segyio.su
    places = np.round(10 * PLAN.positions).astype(int).tolist()
    source = write_segy(
        folder / "in.sgy",
        plain_comb(dbo.blend(SHOTS, PLAN), PLAN.starts, 1000),
        headers=lambda shot, _: {su.sx: places[shot][0], su.sy: places[shot][1], su.scalco: -10},
    )
    table = write_table(folder / "t.csv", PLAN.times)

    def deblend(output, **options):
        return survey.deblend_file(source, output, times=table, **options)

    summary = deblend(folder / "out.sgy")
    return SimpleNamespace(deblend=deblend, summary=summary, bytes=summary.output.read_bytes())


def test_a_carpet_from_the_headers(node):
    assert node.summary.found.carpet_lines == 32 and node.summary.grade == "good"
    assert dbo.local_snr(SHOTS, read_segy(node.summary.output)[0]) > 25


def test_scratch_gives_the_same_bytes_and_verdict_and_leaves_nothing(node, tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    told = []
    node.deblend(
        tmp_path / "o.sgy",
        max_memory=LIMIT,
        scratch=scratch,
        json=tmp_path / "qc.json",
        status=lambda *now: told.append(now),
    )
    assert (tmp_path / "o.sgy").read_bytes() == node.bytes
    assert {path.name for path in tmp_path.rglob("*")} == {"scratch", "o.sgy", "qc.json"}
    written = json.loads((tmp_path / "qc.json").read_text())
    assert np.allclose(written["time_snr"][200:], node.summary.time_snr[200:], atol=0.06)
    shares, stages = zip(*told, strict=True)
    assert list(shares) == sorted(shares) and len(set(shares)) > 30
    assert {"first look", "strong events", "weak events under loud ones"} <= set(stages)


def test_scratch_for_another_crew_is_taken_only_if_one_is_heard(node, tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=30 * SHOTS.nbytes))
    node.deblend(tmp_path / "o.sgy", max_memory=LIMIT, assess="none")
    assert (tmp_path / "o.sgy").read_bytes() == node.bytes


def test_scratch_is_checked_before_the_work(node, tmp_path, monkeypatch):
    with pytest.raises(FileNotFoundError, match="scratch folder"):
        node.deblend(tmp_path / "o.sgy", max_memory=LIMIT, scratch=tmp_path / "none")
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=2**26))
    with pytest.raises(ValueError, match="of scratch space"):
        node.deblend(tmp_path / "o.sgy", max_memory=LIMIT, status=lambda *_: 1 / 0)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("damaged", [False, True])
def test_a_stopped_solve_goes_on_from_its_last_stage(node, tmp_path, damaged):
    def stop(_, stage):
        if stage == "weak events under loud ones":
            raise Stop

    with pytest.raises(Stop):
        node.deblend(tmp_path / "o.sgy", status=stop)
    assert not (tmp_path / "o.sgy").exists()
    if damaged:
        (stage := tmp_path / "o.sgy.stages" / "0.stage").write_bytes(stage.read_bytes()[:9999])
    stages = set()
    node.deblend(tmp_path / "o.sgy", resume=True, status=lambda _, name: stages.add(name))
    assert ("first look" in stages) == damaged
    assert (tmp_path / "o.sgy").read_bytes() == node.bytes
    assert [path.name for path in tmp_path.iterdir()] == ["o.sgy"]


def test_dask_workers_use_scratch_too(node, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, processes=False, **options) as cluster:
        node.deblend(tmp_path / "o.sgy", max_memory=LIMIT, scheduler=cluster.scheduler_address)
    assert (tmp_path / "o.sgy").read_bytes() == node.bytes


def test_arrays_on_scratch_behave_like_any_others(tmp_path, rng):
    with on_scratch(tmp_path, 2**25):
        arrays = {}
        for step, size in enumerate(rng.integers(1, 2**17, 200)):
            arrays[step % 7] = np.zeros(size)
            assert not arrays[step % 7].any()
            arrays[step % 7] += step
        grown = np.arange(50_000)
        grown.resize(200_000, refcheck=False)
    assert all(np.all(values % 7 == key) for key, values in arrays.items())
    assert np.array_equal(grown[:50_000], np.arange(50_000)) and not grown[50_000:].any()
    with pytest.warns(dbo.DeblendopsWarning, match="too small"), on_scratch(tmp_path, 2**20):
        assert np.ones(2**20).sum() == 2**20
