"""Shots to the cells of a line or an area, the dither between them, and tiles of receivers."""

from ._arrange import arrange, arrange_without_data, is_orderly
from ._arrivals import first_arrivals
from ._carpet import NoGrid, binned
from ._dither import (
    ENOUGH,
    codes_differ,
    dither,
    overlap_at_all,
    repeats_after,
    require_dither,
    source_dither,
    source_interval,
    undithered,
)
from ._layout import AREA_WINDOWS, FEWEST_SHOTS, LINE_WINDOWS, MARGIN, Layout, too_few
from ._receivers import FEWEST, WINDOWS, Group, Tiling, adjacent, likeness, split
