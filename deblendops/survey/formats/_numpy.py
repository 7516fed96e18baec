"""NumPy's ``.npy``: traces without headers."""

from __future__ import annotations

import io
from pathlib import Path

import numpy as np

from ._format import NUMPY, Format
from ._samples import FORMATS


def recognise(head: bytes) -> bool:
    return head.startswith(b"\x93NUMPY")


def read(path: Path, name: Path) -> tuple[Format]:
    with path.open("rb") as file:
        start = file.read(12)
    if start[6:7] > b"\1" and int.from_bytes(start[8:], "little") > 2**16:
        raise ValueError(f"{name} is damaged: its .npy header is past the limit of 64 KiB")
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError) as error:
        raise ValueError(f"{name} is a truncated or unreadable .npy file: {error}") from None
    codes = {(kind, width): code for code, (kind, width, _) in FORMATS.items()}
    code = codes.get((array.dtype.kind, array.itemsize))
    if code is None or array.ndim not in (2, 3) or not array.size:
        raise ValueError(
            f"{name} holds {array.dtype} of shape {array.shape}: "
            "expected real numbers, (shots, [receivers,] samples)"
        )
    form = Format(
        NUMPY, ">" if array.dtype.str[0] == ">" else "<", code, array.offset,
        array.offset + array.nbytes, array.shape[-1],
        header=0, shape=array.shape, fortran=not array.flags.c_contiguous,
    )  # fmt: skip
    return (form,)


def head(form: Format) -> bytes:
    """What comes before the samples of an array of floats."""
    description = {"descr": f"{form.order}f{form.width}", "fortran_order": False}
    with io.BytesIO() as buffer:
        np.lib.format.write_array_header_1_0(buffer, description | {"shape": form.shape})
        return buffer.getvalue()
