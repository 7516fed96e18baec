"""From a name to traces: folders, gzip, and each file's format."""

from __future__ import annotations

import gzip
import os
import shutil
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from ... import _checks
from . import _numpy, _obspy, _samples, _segy
from ._dataset import Dataset
from ._format import SEGY, SEISMIC_UNIX, TRACE_HEADER, File, Format, NotSeismic

PathLike = str | os.PathLike[str]
_COARSE = 0.1  # seconds; a sample interval this long is probably in another unit
_SEISMIC_NAMES = {".sgy", ".segy", ".su", ".sg2", ".seg2", ".mseed", ".miniseed", ".fcnt", ".segd"}
_UNFINISHED = {".partial", ".resume", ".lock", ".writing", ".unpacked"}


@contextmanager
def opened(
    path: PathLike, dt: float | None = None, scratch: Path | None = None
) -> Iterator[Dataset]:
    """Yield the traces of a file or a folder.

    What must be unpacked or converted goes into the folder `scratch`, or a temporary one, which is
    made when it is first needed and removed afterwards.
    """
    name, converter = Path(path), _obspy.Converter()
    interval = None if dt is None else _checks.positive(dt, "dt")
    with ExitStack() as stack:
        spare = _spare_names(stack, scratch)
        files, skipped = [], []
        for member in members(name):
            try:
                files.append(_open(member, spare, converter))
            except NotSeismic:
                if member == name or _SEISMIC_NAMES & {s.lower() for s in member.suffixes}:
                    raise
                skipped.append(member.name)
        if not files:
            raise ValueError(f"the folder {name} holds no seismic files")
        files = _with_likely_codes(converter.numbered(files))
        notes = _notes(name, files)
        if skipped:
            notes.append(f"{name}: {_some(skipped)} passed over, as no seismic file")
        stated = _common_interval(files, interval is not None)
        if interval is not None and interval >= _COARSE:
            if stated and round(interval / stated) in (10**3, 10**6):
                raise ValueError(f"{name} is sampled at {stated:g} s: --dt is in seconds")
            notes.append(f"{name}: --dt is in seconds, so {interval:g} is coarse. Is it in ms?")
        yield Dataset(name, files, interval or stated, tuple(notes))


def members(name: Path) -> list[Path]:
    """The file itself, or those in a folder and below it, with numbers in their natural order."""
    if not name.is_dir():
        return [name]

    def fail(error: OSError) -> None:
        raise error

    def wanted(entry: str) -> bool:
        return not entry.startswith(".") and Path(entry).suffix not in _UNFINISHED

    found, seen = [], set()
    for folder, below, entries in os.walk(name, onerror=fail, followlinks=True):
        again = os.path.realpath(folder) in seen
        seen.add(os.path.realpath(folder))
        below[:] = [] if again else filter(wanted, below)
        found += [Path(folder, entry) for entry in entries if wanted(entry) and not again]
    return sorted(found, key=lambda path: [_obspy.natural(part) for part in path.parts])


def _spare_names(stack: ExitStack, folder: Path | None) -> Iterator[Path]:
    if folder is None:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    else:
        folder.mkdir()
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
    number = 0
    while number := number + 1:
        yield folder.resolve() / str(number)


def _open(name: Path, spare: Iterator[Path], converter: _obspy.Converter) -> File:
    path = name.resolve()
    if name.exists() and not name.is_file():
        raise NotSeismic(f"{name} is a pipe or a device: traces must be in a file")
    with name.open("rb") as file:
        head = file.read(64)
    if head.startswith(b"\x1f\x8b\x08"):
        path = next(spare)
        try:
            with gzip.open(name) as packed, path.open("w+b") as file:
                shutil.copyfileobj(packed, file)
                head = file.read(64 + file.seek(0))
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise ValueError(f"{name} is a truncated or damaged gzip file: {error}") from None
    if _numpy.recognise(head):
        return File(name, path, _numpy.read(path, name))
    kind = _obspy.recognise(head)
    if kind and "SEG-D" not in kind:
        return converter.convert(kind, path, name, next(spare))
    try:
        return File(name, path, _segy.read(path, name))
    except ValueError:
        if not kind:  # SEG-D has no sure mark, so it comes last
            raise
    return converter.convert(kind, path, name, next(spare))


def _with_likely_codes(files: list[File]) -> list[File]:
    """Tell integers, IBM and IEEE floats apart by the samples, alike for files that say alike."""

    def claim(file: File) -> tuple[str, int, str]:
        return file.runs[0].kind, file.runs[0].code, file.runs[0].order

    def corrected(file: File, run: Format, code: int) -> Format:
        if run.kind == SEISMIC_UNIX and code == _samples.INT32:
            return _segy.as_integers(run, file.read(0, TRACE_HEADER))
        said, found = (_samples.FORMATS[c][2] for c in (run.code, code))
        note = f"the samples are read as {found}, which they plainly are, and not as {said}"
        return replace(run, code=code, overruled=True, notes=(*run.notes, note))

    likely = {}
    for kind, code, order in set(map(claim, files)):
        if kind in (SEGY, SEISMIC_UNIX) and code in (_samples.IBM, _samples.INT32, _samples.IEEE):
            alike = Dataset(Path(), [f for f in files if claim(f) == (kind, code, order)])
            likely[kind, code, order] = _samples.likely_code(
                alike.some_words(), code, positive_too=kind != SEGY
            )
    return [
        file
        if (code := likely.get(claim(file), file.runs[0].code)) == file.runs[0].code
        else replace(file, runs=tuple(corrected(file, run, code) for run in file.runs))
        for file in files
    ]


def _some(names: list[str]) -> str:
    return names[0] + (f" and {len(names) - 1} more" if len(names) > 1 else "")


def _notes(name: Path, files: list[File]) -> list[str]:
    """Each kind of fault once, however many files have it."""
    found: dict[str, tuple[str, list[str]]] = {}
    for file in files:
        for note in file.runs[0].notes:
            kind = "".join(c for c in note if c.isalpha())
            found.setdefault(kind, (note, []))[1].append(str(file.name))
    return [f"{_some(names)}: {note}" for note, names in found.values()]


def _common_interval(files: list[File], overruled: bool) -> float | None:
    """Also refuse files that cannot be taken as one."""
    first, form = files[0].name, files[0].runs[0]
    dt = next((file.runs[0].dt for file in files if file.runs[0].dt), None)
    for file in files[1:]:
        own = file.runs[0]
        differences = {
            "format": own.kind != form.kind,
            "byte order": own.order != form.order,
            "size of trace header": own.header != form.header,
            "unit of length": own.feet != form.feet,
            "sample interval": not overruled
            and not np.isclose(own.dt or dt or 0, dt or 0, 1e-6, 0),
        }
        if not form.header:
            raise ValueError(f"{first} has no headers to join it to other files: give it alone")
        if causes := [what for what, differs in differences.items() if differs]:
            raise ValueError(
                f"{first} and {file.name} differ in {causes[0]}: keep such files in separate "
                "folders"
            )
    return dt
