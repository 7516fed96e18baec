"""Follow the blocks that are under way: their progress, and the stages that they have finished."""

from __future__ import annotations

import hashlib
import json
import threading
import zipfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

Status = Callable[[float, str], object]


class Stopped(Exception):
    """Ends a block whose run is over."""


@dataclass
class Monitor:
    """It goes with a job to other machines, where it only keeps stages.

    Each group of receivers has one file in `folder`, with its last finished stage and the digest of
    the run. A file that is damaged, or of another run, is passed over.
    """

    folder: Path
    status: Status | None = None
    run: str = ""
    total: int = 1  # receivers
    done: int = 0
    stopped: bool = False
    resumed: list[range] = field(default_factory=list)  # the groups that went on from a stage
    _shares: dict[range, float] = field(default_factory=dict)
    _lock: threading.Lock = field(default_factory=threading.Lock)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return Monitor, (self.folder, None, self.run)

    def begin(self, identity: list[Any], total: int) -> None:
        self.run = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()
        self.total, self.stopped = total, False

    def tell(self, receivers: range, stage: str, share: float) -> None:
        if self.stopped:
            raise Stopped
        if self.status is not None:
            with self._lock:
                self._shares[receivers] = share
                under_way = sum(len(group) * own for group, own in self._shares.items())
                self.status(min((self.done + under_way) / self.total, 1.0), stage)

    def finished(self, receivers: range, done: int) -> None:
        """These are in the journal, which now has so many."""
        with self._lock:
            self._shares = {k: v for k, v in self._shares.items() if k.start not in receivers}
            self.done = done
        for first in receivers if self.folder.is_dir() else ():
            self._path(first).unlink(missing_ok=True)

    def _path(self, first: int) -> Path:
        return self.folder / f"{first}.stage"

    def keep(self, receivers: range, arrays: Mapping[str, Any]) -> None:
        """The solve can do without, so a disk that is full or out of reach does not stop it."""
        path = self._path(receivers.start)
        draft = path.with_suffix(".writing")
        try:
            self.folder.mkdir(exist_ok=True)
            with draft.open("wb") as file:
                np.savez(file, run=np.array(f"{self.run} {len(receivers)}"), **arrays)
            draft.replace(path)
        except OSError:
            with suppress(OSError):
                draft.unlink()

    def kept(self, receivers: range) -> Mapping[str, np.ndarray] | None:
        damage = (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile)
        with suppress(*damage), self._path(receivers.start).open("rb") as stream:
            arrays = dict(np.load(stream))
            if str(arrays["run"]) == f"{self.run} {len(receivers)}":
                self.resumed.append(receivers)
                return arrays
        return None

    @property
    def has_stages(self) -> bool:
        return any(self.folder.glob("*.stage"))

    def clear(self) -> None:
        """Remove our own files, and the folder unless it holds others."""
        for pattern in ("*.stage", "*.writing"):
            for path in self.folder.glob(pattern):
                path.unlink()
        with suppress(OSError):
            self.folder.rmdir()
