"""SEG-Y's sample formats.

An IBM float is a sign, a power of 16 offset by 64, and a 24-bit fraction. segyio has no encoder for
arrays, and its decoder, ``tools.native``, fails until segyio itself has opened a file.
"""

from __future__ import annotations

import numpy as np

IBM, INT32, INT16, IEEE, DOUBLE = 1, 2, 3, 5, 6
_SMALL = 2**29  # as a float, a word this near zero is under 1e-19, or over 1e19 and negative
FLOATS = (IBM, IEEE, DOUBLE)
# Format code: NumPy's kind, bytes per sample, and a name.
FORMATS = {
    IBM: ("u", 4, "IBM float32"), IEEE: ("f", 4, "IEEE float32"), DOUBLE: ("f", 8, "IEEE float64"),
    8: ("i", 1, "int8"), 3: ("i", 2, "int16"), 7: ("i", 3, "int24"), 2: ("i", 4, "int32"),
    9: ("i", 8, "int64"), 16: ("u", 1, "uint8"), 11: ("u", 2, "uint16"), 15: ("u", 3, "uint24"),
    10: ("u", 4, "uint32"), 12: ("u", 8, "uint64"),
}  # fmt: skip


def written_as(code: int) -> int:
    """Floats keep their format; integers cannot hold a result."""
    return code if code in (IBM, DOUBLE) else IEEE


def decode(raw: np.ndarray, code: int, order: str) -> np.ndarray:
    """(traces, bytes) to native floats."""
    kind, size, _ = FORMATS[code]
    if size == 3:
        wide = np.zeros((len(raw), raw.shape[1] // 3, 4), np.uint8)
        wide[..., :3] = raw.reshape(len(raw), -1, 3)[..., :: 1 if order == ">" else -1]
        return (wide.view(f">{kind}4")[..., 0] >> 8).astype(np.float32)
    values = raw.view(f"{order}{kind}{size}")
    if code == IBM:
        words = values.astype(np.uint32).view(np.int32)
        with np.errstate(over="ignore", under="ignore"):
            sizes = np.ldexp((words & 0xFFFFFF).astype(np.float32), 4 * (words >> 24 & 127) - 280)
        return np.where(words < 0, -sizes, sizes)
    return values.astype(np.float64 if code == DOUBLE else np.float32)


def encode(values: np.ndarray, code: int, order: str) -> np.ndarray:
    """Floats to (traces, bytes)."""
    if code != IBM:
        return np.ascontiguousarray(values, f"{order}f{FORMATS[code][1]}").view(np.uint8)
    fraction, exponent = np.frexp(np.abs(values, dtype=np.float32))
    sixteens = (exponent + 3) >> 2
    digits = np.rint(np.ldexp(fraction, 24 + exponent - 4 * sixteens)).astype(np.uint32)
    words = digits | (sixteens + 64).astype(np.uint32) << 24 | (values < 0).astype(np.uint32) << 31
    return np.ascontiguousarray(np.where(digits, words, 0), f"{order}u4").view(np.uint8)


def sanity(data: bytes, code: int, order: str) -> float:
    """The share of the samples that are of a likely size, as floats or else as integers."""
    if code == INT16:
        return 0.5 * are_shorts(data, order)
    with np.errstate(invalid="ignore"):
        sizes = np.abs(np.frombuffer(data, order + "f4"))
        floats = np.mean((sizes == 0) | ((sizes > 1e-18) & (sizes < 1e18)))
    return float(
        max(floats, 0.99 * np.mean(np.abs(np.frombuffer(data, order + "i4") / _SMALL) < 1))
    )


def are_shorts(data: bytes, order: str) -> bool:
    """Whether the bytes are a smooth trace of 16-bit integers, unlike halves of longer words."""
    values = np.frombuffer(data, order + "i2").astype(float)
    values -= values.mean()
    return bool(values[1:] @ values[:-1] > 0.3 * (values @ values))


def likely_code(words: np.ndarray, stated: int, positive_too: bool = False) -> int:
    """The format that some 32-bit words plainly have, or else the stated one.

    Integers crowd round zero from both sides, which floats never do. An IBM float's first digit is
    not zero, while that of one IEEE float in sixteen is.
    """
    words = np.unique(words[words != 0]).astype(np.int64)
    sides = [side for side in (words[words > 0], -words[words < 0]) if side.size]
    if words.size < 8 or not (len(sides) == 2 or (positive_too and words[0] > 0)):
        return stated
    if all(np.mean(side < _SMALL) > 0.5 for side in sides):
        return INT32
    if stated == INT32 and (words.size < 200 or np.mean(np.abs(words) > _SMALL) < 0.99):
        return INT32
    exponents = words >> 24 & 127
    inner = words[(exponents > exponents.min()) & (exponents < exponents.max())]
    if inner.size >= 1000:
        leading_zeros = np.mean(inner & 0xF00000 == 0)
        if leading_zeros == 0 or 0.04 < leading_zeros < 0.14:
            return IEEE if leading_zeros else IBM
    return IEEE if stated == INT32 else stated
