"""Bytes to traces and headers, and back. It knows no shots."""

from ._dataset import CHUNK, Dataset, stretches
from ._format import FILE_HEADER, SEGY, SEISMIC_UNIX, TEXT, TRACE_HEADER, File, Format
from ._headers import (
    GMT,
    GPS,
    LOCAL,
    UTC,
    Key,
    are_angles,
    best_scalar,
    coordinates,
    elevations,
    field,
    patch,
    positions,
    renumber,
    scaled,
    stamps,
)
from ._obspy import CONTINUOUS
from ._opening import PathLike, members, opened
from ._samples import FLOATS, FORMATS, IEEE
from ._scan import Scan, scan
from ._writing import Output, encoded, new_head, plain, true_head

__all__ = [
    "CHUNK",
    "CONTINUOUS",
    "FILE_HEADER",
    "FLOATS",
    "FORMATS",
    "GMT",
    "GPS",
    "IEEE",
    "LOCAL",
    "SEGY",
    "SEISMIC_UNIX",
    "TEXT",
    "TRACE_HEADER",
    "UTC",
    "Dataset",
    "File",
    "Format",
    "Key",
    "Output",
    "PathLike",
    "Scan",
    "are_angles",
    "best_scalar",
    "coordinates",
    "elevations",
    "encoded",
    "field",
    "members",
    "new_head",
    "opened",
    "patch",
    "plain",
    "positions",
    "renumber",
    "scaled",
    "scan",
    "stamps",
    "stretches",
    "true_head",
]
