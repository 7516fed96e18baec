"""Files as crews write them, built byte by byte."""

import struct
import warnings
from datetime import datetime, timedelta

import numpy as np
from small_survey import NT, STARTS
from support import DT, read_segy, write_table

from deblendops import survey

START = datetime(2023, 12, 30, 23, 59, 47)  # a Saturday: the GPS week ends 13 s later
MOMENTS = [START + timedelta(milliseconds=4 * int(start)) for start in STARTS]
FLDR, TRACF, EP, TRID, GX, GY, WEIGHT, BASIS = 9, 13, 17, 29, 81, 85, 169, 167
_FOUR_BYTES = {*range(1, 26, 4), *range(37, 66, 4), *range(73, 86, 4), 181, 185, 201, 229}


def stamp(moment, basis=4):
    parts = (moment.year, int(f"{moment:%j}"), moment.hour, moment.minute, moment.second, basis)
    return dict(zip(range(157, 168, 2), parts, strict=True))


def trace(samples, fields, kind=">f4", extension=b""):
    header = bytearray(240)
    for at, value in {TRID: 1, 115: len(samples), 117: 4000, **fields}.items():
        size = 4 if at in _FOUR_BYTES else 2
        order = "big" if kind[0] == ">" else "little"
        header[at - 1 : at - 1 + size] = (int(value) % 256**size).to_bytes(size, order)
    return bytes(header) + extension + np.asarray(samples).astype(kind).tobytes()


def head(samples, code=5, changes=None):
    """`changes` maps a first byte to a struct format and a value."""
    data = bytearray(b"C 1 A TEST".ljust(3200) + bytes(400))
    fields = {3217: ("H", 4000), 3221: ("H", samples % 65536), 3225: ("H", code), **(changes or {})}
    for at, (form, value) in fields.items():
        struct.pack_into(">" + form, data, at - 1, value)
    return bytes(data)


def traces(cube, fields=lambda shot, receiver: {}, **options):
    """Shots count from 101 and channels from 1."""
    return b"".join(
        trace(cube[s, r], {FLDR: 101 + s, TRACF: 1 + r, **fields(s, r)}, **options)
        for s, r in np.ndindex(cube.shape[:2])
    )


def segy(path, cube, fields=lambda shot, receiver: {}, code=5, kind=">f4"):
    path.write_bytes(head(cube.shape[2], code) + traces(cube, fields, kind=kind))
    return path


def log(path, heading, row, moments=MOMENTS):
    path.write_text("\n".join([heading, *(row(101 + i, m) for i, m in enumerate(moments))]) + "\n")
    return path


def deblend(source, times="exact", **options):
    """Return the output's traces and headers, as segyio reads them, and all that was warned of."""
    output = source.with_name("out")
    if isinstance(times, str):
        times = write_table(source.with_name("t.csv"), STARTS * DT)
    options = {"assess": "auto" if "report" in options else "none", **options}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        summary = survey.deblend_file(source, output, times=times, overwrite=True, **options)
    files = sorted(p for p in output.rglob("*") if p.is_file()) if output.is_dir() else [output]
    found, headers = zip(*map(read_segy, files), strict=True)
    assert found[0].shape[1] == options.get("nt", NT)
    return np.concatenate(found), sum(headers, []), "\n".join(summary.warnings)
