"""Numbers as people and spreadsheets write them."""

from __future__ import annotations

import re
from decimal import Decimal, InvalidOperation

Cell = tuple[int, str]  # the line's number, and the text

DURATION = " s"  # ends a cell that is in seconds, whatever its heading says
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*")
_ONE_MARK = "Use decimal points throughout, and no mark for thousands"


def shown(text: str) -> str:
    """For a message: quoted, with control codes spelled out, and cut short."""
    return repr(text[:40]) + f" (of {len(text)} characters)" * (len(text) > 40)


class BadCell(ValueError):
    def __init__(self, cell: Cell, name: str, cause: str) -> None:
        super().__init__(f"line {cell[0]}: {name[:40]} {shown(cell[1])} {cause}")


def _decimal_mark(text: str) -> str | None:
    """The decimal mark, where the text alone proves it."""
    marks = re.findall("[.,]", text)
    if len(marks) > 1 and len(set(marks)) == 1:
        return "." if marks[0] == "," else ","
    return marks[-1] if marks and not _GROUPED.fullmatch(text) else None


def numbers(cells: list[Cell], name: str, delimiter: str, whole: bool = False) -> list[Decimal]:
    """Read a column. Its other entries decide whether 1,234 is about one or about a thousand."""
    texts = [re.sub(r"(?<=\d)[\s'’](?=\d{3})| s$", "", t).replace("−", "-") for _, t in cells]
    proven = {_decimal_mark(text) for text in texts} - {None}
    values, both = [], any("," in text and "." in text for text in texts)
    for cell, text in zip(cells, texts, strict=True):
        mark = _decimal_mark(text)
        if mark is None and (found := _GROUPED.fullmatch(text)):
            sign, other = found[1], "." if found[1] == "," else ","
            if whole:
                mark = sign if cell[1].endswith(".000") else other
            elif sign in proven or (other not in proven and (sign == "." or delimiter == ";")):
                mark = sign
            elif other in proven and both:
                mark = other
            else:
                cause = f"is ambiguous: {sign!r} may mark decimals or thousands. {_ONE_MARK}"
                raise BadCell(cell, name, cause)
        if mark:
            integer = text.partition(mark)[0]
            if re.search("[.,]", integer) and not _GROUPED.fullmatch(integer):
                raise BadCell(cell, name, "is not a number")
            text = text.replace("," if mark == "." else ".", "").replace(mark, ".")
        try:
            value = Decimal("x" if "_" in text or len(text) > 80 else text)
        except InvalidOperation:
            cause = "is not a number" if text else "is empty"
            raise BadCell(cell, name, f"{cause}. Put # before a row that is no shot") from None
        if not value.is_finite() or abs(value) > 10**19:
            raise BadCell(cell, name, "is not a finite number of a sensible size")
        if whole and (value != int(value) or abs(value) >= 2**31):
            raise BadCell(cell, name, "is not a whole number that a trace header can hold")
        values.append(value)
    return values


def step(values: list[Decimal]) -> Decimal:
    """The largest power of ten, up to 1, that divides them all."""
    places = min(int(value.normalize().as_tuple().exponent) for value in set(values))
    return Decimal(10) ** min(places, 0)
