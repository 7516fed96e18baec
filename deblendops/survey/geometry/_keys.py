"""A shot's key is its number, or its line and its number in one integer that sorts as they do."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .. import logs
from ..logs import ShotTable


def packed(fields: np.ndarray) -> np.ndarray:
    """From (count, 1 or 2)."""
    if fields.shape[1] > 2:
        raise ValueError("the shot key may name two fields at most: the line's and the shot's")
    return (
        fields[:, 0]
        if fields.shape[1] == 1
        else (fields[:, 0].astype(np.int64) << 32) + fields[:, 1]
    )


def unpacked(keys: np.ndarray, fields: int) -> np.ndarray:
    """The numbers, or (count, 2) with the lines before them."""
    if fields == 1:
        return keys
    numbers = keys.astype(np.int32)
    return np.c_[(keys - numbers) >> 32, numbers]


def name(key: np.ndarray | np.generic | str) -> str:
    """Of a shot or a receiver; several fields are parted by strokes."""
    if isinstance(key, np.integer) and not -(2**31) <= key < 2**31:
        key = unpacked(np.array([key]), 2)[0]
    return "/".join(map(str, np.atleast_1d(key)))


def listing(keys: np.ndarray, most: int = 8) -> str:
    more = f" and {len(keys) - most} more" if len(keys) > most else ""
    return ", ".join(map(name, keys[:most])) + more


def rows_of(keys: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The places in the sorted `keys`, or -1."""
    places = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.where(keys[places] == wanted, places, -1)


def in_whole_numbers(table: ShotTable, held: np.ndarray, unit: float) -> tuple[ShotTable, float]:
    """The table with its shots as the headers hold them, and what those numbers count in.

    The headers have the numbers `held`, in this `unit`. A table may give either form.
    """
    points = table.shots
    if np.isin(held, np.rint(points / unit)).sum() <= np.isin(held, points).sum() or unit > 1:
        unit = 1.0
    while np.abs(points / unit - np.rint(points / unit)).max() > 1e-4:
        unit /= 10
    if np.abs(points).max() / unit >= 2**31:
        raise ValueError(f"shot {np.abs(points).max():.12g} is more than a trace header can hold")
    return replace(table, shots=np.rint(points / unit).astype(int)), unit


def keyed(table: ShotTable, table_name: object, fields: int) -> ShotTable:
    """The table with keys for its shots, in their order. With no fields, any keys will do."""
    repeats = len(np.unique(table.shots)) < len(table.shots)
    if fields == 1 and repeats:
        raise ValueError(
            f"{table_name}: the shot numbers restart on each line. Name the header fields of the "
            "line and of the shot, as in --shot-key ep,fldr"
        )
    if fields < 2 and not repeats:
        return table
    lines = table.lines
    if lines is not None and not fields:
        lines = np.unique(lines, return_inverse=True)[1]
    if lines is None or lines.dtype.kind != "i" or lines.max() >= 2**31:
        raise ValueError(
            f"a shot key of two fields needs a column line in {table_name}, with the numbers that "
            "the first field holds (10, say, for a line named L10)"
        )
    keys = packed(np.c_[lines, table.shots])
    return logs.rows(replace(table, shots=keys), np.argsort(keys))
