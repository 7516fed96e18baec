"""Traces and a table to an acquisition, and where each trace lies in which record."""

from ._block import Block
from ._continuous import continuous
from ._cuts import Cuts
from ._delivery import Delivery
from ._index import Index, Traces, make_index, receivers_note
from ._keys import listing, name, rows_of, unpacked
from ._opening import survey_of
from ._recording import Recording
from ._survey import Survey
from ._timeline import Timeline
from ._track import Track
from ._virtual import FirstSample, VirtualShots
