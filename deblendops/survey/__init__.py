"""Whole surveys in files: SEG-Y, Seismic Unix and ``.npy``, with tables of firing times."""

from ._arrays import FileInfo, Gathers, info, read, write
from ._mdd import mdd_file
from ._run import RunSummary, blend_file, deblend_file
from ._table import ShotTable, read_table

__all__ = [
    "FileInfo",
    "Gathers",
    "RunSummary",
    "ShotTable",
    "blend_file",
    "deblend_file",
    "info",
    "mdd_file",
    "read",
    "read_table",
    "write",
]
