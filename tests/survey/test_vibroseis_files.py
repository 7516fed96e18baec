"""Uncorrelated records, as land crews deliver them."""

import json

import numpy as np
import pytest
import segyio
from support import plain_comb, read_segy, run, write_segy, write_table

import deblendops as dbo
from deblendops import synthetic

SHOTS, PLAN, TRUE = synthetic.vibroseis_survey(
    shots=24, receivers=3, nt=400, duration=6.0, slip=1.4
)
CLEAN, PILOT = dbo.blend(SHOTS, PLAN), PLAN.codes.values[0].astype(np.float32)


def with_pilot(cube):
    pilots = np.zeros_like(cube[:, :1])
    pilots[..., : len(PILOT)] = PILOT
    return np.concatenate([cube, pilots], axis=1)


@pytest.mark.parametrize("form", ["cut", "long"])
@pytest.mark.parametrize("way", ["file", "sweep", "flagged", "channel"])
def test_each_way_to_give_the_pilot(way, form, tmp_path):
    cube = plain_comb(CLEAN[0], PLAN.starts, PLAN.coded_nt) if form == "cut" else CLEAN
    words = {
        "file": ["--signatures", write_segy(tmp_path / "pilot.sgy", PILOT[None, None])],
        "sweep": ["--sweep", 6, 60, 6, "--sweep-tapers", 0.4, 0.4],
        "flagged": ["--pilot", "auto"],
        "channel": ["--pilot", 4],
    }[way] + ["--nt", 400] * (form == "long")
    write_segy(
        tmp_path / "in.sgy",
        with_pilot(cube) if "--pilot" in words else cube,
        headers=lambda _, channel: {segyio.su.trid: 6 if (channel, way) == (3, "flagged") else 1},
    )
    table = write_table(tmp_path / "t.csv", PLAN.times)
    run(
        "deblend",
        tmp_path / "in.sgy",
        tmp_path / "out.sgy",
        "--times",
        table,
        "--assess",
        "none",
        *words,
    )
    found = read_segy(tmp_path / "out.sgy")[0]
    found = found.reshape(24, -1, found.shape[-1])[:, :3]
    assert dbo.snr(SHOTS, found[..., :400]) > 35 and not found[..., 420:].any()


@pytest.mark.slow
def test_harmonics_are_the_same_for_every_block_and_are_reported(deblended, tmp_path):
    given = {"nt": 400, "sweep": (6, 60, 6), "sweep_tapers": (0.4, 0.4), "receiver_window": 1}
    record, figures = dbo.blend(SHOTS, TRUE), tmp_path / "qc.json"
    on_arrays = dbo.deblend(record, PLAN, harmonics=3)
    found = deblended(record, PLAN.times, max_memory="24M", assess="all", json=figures,
                      report=tmp_path / "qc.html", **given).reshape(SHOTS.shape)  # fmt: skip
    written = json.loads(figures.read_text())
    assert dbo.snr(SHOTS, found) > dbo.snr(SHOTS, on_arrays.data) - 1
    assert np.allclose(written["shots"]["harmonics"], on_arrays.found.harmonics, atol=0.01)
    assert 48 < written["expected_snr"] < dbo.snr(SHOTS, found) + 4  # it is never over 53
    assert "of the fundamental" in (tmp_path / "qc.html").read_text()
    left = deblended(record, PLAN.times, harmonics=1, **given).reshape(SHOTS.shape)
    assert dbo.snr(SHOTS, left) < dbo.snr(SHOTS, found) - 15


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"sweep": (6, 60, 6)}, "--sweep-tapers"),
        ({"sweep": (6, 60, 6), "sweep_tapers": (400, 400)}, "in seconds"),
        ({"pilot": "auto"}, "identification code"),
        ({"pilot": 2}, "never falls silent|does not start"),
        ({"harmonics": 3}, "pilot sweep"),
    ],
)
def test_a_pilot_that_is_not_there_is_refused(deblended, options, cause):
    with pytest.raises(ValueError, match=cause):
        deblended(CLEAN + 0.01 * CLEAN.max(), PLAN.times, nt=400, **options)
