"""Bytes to traces and headers, and back. It knows no shots."""

from ._file import FOOT, PathLike, Scan, SeismicFile, scan, stretches
from ._format import FILE_HEADER, TEXT, Format
from ._headers import field, patch, position, scaled
from ._samples import FORMATS, IEEE
from ._writing import derived_format, encoded

__all__ = [
    "FILE_HEADER",
    "FOOT",
    "FORMATS",
    "Format",
    "IEEE",
    "PathLike",
    "Scan",
    "SeismicFile",
    "TEXT",
    "derived_format",
    "encoded",
    "field",
    "patch",
    "position",
    "scaled",
    "scan",
    "stretches",
]
