"""Glitches, earthquakes and bad stations in a stack of ambient noise."""

import warnings

import numpy as np
import pytest
from support import DT, assert_close, run

import deblendops as dbo
from deblendops import survey

INCIDENT = np.random.default_rng(0).standard_normal((64, 6, 512))
NOISE = np.stack([INCIDENT, 0.5 * np.roll(INCIDENT, 7, axis=-1)], axis=1)
TRUTH = np.zeros((6, 6, 32))
TRUTH[range(6), range(6), 7] = 0.5 / DT


def stacked(noise, **options):
    return dbo.NoiseStack(map(tuple, noise), dt=DT, **options)


def score(stack, kept=slice(None)):
    return dbo.snr(TRUTH[kept, kept], stack.mdd(dx=1, nt=32).data[kept, kept])


def test_clean_noise_is_not_harmed():
    robust, plain = (stacked(NOISE, robust=on) for on in (True, False))
    assert score(robust) > max(score(plain) - 0.2, 25) and not robust.weighed_down
    assert dbo.snr(plain.correlate(nt=32), robust.correlate(nt=32)) > 35


@pytest.mark.parametrize("scale", [1e-12, 1, 1e9])
def test_a_glitch_and_an_earthquake_are_weighed_down_and_named(scale, rng):
    noise = NOISE.copy()
    noise[0, 0, 2, 250] += 1e4
    noise[40, :, :, 200:260] += 300 * rng.standard_normal((2, 1, 60))
    stack = stacked((noise * scale).astype(np.float32))
    assert score(stack) > score(stacked(NOISE)) - 0.5
    assert list(stack.mdd(dx=1).weighed_down) == [0, 40] == list(stack.weighed_down)
    assert dbo.snr(stacked(NOISE).correlate(nt=32), stack.correlate(nt=32) / scale / scale) > 25
    with warnings.catch_warnings(action="ignore"):
        assert score(stacked(noise, robust=False)) < 10


@pytest.mark.parametrize("field", [0, 1])
@pytest.mark.parametrize("fault", ["dead", "spiky", "loud", "unexplained"])
def test_a_bad_station_is_named_and_spares_the_others(fault, field, rng):
    noise, hiss = NOISE.copy(), rng.standard_normal((64, 512))
    noise[:, field, 0] = {"dead": 3.0, "spiky": hiss**9, "loud": 1e4 * hiss}.get(fault, hiss / 2)
    stack = stacked(noise)
    with pytest.warns(dbo.DeblendopsWarning, match=r"station\(s\) at the index 0 of the"):
        assert score(stack, slice(1, None)) > score(stacked(NOISE), slice(1, None)) - 1.5
    assert stack.faults[fault][field or fault == "unexplained"].tolist() == [0]
    assert not stack.weighed_down


def test_records_of_events_are_pointed_to_the_plain_sum():
    with pytest.warns(dbo.DeblendopsWarning, match="robust=False"):
        stacked(NOISE * np.exp(-np.arange(512) / 40)).correlate()


@pytest.mark.slow
def test_the_command_over_an_area(tmp_path):
    records = NOISE.transpose(1, 2, 0, 3).reshape(1, 12, -1)[..., :30_000].copy()
    records[0, 3, 9000] += 1e4
    records[0, 11] **= 9
    points = np.indices((4, 3)).reshape(2, -1).T * [10.0, 20.0]
    survey.write(tmp_path / "in", records, dt=DT, receiver_positions=points)
    words = ["noise", tmp_path / "in", tmp_path / "g", "--nt", 32, "--overwrite"]
    done = run(*words)
    assert (
        "2 window(s) with transients" in done.stdout and "receiver(s) 12 have spikes" in done.stderr
    )
    assert survey.read(tmp_path / "g").data[3, 9].argmax() == 7
    assert "transients" not in run(*words, "--no-robust").stdout
    run(*words, "--method", "mdd", "--sources", "1-6")
    assert_close(survey.read(tmp_path / "g").data[:5, :5], TRUTH[:5, :5] / 200, 0.1)
