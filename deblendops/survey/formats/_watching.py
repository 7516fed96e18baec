"""Notice that an input changes while it is in use."""

from __future__ import annotations

import os
import socket
from pathlib import Path


def _state(path: Path) -> tuple[int, ...] | None:
    try:
        about = os.stat(path)
    except OSError:
        return None
    return about.st_size, about.st_mtime_ns, about.st_ctime_ns, about.st_ino


class Watched:
    """A file as it is now. Other machines may have copies of it, and cannot tell."""

    def __init__(self, name: Path) -> None:
        self._name, self._path, self._host = name, name.absolute(), socket.gethostname()
        self._state = _state(name)

    def require_unchanged(self) -> None:
        if _state(self._path) != self._state and socket.gethostname() == self._host:
            raise ValueError(
                f"{self._name} was changed while it was being read: run again once nothing is "
                "writing to it"
            )
