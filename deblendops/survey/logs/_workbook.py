"""Workbooks (.xlsx, .xlsb, .xls and .ods), a sheet at a time, as text tables."""

from __future__ import annotations

import datetime
import io
import zipfile
from collections.abc import Iterator

_MOST_CELLS = 2 * 10**7


def recognise(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def sheets(data: bytes, limit: int) -> Iterator[tuple[str, str]]:
    """Each visible sheet's name and cells, parted by tabs. It may unpack to `limit` bytes."""
    import python_calamine as calamine

    try:
        if data.startswith(b"PK"):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                if sum(member.file_size for member in archive.infolist()) > limit:
                    raise ValueError(f"it unpacks to more than the limit of {limit // 2**20} MiB")
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        for about in book.sheets_metadata:
            if about.visible != calamine.SheetVisibleEnum.Visible:
                continue
            if about.typ != calamine.SheetTypeEnum.WorkSheet:
                continue
            sheet = book.get_sheet_by_name(about.name)
            if (sheet.total_height + 1) * (sheet.total_width + 1) > _MOST_CELLS:
                raise ValueError(f"a sheet is past the limit of {_MOST_CELLS} cells")
            rows = sheet.to_python(skip_empty_area=False)
            yield about.name, "\n".join("\t".join(map(_text, row)) for row in rows)
    except (calamine.CalamineError, zipfile.BadZipFile) as error:
        raise ValueError(
            f"this is no workbook that can be read ({error}): save it as CSV"
        ) from None


def _text(value: object) -> str:
    if isinstance(value, datetime.timedelta):
        return repr(value.total_seconds())
    if isinstance(value, float):  # the fourth decimal shows that the point marks no thousands
        digits = repr(value).removesuffix(".0")
        return digits + "0" * (digits[-4:-3] == "." and "e" not in digits)
    return " ".join(str(value).replace('"', "'").split())
