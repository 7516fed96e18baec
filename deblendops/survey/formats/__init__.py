"""Bytes to traces and headers, and back. It knows no shots."""

from ._clock import FOLLOWS, ON_TIME, steady_parts
from ._dataset import CHUNK, Dataset, stretches
from ._format import FILE_HEADER, PASSCAL, SEGY, SEISMIC_UNIX, TEXT, TRACE_HEADER, Format
from ._headers import (
    GMT,
    GPS,
    HEIGHTS,
    IMPOSSIBLE,
    NO_TIME,
    UTC,
    Key,
    are_angles,
    best_scalar,
    coordinates,
    degrees,
    elevations,
    field,
    passcal_factors,
    patch,
    place,
    positions,
    renumber,
    scaled,
    set_scaled,
    stamps,
)
from ._obspy import CONTINUOUS
from ._opening import PathLike, members, opened
from ._samples import FLOATS, FORMATS, IEEE
from ._scan import Scan, scan
from ._watching import Watched
from ._writing import Output, encoded, new_head, plain, require_true_name, true_head
