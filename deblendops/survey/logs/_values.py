"""Numbers and times as people and spreadsheets write them."""

from __future__ import annotations

import re
from datetime import UTC, datetime, timedelta
from decimal import Decimal, InvalidOperation

Cell = tuple[int, str]  # the line's number, and the text

_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*")
_CLOCK = re.compile(r"(\d{1,2}):(\d\d):(\d\d(?:[.,]\d+)?)")
_DATE = re.compile(r"(\d{4})[-/.](\d\d)[-/.](\d\d)")


class BadCell(ValueError):
    def __init__(self, cell: Cell, name: str, cause: str) -> None:
        super().__init__(f"line {cell[0]}: {name} {cell[1]!r} {cause}")


def _decimal_mark(text: str) -> str | None:
    """The decimal mark, where the text alone proves it."""
    marks = re.findall("[.,]", text)
    if len(marks) > 1 and len(set(marks)) == 1:
        return "." if marks[0] == "," else ","
    return marks[-1] if marks and not _GROUPED.fullmatch(text) else None


def numbers(cells: list[Cell], name: str, delimiter: str, whole: bool = False) -> list[Decimal]:
    """Read a column. Its other entries decide whether 1,234 is about one or about a thousand."""
    texts = [re.sub(r"(?<=\d)[\s'’](?=\d{3})", "", t).replace("−", "-") for _, t in cells]
    proven = {_decimal_mark(text) for text in texts} - {None}
    values = []
    for cell, text in zip(cells, texts, strict=True):
        mark = _decimal_mark(text)
        if mark is None and (found := _GROUPED.fullmatch(text)):
            mark = _doubtful_mark(cell, name, found[1], texts, proven, delimiter, whole)
        if mark:
            integer = text.partition(mark)[0]
            if re.search("[.,]", integer) and not _GROUPED.fullmatch(integer):
                raise BadCell(cell, name, "is not a number")
            text = text.replace("," if mark == "." else ".", "").replace(mark, ".")
        try:
            value = Decimal("x" if "_" in text else text)
        except InvalidOperation:
            raise BadCell(cell, name, "is not a number" if text else "is empty") from None
        if not value.is_finite() or abs(value) > 10**19:
            raise BadCell(cell, name, "is not a finite number of a sensible size")
        if whole and (value != int(value) or abs(value) >= 2**31):
            raise BadCell(cell, name, "is not a whole number that a trace header can hold")
        values.append(value)
    return values


def _doubtful_mark(
    cell: Cell, name: str, sign: str, texts: list[str], proven: set[str | None], delimiter: str,
    whole: bool,
) -> str:  # fmt: skip
    """The decimal mark of a number like 1,234 or 1.234."""
    other = "." if sign == "," else ","
    if whole:
        return sign if cell[1].endswith(".000") else other
    if sign in proven:
        return sign
    if other in proven:
        if any(sign in text and other in text for text in texts):
            return other
    elif sign == "." or delimiter == ";":
        return sign
    raise BadCell(
        cell,
        name,
        f"is ambiguous: {sign!r} may mark decimals or thousands. "
        "Use decimal points throughout, and no mark for thousands",
    )


def is_clock(text: str) -> bool:
    return ":" in text


def clock_seconds(cells: list[Cell]) -> list[Decimal]:
    """Read ISO timestamps, or times of day, as exact seconds."""
    values, kinds = [], []
    for cell in cells:
        if found := _CLOCK.fullmatch(cell[1]):
            hours, minutes, seconds = (Decimal(part.replace(",", ".")) for part in found.groups())
            values.append(3600 * hours + 60 * minutes + seconds)
            kinds.append("a time of day")
        else:
            text = _DATE.sub(r"\1-\2-\3", re.sub(r"\s*(UTC|GMT|Z)$", "Z", cell[1].upper()), 1)
            try:
                moment = datetime.fromisoformat(text if is_clock(text) else "")
            except ValueError:
                raise BadCell(
                    cell, "time", "is not an ISO timestamp such as 2024-03-01T12:00:05.250000"
                ) from None
            kinds.append("without a time zone" if moment.tzinfo is None else "with a time zone")
            since = moment.replace(tzinfo=moment.tzinfo or UTC) - datetime(1900, 1, 1, tzinfo=UTC)
            values.append(Decimal(since // timedelta(microseconds=1)) / 10**6)
        if kinds[-1] != kinds[0]:
            raise BadCell(cell, "time", f"is {kinds[-1]}, but line {cells[0][0]} is {kinds[0]}")
    if kinds[0] == "a time of day" and max(values) - min(values) > 12 * 3600:
        late = cells[values.index(max(values))]
        raise BadCell(late, "time", "is ambiguous: the times may pass midnight. Add the date")
    return values
