"""Keys, channels and coordinates."""

import numpy as np
import pytest
from deliveries import EP, FLDR, GX, GY, TRACF, TRID, deblend, segy
from small_survey import COMBED, CUBE, GOOD, NT, SHOTS, STARTS, score
from support import DT, plain_blend, plain_comb, write_table

import deblendops as dbo
from deblendops import survey, synthetic

WIDE = synthetic.blended_survey(shots=SHOTS, receivers=9, nt=NT)[0]
WIDE_COMBED = plain_comb(plain_blend(WIDE, STARTS)[0], STARTS, NT)


@pytest.mark.parametrize(
    ("fields", "told_by"),
    [
        (lambda s, r: {TRACF: 4 * s + r, GX: 900 - 25 * r, GY: 10 * r}, "coordinates"),
        (lambda s, r: {TRACF: 0, 41: -10 * r}, "coordinates"),
        (lambda s, r: {TRACF: 1 + r // 2, TRID: 12 + r % 2, GX: r // 2}, "coordinates"),
        (lambda s, r: {TRACF: 4 * s + r}, "order"),
        (lambda s, r: {TRACF: 4 * s + r, GX: 25 * r + 7 * s}, "order"),
        (lambda s, r: {GX: 25 * (s + r)}, None),  # a streamer, whose places recur exactly
        (lambda s, r: {GX: 25 * (r + (s > 19))}, None),  # the coordinates roll, and the data do not
        (lambda s, r: {GX: 25 * r + (s > 19)}, None),  # resurveyed
    ],
)
def test_a_fixed_spread_under_any_numbers(fields, told_by, tmp_path):
    found, _, said = deblend(segy(tmp_path / "in", COMBED, fields))
    assert score(found) > GOOD and (
        f"4 of them are identified by their {told_by}" in said if told_by else not said
    )


@pytest.mark.parametrize(
    "roll", [np.arange(SHOTS) // 20, np.arange(SHOTS) // 8, np.arange(SHOTS) % 2]
)
@pytest.mark.parametrize("logged", [True, False])
def test_channels_that_roll(roll, logged, tmp_path):
    cells = np.arange(SHOTS)[:, None], roll[:, None] + np.arange(5)
    source = segy(tmp_path / "in", WIDE_COMBED[cells], lambda s, r: {GX: 50 * (roll[s] + r)})
    found, _, said = deblend(source, "exact" if logged else None)
    live = np.zeros((1, 9, STARTS.max() + NT), bool)
    for start, stations in zip(STARTS, cells[1], strict=True):
        live[0, stations, start : start + NT] = True
    plan = dbo.Acquisition(STARTS * DT, DT, NT)
    in_memory = dbo.deblend(
        plain_blend(WIDE, STARTS)[:, : 5 + roll.max()], plan, live=live[:, : 5 + roll.max()]
    )
    assert (
        "coordinates" in said
        and score(found, WIDE[cells]) > score(in_memory.data[cells], WIDE[cells]) - 0.5 > 20
    )
    assert survey.info(source, receiver_key="tracf").receivers == 5
    with pytest.warns(UserWarning, match="coordinates"):
        assert survey.read(source).live.shape == (SHOTS, 5 + roll.max())


def test_keys_of_several_fields(tmp_path):
    def fields(s, r):
        return {EP: 7 + s // 20, FLDR: 1 + s % 20, TRACF: r % 2, 21: r // 2}

    source, keys = (
        segy(tmp_path / "in", COMBED, fields),
        {"shot_key": "ep, fldr", "receiver_key": ("cdp", 13)},
    )
    rows = [f"{7 + i // 20},{1 + i % 20},{start * DT:.3f}" for i, start in enumerate(STARTS)]
    (table := tmp_path / "t.csv").write_text("\n".join(["line,shot,time", *rows]))
    assert score(deblend(source, table, report=tmp_path / "r", **keys)[0]) > 30
    gathers = survey.read(source, **keys)
    assert np.array_equal(gathers.data, COMBED) and gathers.shots[21].tolist() == [8, 2]
    assert gathers.receivers.tolist() == [[0, 0], [0, 1], [1, 0], [1, 1]]
    deblend(source, None, niter=1, **keys)
    assert survey.read_table(tmp_path / "out.times.csv").lines.tolist() == [7] * 20 + [8] * 20
    with pytest.raises(ValueError, match="restart on each line.*--shot-key ep,fldr"):
        deblend(source, table)
    table.write_text("\n".join(["line,shot,time", *rows[:-1]]))
    with pytest.raises(ValueError, match=r"no time for shot\(s\) 8/20 "):
        deblend(source, table, **keys)
    with pytest.raises(ValueError, match="needs a column line"):
        deblend(source, **keys)
    with pytest.raises(ValueError, match="column line or gun"):
        deblend(source, shot_key="ep,fldr,cdp")


@pytest.mark.parametrize("column", ["source", "Gun"])
def test_guns_that_take_turns_are_lines_of_their_own(column, tmp_path):
    guns = np.arange(SHOTS) % 2
    cube = np.where(guns[:, None, None], -np.roll(CUBE, 17, axis=2), CUBE)
    source = segy(tmp_path / "in", plain_comb(plain_blend(cube, STARTS)[0], STARTS, NT))
    parted, as_lines, as_one = (
        deblend(source, write_table(tmp_path / "t.csv", STARTS * DT, **columns))[0]
        for columns in ({column: guns, "line": 0 * guns}, {"line": guns}, {column: range(SHOTS)})
    )
    assert np.array_equal(parted, as_lines) and score(parted, cube) > score(as_one, cube) + 3


@pytest.mark.parametrize("code", [-1, *range(4, 11), *range(18, 25)])
def test_auxiliary_traces_are_passed_on(code, tmp_path):
    cube = np.concatenate([np.full((SHOTS, 1, NT), 9e3), COMBED[:, :1]], axis=1)
    source = segy(tmp_path / "in", cube, lambda s, r: {TRACF: 1, TRID: 11 if r else code})
    found = deblend(source, niter=12)[0].reshape(cube.shape)
    assert np.all(found[:, 0] == 9e3) and score(found[:, 1], CUBE[:, 0]) > 20
