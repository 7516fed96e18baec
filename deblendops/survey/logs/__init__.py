"""Crews' logs to tables of firing times. It knows no traces."""

from ._clock import NUMBER
from ._placing import Placement, placements, when
from ._scales import GPS_EPOCH, leap_seconds
from ._table import ShotTable, as_text, read_table, rows

__all__ = [
    "GPS_EPOCH", "NUMBER", "Placement", "ShotTable", "as_text", "leap_seconds", "placements",
    "read_table", "rows", "when",
]  # fmt: skip
