"""Traces and a table to an acquisition, and where each trace lies in which record."""

from ._coding import CodeOptions
from ._framing import Framing
from ._index import Index, make_index
from ._plan import Plan, listing
from ._survey import Block, Delivery, Survey

__all__ = [
    "Block",
    "CodeOptions",
    "Delivery",
    "Framing",
    "Index",
    "Plan",
    "Survey",
    "listing",
    "make_index",
]
