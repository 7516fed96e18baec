"""From a name to traces: folders, gzip, and each file's format."""

from __future__ import annotations

import gzip
import os
import re
import shutil
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from ... import _checks
from ..logs import Station
from . import _channels, _headers, _numpy, _obspy, _samples, _segy, _stations
from ._archive import Archive
from ._dataset import Dataset
from ._format import SEGY, SEISMIC_UNIX, TRACE_HEADER, File, Format, NotSeismic
from ._watching import Watched

PathLike = str | os.PathLike[str]
_COARSE = 0.1  # seconds; a sample interval this long is probably in another unit
_SEISMIC_NAME = re.compile(r".*\.(se?gy|su|se?g2|m(ini)?seed|fcnt|segd|sac)(\..*)?", re.I)
_UNFINISHED = {".partial", ".resume", ".lock", ".writing", ".unpacked"}


@contextmanager
def opened(
    path: PathLike,
    dt: float | None = None,
    scratch: Path | None = None,
    stations: PathLike | None = None,
) -> Iterator[Dataset]:
    """Yield the traces of a file or a folder.

    What must be unpacked or converted goes into the folder `scratch`, or a temporary one, which is
    made when it is first needed and removed afterwards. `stations` is a file that places the
    receivers; StationXML in the folder does so too.
    """
    name, interval = Path(path), None if dt is None else _checks.interval(dt)
    with ExitStack() as stack:
        spare = _spare_names(stack, scratch)
        found, skipped, inventories = [], list[Path](), list[Path]()
        for member in members(name):
            try:
                found.append(_open(member, spare))
            except NotSeismic:
                if member == name or _SEISMIC_NAME.fullmatch(member.name):
                    raise
                (inventories if _stations.inventory_format(member) else skipped).append(member)
        given = [Path(stations)] if stations else []
        lists = [[s for path in own for s in _stations.read(path)] for own in (given, inventories)]
        foreign = [file for file in found if not isinstance(file, File)]
        archive = Archive(_obspy.headers(foreign), interval, lists)
        converted = (
            file if isinstance(file, File) else _obspy.converted(file, number, archive)
            for number, file in enumerate(found, 1)
        )
        if not (files := _with_likely_codes([file for file in converted if file])):
            cause = "no seismic samples" if found else "no seismic files"
            cause = "; ".join([cause, *dict.fromkeys(archive.notes)])
            raise ValueError(f"{'the folder ' * name.is_dir()}{name} holds {cause}")
        if turned := archive.reversed:
            archive.notes.append(f"the reversed sensor(s) {_channels.named(turned)} are set right")
        notes = _notes(name, files) + [f"{name}: {note}" for note in dict.fromkeys(archive.notes)]
        if names := [member.name for member in skipped if member != Path(stations or "")]:
            notes.append(f"{name}: {_some(names)} passed over, as no seismic file")
        stated = _common_interval(files, interval is not None)
        stated = archive.dt or stated
        if interval is not None and interval >= _COARSE:
            if stated and round(interval / stated) in (10**3, 10**6):
                raise ValueError(f"{name} is sampled at {stated:g} s: --dt is in seconds")
            notes.append(f"{name}: --dt is in seconds, so {interval:g} is coarse. Is it in ms?")
        data = Dataset(name, files, interval or stated, stated=stated)
        data = _with_likely_coordinates(data, notes)
        places = _places(data, archive, lists[0] or lists[1], [*given, *inventories], notes)
        yield replace(data, notes=tuple(notes), places=places)


def _places(
    data: Dataset, archive: Archive, listed: list[Station], paths: list[Path], notes: list[str]
) -> _stations.Places | None:
    found, wanted = archive.stations, {n: str(one) for one, n in archive.numbers.items()}
    if listed and not wanted and data.format.header:  # a station is named by its channel number
        wanted = {n: str(n) for n in data.channel_numbers().tolist()}
        found = {int(one.name): [one] for one in listed if one.name.isdecimal()}
        found = {n: own for n, own in found.items() if n in wanted}
    lacking = [text for n, text in wanted.items() if not found.get(n)]
    if paths and len(lacking) == len(wanted):
        example = next(iter(lacking), "those of a file with headers")
        raise ValueError(
            f"{paths[0]} places none of the receivers, such as {example}, while they record"
        )
    if 0 < len(lacking) < len(wanted):
        notes.append(f"{data.name}: no coordinates are given for receiver {_some(lacking)}")
    return _stations.places(found, wanted)


def _with_likely_coordinates(data: Dataset, notes: list[str]) -> Dataset:
    """Some programs store them as floats, which as integers lie far beyond the earth."""
    if not data.format.header:
        return data
    raw = data.headers(np.unique(np.linspace(0, data.count - 1, 64).astype(int)))
    codes = _headers.possible_codes(raw, data.format.order)
    if _samples.INT32 in codes:
        return data
    if len(codes) > 1 and data.format.code != _samples.IBM:  # nor are its headers IBM's, then
        codes = [_samples.IEEE]
    if len(codes) == 1:
        kind = _samples.FORMATS[codes[0]][2]
        notes.append(f"{data.name}: the coordinates are read as {kind}, which they plainly are")
        return replace(data, coordinate_code=codes[0])
    cause = "are floats, which may be IBM's or IEEE's" if codes else "lie beyond the earth"
    notes.append(f"{data.name}: some coordinates (bytes 73-88) {cause}, and are not used")
    return data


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
    return sorted(found, key=lambda path: [_channels.natural(part) for part in path.parts])


def _spare_names(stack: ExitStack, folder: Path | None) -> Iterator[Path]:
    if folder is None:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    else:
        folder.mkdir()
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
    number = 0
    while number := number + 1:
        yield folder.resolve() / str(number)


def _open(name: Path, spare: Iterator[Path]) -> File | _obspy.Foreign:
    path, seen = name.resolve(), Watched(name)
    if name.exists() and not name.is_file():
        raise NotSeismic(f"{name} is a pipe or a device: traces must be in a file")
    with name.open("rb") as file:
        head = file.read(_obspy.HEAD)
    if head.startswith(b"\x1f\x8b\x08"):
        path = next(spare)
        try:
            with gzip.open(name) as packed, path.open("w+b") as file:
                shutil.copyfileobj(packed, file)
                head = file.read(_obspy.HEAD + file.seek(0))
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise ValueError(f"{name} is a truncated or damaged gzip file: {error}") from None
    if _numpy.recognise(head):
        return File(name, path, _numpy.read(path, name), seen=seen)
    kind = _obspy.recognise(head, path.stat().st_size)
    if kind and "SEG-D" not in kind:
        return _obspy.Foreign(kind, path, name, next(spare))
    try:
        return File(name, path, _segy.read(path, name), seen=seen)
    except ValueError:
        if not kind:  # SEG-D has no sure mark, so it comes last
            raise
    return _obspy.Foreign(kind, path, name, next(spare))


def _with_likely_codes(files: list[File]) -> list[File]:
    """Tell integers, IBM and IEEE floats apart by the samples, alike for files that say alike."""

    def claim(file: File) -> tuple[str, int, str]:
        return file.runs[0].kind, file.runs[0].code, file.runs[0].order

    def corrected(file: File, run: Format, code: int) -> Format:
        if run.kind == SEISMIC_UNIX and code == _samples.INT32:
            return _segy.as_integers(run, file.read(0, TRACE_HEADER))
        said, found = (_samples.FORMATS[c][2] for c in (run.code, code))
        note = f"the samples are read as {found}, which they plainly are, and not as {said}"
        return replace(run, code=code, notes=(*run.notes, note))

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
    if dt and any(file.runs[0].dt not in (None, dt) for file in files):
        dt = _channels.nominal(dt)
    for file in files[1:]:
        own = file.runs[0]
        differences = {
            "format": own.kind != form.kind,
            "byte order": own.order != form.order,
            "size of trace header": own.header != form.header,
            "unit of length": own.feet != form.feet,
            "sample interval": not overruled
            and not _channels.same_rate(own.dt or dt or 0, dt or 0),
        }
        if not form.header:
            raise ValueError(f"{first} has no headers to join it to other files: give it alone")
        if causes := [what for what, differs in differences.items() if differs]:
            raise ValueError(
                f"{first} and {file.name} differ in {causes[0]}: keep such files in separate "
                "folders"
            )
    return dt
