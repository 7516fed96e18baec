"""The device on which a run's solves are done. Its library is imported only if it is asked for."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from solvers._arrays import Array

from ._limits import available_memory

_ONE_AT_A_TIME = threading.Lock()  # so that a solve may count on all the memory that is free


def _cupy(cupy: Any, where: str) -> tuple[Array, int]:
    if where != "cuda":
        raise ValueError("CuPy has only cuda; choose the GPU by CUDA_VISIBLE_DEVICES")
    return cupy.zeros(1), cupy.cuda.Device().mem_info[
        0
    ] + cupy.get_default_memory_pool().free_bytes()


def _torch(torch: Any, where: str) -> tuple[Array, int]:
    array = torch.zeros(1, device=where)
    if not array.is_cuda:
        return array, available_memory()
    cached = torch.cuda.memory_reserved(where) - torch.cuda.memory_allocated(where)
    return array, torch.cuda.mem_get_info(array.device)[0] + cached


def _jax(jax: Any, where: str) -> tuple[Array, int]:
    device = jax.devices(where)[0]
    stats = device.memory_stats()
    free = stats["bytes_limit"] - stats["bytes_in_use"] if stats else available_memory()
    return jax.numpy.zeros(1, device=device), free


# Each gives an array on one of its devices, and the bytes that are free there.
LIBRARIES: dict[str, Callable[[Any, str], tuple[Array, int]]] = {
    "cupy": _cupy,
    "torch": _torch,
    "jax": _jax,
}


@dataclass(frozen=True)
class Device:
    """``cpu``, ``cuda`` or ``LIBRARY:DEVICE``. It holds nothing, and can go to other machines."""

    name: str = "cpu"

    def __post_init__(self) -> None:
        if self.name not in ("cpu", "cuda") and self.name.partition(":")[0] not in LIBRARIES:
            raise ValueError(
                f"--device must be cpu, cuda, or one of {', '.join(LIBRARIES)} with its own name "
                f"for a device, as in torch:cuda:1; not {self.name!r}"
            )

    def opened(self) -> tuple[Array, float]:
        """An array there, or None for NumPy; and the bytes that are free beside the host's."""
        if self.name == "cpu":
            return None, float("inf")
        library, _, where = self.name.partition(":")
        causes = []
        for name in LIBRARIES if library == "cuda" else [library]:
            if find_spec(name) is None:
                causes.append(f"{name} is not installed")
                continue
            try:
                return LIBRARIES[name](import_module(name), where or "cuda")
            except Exception as error:  # each library has its own kinds, for drivers and devices
                causes.append(f"{name} says: {str(error).strip().splitlines()[0]}")
        raise ValueError(f"--device {self.name} is not there: {'; '.join(causes)}")

    def require(self, needed: int, remedy: str) -> Array:
        array, free = self.opened()
        if needed > free:
            raise ValueError(
                f"a solve needs {needed / 2**30:.3g} GiB on --device {self.name}, which has "
                f"{free / 2**30:.3g} GiB free: {remedy}, or use --device cpu"
            )
        return array

    @contextmanager
    def taken(self, needed: int, remedy: str) -> Iterator[Array]:
        """For one solve of so many bytes. Gives an array of the kind that the solve is to use."""
        if self.name == "cpu":
            yield None
            return
        with _ONE_AT_A_TIME:
            yield self.require(needed, remedy)
