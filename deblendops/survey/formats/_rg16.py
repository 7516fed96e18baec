"""The fields of nodal SEG-D (RG16) that ObsPy gives only without their sign, if at all."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

_BLOCK, _TRACE = 32, 20  # bytes of a header block, and of the header before a trace's blocks
_TEST_RECORD = 2


class NodeTrace(NamedTuple):
    point: tuple[float, float, float]  # metres east, north and up
    test: bool  # whether it is a record of the instrument's tests
    # Seconds by which the first sample may lie before or after the time stamp. The format does not
    # say which way these count.
    shifts: dict[str, float]


def traces(content: bytes) -> Iterator[NodeTrace]:
    """In the order of the file."""
    blocks = int(content[28:29].hex()) + int.from_bytes(content[37:39])
    at = _BLOCK * (2 + blocks + int.from_bytes(content[39:42]))

    def number(block: int, first: int, size: int) -> int:
        """Blocks and bytes are counted from 1."""
        place = at + _TRACE + _BLOCK * (block - 1) + first - 1
        return int.from_bytes(content[place : place + size], signed=True) if block <= count else 0

    while at + _TRACE < len(content):
        count = content[at + 9]
        planned, final = ([number(5, first + i, 4) / 10 for i in (0, 4)] for first in (10, 18))
        x, y = final if any(final) else planned
        shifts = {
            "a guard band": number(4, 1, 4) / 1e3,
            "a skew from the shot": number(3, 9, 8) / 1e6,
            "a remaining clock correction": number(3, 25, 8) / 1e9,
        }
        test = _TEST_RECORD in (number(4, 11, 1), content[25] >> 4)
        yield NodeTrace((x, y, -number(5, 26, 4) / 10), test, shifts)
        at += _TRACE + _BLOCK * count + 4 * int.from_bytes(content[at + 27 : at + 30])
