"""An output being filled in any order, and the journal that lets a stopped run go on.

The journal is JSON, one object a line. The first has "format" and "version"; "block", the receivers
in one; "room", the allowance that the memory left; and "run", all that must not change. Each later
one has the number of a "block" whose traces have reached the disk, with the facts on it; or else
names a file that the run has "published" beside its output. The stages of blocks that are under way
are the `Monitor`'s.
"""

from __future__ import annotations

import json
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ... import _threads
from ..formats import stretches
from ._monitor import Monitor
from ._output import beside
from ._task import Facts, FileLayout

FORMAT, VERSION = "deblendops-resume", 2
_PIECE = 2**23  # bytes
_RESTART = "Run without --resume to start again."
Migration = Callable[[Facts, list[Facts]], None]  # of the first entry and the blocks, in place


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

    @property
    def has_work(self) -> bool:
        self._log.seek(0)
        return self._log.read().count(b"\n") + self._monitor.has_stages > 1

    def resume(self, run: Facts, migrate: Migration | None) -> tuple[int, list[Any] | None]:
        """Take up the earlier run, which must be this one; return its block and allowance."""
        first, *entries = _entries(self.path, migrate)
        changed = [name for name, value in first["run"].items() if value != run.get(name)]
        if changed:
            raise ValueError(
                f"cannot resume {self.target}: {', '.join(changed)} changed since the run was "
                f"stopped. {_RESTART}"
            )
        size = self.layout.end + len(self.layout.trailer)
        if not self.partial.exists() or self.partial.stat().st_size != size:
            raise ValueError(f"cannot resume: {self.partial} is missing or cut short. {_RESTART}")
        self._log.truncate(self.path.read_bytes().rfind(b"\n") + 1)
        self._data = self.partial.open("r+b", buffering=0)
        self.done = {entry["block"]: entry for entry in entries if "block" in entry}
        self._put(0, self.layout.head)
        return int(first["block"]), first.get("room")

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

    def published(self, path: Path) -> None:
        """A run that goes on may replace this file, for as long as no one has touched it."""
        self._append({"published": _mark(path)})

    def close(self) -> None:
        """The working file is complete."""
        assert self._data is not None
        os.fsync(self._data.fileno())
        self._data.close()


def _entries(path: Path, migrate: Migration | None) -> list[Facts]:
    """The whole lines, since a kill can leave the last one torn."""
    try:
        first, *rest = map(json.loads, path.read_bytes().split(b"\n")[:-1])
        known = first["format"] == FORMAT and first["version"] > 0
        if known and first["version"] <= VERSION:
            known = all({"block", "published"} & entry.keys() for entry in rest)
            known = known and isinstance(first["run"], dict) and first["block"] > 0
    except (ValueError, KeyError, TypeError, AttributeError):
        known = False
    if not known:
        raise ValueError(f"{path} is damaged, or not a resume file. {_RESTART}")
    if first["version"] > VERSION:
        raise ValueError(
            f"{path} has version {first['version']} and this release reads up to {VERSION}: "
            f"upgrade deblendops. {_RESTART}"
        )
    if migrate and first["version"] == 1:
        migrate(first, [entry for entry in rest if "block" in entry])
    return [first, *rest]


def stopped_run(target: Path, migrate: Migration | None = None) -> Facts:
    """The identity of the run on `target` that was stopped, if there is one."""
    with suppress(OSError, ValueError):  # resuming will name the damage
        return dict(_entries(beside(target, ".resume"), migrate)[0]["run"])
    return {}


def _mark(path: Path) -> str:
    return f"{path.resolve()} {path.stat().st_size} {path.stat().st_mtime_ns}"


def was_published(path: Path, target: Path) -> bool:
    """Whether the file is as the run on `target` left it, when that was stopped."""
    with suppress(OSError, ValueError):
        return {"published": _mark(path)} in _entries(beside(target, ".resume"), None)
    return False


def _write_all(file: BinaryIO, data: bytes | memoryview) -> None:
    view = memoryview(data)
    while view:
        view = view[file.write(view) :]
