"""Deliveries whose headers or columns seem to say something that they do not."""

from datetime import timedelta

import numpy as np
import pytest
from deliveries import GX, START, TRACF, deblend, head, log, segy, stamp, trace
from small_survey import COMBED, CUBE, GOOD, NT, RECORD, SHOTS, STARTS, score
from support import DT, plain_blend, plain_comb, write_table

from deblendops import survey, synthetic

EACH = np.arange(SHOTS)


@pytest.mark.parametrize("labels", [EACH % 2, EACH // 5, EACH])
def test_records_that_are_none(labels, tmp_path):
    table = write_table(tmp_path / "t.csv", STARTS * DT, group=labels)
    with pytest.raises(ValueError, match="column record .* keeps shots apart"):
        deblend(segy(tmp_path / "in", COMBED), table)


def test_true_records_of_identical_shots_pass(tmp_path):
    starts = np.array([0, 90])
    pair = plain_comb(plain_blend(CUBE[:2], starts)[0], starts, NT)
    table = write_table(tmp_path / "t.csv", np.tile(starts, 20) * DT, record=EACH // 2)
    deblend(segy(tmp_path / "in", np.tile(pair, (20, 1, 1))), table, niter=1, force=True)


def test_channels_that_run_on_past_missing_traces(tmp_path):
    cells = [cell for cell in np.ndindex(COMBED.shape[:2]) if cell != (7, 2)]
    parts = [trace(COMBED[s, r], {9: 101 + s, TRACF: n}) for n, (s, r) in enumerate(cells)]
    (tmp_path / "in").write_bytes(head(NT) + b"".join(parts))
    with pytest.raises(ValueError, match="do not share receivers.*--receiver-key"):
        deblend(tmp_path / "in")


def test_channels_without_numbers(tmp_path):
    found, _, said = deblend(segy(tmp_path / "in", COMBED, lambda s, r: {TRACF: 0}))
    assert score(found) > GOOD and "their order" in said


@pytest.mark.parametrize("roll", [EACH // 20 * 2, EACH // 10, EACH % 2])
@pytest.mark.parametrize("place", [lambda s, r: 0, lambda s, r: 5000 * r + 13 * s])
def test_a_roll_that_the_headers_hide(roll, place, tmp_path):
    wide = synthetic.blended_survey(shots=SHOTS, receivers=9, nt=NT)[0]
    cube = plain_comb(plain_blend(wide, STARTS)[0], STARTS, NT)[
        EACH[:, None], roll[:, None] + np.arange(5)
    ]
    with pytest.raises(ValueError, match="the spread rolls.*--receiver-key"):
        deblend(segy(tmp_path / "in", cube, lambda s, r: {GX: place(roll[s] + r + s, r)}))


def test_a_pilot_channel_is_not_blamed_on_the_table(tmp_path):
    cube = COMBED.copy()
    cube[:, 0] = np.sin(np.arange(NT) ** 2 / 300)
    found, _, said = deblend(segy(tmp_path / "in", cube))
    assert "receiver(s) 1 do not repeat" in said
    assert score(found.reshape(CUBE.shape)[:, 1:], CUBE[:, 1:]) > GOOD - 1


@pytest.mark.parametrize("dt", [0.002, 0.008, 4e-6])
def test_a_wrong_interval_is_named(dt, tmp_path):
    with pytest.raises(ValueError, match="fit samples of 4 ms.*--dt"):
        deblend(segy(tmp_path / "in", COMBED), dt=dt)


def continuous(path, lead):
    record = np.pad(RECORD, ((0, 0), (250 * lead, 500)))
    record += 1e-4 * record.std() * np.random.default_rng(0).standard_normal(record.shape)
    fields = stamp(START - timedelta(seconds=lead))
    parts = [trace(samples, {9: 1, TRACF: 1 + r, **fields}) for r, samples in enumerate(record)]
    path.write_bytes(head(record.shape[1]) + b"".join(parts))
    return path


@pytest.mark.parametrize("origin", [0, 123002])
def test_times_that_miss_the_shots(origin, tmp_path):
    table = write_table(tmp_path / "t.csv", origin + STARTS * DT)
    with pytest.raises(ValueError, match="quiet at most of these times"):
        deblend(continuous(tmp_path / "in", 60), table, nt=NT)


@pytest.mark.parametrize("late", [0, 1])
def test_times_that_are_all_late(late, tmp_path):
    table = write_table(tmp_path / "t.csv", 10 + late + STARTS * DT)
    said = deblend(continuous(tmp_path / "in", 10), table, nt=NT, niter=1)[2]
    assert ("already loud before shot(s) 101" in said) == bool(late)


@pytest.mark.parametrize("included", [True, False])
def test_a_column_of_dither(included, tmp_path):
    dither = np.random.default_rng(0).integers(0, 400, SHOTS)
    times = 0.5 * EACH + included * dither / 1000
    table = survey.read_table(write_table(tmp_path / "t.csv", times, **{"Gun delay (ms)": dither}))
    np.testing.assert_allclose(table.times, times - times.min())
    assert any("'Gun delay (ms)' is not added" in note for note in table.notes) != included


@pytest.mark.parametrize("heading", ["File", "File #", "File Nb", "Record No"])
def test_shots_that_are_called_files(heading, tmp_path):
    table = survey.read_table(log(tmp_path / "t.csv", f"{heading},time", lambda s, m: f"{s},{m}"))
    assert table.shots.tolist() == (101 + EACH).tolist() and table.records is None


def test_phase_errors_are_no_codes(tmp_path):
    table = write_table(tmp_path / "t.csv", STARTS * DT, phase=1 + EACH % 11)
    assert "under 12 degrees" in deblend(segy(tmp_path / "in", COMBED), table, niter=1)[2]
