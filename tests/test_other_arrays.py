"""The arrays of other libraries against NumPy's, which go to the compiled kernels.

array-api-strict's second device refuses any silent transfer, and anything beyond the standard.
PyTorch and CuPy are also tried on a GPU, where there is one.
"""

import tracemalloc

import numpy as np
import pylops
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal
from small_survey import Stop, stop_half_way
from support import DT, assert_close, plain_blend, read_segy, rounding, run, write_segy, write_table

import deblendops as dbo
import solvers
from deblendops import codes, survey, synthetic
from deblendops.survey.runs import _device
from solvers import _arrays

RNG = np.random.default_rng(0)
PLAN = dbo.Acquisition(np.sort(RNG.uniform(0, 0.9, 7)), DT, 40, records=[0, 1, 0, 0, 1, 1, 0])
CODED = PLAN.replace(codes=codes.Phase(RNG.uniform(10, 360, 7)))
FIELD = RNG.standard_normal((5, 4, 30))


def maker(name):
    library = pytest.importorskip(name.partition(":")[0])
    if name == "array_api_strict":
        return lambda x: library.asarray(x, device=library.Device("device1"))
    if name == "torch:cuda" and not library.cuda.is_available():
        pytest.skip("there is no GPU")
    device = {"device": "cuda"} if name == "torch:cuda" else {}
    return lambda x: library.asarray(np.array(x), **device)


@pytest.fixture(params=["array_api_strict", "torch", "jax.numpy", "torch:cuda", "cupy"])
def to(request):
    return maker(request.param)


@pytest.fixture(params=["array_api_strict", "torch", "torch:cuda", "cupy"])
def to_eager(request):
    """JAX compiles each operation for each shape, which makes whole solves too slow to repeat."""
    return maker(request.param)


def back(found, given):
    assert type(found) is type(given) and found.device == given.device
    return _arrays.host(found)


def folded(dtype):
    gain = dbo.SmoothGain(RNG.uniform(1, 2, (7, 2, 3)), 16, 40, dtype=dtype)
    rows = pylops.Restriction((9, 2, 40), [8, 1, 2, 3, 4, 5, 6], axis=0, dtype=dtype)
    return dbo.Blending(PLAN, receivers=2, nsamples=200, dtype=dtype) @ gain @ rows


OPERATORS = {
    "Blending": lambda t: dbo.Blending(PLAN, dtype=t),
    "Blending with codes": lambda t: dbo.Blending(CODED, receivers=2, dtype=t),
    "Blending with a gain and free rows": folded,
    "AugmentedBlending": lambda t: dbo.AugmentedBlending(CODED, dtype=t),
    "BandLimit": lambda t: dbo.BandLimit([0, 10, 30], dt=DT, nt=9, velocity=1500, dtype=t),
    "BandLimit, uneven": lambda t: dbo.BandLimit([0, 7, 30.3], dt=DT, nt=9, velocity=900, dtype=t),
    "Decomposition": lambda t: dbo.Decomposition((2, 9, 20), dt=DT, dx=10, dtype=t),
    "DirectInverse": lambda t: dbo.DirectInverse(
        PLAN.replace(positions=5.0 * np.arange(7)), velocity=1500, damping=0.01, dtype=t
    ),
    "Extrapolation": lambda t: dbo.Extrapolation(
        (6, 20), dt=DT, dx=10, velocity=2000, distance=20, dtype=t
    ),
    "Moveout": lambda t: dbo.Moveout([0.01, -0.013], 30, DT, dtype=t),
    "MultiConvolution": lambda t: dbo.MultiConvolution(
        FIELD.astype(t), dt=DT, dx=5, two_sided=True, band=(10, 90)
    ),
    "PhaseShift": lambda t: dbo.PhaseShift((7, 30), CODED.codes, dt=DT, dtype=t),
    "TwoSidedConvolution": lambda t: dbo.TwoSidedConvolution(
        FIELD.astype(t), FIELD[:2].swapaxes(0, 1), nt=11
    ),
    "PointSpread": lambda t: dbo.PointSpread(FIELD.astype(t), dt=DT, dx=5),
    "Sampling": lambda t: dbo.Sampling((5, 6, 9), [[0.3, 4.5], [2, 2], [3.7, 0.1]], dtype=t),
    "ShotFilter": lambda t: dbo.ShotFilter((3, 2, 20), np.eye(3, 5) + 0.2, lead=1, dtype=t),
    "SmoothGain": lambda t: dbo.SmoothGain(FIELD[..., :3], 12, 30, dtype=t),
    "WindowedFourier": lambda t: dbo.WindowedFourier(
        (9, 3, 50), window=(4, 1, 16), shift=(1, 0, 5), overhang=False, dtype=t
    ),
    "a product": lambda t: dbo.Blending(PLAN, dtype=t) @ dbo.Moveout([0.01] * 7, 40, DT, dtype=t).H,
    "RealCoefficients": lambda t: solvers.RealCoefficients(dbo.WindowedFourier((5, 30), dtype=t)),
}


def test_every_operator_is_tried():
    assert set(dbo.operators.__all__) - set(OPERATORS) == {"Curvelet"}


@pytest.mark.parametrize("name", OPERATORS)
def test_an_operator_and_its_adjoint(name, to, dtype):
    x = RNG.standard_normal(OPERATORS[name](dtype).dims).astype(dtype)
    if _arrays.dtype_of(to(x)) != dtype:
        pytest.skip("JAX has no double precision by default")
    operator = OPERATORS[name](dtype)
    y = operator @ x
    for apply, values, expected in (
        (_arrays.apply, x, y),
        (_arrays.apply_adjoint, y, operator.H @ y),
    ):
        found = back(apply(operator, to(values)), to(values))
        assert found.dtype == expected.dtype
        assert_close(found, expected.ravel(), rounding(dtype))


@given(st.lists(st.tuples(st.integers(0, 60), st.integers(0, 1)), min_size=1), st.integers(1, 25))
def test_any_overlap_is_a_plain_sum(fired, nt):
    to = maker("array_api_strict")
    starts, records = np.array([(0, 0), (3, 1), *fired]).T
    shots = RNG.standard_normal((len(starts), nt))
    found = dbo.blend(to(shots), dbo.Acquisition(starts * DT, DT, nt, records=records))
    assert_close(back(found, to(shots)), plain_blend(shots, starts, records), 1e-13)


def test_the_frames_own_steps(to):
    frame = dbo.WindowedFourier((9, 10, 70), window=(8, 8, 32), shift=(1, 2, 5), dtype="f4")
    x = RNG.standard_normal(frame.dims, "f4")
    assert_close(back(frame.shrink(to(x), 0.5, 2), to(x)), frame.shrink(x, 0.5, 2), 1e-4)
    assert_close(back(frame.predict(to(x), 2), to(x)), frame.predict(x, 2), 1e-2)
    assert frame.largest(to(x)) == pytest.approx(frame.largest(x), rel=1e-5)


def test_curvelets_say_that_they_cannot(to):
    with pytest.raises(TypeError, match="Curvelet takes only NumPy"):
        _arrays.apply(dbo.Curvelet((16, 16), scales=2), to(np.ones(256, "f4")))


@pytest.mark.parametrize("name", OPERATORS)
def test_gradients_are_the_adjoints(name):
    jax, torch = map(pytest.importorskip, ("jax", "torch"))
    operator = OPERATORS[name]("f4")
    x = RNG.standard_normal(operator.dims, "f4")
    expected = operator.H @ (operator @ x)

    def energy(x):
        y = operator @ x
        return (y * y.conj()).real.sum() / 2

    assert_close(jax.jit(jax.grad(energy))(x), expected, 1e-4)
    assert_close(operator @ jax.numpy.asarray(x), operator @ x, 1e-4)  # no table has leaked
    energy(tensor := torch.tensor(x, requires_grad=True)).backward()
    assert_close(tensor.grad, expected, 1e-4)


@pytest.mark.parametrize("name", OPERATORS)
def test_columns_and_batches_of_tensors_and_a_gradient_after_inference(name):
    torch = pytest.importorskip("torch")
    operator = OPERATORS[name]("f4")
    columns = RNG.standard_normal((operator.shape[1], 2), "f4")
    expected = operator @ columns
    with torch.inference_mode():
        found = torch.vmap(operator.matvec, 1, 1)(torch.tensor(columns))
    assert_close(found, expected, 1e-4)
    found = operator @ torch.tensor(columns[:, 0], requires_grad=True)
    assert found.requires_grad
    if isinstance(operator, dbo.Blending):
        found = operator.T @ (operator @ torch.tensor(columns))
        assert_close(back(found, torch.tensor(columns)), operator.H @ expected, 1e-4)


@pytest.mark.parametrize("threshold", [solvers.Soft(), solvers.Firm(), solvers.Hard()])
def test_a_level_can_be_learnt(threshold):
    jax = pytest.importorskip("jax")
    x = jax.numpy.array([0.5, 1.5, -3.0])
    assert_close(jax.jit(threshold.prox)(x, 1.0), threshold.prox(np.array(x), 1.0), 1e-6)
    slope = jax.grad(lambda level: threshold.prox(x, level)[1])(1.0)
    assert slope == pytest.approx({"Soft": -1, "Firm": -2, "Hard": 0}[type(threshold).__name__])


@pytest.mark.filterwarnings("ignore::deblendops.DeblendopsWarning")
def test_no_gradient_is_given_in_part():
    torch = pytest.importorskip("torch")
    field = torch.tensor(FIELD, requires_grad=True)
    with pytest.raises(TypeError, match="no gradient reaches an operator's incident"):
        dbo.MultiConvolution(field, dt=DT, dx=5)
    with pytest.raises(TypeError, match="no gradient"):
        codes.Signature(field[0])
    with pytest.raises(TypeError, match="no gradient"):
        dbo.BandLimit(field[0, 0], dt=DT, nt=9, velocity=1500)
    assert not dbo.mdd(field, field, dt=DT, dx=5).data.requires_grad


def test_blending_can_be_traced_and_takes_bfloat16():
    jax, torch = map(pytest.importorskip, ("jax", "torch"))
    shots = RNG.standard_normal((7, 40), "f4")
    expected = dbo.pseudo_deblend(dbo.blend(shots, PLAN), PLAN)
    traced = jax.jit(lambda x: dbo.pseudo_deblend(dbo.blend(x, PLAN), PLAN))
    assert_close(traced(shots), expected, 1e-5)
    rough = torch.tensor(shots).bfloat16()
    assert_close(dbo.pseudo_deblend(dbo.blend(rough, PLAN), PLAN), expected, 0.02)
    assert dbo.snr(shots, rough) > 40


SHOTS, LINE = synthetic.blended_survey(shots=24, nt=150)
RECORDS = dbo.blend(SHOTS, LINE)
BLENDING = dbo.Blending(LINE, dtype="f4")
FRAME = dbo.WindowedFourier(SHOTS.shape, dtype="f4")
SOLVES = {
    "fista": lambda d: solvers.fista(BLENDING, d, transform=FRAME, niter=5).x,
    "synthesis": lambda d: solvers.ista(BLENDING, d, transform=FRAME, form="synthesis", niter=3).x,
    "limits": lambda d: (
        solvers.fista(
            BLENDING, d, weights=dbo.record_weights(RECORDS, LINE), limits=RECORDS > 0.3, niter=3
        ).x
    ),
    "predict": lambda d: (
        solvers.predict(BLENDING, d, SHOTS, prior=solvers.Sparsity(FRAME), niter=3).mean
    ),
}


@pytest.mark.parametrize("name", SOLVES)
def test_the_solvers(name, to):
    assert_close(back(SOLVES[name](to(RECORDS)), to(RECORDS)), SOLVES[name](RECORDS), 1e-3)


PRESSURE, VELOCITY, _ = synthetic.seabed_survey(receivers=12, nt=200)
FIELDS = dbo.Decomposition(PRESSURE.shape, dt=DT, dx=15, dtype="f4")
DOWN, UP = FIELDS @ np.array([PRESSURE, VELOCITY])


@pytest.mark.filterwarnings("ignore::deblendops.DeblendopsWarning")
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "svd"},
        {"reciprocity": True, "speed": 2000, "dx": np.linspace(14, 16, 12)},
        {"method": "iterative", "sparsity": 0.01, "mask": np.arange(200) > 9, "niter": 3},
        {"method": "iterative", "reciprocity": True, "two_sided": True, "niter": 3},
    ],
)
def test_mdd(options, to_eager):
    options = {"dt": DT, "dx": 15} | options
    found, expected = (dbo.mdd(kind(DOWN), kind(UP), **options) for kind in (to_eager, np.asarray))
    assert dbo.snr(expected.data, back(found.data, to_eager(UP))) > 45
    assert found.misfit == pytest.approx(expected.misfit, rel=1e-2)


NODES = synthetic.node_line(shots=48, depth=100, nt=160)


@pytest.mark.filterwarnings("ignore::deblendops.DeblendopsWarning")
def test_node_mdd(to_eager, monkeypatch):
    options = {"dt": DT, "dx": 12.5, "positions": NODES.positions, "niter": 4}
    expected = dbo.node_mdd(NODES.pressure, NODES.velocity, **options)
    given, solve, kinds = to_eager(NODES.pressure), solvers.admm, []
    monkeypatch.setattr(
        solvers, "admm", lambda a, y, **k: (kinds.append(type(y)), solve(a, y, **k))[1]
    )
    found = dbo.node_mdd(given, to_eager(NODES.velocity), **options)
    assert kinds == [type(given)] * 2
    assert dbo.snr(expected.data, back(found.data, given)) > 45
    assert found.expected_snr == pytest.approx(expected.expected_snr, abs=0.1)


NODE, NODE_PLAN = synthetic.node_survey(shots=40, nt=400)
CARPET, CARPET_PLAN = synthetic.carpet_survey(lines=6, points=12, nt=600)


def with_faults():
    records = dbo.blend(NODE * RNG.uniform(0.6, 1.4, (40, 1)).astype("f4"), NODE_PLAN)
    records[0, 2000:2040] += RNG.standard_normal(40) * records.max()
    return records.clip(-0.8 * NODE.max()), NODE_PLAN.replace(nt=300), {"niter": 16}


def with_swell():
    records = dbo.blend(NODE, NODE_PLAN)
    swell = signal.sosfilt(
        signal.butter(6, 2, fs=250, output="sos"), RNG.standard_normal(records.shape)
    )
    records += swell / swell.std() * records.std()
    return records, NODE_PLAN, {"noise": "auto", "niter": 8}


def with_a_shot_fired_twice():
    places = CARPET_PLAN.positions.copy()
    places[40] = places[39] + 1
    return dbo.blend(CARPET, CARPET_PLAN), CARPET_PLAN.replace(positions=places), {"niter": 24}


def with_codes():
    plan = LINE.replace(codes=codes.Phase(RNG.uniform(0, 360, 24)))
    return dbo.blend(SHOTS, plan), plan, {"niter": 6, "polish": True}


def with_own_parts():
    def denoiser(model, level):
        return dbo.WindowedFourier(model.shape, dtype="f4").shrink(model, level, 2)

    delay = dbo.Moveout(np.full(24, DT), 150, DT, dtype="f4")
    return RECORDS, LINE, {"operator": delay, "denoiser": denoiser, "niter": 6, "polish": True}


def with_receivers():
    shots, plan = synthetic.blended_survey(shots=24, receivers=6, nt=150)
    return dbo.blend(shots, plan), plan, {"niter": 6, "polish": True}


@pytest.mark.parametrize(
    "case",
    [with_faults, with_swell, with_a_shot_fired_twice, with_codes, with_own_parts, with_receivers],
)
@pytest.mark.slow
def test_deblend(case, to_eager):
    records, plan, options = case()
    found, expected = (dbo.deblend(to(records), plan, **options) for to in (to_eager, np.asarray))
    assert [stage.name for stage in found.stages] == [stage.name for stage in expected.stages]
    assert dbo.snr(expected.data, back(found.data, to_eager(records))) > 50


def test_deblend_on_any_library(to):
    found, expected = (dbo.deblend(x, LINE, niter=4, polish=True) for x in (to(RECORDS), RECORDS))
    assert dbo.snr(expected.data, back(found.data, to(RECORDS))) > 50


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0, "auto"])
def test_no_array_leaves_the_device_in_an_iteration(noise, monkeypatch):
    strict = pytest.importorskip("array_api_strict")
    records = maker("array_api_strict")(dbo.blend(CARPET, CARPET_PLAN))
    moved = []

    def counting(move):
        def counted(x, *rest, **options):
            moved.append(np.prod(np.shape(x)) > 1)
            return move(x, *rest, **options)

        return counted

    monkeypatch.setattr(np, "from_dlpack", counting(np.from_dlpack))
    monkeypatch.setattr(strict, "asarray", counting(strict.asarray))

    def transfers(niter):
        moved.clear()
        result = dbo.deblend(records, CARPET_PLAN, niter=niter, noise=noise)
        assert result.found.uncovered
        return sum(moved), len(result.misfit)

    transfers(40)  # the tables go there once
    (few, short), (many, long) = transfers(22), transfers(40)
    assert few == many > 0 and long > short + 5


@pytest.fixture
def strict_device(monkeypatch):
    """``--device array_api_strict``, with its free bytes and a count of its use."""
    strict, state = pytest.importorskip("array_api_strict"), {"free": 2**33, "transforms": 0}
    transform = strict.fft.fft

    def counted(*given, **options):
        state["transforms"] += 1
        return transform(*given, **options)

    def opened(library, where):
        return library.zeros(1, device=library.Device("device1")), state["free"]

    monkeypatch.setattr(strict.fft, "fft", counted)
    monkeypatch.setitem(_device.LIBRARIES, "array_api_strict", opened)
    return state


def command(name, folder):
    """Its words, but for the output."""
    first, second = folder / "first.sgy", folder / "second.sgy"
    if name == "deblend":
        records = dbo.blend(np.stack([NODE, -NODE], axis=1), NODE_PLAN)
        source = write_segy(first, dbo.pseudo_deblend(records, NODE_PLAN))
        return name, source, "--times", write_table(folder / "t", NODE_PLAN.times), "--niter", 8
    if name == "nodes":
        places = {"shot_positions": 12.5 * np.arange(48), "receiver_positions": NODES.positions}
        survey.write(first, NODES.pressure, dt=DT, **places)
        survey.write(second, NODES.velocity, dt=DT, **places)
        return name, first, second, "--method", "mdd"
    for path, field in ((first, DOWN), (second, UP)):
        survey.write(path, field, dt=DT, receiver_positions=15.0 * np.arange(12))
    return "mdd", first, second, "--method", "iterative", "--sparsity", 0.01, *name.split()[1:]


COMMANDS = ["deblend", "mdd", "mdd --max-offset 35", pytest.param("nodes", marks=pytest.mark.slow)]


@pytest.mark.parametrize("name", COMMANDS)
def test_the_commands_solve_on_a_device(name, strict_device, tmp_path):
    words = command(name, tmp_path)
    run(*words, tmp_path / "host.sgy")
    assert not strict_device["transforms"]
    run(*words, tmp_path / "there.sgy", "--device", "array_api_strict")
    assert strict_device["transforms"]
    assert dbo.snr(*(read_segy(tmp_path / f"{x}.sgy")[0] for x in ("host", "there"))) > 45


def test_a_run_that_stopped_on_the_host_goes_on_on_a_device(strict_device, tmp_path):
    _, source, _, table, *_ = command("deblend", tmp_path)
    asked = {"times": table, "niter": 8, "assess": "none", "workers": 1}
    survey.deblend_file(source, tmp_path / "host.sgy", **asked)
    with pytest.raises(Stop):
        survey.deblend_file(source, tmp_path / "both.sgy", progress=stop_half_way, **asked)
    asked |= {"device": "array_api_strict", "resume": True}
    assert survey.deblend_file(source, tmp_path / "both.sgy", **asked).resumed_blocks == 1
    assert strict_device["transforms"]
    assert dbo.snr(*(read_segy(tmp_path / f"{x}.sgy")[0] for x in ("host", "both"))) > 45


@pytest.mark.parametrize("name", COMMANDS)
def test_a_device_that_is_too_small_is_refused(name, strict_device, tmp_path):
    strict_device["free"] = 2**18
    words = *command(name, tmp_path), tmp_path / "out.sgy", "--device", "array_api_strict"
    assert "GiB free" in run(*words, fails=True).stderr and not (tmp_path / "out.sgy").exists()


@pytest.mark.parametrize("device", ["torch:cpu", "jax:cpu", "cuda"])
def test_a_device_by_its_name(device, tmp_path):
    try:
        _device.Device(device).opened()
    except ValueError as error:
        pytest.skip(str(error))
    files = command("mdd", tmp_path)[:3]
    run(*files, tmp_path / "host.sgy")
    run(*files, tmp_path / "there.sgy", "--device", device)
    assert dbo.snr(*(read_segy(tmp_path / f"{x}.sgy")[0] for x in ("host", "there"))) > 40


@pytest.mark.parametrize(
    ("device", "cause"), [("gpu", "must be cpu, cuda"), ("torch:cuda:99", "is not there")]
)
def test_a_missing_device_is_named_before_anything_is_read(device, cause, tmp_path):
    assert (
        cause
        in run("deblend", tmp_path / "no", tmp_path / "out", "--device", device, fails=True).stderr
    )


@pytest.mark.slow
def test_a_solve_takes_no_more_of_a_device_than_it_asked_for(strict_device, tmp_path, monkeypatch):
    """This device's arrays are NumPy's underneath, so they can be counted."""
    asked, require = [], _device.Device.require
    monkeypatch.setattr(
        _device.Device, "require", lambda *given: (asked.append(given[1]), require(*given))[1]
    )
    words = *command("deblend", tmp_path), "--tail", 0, "--device", "array_api_strict"
    run(*words, tmp_path / "first run")  # which loads the kernels
    tracemalloc.start()
    run(*words, tmp_path / "out")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert max(asked) / 3 < peak < 1.2 * max(asked)
