"""A column of a table, whose faults are named by their lines."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import TypeVar

import numpy as np

from ._headings import Heading

Value = TypeVar("Value")
DURATION = " s"  # ends a cell that is in seconds, whatever its heading says
_GROUPED = r"[+-]?[1-9]\d{{0,2}}(?:[{0}]\d{{3}})+"  # the whole part, with its thousands marked
_NO_VALUE = r"(?im)^(nan|#?n/?a|null|none|-+|\?)?$"


def shown(text: str) -> str:
    """For a message: quoted, with control codes spelled out, and cut short."""
    return repr(text[:40]) + (f" (of {len(text)} characters)" if len(text) > 40 else "")


@dataclass(frozen=True, eq=False)
class Column:
    heading: Heading
    lines: np.ndarray
    text: str  # a line for each cell, which takes a fraction of the memory of separate texts
    decimal_commas: bool = False  # whether the table's separator implies them

    def holding(self, texts: Iterable[str]) -> Column:
        return replace(self, text="\n".join(texts))

    @property
    def texts(self) -> np.ndarray:
        return np.array(self.text.split("\n"), object)

    @property
    def filled(self) -> bool:
        return bool(self.text.strip())

    @property
    def varies(self) -> bool:
        return len(set(self.texts)) > 1

    def matches(self, pattern: str) -> np.ndarray:
        return np.fromiter(map(re.compile(pattern).fullmatch, self.texts), bool)

    def fault(self, row: int | np.integer, cause: str) -> ValueError:
        return ValueError(
            f"line {self.lines[row]}: {self.heading.role} {shown(self.texts[row])} {cause}"
        )

    def require(self, sound: np.ndarray, cause: str) -> None:
        if not sound.all():
            raise self.fault(sound.argmin(), cause)

    def each(self, read: Callable[..., Value], *values_of_rows: Iterable[object]) -> list[Value]:
        """Of the texts, or of the rows' other values. A ValueError of `read` names the cause."""
        values: list[Value] = []
        try:
            values.extend(map(read, *values_of_rows or [self.texts]))
        except ValueError as error:
            cause = str(error) if self.texts[len(values)] else "is empty"
            raise self.fault(len(values), cause) from None
        return values

    def _pointed(self, whole: bool) -> Iterator[str]:
        """With decimal points. The other cells say whether 1,234 is about one or a thousand."""
        text = self.text.replace("−", "-")
        text = re.sub(rf"(?m)(?<=\d)[ '’](?=\d{{3}})|{DURATION}$", "", text)
        if whole:
            text = re.sub(r"(?m)\.000$", "", text)
        if found := re.search(r"([.,])\d{3}" + ("(?![\\deE])" if whole else "[.,]"), text):
            grouped = rf"(?m)^{_GROUPED.format(found[1])}(?![\d{found[1]}])"
            text = re.sub(grouped, lambda digits: digits[0].replace(found[1], ""), text)
        for mark, other, usual in ((".", ",", True), (",", ".", self.decimal_commas)):
            if found or mark not in text or (usual and other not in text):
                continue
            marked = self.matches(f".*[{mark}].*")
            if self.matches(_GROUPED.format(mark))[marked].all():
                cause = f"is ambiguous: {mark!r} may mark decimals or thousands. "
                self.require(~marked, cause + "Use decimal points, and no mark for thousands")
        return (line[0] for line in re.finditer("(?m)^.*", text.replace(",", ".")))

    def numbers(self, whole: bool = False, lacking: bool = False) -> np.ndarray:
        """With `lacking`, a cell that holds no value gives NaN."""
        absent = self.matches(_NO_VALUE) if lacking else np.zeros(len(self.lines), bool)
        given = replace(self, text=re.sub(_NO_VALUE, "0", self.text)) if lacking else self
        values = np.array(self.each(_number, given._pointed(whole)))
        self.require(np.abs(values) <= 1e19, "is not a finite number of a sensible size")
        if whole:
            sound = (values % 1 == 0) & (np.abs(values) < 2**31)
            self.require(sound, "is not a whole number that a trace header can hold")
        return np.where(absent, np.nan, values)

    def decimals(self, below: float = np.inf, whole: bool = False) -> np.ndarray:
        """Exact numbers from zero on, since clock times have more digits than a float."""
        values = self.numbers(whole)
        self.require(values >= 0, "is negative")
        self.require(values < below, f"is not under {below}")
        return np.fromiter(map(Decimal, self._pointed(whole)), object)

    def labels(self) -> np.ndarray:
        """Whole numbers if all are, and else texts in lower case."""
        self.require(self.texts != "", "is empty")
        self.require(self.matches(".{,200}"), "is too long for a label")
        if self.matches(r"\d{1,18}([.,]0*)?").all():
            return np.array([int(re.split("[.,]", text)[0]) for text in self.texts])
        return np.array([text.casefold() for text in self.texts])


def _number(text: str) -> float:
    try:
        return float(text.replace("_", "x"))  # which Python alone takes for a mark of thousands
    except ValueError:
        raise ValueError("is not a number. Put # before a row to leave it out") from None
