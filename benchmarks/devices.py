"""A GPU against two cores of the same machine, and against PyLops on that GPU.

Each job is given arrays that are on the device already, and is timed until its result is ready.
"""

from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module, util
from typing import Any

import numpy as np

import deblendops as dbo
from deblendops import synthetic
from solvers._arrays import host

from . import peers
from .inversions import buried
from .measure import race, ratio, row, scores


def libraries() -> dict[str, Callable[[np.ndarray], Any]]:
    """How to put an array on the GPU, for each library that is installed and finds one."""
    found = {}
    if util.find_spec("torch") and (torch := import_module("torch")).cuda.is_available():
        found["PyTorch"] = partial(torch.asarray, device="cuda")
    if util.find_spec("cupy") and (cupy := import_module("cupy")).is_available():
        found["CuPy"] = cupy.asarray
    if util.find_spec("jax") and import_module("jax").default_backend() == "gpu":
        found["JAX"] = import_module("jax.numpy").asarray
    return found


def _ready(job: Callable[[], Any]) -> Callable[[], float]:
    """Reading one sample waits for the device."""
    return lambda: float(job().reshape(-1)[0])


def _against_cores(name: str, job: Callable[..., Any], *arrays: np.ndarray) -> Iterator[str]:
    cores = partial(job, *arrays, workers=2)
    expected = cores()
    for library, place in libraries().items():
        device = partial(job, *map(place, arrays))
        agreement = dbo.snr(expected, host(device()))
        yield ratio(f"{name}, {library}: times faster", *race(cores, _ready(device), rounds=3))
        yield row("  agreement with NumPy, dB", agreement)


def carpets(lines: int = 100, points: int = 100, nodes: int = 8) -> Iterator[str]:
    if not libraries():
        yield "There is no GPU, or no library for it."
        return
    shots, plan = synthetic.carpet_survey(lines=lines, points=points)
    blended = dbo.blend(shots, plan)

    def deblended(records: Any, **options: Any) -> Any:
        return dbo.deblend(records, plan, **options).data

    yield from _against_cores(f"{len(shots)} shots", deblended, blended)
    batch = np.stack([blended * (1 + node) for node in range(nodes)], axis=1)
    job = partial(deblended, receiver_window=1)
    place = next(iter(libraries().values()))
    times = race(partial(job, batch, workers=2), _ready(partial(job, place(batch))), rounds=1)
    yield ratio(f"{nodes} such nodes, {next(iter(libraries()))}: times faster", *times)
    if place := libraries().get("CuPy"):
        order = np.arange(len(shots)).reshape(lines, points)
        order[1::2] = order[1::2, ::-1].copy()
        jobs = {
            "PyLops": partial(peers.pylops_carpet, place(blended), plan, order),
            "deblend": partial(deblended, place(blended)),
        }
        for name, job in jobs.items():
            yield scores(f"{name} on CuPy", shots, host(job()))
        yield ratio("  times faster than PyLops", *race(*map(_ready, jobs.values()), rounds=3))


def mdd(receivers: int = 512, nt: int = 1024) -> Iterator[str]:
    if not libraries():
        yield "There is no GPU, or no library for it."
        return
    down, up = buried(count=receivers, nt=nt)[:2]

    def deconvolved(incident: Any, response: Any, **options: Any) -> Any:
        return dbo.mdd(incident, response, dt=0.004, dx=15, **options).data

    yield from _against_cores(f"{receivers} x {receivers} x {nt}", deconvolved, down, up)
    if place := libraries().get("CuPy"):
        fields = place(down), place(up)
        jobs = partial(peers.pylops_mdd, *fields, 0.004, 15.0, 70), partial(deconvolved, *fields)
        yield ratio("times faster than PyLops on CuPy", *race(*map(_ready, jobs), rounds=3))
