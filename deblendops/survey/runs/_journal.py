"""An output being filled in any order, and the journal that lets a stopped run go on.

The journal is JSON, one object a line. The first names the format and its version, and describes
the run. Each later one is a block whose traces have reached the disk. The stages of blocks
that are under way are the `Monitor`'s.
"""

from __future__ import annotations

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ... import _threads
from ..formats import stretches
from ._monitor import Monitor
from ._output import beside
from ._task import FileLayout, Task

FORMAT, VERSION = "deblendops-resume", 1
_PIECE = 2**23  # bytes
_RESTART = "Run without --resume to start again."


class Journal:
    """Use as a context manager. The work stays for a later run while it is `worth_keeping`."""

    def __init__(self, target: Path, layout: FileLayout, monitor: Monitor | None = None) -> None:
        self.target, self.layout = target, layout
        self.partial, self.path = beside(target, ".partial"), beside(target, ".resume")
        self.done: dict[int, dict[str, Any]] = {}
        self.worth_keeping, self._monitor = True, monitor or Monitor(beside(target, ".stages"))
        self._data: BinaryIO | None = None

    def __enter__(self) -> Journal:
        self._log = self.path.open("a+b", buffering=0)
        return self

    def __exit__(self, *error: object) -> None:
        started = self._data is not None
        if self._data is not None:
            self._data.close()
        self._log.close()
        if started and not ((self.done or self._monitor.has_stages) and self.worth_keeping):
            self._monitor.clear()
            self.partial.unlink(missing_ok=True)
            self.path.unlink(missing_ok=True)

    def _entries(self) -> tuple[list[Any], int]:
        """The whole lines, and their length. A kill can leave the last one torn."""
        self._log.seek(0)
        text = self._log.read()
        text = text[: text.rfind(b"\n") + 1]
        return [json.loads(line) for line in text.splitlines()], len(text)

    @property
    def has_work(self) -> bool:
        self._log.seek(0)
        return self._log.read().count(b"\n") + self._monitor.has_stages > 1

    def resume(self, task: Task) -> tuple[int, list[Any] | None]:
        """Take up the earlier run, which must be of this task; return its block and allowance."""
        run, implied = task.identity, task.implied
        try:
            (first, *blocks), length = self._entries()
            known, version, block = first["format"] == FORMAT, first["version"], first.get("block")
            done = {entry["block"]: entry for entry in blocks} if version == VERSION else {}
        except (ValueError, KeyError, TypeError):
            known = False
        if not known:
            raise ValueError(f"{self.path} is damaged, or not a resume file. {_RESTART}")
        if version != VERSION:
            raise ValueError(
                f"{self.path} has version {version} and this release reads version {VERSION}: "
                f"upgrade deblendops. {_RESTART}"
            )
        earlier = {name: implied[name] for name in run if name in implied} | first["run"]
        changed = [
            name
            for name, value in earlier.items()
            if value not in (run.get(name), *task.aliases.get(name, ()))
        ]
        if changed:
            raise ValueError(
                f"cannot resume {self.target}: {', '.join(changed)} changed since the run was "
                f"stopped. {_RESTART}"
            )
        size = self.layout.end + len(self.layout.trailer)
        if not self.partial.exists() or self.partial.stat().st_size != size:
            raise ValueError(f"cannot resume: {self.partial} is missing or cut short. {_RESTART}")
        self._log.truncate(length)
        self._data, self.done = self.partial.open("r+b", buffering=0), done
        self._put(0, self.layout.head)
        return int(block), first.get("room")

    def begin(self, run: dict[str, Any], cut: dict[str, Any]) -> None:
        """`cut` holds the block and the allowance."""
        self._monitor.clear()
        self._log.truncate(0)
        self.partial.unlink(missing_ok=True)
        self._data = self.partial.open("x+b", buffering=0)
        self._put(0, self.layout.head)
        self._data.truncate(self.layout.end)
        self._put(self.layout.end, self.layout.trailer)
        self._append({"format": FORMAT, "version": VERSION, **cut, "run": run})

    def _put(self, offset: int, data: bytes | memoryview) -> None:
        assert self._data is not None
        self._data.seek(offset)
        _write_all(self._data, data)

    def write(self, indices: np.ndarray, raw: Any) -> None:
        """`raw` is taken in pieces, since it may still lie on another machine."""
        for piece in _threads.blocks(len(indices), _PIECE // self.layout.stride):
            numbers, traces = indices[piece], raw[piece]
            for part in stretches(numbers):
                offset = len(self.layout.head) + int(numbers[part.start]) * self.layout.stride
                self._put(offset, traces[part].data.cast("B"))

    def _append(self, entry: dict[str, Any]) -> None:
        assert self._data is not None
        os.fsync(self._data.fileno())  # the journal must never be ahead of the traces
        _write_all(self._log, json.dumps(entry).encode() + b"\n")

    def finished(self, block: int, facts: dict[str, Any]) -> None:
        self._append({"block": block, **facts})
        self.done[block] = facts

    def close(self) -> None:
        """The working file is complete."""
        assert self._data is not None
        os.fsync(self._data.fileno())
        self._data.close()


def stopped_run(target: Path) -> dict[str, Any]:
    """The identity of the run on `target` that was stopped, if there is one."""
    damaged = suppress(OSError, ValueError, KeyError, TypeError)  # resuming will name the damage
    with damaged, beside(target, ".resume").open("rb") as log:
        return dict(json.loads(log.readline())["run"])
    return {}


def _write_all(file: BinaryIO, data: bytes | memoryview) -> None:
    view = memoryview(data)
    while view:
        view = view[file.write(view) :]
