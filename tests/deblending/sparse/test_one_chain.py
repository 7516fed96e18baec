"""A user's part gets every stage and review. Each part here does what the default does."""

import numpy as np
import pylops
import pyproximal
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import DT, assert_close, dot_test

import deblendops as dbo
import solvers
from deblendops import synthetic
from deblendops.deblending.sparse._pieces import Pieces

SHOTS, PLAN = synthetic.node_survey(shots=64, nt=900)
BLENDED = dbo.blend(SHOTS, PLAN)
STAGE = "weak events under loud ones"


class OwnFirm(pyproximal.ProxOperator):
    def prox(self, x, tau):
        return x * np.clip(2 - 2 * tau / np.maximum(abs(x), 1e-30), 0, 1)


def own_denoiser(axes=1):
    turns = iter(range(10**6))

    def denoise(model, level):
        frames = dbo.alternating_frames(model.shape, axes=axes, overhang=False, dtype=model.dtype)
        return frames[next(turns) % len(frames)].shrink(model, level, 2)

    return denoise


def ghost(shape):
    taps = np.array([1, 0, 0, 0, 0, -0.7], "f4")
    return pylops.signalprocessing.Convolve1D(shape, taps, offset=0, dtype="f4")


def scores(truth, found):
    deep = np.s_[..., 2 * truth.shape[-1] // 3 :]
    return np.array([dbo.local_snr(truth, found), dbo.snr(truth[deep], found[deep])])


@pytest.mark.parametrize("part", ["threshold", "operator", "denoiser"])
@pytest.mark.slow
def test_a_carpet_loses_nothing(part):
    shots, plan = synthetic.carpet_survey(lines=8, points=24, nt=1100)
    blended = dbo.blend(shots, plan)
    parts = {
        "threshold": OwnFirm(),
        "operator": pylops.Identity(shots.shape, dtype="f4"),
        "denoiser": own_denoiser(axes=2),  # which takes only three axes
    }
    usual, own = (dbo.deblend(blended, plan, **x) for x in ({}, {part: parts[part]}))
    assert np.all(scores(shots, own.data) > scores(shots, usual.data) - 0.5)
    assert own.stages[-1].name == STAGE and own.found.moveout
    assert ("no predict method" in str(own.stages[-1].notes)) == (part == "denoiser")


def test_an_operator_keeps_the_tail_and_the_strengths(rng):
    strengths = rng.uniform(0.6, 1.4, 64).astype("f4")
    shots, short = SHOTS * strengths[:, None], PLAN.replace(nt=400)
    usual = dbo.deblend(dbo.blend(shots, PLAN), short)
    own = dbo.deblend(dbo.blend(ghost(shots.shape) @ shots, PLAN), short, operator=ghost((64, 400)))
    assert np.all(scores(shots[:, :400], own.model) > scores(shots[:, :400], usual.data) - 1.5)
    assert own.found.tail > 200 and np.corrcoef(own.found.strengths, strengths)[0, 1] > 0.85
    assert_close(own.data, ghost((64, 400)) @ own.model, 1e-4)


def test_a_transform_keeps_the_tail():
    short, frame = PLAN.replace(nt=400), dbo.WindowedFourier((64, 400), dtype="f4")
    kept, cut = (dbo.deblend(BLENDED, short, transform=frame, tail=x).data for x in ("auto", 0))
    assert dbo.local_snr(SHOTS[:, :400], kept) > dbo.local_snr(SHOTS[:, :400], cut) + 8


def test_shots_that_were_not_fired_are_not_taken_for_weak_ones(rng):
    fired = np.delete(np.arange(64), [9, 20, 21, 40, 55])
    plan = dbo.Acquisition(PLAN.times[fired], DT, 900)
    strengths = rng.uniform(0.6, 1.4, 59).astype("f4")
    missing = pylops.Restriction(SHOTS.shape, fired, axis=0, dtype="f4")
    even = dbo.deblend(dbo.blend(SHOTS[fired], plan), plan, operator=missing)
    assert dbo.snr(SHOTS, even.model) > 40 and not np.ptp(even.found.strengths)
    uneven = dbo.deblend(dbo.blend(SHOTS[fired] * strengths[:, None], plan), plan, operator=missing)
    assert np.corrcoef(uneven.found.strengths, strengths)[0, 1] > 0.85


def test_an_operator_keeps_vibroseis_noise_and_neighbouring_receivers():
    sweep = synthetic.linear_sweep((4, 90), duration=2.0, dt=DT)
    shots, plan = synthetic.blended_survey(shots=32, receivers=6, nt=200)
    plan = plan.replace(times=3 * plan.times, codes=dbo.codes.Signature(np.tile(sweep, (32, 1))))
    blended, nothing = synthetic.add_noise(dbo.blend(shots, plan), 0.05), pylops.Identity((32, 200))
    usual, own = (dbo.deblend(blended, plan, noise="auto", operator=x) for x in (None, nothing))
    assert dbo.snr(shots, own.data) > dbo.snr(shots, usual.data) - 1 > 20
    assert np.all(own.found.receiver_window == 8) and dbo.snr(own.data, own.model) > 100


@pytest.mark.parametrize("receivers", [1, 2])
@pytest.mark.parametrize("whole", [False, True])
def test_a_model_with_more_axes_keeps_its_shape(whole, receivers):
    shots, plan = synthetic.blended_survey(shots=24, receivers=receivers, nt=200)
    halves = np.stack([shots / 2, shots / 2], axis=1)
    total = pylops.Sum(halves.shape if whole else (24, 2, 200), axis=1, dtype="f4")
    found = dbo.deblend(dbo.blend(shots, plan), plan, operator=total, x0=halves, niter=8)
    assert dbo.snr(halves, found.model) > 20
    assert_close(found.data, found.model.sum(axis=1), 1e-5)


def test_a_denoiser_gets_the_receivers_if_it_asks():
    shots, plan = synthetic.blended_survey(shots=24, receivers=6, nt=200)
    shapes = set()

    def denoise(model, level):
        shapes.add(model.shape)
        return dbo.WindowedFourier(model.shape, dtype="f4").shrink(model, level, 2)

    dbo.deblend(dbo.blend(shots, plan), plan, denoiser=denoise, niter=12)
    denoise.receivers = True
    dbo.deblend(dbo.blend(shots, plan), plan, denoiser=denoise, niter=12)
    dbo.deblend(dbo.blend(shots[:, 0], plan), plan, denoiser=denoise, niter=12)
    assert shapes == {(32, 200), (32, 8, 200), (32, 1, 200)}


def test_a_denoisers_own_prediction_is_used():
    denoise, calls = own_denoiser(), []

    def predict(model):
        calls.append(model.shape)
        return dbo.WindowedFourier(model.shape, dtype="f4").predict(model)

    denoise.predict = predict
    result = dbo.deblend(BLENDED, PLAN, denoiser=denoise, polish=True, uncover=False)
    assert result.stages[-1].name == "polish" and len(calls) == result.stages[-1].iterations


def test_a_threshold_learns_its_frequencies():
    class LowPass(OwnFirm):
        def for_transform(self, frame):
            bound = LowPass()
            bound.kept = np.broadcast_to(frame.frequencies / DT < 20, frame.dimsd).ravel()
            return bound

        def prox(self, x, tau):
            return super().prox(x, tau) * self.kept

    identity = pylops.Identity(SHOTS.shape, dtype="f4")
    frame = dbo.WindowedFourier(SHOTS.shape, dtype="f4")
    found = solvers.fista(identity, SHOTS, transform=frame, threshold=LowPass(), niter=3).x
    high = np.fft.rfftfreq(900, DT) > 30
    assert np.linalg.norm(np.fft.rfft(found)[:, high]) < 0.02 * np.linalg.norm(np.fft.rfft(found))
    low, whole = (
        dbo.deblend(BLENDED, PLAN, threshold=x, uncover=False) for x in (LowPass(), "firm")
    )
    assert low.misfit[-1] > 10 * whole.misfit[-1]


def test_our_windows_do_not_undo_a_prior_that_knows_better(rng):
    statics = rng.uniform(0, 0.012, 64)
    shots = dbo.Moveout(statics, 900, DT, dtype="f4") @ SHOTS
    moveout = dbo.Moveout(np.pad(statics, 4), 900, DT, dtype="f4")
    plain = own_denoiser()
    result = dbo.deblend(
        dbo.blend(shots, PLAN),
        PLAN,
        denoiser=lambda model, level: moveout @ plain(moveout.H @ model, level),
        repair_times=False,
    )
    (skipped,) = (stage for stage in result.stages if stage.name == STAGE)
    assert skipped.iterations == 0 and "no predict method" in skipped.notes[0]
    assert dbo.snr(shots, result.data) > 50


@pytest.mark.filterwarnings("ignore:the transform is not a tight")
@pytest.mark.parametrize(
    "options, steps",
    [
        ({"transform": ghost(SHOTS.shape)}, {"amplitude field", "shot strengths", STAGE}),
        ({"operator": pylops.Pad((64, 800), ((0, 0), (0, 100)), dtype="f4")}, {"tail"}),
        ({"schedule": solvers.Exponential(0.2, 1e-3), "niter": 20}, {STAGE}),
        ({}, set()),
    ],
)
def test_a_step_that_cannot_run_is_named(options, steps):
    stages = dbo.deblend(BLENDED, PLAN, **{"niter": 6} | options).stages
    assert {stage.name for stage in stages if "cannot run" in stage.notes[0]} == steps


def test_groups_of_receivers_share_their_iterations():
    shots, plan = synthetic.field_survey(shots=24, nt=300)
    blended, seen = dbo.blend(np.stack([shots, SHOTS[:24, :300]], axis=1), plan), []
    result = dbo.deblend(blended, plan, callback=seen.append)
    counts = [sum(s.iterations for s in result.stages if i in s.receivers) for i in (0, 1)]
    assert len(seen) == len(result.misfit) == max(counts) > min(counts)
    assert np.array_equal(seen[-1], dbo.deblend(blended, plan).data)


@given(length=st.integers(1, 30), nt=st.integers(1, 9), lead=st.integers(0, 12))
def test_pieces_hold_each_sample_once(length, nt, lead, dtype):
    rows, model = np.array([4, 0, 2, 3]), np.random.default_rng(0).standard_normal((6, 2, length))
    pieces = Pieces(model.shape, rows, (2, nt), lead, dtype)
    dot_test(pieces, dtype)
    cut = pieces @ model
    assert_close((pieces.H @ cut)[rows], model[rows], 1e-6)
    if lead + nt <= length:
        assert_close(cut[-(-lead // nt)], model[[4, 0], 0, lead : lead + nt], 1e-6)


@pytest.mark.parametrize("own", [{}, {"threshold": OwnFirm()}], ids=["our prior", "a user's"])
def test_clipped_records_go_through_an_operator(own):
    shots, plan = synthetic.blended_survey(shots=48, nt=256)
    deep = pylops.signalprocessing.Convolve1D(shots.shape, np.array([1, 0, 0, -0.9]), axis=-1)
    records = dbo.blend(shots := deep @ shots, plan)
    records = records.clip(*0.5 * np.abs(records).max() * np.array([-1, 1]))
    assert dbo.snr(shots, dbo.deblend(records, plan, operator=deep, **own).data) > 38


@pytest.mark.parametrize("order", [np.r_[:10, 30, 11:30, 10, 31:48], np.arange(48) * 7 % 48])
def test_an_operator_may_put_the_traces_in_another_order(order):
    shots, plan = synthetic.blended_survey(shots=48, nt=256)
    plan = dbo.Acquisition(plan.times, DT, 256, positions=12.5 * order)
    listing = pylops.Restriction(shots.shape, order, axis=0)
    assert (
        dbo.snr(shots, dbo.deblend(dbo.blend(shots[order], plan), plan, operator=listing).model)
        > 40
    )
