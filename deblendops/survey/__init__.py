"""Whole surveys in files: SEG-Y and other formats, with logs of firing times."""

from ._arrays import FileInfo, Gathers, info, read, write
from ._deblend import blend_file, deblend_file
from ._decompose import decompose_file
from ._interpolate import interpolate_file
from ._mdd import mdd_file
from ._nodes import NodeMisfits, nodes_file
from ._noise import noise_file
from .logs import ShotTable, read_table
from .report import RunSummary
from .runs import claimed as _claimed

__all__ = [
    "FileInfo",
    "Gathers",
    "NodeMisfits",
    "RunSummary",
    "ShotTable",
    "blend_file",
    "deblend_file",
    "decompose_file",
    "info",
    "interpolate_file",
    "mdd_file",
    "nodes_file",
    "noise_file",
    "read",
    "read_table",
    "write",
]
