"""Write outputs under a lock, so that a finished file, or none, stands under the final name."""

from __future__ import annotations

import errno
import gzip
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, cast

import filelock

from ... import _checks
from ..formats import PathLike, Watched, members

_BESIDE = (".partial", ".resume", ".stages", ".writing", ".writing.lock", ".unpacked")


def beside(path: Path, suffix: str) -> Path:
    return path.with_name(path.name + suffix)


def _identities(path: Path) -> set[object]:
    """Two names of one file share one of these."""
    found: set[object] = {path.resolve()}
    with suppress(OSError):
        if (about := path.stat()).st_ino:
            found.add((about.st_dev, about.st_ino))
    return found


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    path.unlink(missing_ok=True)


@dataclass(frozen=True)
class Claim:
    """The right to write `target`, which is a file or else a `folder`."""

    target: Path
    overwrite: bool
    folder: bool
    others: tuple[Path, ...]  # the inputs, and the other outputs
    inputs: tuple[Watched, ...] = ()

    @property
    def names(self) -> list[Path]:
        """All that may be written on the way."""
        return [self.target, *(beside(self.target, suffix) for suffix in _BESIDE)]

    @property
    def scratch(self) -> Path:
        """A free name for a folder of unpacked inputs."""
        return beside(self.target, ".unpacked")

    def require_apart(self, names: Iterable[Path]) -> None:
        """Refuse to write what would cost the user an input."""
        taken = {identity: other for other in self.others for identity in _identities(other)}
        for name in names:
            if same := _identities(name) & taken.keys():
                raise ValueError(
                    f"writing {self.target} would overwrite {taken[same.pop()]}, the same file as "
                    "an input or another output of this run: choose another name"
                )

    def require_free(self) -> None:
        """It is asked again just before the target gets its name."""
        target = self.target
        for one in self.inputs:
            one.require_unchanged()
        if target.exists() and not (target.is_dir() if self.folder else target.is_file()):
            if target.is_dir():
                raise IsADirectoryError(f"{target} is a folder: give the name of a file")
            kind = "folder, as the output of a folder is" if self.folder else "regular file"
            raise ValueError(f"{target} is not a {kind}: choose another name")
        taken = os.path.lexists(target)
        if self.folder and target.is_dir():
            taken = any(not entry.name.endswith(_BESIDE) for entry in target.iterdir())
        if taken and not self.overwrite:
            raise FileExistsError(
                f"{target} already exists: choose another name, or use --overwrite"
            )
        if not target.parent.is_dir():
            raise FileNotFoundError(f"the folder of {target} does not exist: create it first")

    @contextmanager
    def _draft(self) -> Iterator[Path]:
        draft = beside(self.target, ".writing")
        try:
            yield draft
        finally:
            _remove(draft)

    @contextmanager
    def writing(self) -> Iterator[BinaryIO]:
        """Yield a file that becomes the target if all goes well. A name in .gz gets it packed."""
        with self._draft() as draft:
            with synced(draft) as file, ExitStack() as stack:
                if self.target.suffix.lower() == ".gz":
                    packer = gzip.GzipFile("", "wb", 1, file, mtime=0)
                    file = cast(BinaryIO, stack.enter_context(packer))
                yield file
            self.require_free()
            draft.replace(self.target)

    @contextmanager
    def filling(self) -> Iterator[Path]:
        """Yield a folder whose files then join the target's. Its other files stay as they are."""
        with self._draft() as draft:
            draft.mkdir()
            yield draft
            self.require_free()
            if not self.target.exists():
                draft.replace(self.target)
                return
            for path in [path for path in draft.rglob("*") if path.is_file()]:
                final = self.target / path.relative_to(draft)
                final.parent.mkdir(parents=True, exist_ok=True)
                try:
                    path.replace(final)
                except OSError as error:  # the folder is on a disk of its own
                    if error.errno != errno.EXDEV:
                        raise
                    Path(shutil.move(path, beside(final, ".writing"))).replace(final)


@contextmanager
def synced(path: Path) -> Iterator[BinaryIO]:
    """A new file, which has reached the disk when it is closed."""
    with path.open("xb") as file:
        yield file
        file.flush()
        os.fsync(file.fileno())


@contextmanager
def claimed(
    path: PathLike,
    inputs: Iterable[PathLike],
    overwrite: bool,
    folder: bool = False,
    outputs: Iterable[Path] = (),
) -> Iterator[Claim]:
    """Check the name, and keep every other writer from it. `outputs` are the run's others."""
    target = Path(path) if Path(path).name not in ("", "..") else Path(path).resolve()
    if not target.name:
        raise IsADirectoryError(f"{target} is the root folder: give another name")
    given = list(map(Path, inputs))
    for one in filter(Path.is_dir, given):
        if one.resolve() in (target.resolve(), *target.resolve().parents):
            raise ValueError(f"{target} lies in the input's folder {one}: choose another place")
    files = [file for one in given for file in members(one)]
    watched = tuple(Watched(file) for file in files if file.is_file())
    claim = Claim(target, overwrite, folder, (*files, *outputs), watched)
    claim.require_apart(claim.names)
    spare = {name.resolve() for name in (beside(target, ".writing"), claim.scratch)}
    for other in claim.others:
        if spare & set(other.resolve().parents):
            raise ValueError(f"{other} lies in a folder that writing {target} would clear: move it")
    claim.require_free()
    with _lock(target):
        claim.require_free()  # another writer may just have finished
        for left in (beside(target, ".writing"), claim.scratch):
            _remove(left)
        try:
            yield claim
        except OSError as error:
            if error.errno not in (
                errno.ENOSPC,
                errno.EDQUOT,
                errno.EFBIG,
            ) or error.filename == str(target):
                raise
            again = "use --resume" if beside(target, ".resume").exists() else "run again"
            cause = f"{os.strerror(error.errno)}: make room on the disk, then {again}"
            raise OSError(error.errno, cause, error.filename or str(target)) from None


@contextmanager
def _lock(target: Path) -> Iterator[None]:
    name = beside(target, ".writing.lock")
    lock = filelock.FileLock(name, blocking=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise ValueError(f"another run is writing {target}: wait for it") from None
    except OSError as error:
        if error.errno not in (errno.ENOLCK, errno.EOPNOTSUPP):
            raise OSError(error.errno, error.strerror, str(target)) from None
        _checks.warn(f"the disk of {target} has no locks: see that no other run writes it")
    try:
        yield
    finally:
        # Unlinked while it is held, so that no one can lock it afterwards. Windows refuses that,
        # and there filelock removes it.
        with suppress(OSError):
            name.unlink()
        lock.release()
