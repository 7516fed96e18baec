"""Crews' logs to tables of firing times and of stations. It knows no traces."""

from ._clock import NUMBER
from ._headings import metres_in
from ._placing import Placement, placements, when
from ._scales import GPS_EPOCH, leap_seconds
from ._stamps import unix_nanoseconds
from ._stations import Station, read_stations
from ._table import ShotTable, as_text, in_line, read_places, read_table, rows
