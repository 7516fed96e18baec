"""The headers and bytes of outputs."""

from __future__ import annotations

import io
from dataclasses import replace

import numpy as np
from segyio import BinField

from . import _format, _samples
from ._file import SeismicFile
from ._format import Format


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
