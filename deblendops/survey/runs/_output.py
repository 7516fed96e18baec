"""Write outputs so that a finished file, or none, stands under the final name."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ..formats import PathLike


def partial_name(path: Path) -> Path:
    return path.with_name(path.name + ".partial")


def journal_name(path: Path) -> Path:
    return path.with_name(path.name + ".resume")


def _same(a: Path, b: Path) -> bool:
    return a.resolve() == b.resolve() or (a.exists() and b.exists() and a.samefile(b))


def check_target(path: PathLike, others: Iterable[PathLike], overwrite: bool) -> Path:
    """Refuse a name that would cost the user a file."""
    target = Path(path)
    if target.is_dir():
        raise IsADirectoryError(f"{target} is a folder: give the name of a file")
    for other in map(Path, others):
        if any(_same(name, other) for name in (target, partial_name(target), journal_name(target))):
            raise ValueError(
                f"writing {target} would overwrite {other}, the same file as an input or another "
                "output of this run: choose another name"
            )
    if os.path.lexists(target) and not overwrite:
        raise FileExistsError(f"{target} already exists: choose another name, or use --overwrite")
    if target.exists() and not target.is_file():
        raise ValueError(f"{target} is not a regular file: choose another name")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"the folder of {target} does not exist: create it first")
    return target


@contextmanager
def whole_or_nothing(path: Path) -> Iterator[Path]:
    """Yield a name to write to, which becomes `path` if all goes well."""
    partial = partial_name(path)
    partial.unlink(missing_ok=True)
    try:
        yield partial
        with partial.open("r+b") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
