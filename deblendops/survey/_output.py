"""Write outputs so that a finished file, or none, stands under the final name."""

from __future__ import annotations

import io
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
from segyio import BinField

from . import _format, _samples
from ._file import PathLike, SeismicFile
from ._format import Format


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


def derived_format(
    file: SeismicFile, rows: int, columns: int, samples: int, traces: int
) -> tuple[Format, bytes]:
    """The format of an output like `file`, and the bytes that come before its traces."""
    old = file.format
    new = replace(old, code=_samples.written_as(old.code), samples=samples, fortran=False)
    head = bytearray(file.read_bytes(0, old.start))
    if old.kind == "NumPy":
        shape = (rows, columns, samples) if len(old.shape) == 3 else (rows, samples)
        kind = f"{old.order}f{_samples.FORMATS[new.code][1]}"
        with io.BytesIO() as buffer:
            description = {"descr": kind, "fortran_order": False, "shape": shape}
            np.lib.format.write_array_header_1_0(buffer, description)
            head = bytearray(buffer.getvalue())
    elif samples >= 2**16 and old.revision != 2:
        raise ValueError(f"{samples} samples do not fit in the trace headers of {old.kind}")
    elif old.kind == "SEG-Y":
        changes = {BinField.Format: (new.code, "u2")}
        if samples != old.samples:
            changes[BinField.Samples] = (samples % 2**16, "u2")
        if old.revision == 2 and (samples, traces) != (old.samples, old.traces):
            changes[_format.EXTENDED_SAMPLES] = (samples, "u4")
            changes[_format.TRACE_COUNT] = (traces, "u8")
        for position, (value, kind) in changes.items():
            data = np.array(value, old.order + kind).tobytes()
            head[position - 1 : position - 1 + len(data)] = data
    return replace(new, start=len(head), end=len(head) + traces * new.stride), bytes(head)


def encoded(headers: np.ndarray, traces: np.ndarray, form: Format) -> np.ndarray:
    """(traces, bytes), ready to be written."""
    return np.concatenate([headers, _samples.encode(traces, form.code, form.order)], axis=1)
