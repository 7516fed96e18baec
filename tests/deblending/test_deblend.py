import numpy as np
import pylops
import pyproximal
import pytest
from support import DT, assert_close, dithered

import deblendops as dbo
import solvers
from deblendops import codes, synthetic


@pytest.fixture(scope="module")
def survey():
    shots, plan = synthetic.blended_survey(shots=48, receivers=3, nt=350)
    return shots, plan, dbo.blend(shots, plan)


def score(shots, plan, **options):
    return dbo.snr(shots, dbo.deblend(dbo.blend(shots, plan), plan, **options).data)


def continuous(shots, seed=0, **options):
    nt = shots.shape[-1]
    return dbo.Acquisition(dithered(len(shots), nt / 2, seed) * DT, DT, nt, **options)


def test_it_separates_the_shots_and_fits_the_records(survey, dtype):
    shots, plan, blended = survey
    blended = blended.astype(dtype)
    blended.flags.writeable = False
    result = dbo.deblend(blended, plan)
    assert result.data.dtype == dtype and dbo.snr(shots, result.data) > 35
    assert_close(dbo.blend(result.data, plan), blended, 1e-5)
    assert result.misfit.shape == (40,) and result.misfit[-1] < 0.02 * result.misfit[0]
    assert result.receiver_misfit.min() <= result.misfit[-1] <= result.receiver_misfit.max()


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_the_scale_does_not_matter(survey, scale):
    _, plan, blended = survey
    scaled = dbo.deblend(blended * np.float32(scale), plan).data / np.float32(scale)
    assert_close(scaled, dbo.deblend(blended, plan).data, 1e-3)


def test_workers_callbacks_and_other_receivers_do_not_matter(survey):
    _, plan, blended = survey
    seen, expected = [], dbo.deblend(blended, plan, workers=1, niter=9).data
    assert np.array_equal(dbo.deblend(blended, plan, workers=3, niter=9).data, expected)
    assert np.array_equal(dbo.deblend(blended[:, 1], plan, niter=9).data, expected[:, 1])
    dbo.deblend(blended, plan, niter=9, callback=seen.append)
    assert len(seen) == 9 and np.array_equal(seen[-1], expected) and (seen[0] != expected).any()


@pytest.mark.parametrize("options", [{}, {"noise": "auto"}, {"transform": "curvelet", "niter": 2}])
def test_zeros_give_zeros(survey, options):
    result = dbo.deblend(0 * survey[2], survey[1], **options)
    assert not result.data.any() and not result.misfit.any()


@pytest.mark.parametrize(("shots", "nt"), [(1, 1), (1, 50), (2, 3), (3, 17)])
def test_tiny_surveys_fit_their_records(shots, nt, rng):
    plan = dbo.Acquisition(np.arange(shots) ** 2 * DT, DT, nt)
    blended = dbo.blend(rng.standard_normal((shots, nt)), plan)
    assert_close(dbo.blend(dbo.deblend(blended, plan).data, plan), blended, 1e-10)


def test_times_between_samples(survey, rng):
    shots, plan, _ = survey
    assert score(shots, dbo.Acquisition(plan.times + rng.uniform(0, DT, 48), DT, 350)) > 35


@pytest.mark.parametrize(
    ("options", "least"),
    [
        ({"transform": "curvelet"}, 20),
        ({"threshold": "soft"}, 22),
        ({"threshold": "hard"}, 30),
        ({"threshold": pyproximal.L1()}, 22),
        ({"solver": "ista"}, 25),
        ({"window": (20, 80)}, 28),
        ({"schedule": solvers.Exponential(0.5, 0.01)}, 25),
    ],
)
def test_other_settings(survey, options, least):
    assert score(survey[0][:, 0], survey[1], **options) > least


def test_the_fast_path_is_the_plain_composition(survey):
    _, plan, blended = survey
    frame = dbo.WindowedFourier((48, 350), dtype="float32")
    fused, plain = (
        dbo.deblend(blended, plan, transform=t, niter=10).data for t in (frame, 1.0 * frame)
    )
    assert_close(fused, plain, 1e-3)


@pytest.mark.parametrize(
    "times", [np.arange(40) * 0.6, np.arange(40) * 0.6 + np.arange(40) % 2 * 0.1]
)
def test_too_little_dither_is_refused(times):
    shots, plan = synthetic.gather(shots=40), dbo.Acquisition(times, DT, 400)
    with pytest.raises(ValueError, match="dither.*force=True"):
        score(shots, plan, niter=10)
    with pytest.warns(dbo.DeblendopsWarning, match="dither") as caught:
        assert score(shots, plan, niter=10, force=True) < 10
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"transform": "wavelet"}, "transform"),
        ({"transform": pylops.Identity(5)}, "one side must be"),
        ({"solver": "lsqr"}, "solver"),
        ({"workers": 0}, "workers"),
        ({"noise": -1}, "noise"),
        ({"noise": "loud"}, "noise"),
        ({"live": np.ones(3, bool)}, "live has shape"),
        ({"live": False}, "False everywhere"),
        ({"window": (8,)}, "window"),
        ({"x0": np.ones((48, 350))}, "x0 has shape"),
    ],
)
def test_bad_options_are_refused(survey, options, cause):
    with pytest.raises(ValueError, match=cause):
        dbo.deblend(survey[2], survey[1], **options)


@pytest.mark.parametrize("live", [None, True])
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_bad_samples_are_refused(survey, value, live):
    blended = survey[2].copy()
    blended[0, 2, 17] = value
    with pytest.raises(ValueError, match=r"NaN or infinite.*\(0, 2, 17\).*live"):
        dbo.deblend(blended, survey[1], live=live)


def vessel_gathers(count, nt=250):
    first, second = (synthetic.gather(kind, shots=40, nt=nt) for kind in ("hyperbolas", "crossing"))
    lines, records = np.divmod(np.arange(40 * count), 40)
    return np.concatenate([first, second, -second[::-1]][:count]), {
        "lines": lines,
        "records": records,
    }


@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize("kind", ["delay", "phase", "sweep", "signature"])
def test_each_code_gains_12_db(kind, count, rng):
    shots, geometry = vessel_gathers(count)
    n = len(shots)
    if kind == "sweep":  # uncorrelated records of the reference sweep
        sweep = synthetic.linear_sweep((5, 70), duration=1, dt=DT)
        shots = synthetic.convolve(np.pad(shots, ((0, 0), (0, 250))), sweep, dt=DT)
    code = {
        "delay": codes.Delay(rng.uniform(0, 0.4, n)),
        "phase": codes.Phase(rng.uniform(0, 360, n)),
        "sweep": codes.Sweep(rng.uniform(0.6, 1.4, n), band=(5, 70), duration=1),
        "signature": codes.Signature(rng.standard_normal((n, 40))),
    }[kind]
    plan = dbo.Acquisition(np.zeros(n), DT, shots.shape[1], codes=code, **geometry)
    before = dbo.snr(shots, dbo.pseudo_deblend(dbo.blend(shots, plan), plan))
    assert score(shots, plan) > before + 12


def test_uncorrelated_vibroseis_records_with_different_sweeps(rng):
    shots, geometry = vessel_gathers(2)
    sweeps, records = np.zeros((80, 750)), np.zeros((40, 999))
    for i, duration in enumerate(rng.uniform(1.5, 3, 80)):
        sweep = synthetic.linear_sweep((2, 80), duration=duration, dt=DT)
        sweeps[i, : len(sweep)] = sweep
        records[i % 40] += np.convolve(shots[i], sweeps[i])
    plan = dbo.Acquisition(np.zeros(80), DT, 250, codes=codes.Signature(sweeps), **geometry)
    assert dbo.snr(shots, dbo.pseudo_deblend(records, plan)) < 5
    assert dbo.snr(shots, dbo.deblend(records, plan).data) > 22


@pytest.mark.filterwarnings("ignore:Level value")
def test_a_pylops_wavelet():
    shots = synthetic.gather(shots=64, nt=128, frequency=12)
    wavelet = pylops.signalprocessing.DWT2D(shots.shape, wavelet="db4", level=3)
    assert score(shots, continuous(shots), transform=wavelet) > 12


@pytest.mark.slow
def test_a_pylops_radon_operator_for_each_line(rng):
    radon = pylops.signalprocessing.Radon2D(
        np.arange(100) * DT, np.arange(24) * 10.0, np.linspace(-4e-4, 4e-4, 11), engine="numpy"
    )
    events = np.zeros((2, *radon.dims))
    events[0, 2, 30] = events[0, 8, 60] = events[1, 5, 45] = 1
    events = synthetic.convolve(events, synthetic.ricker(25, dt=DT), dt=DT)
    shots, (lines, records) = (
        np.concatenate([radon @ e for e in events]),
        np.divmod(np.arange(48), 24),
    )
    plan = dbo.Acquisition(rng.integers(0, 40, 48) * DT, DT, 100, records=records, lines=lines)
    before = dbo.snr(shots, dbo.pseudo_deblend(dbo.blend(shots, plan), plan))
    with pytest.warns(dbo.DeblendopsWarning, match="not a tight frame"):
        assert score(shots, plan, transform=radon, niter=20) > before + 12


def test_the_papers_method_by_hand_equals_fista(rng):
    shots, geometry = vessel_gathers(2, nt=100)
    plan = dbo.Acquisition(rng.integers(0, 30, 80) * DT, DT, 100, **geometry)
    system, frame, firm = dbo.AugmentedBlending(plan), dbo.Curvelet((80, 100)), solvers.Firm()
    data, step = system.augment(dbo.blend(shots, plan)).ravel(), 2 / system.lipschitz
    levels = 0.5 ** np.arange(1, 9)

    class InFrame(pyproximal.ProxOperator):
        def __call__(self, x):
            return firm(frame @ x)

        def prox(self, x, tau):
            return frame.rmatvec(firm.prox(frame.matvec(x), tau))

    by_hand = pyproximal.optimization.primal.ProximalGradient(
        pyproximal.L2(Op=system, b=data), InFrame(), np.zeros(8000),
        epsg=levels / step, tau=step, niter=8, acceleration="fista",
    )  # fmt: skip
    ours = solvers.fista(
        system, data, transform=frame, threshold=firm, schedule=levels, step=step, niter=8
    )
    assert_close(ours.x.ravel(), by_hand, 1e-9)
    assert dbo.snr(shots, ours.x) > 5


def test_a_restriction_deblends_and_fills_in_at_once(rng):
    shots = synthetic.gather().astype(float)
    fired = np.sort(rng.choice(64, 48, replace=False))
    chain = dbo.Blending(continuous(shots[fired])) @ pylops.Restriction(shots.shape, fired, axis=0)
    found = solvers.fista(
        chain, chain @ shots, transform=dbo.WindowedFourier(shots.shape, window=(32, 64)),
        threshold="firm", momentum=0.7, niter=100,
    ).x  # fmt: skip
    missing = np.setdiff1d(np.arange(64), fired)
    assert dbo.snr(shots[fired], found[fired]) > 20 and dbo.snr(shots[missing], found[missing]) > 15


def test_what_is_not_live_does_not_matter(survey, rng):
    shots, plan, blended = survey
    live = np.ones(blended.shape, bool)
    live[0, 2] = False
    for start in rng.integers(0, blended.shape[-1], 10):
        live[0, :, start : start + 60] = False
    first, second = (
        dbo.deblend(np.where(live, blended, x), plan, live=live) for x in (np.nan, 1e30)
    )
    assert np.array_equal(first.data, second.data) and not first.data[:, 2].any()
    assert dbo.snr(shots[:, :2], first.data[:, :2]) > 30


def test_noise_is_measured_and_not_fitted(survey):
    shots, plan, blended = survey
    noisy, level = synthetic.add_noise(blended, 0.3), 0.3 * blended.std()
    auto, given, plain = (dbo.deblend(noisy, plan, noise=n) for n in ("auto", level, None))
    assert auto.noise == pytest.approx([level] * 3, rel=0.1)
    assert min(dbo.snr(shots, r.data) for r in (auto, given)) > dbo.snr(shots, plain.data) + 6
    assert score(shots, plan, noise="auto") > score(shots, plan) - 0.3


def test_windows_across_receivers_help_and_fill_a_dead_channel():
    shots, plan = synthetic.blended_survey(shots=24, receivers=16, nt=300)
    noisy, live = synthetic.add_noise(dbo.blend(shots, plan), 0.3), (np.arange(16) != 7)[:, None]
    alone = dbo.deblend(noisy, plan, noise="auto", receiver_window=1).data
    joint = dbo.deblend(noisy, plan, noise="auto", receiver_window=8, live=live).data
    assert dbo.snr(shots, joint) > dbo.snr(shots, alone) + 1
    assert dbo.snr(shots[:, 7], joint[:, 7]) > 15


@pytest.mark.parametrize("azimuth", [0.0, 0.5])
def test_an_areal_grid_is_recognised(azimuth, rng):
    rows, columns = np.divmod(rng.permutation(144)[:135], 12)
    points = (25 * columns + 35j * rows) * np.exp(1j * azimuth)
    positions = np.c_[points.real, points.imag] + rng.uniform(-1, 1, (135, 2))
    shots = synthetic.reflections(positions, [(0, 0)], nt=300)[:, 0]
    times = dithered(135, 75) * DT
    plan = dbo.Acquisition(times, DT, 300, positions=positions)
    grid, lines = (dbo.deblend(dbo.blend(shots, plan), plan, binning=x).data for x in (True, False))
    assert dbo.snr(shots, grid) > dbo.snr(shots, lines) + 3
    assert score(shots, plan.replace(lines=rows)) == dbo.snr(shots, grid)


def test_scattered_positions_warn(rng):
    shots = synthetic.gather(shots=60)
    with pytest.warns(dbo.DeblendopsWarning, match="fit no grid, since they do not lie on"):
        assert score(shots, continuous(shots, positions=rng.uniform(0, 500, (60, 2)))) > 25


@pytest.mark.parametrize("placed", [True, False])
def test_any_order_and_lines_of_different_length(placed, rng):
    shots = np.r_[synthetic.gather(shots=50), synthetic.gather("crossing", shots=33)]
    lines, x = np.repeat(["north", "south"], [50, 33]), 25.0 * np.r_[:50, :33]
    times, order = dithered(83, 200) * DT, rng.permutation(83)

    def solve(order):
        places = np.c_[x, 0.3 * x][order] if placed else None
        plan = dbo.Acquisition(times[order], DT, 400, lines=lines[order], positions=places)
        return dbo.deblend(dbo.blend(shots[order], plan), plan).data

    expected = solve(np.arange(83))
    assert dbo.snr(shots, expected) > 25
    assert_close(solve(order), expected[order], 1e-3)


def test_shots_listed_along_the_line_may_fire_in_any_order(rng):
    shots = synthetic.gather()
    assert score(shots, dbo.Acquisition(rng.permutation(dithered(64, 200)) * DT, DT, 400)) > 25


@pytest.mark.parametrize("jitter", [0, 3])
def test_gaps_are_respected(jitter, rng):
    fired = np.r_[:14, 17:30, 35:50, 52:64, 90:110]
    shots = synthetic.gather("crossing", shots=110)[fired]
    positions = 25.0 * fired + rng.uniform(-jitter, jitter, len(fired))
    assert (
        score(shots, continuous(shots, positions=positions)) > score(shots, continuous(shots)) + 5
    )


def test_the_mobil_gather(field_data):
    shots = np.load(field_data / "mobil.npy")
    plan = continuous(shots, seed=7)
    assert score(shots, plan) > 22.3
    assert score(shots, plan, niter=160) > score(shots, plan) - 0.1
    assert score(shots, plan, noise="auto") > score(shots, plan) - 0.3


def test_snr():
    assert dbo.snr([1, 2], [1, 2]) == np.inf
    assert dbo.snr(np.float32([3e30, 4e30]), np.float32([3e30, 4.5e30])) == pytest.approx(20)
    assert dbo.snr([1, 0], [-5, -5], rescale=True) == pytest.approx(10 * np.log10(2))
    with pytest.raises(ValueError, match="shape"):
        dbo.snr([1, 2], [[1, 2]])
