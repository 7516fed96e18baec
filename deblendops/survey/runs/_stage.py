"""A task whose parts need no neighbours, and stacks of matrices that lie in its working file."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ._task import Cost, Facts, FileLayout

_BLOCK_BYTES = 2**26  # larger ones gain nothing
_FEWEST_BLOCKS = 8


@dataclass
class FileStage:
    """It is its own job. `work` gives the bytes of some of its parts, and a list on each."""

    work: Callable[[slice, int], tuple[np.ndarray, list[Any]]]
    part: str  # what one is called
    receivers: int  # how many there are
    each: int  # the memory that one takes
    layout: FileLayout  # whose traces are the parts
    identity: dict[str, Any]
    whole: bool = False  # whether all parts must be done at once
    traces: Callable[[range], np.ndarray] | None = None  # those of some parts, if each has several
    resumable: bool = True
    allowances: Sequence[Sequence[Any]] = ((),)

    @property
    def cost(self) -> Cost:
        core = self.receivers if self.whole else 1
        largest = min(_BLOCK_BYTES // self.each, self.receivers // _FEWEST_BLOCKS)
        return Cost(core, core, largest, self.part)

    def memory(self, receivers: int) -> int:
        return receivers * self.each

    def run(
        self, block: range, workers: int = 1, turn: AbstractContextManager[Any] | None = None
    ) -> tuple[np.ndarray, np.ndarray, Facts]:
        with turn or nullcontext():
            values, facts = self.work(slice(block.start, block.stop), workers)
        raw = (
            np.ascontiguousarray(values).reshape(-1).view(np.uint8).reshape(-1, self.layout.stride)
        )
        places = block.start + np.arange(len(raw)) if self.traces is None else self.traces(block)
        return places, raw, {"each": facts, "warnings": []}

    def job(self, allowance: Sequence[Any]) -> FileStage:
        return self

    def block(self, job: Any, wanted: range) -> range:
        return wanted

    def auxiliary_traces(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        yield from ()


@dataclass(frozen=True)
class StoredArray:
    """An array of three axes in a file. It holds nothing open, and can go to other machines."""

    path: Path
    shape: tuple[int, int, int]
    dtype: np.dtype

    @property
    def layout(self) -> FileLayout:
        return FileLayout(
            b"", self.shape[1] * self.shape[2] * self.dtype.itemsize, self.shape[0], b""
        )

    def across(self, rows: slice) -> np.ndarray:
        """``array[:, rows]``."""
        start, stop, _ = rows.indices(self.shape[1])
        out = np.empty((self.shape[0], stop - start, self.shape[2]), self.dtype)
        with self.path.open("rb", buffering=0) as file:
            for i, piece in enumerate(out.view(np.uint8)):
                file.seek((i * self.shape[1] + start) * self.shape[2] * self.dtype.itemsize)
                if file.readinto(piece.data.cast("B")) != piece.size:
                    raise ValueError(f"{self.path} became shorter while it was being read")
        return out
