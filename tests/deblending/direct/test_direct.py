import numpy as np
import pytest
from scipy import fft, linalg, special
from support import DT, assert_close, dot_test, rounding

import deblendops as dbo
from deblendops import codes, synthetic
from deblendops._toolkit import fft_length
from deblendops.deblending.direct import _panels

GRID = np.array([(12.0 * i, 9.0 * j) for i in range(5) for j in range(4)])
JITTER = np.random.default_rng(0).uniform(-2, 2, (20, 2))
POSITIONS = {
    "one": np.array([3.0]),
    "line": np.arange(20) * 5.0,
    "gaps, shuffled": np.array([30.0, 0, 5, 10, 45, 25, 50]),
    "uneven": np.arange(20) * 5.0 + JITTER[:, 0],
    "oblique": np.arange(9)[:, None] * [3.0, 4.0],
    "grid": GRID,
    "turned grid": GRID @ [[0.8, 0.6], [-0.6, 0.8]],
    "uneven grid": GRID + JITTER,
}


def gamma(positions, frequency, areal=False, velocity=2000):
    points = positions.reshape(len(positions), -1)
    r, k = (
        np.linalg.norm(points[:, None] - points, axis=-1) + 1e-12,
        2 * np.pi * frequency / velocity,
    )
    return k * special.j1(k * r) / (2 * np.pi * r) if areal else np.sin(k * r) / (np.pi * r)


def dense_deblend(blended, plan, areal=False, damping=1e-4):
    """The published formula, a frequency at a time."""
    nfft = fft_length(blended.shape[-1])
    frequencies, systems = fft.rfftfreq(nfft, DT), []
    extra = np.ones((1, len(frequencies))) if plan.codes is None else plan.codes.spectrum(nfft, DT)
    for f, code in zip(frequencies, extra.T, strict=True):
        b = np.zeros((plan.nshots, plan.nrecords), complex)
        b[np.arange(plan.nshots), plan.records] = code * np.exp(-2j * np.pi * f * plan.times)
        spread = b.conj().T @ (
            gamma(plan.positions, f, areal) * (plan.lines[:, None] == plan.lines)
        )
        systems.append((spread @ b, spread))
    epsilon = damping * max(np.abs(gram).max() for gram, _ in systems) * np.eye(plan.nrecords)
    spectra = [
        data @ np.linalg.solve(gram + epsilon, spread)
        for data, (gram, spread) in zip(fft.rfft(blended, nfft).T, systems, strict=True)
    ]
    return fft.irfft(np.array(spectra).T, nfft)[..., : plan.nt]


@pytest.mark.parametrize("name", POSITIONS)
@pytest.mark.parametrize("nt", [1, 25])
def test_band_limit_matches_dense_matrices(name, nt, dtype, rng):
    positions = POSITIONS[name]
    operator = dbo.BandLimit(
        positions, dt=DT, nt=nt, velocity=1000, max_angle=30, receivers=2, dtype=dtype
    )
    x = rng.standard_normal(operator.dims)
    matrices = [gamma(positions, f, "grid" in name) for f in fft.rfftfreq(2 * nt, DT)]
    expected = fft.irfft(np.einsum("fij,jrf->irf", matrices, fft.rfft(x, 2 * nt)))[..., :nt]
    assert_close(operator @ x, expected, 10 * rounding(dtype))
    assert (operator._lattice is None) == ("uneven" in name)
    dot_test(operator, dtype)


def test_band_limit_passes_propagating_waves_only():
    x, t = np.arange(200)[:, None] * 5.0, np.arange(300) * DT
    envelope = np.exp(-(((x - 500) / 150) ** 2) - ((t - 0.6) / 0.15) ** 2)
    operator = 5 * dbo.BandLimit(x[:, 0], dt=DT, nt=300, velocity=2000)
    fast, slow = (envelope * np.cos(2 * np.pi * 40 * (t - x / c)) for c in (4000, 1000))
    assert_close(operator @ (fast + slow), fast, 1e-3)


def test_pairs_give_the_structure_of_equation_13():
    times, shot = np.tile([0.1, 0.137], 6), np.arange(12)
    plan = dbo.Acquisition(times, DT, 50, records=shot // 2, positions=5.0 * shot)
    system = _panels.DirectSystem(plan, 2000, 90, 1e-4, None)
    gram = _panels.PanelSolver(system, system.panels[0]).gram(np.array([11]), np.dtype(complex))[1]
    f, lags = system.frequencies[11], 2 * np.arange(6)
    g, turn = gamma(5.0 * np.arange(13), f)[0], np.exp(-2j * np.pi * f * 0.037)
    shifted = linalg.toeplitz(g[abs(lags - 1)], g[lags + 1])
    assert_close(gram[0].T, 2 * linalg.toeplitz(g[lags]) + turn * shifted + shifted.T / turn, 1e-9)


@pytest.mark.filterwarnings("ignore::deblendops.DeblendopsWarning")
@pytest.mark.parametrize("case", ["plain", "uneven", "coded", "scattered", "two lines", "areal"])
def test_it_is_the_published_formula(case, dtype, rng):
    shot = np.arange(20 if case == "areal" else 60)
    options = {"records": shot // 2, "positions": 2.0 * shot} | {
        "plain": {},
        "uneven": {"positions": 2.0 * shot + rng.uniform(-1, 1, len(shot))},
        "coded": {
            "codes": codes.Phase(9.0 * shot**2) * codes.Signature(rng.random((len(shot), 3)))
        },
        "scattered": {"records": np.r_[rng.integers(0, 25, len(shot) - 1), 27]},
        "two lines": {"lines": shot % 2},
        "areal": {"positions": GRID + JITTER},
    }[case]
    plan = dbo.Acquisition(rng.uniform(0, 0.2, len(shot)), DT, 40, **options)
    blended = dbo.blend(rng.standard_normal((len(shot), 2, 40)).astype(dtype), plan)
    expected = dense_deblend(blended.astype(float), plan, case == "areal")
    tolerance = 1e-3 if dtype is np.float32 else 1e-6
    found = dbo.deblend_direct(blended, plan, velocity=2000).data
    assert found.dtype == dtype
    assert_close(found, expected, tolerance)
    kept = dbo.DirectInverse(plan, velocity=2000, receivers=2, dtype=dtype)
    assert_close(kept @ blended, expected, tolerance)
    dot_test(kept, dtype)


@pytest.mark.parametrize(("shots", "nt"), [(1, 2), (3, 5), (601, 7)])
def test_the_kept_inverse_is_adjoint_for_odd_shapes_and_panels(shots, nt, dtype, rng):
    shot = np.arange(shots)
    plan = dbo.Acquisition(
        rng.uniform(0, 0.01, shots), DT, nt, records=shot // 2, positions=5.0 * shot
    )
    dot_test(dbo.DirectInverse(plan, velocity=2000, dtype=dtype), dtype)


def test_an_all_pass_filter_gives_scaled_pseudo_deblending():
    shots, plan = synthetic.grouped_survey(shots=16, group=4, spacing=5000, receivers=1, nt=200)
    shots[:] = synthetic.gather(shots=16, nt=200)[:, None]
    blended = dbo.blend(shots, plan)
    with pytest.warns(dbo.DeblendopsWarning, match="aliased.*refine"):
        found = dbo.deblend_direct(blended, plan, velocity=100, damping=1e-7).data
    assert_close(found, dbo.pseudo_deblend(blended, plan) / 4, 2e-3)


def score(length=1920, spacing=5, refine=False, **options):
    shots, plan = synthetic.grouped_survey(
        shots=length // spacing, spacing=spacing, receivers=4, **options
    )
    result = dbo.deblend_direct(dbo.blend(shots, plan), plan, velocity=2000, refine=refine)
    return dbo.snr(shots, result.data)


def test_the_published_limits():
    with pytest.warns(dbo.DeblendopsWarning, match="aliased"):
        coarse, fine = score(group=4, spacing=15), score(group=12)
        worst = score(group=16, spacing=15)
    assert abs(coarse - fine) < 2 and worst < min(coarse, fine) - 4
    assert score(group=4) > 30
    with pytest.warns(dbo.AliasingWarning, match=r"1\d% of the energy"):
        assert score(group=6) < 22


def test_refining_recovers_the_aliased_band():
    with pytest.warns(dbo.AliasingWarning):
        plain = score(group=8)
    assert score(group=8, refine=True) > max(26, plain + 12)
    assert score(group=2, refine=True) > score(group=2)


@pytest.mark.parametrize("case", ["evenly spread, fired together", "at random on a long line"])
def test_scattered_groups_fail_and_warn(case, rng):
    count, delay = (384, 0) if "evenly" in case else (1200, 0.3)
    shots, plan = synthetic.grouped_survey(shots=count, group=4, receivers=1, max_delay=delay)
    adjacent = dbo.deblend_direct(dbo.blend(shots, plan), plan, velocity=2000).data
    records = np.arange(384) % 96 if "evenly" in case else rng.permutation(plan.records)
    plan = dbo.Acquisition(plan.times, DT, 512, records=records, positions=plan.positions)
    with pytest.warns(dbo.DeblendopsWarning, match="not neighbours.*sparse"):
        scattered = dbo.deblend_direct(dbo.blend(shots, plan), plan, velocity=2000).data
    assert dbo.snr(shots, scattered) < dbo.snr(shots, adjacent) - 15
    assert not dbo.check_design(plan, velocity=2000, band=(20, 21)).neighbours


def test_panels_lose_nothing_and_do_not_grow(monkeypatch):
    def system(shots):
        index = np.arange(shots)
        plan = dbo.Acquisition(0 * index, DT, 9, records=index // 2, positions=5.0 * index)
        return _panels.DirectSystem(plan, 2000, 90, 1e-4, None)

    assert max(len(panel.records) for panel in system(20_000).panels) <= 128 + 48
    options = {"length": 2700, "group": 2, "max_delay": 0.3}
    in_panels = score(**options)
    monkeypatch.setattr(_panels, "_WHOLE", 1000)
    assert in_panels > max(score(**options) - 1, 30)


def test_groups_over_an_area(rng):
    rows, columns = np.divmod(np.arange(400), 20)
    positions = 6.0 * np.c_[rows, columns]
    shots = synthetic.reflections(positions, [(0, 200)], nt=200)
    plan = dbo.Acquisition(
        rng.uniform(0, 0.3, 400),
        DT,
        200,
        records=rows // 2 * 10 + columns // 2,
        positions=positions,
    )
    found = dbo.deblend_direct(dbo.blend(shots, plan), plan, velocity=2000).data
    assert dbo.snr(shots, found) > 20
    check = dbo.check_design(plan, velocity=2000, band=(20, 21))
    assert check.alias_frequency == pytest.approx(2000 / 24)


def test_the_design_check():
    _, plan = synthetic.grouped_survey(receivers=1)
    check = dbo.check_design(plan, velocity=2000, max_angle=30)
    assert check.alias_frequency == pytest.approx(50) and check.neighbours and check.fold == 8
    below, above = (check.frequencies > 15) & (check.frequencies < 30), check.frequencies > 70
    assert check.expected_snr[below].min() > 25 and check.expected_snr[above].max() < 6
    assert check.condition[below].min() > 10 * np.median(check.condition[above])


def test_zeros_and_extreme_scales():
    shots, plan = synthetic.grouped_survey(shots=24, group=2, receivers=1, nt=200, max_delay=0.2)
    blended = dbo.blend(shots[:, 0], plan)
    zero, one, huge = (dbo.deblend_direct(blended * s, plan, velocity=2000) for s in (0, 1, 1e30))
    assert not zero.data.any() and one.data.shape == (24, 200)
    assert_close(huge.data / 1e30, one.data, 1e-3)
    assert huge.misfit == pytest.approx(one.misfit, rel=1e-2)


@pytest.mark.parametrize(
    ("positions", "options", "cause"),
    [
        (None, {}, "positions"),
        ([5, 5], {}, "same position"),
        ([0, 5], {"velocity": 0}, "velocity"),
        ([0, 5], {"velocity": 1.5}, "m/s"),
        ([0, 5], {"velocity": np.nan}, "velocity"),
        ([0, 5], {"max_angle": 91}, "max_angle"),
        ([0, 5], {"max_angle": 0}, "max_angle"),
        ([0, 5], {"damping": [1, 2]}, "damping"),
        ([0, 5], {"band": (200, 300)}, "band"),
    ],
)
def test_bad_input_is_refused(positions, options, cause):
    plan = dbo.Acquisition([0, 0], DT, 10, positions=positions)
    with pytest.raises(ValueError, match=cause):
        dbo.deblend_direct(np.ones((1, 10)), plan, **{"velocity": 2000, **options})


def test_positions_in_kilometres_are_warned_of():
    shots, plan = synthetic.grouped_survey(shots=96, group=2, receivers=2, nt=400)
    small = plan.replace(positions=plan.positions / 1000)
    with pytest.warns(dbo.DeblendopsWarning, match="not in metres"):
        dbo.deblend_direct(dbo.blend(shots, plan), small, velocity=2000)
