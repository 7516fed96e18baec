"""A shot's key is one integer, which sorts as its line, its gun and its number do."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .. import logs
from ..logs import ShotTable

_GUNS = 100  # the gun takes the last two digits of a line's number


def packed(fields: np.ndarray) -> np.ndarray:
    """From (count, 1 to 3)."""
    if fields.shape[1] == 1:
        return fields[:, 0]
    lines = fields[:, 0].astype(np.int64)
    if fields.shape[1] == 3:
        lines = _GUNS * lines + fields[:, 1]
        if np.any((fields[:, 1] < 0) | (fields[:, 1] >= _GUNS) | (np.abs(lines) >= 2**31)):
            raise ValueError(
                f"a shot key of three fields takes lines under {2**31 // _GUNS}, then guns under "
                f"{_GUNS}, and then the shots"
            )
    return (lines << 32) + fields[:, -1]


def unpacked(keys: np.ndarray, fields: int) -> np.ndarray:
    """The numbers, or (count, fields) with the lines and the guns before them."""
    if fields == 1:
        return keys
    numbers = keys.astype(np.int32)
    lines = (keys - numbers) >> 32
    return np.c_[lines, numbers] if fields == 2 else np.c_[lines // _GUNS, lines % _GUNS, numbers]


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
    columns = {"line": table.lines, "source": table.sources}
    given = {name: labels for name, labels in columns.items() if labels is not None}
    ranks = {name: np.unique(labels, return_inverse=True)[1] for name, labels in given.items()}
    for names in ((), ("line",), ("source",), ("line", "source")):
        if not ({*names} <= given.keys() and fields in (0, len(names) + 1)):
            continue
        if fields and any(given[n].dtype.kind != "i" or given[n].max() >= 2**31 for n in names):
            continue
        keys = packed(
            np.transpose([*((given if fields else ranks)[n] for n in names), table.shots])
        )
        if len(np.unique(keys)) == len(keys):
            return logs.rows(replace(table, shots=keys), np.argsort(keys))
    if fields == 1:
        raise ValueError(
            f"{table_name}: the shot numbers restart on each line or gun. Name the header fields "
            "of the line or the gun, and of the shot, as in --shot-key ep,fldr"
        )
    raise ValueError(
        f"a shot key of {fields} fields needs a column line or gun in {table_name} for each field "
        "but the last, with the numbers that it holds (10, say, for a line named L10). Together "
        "they must tell all shots apart"
    )
