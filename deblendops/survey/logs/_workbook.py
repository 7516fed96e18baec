"""Workbooks (.xlsx, .xlsb, .xls and .ods), a sheet at a time, as text tables.

The library fills the whole rectangle round a sheet's cells, so one stray cell can take gigabytes.
This file is therefore run as a program of its own, under a limit on its memory.
"""

from __future__ import annotations

import datetime
import io
import json
import subprocess
import sys
import zipfile
from collections.abc import Iterator
from contextlib import suppress

_MOST_CELLS, _MEMORY = 10**7, 7 * 2**27
_STRAY = "Delete any stray cell far below or beside the table, or save it as CSV"


def recognise(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def sheets(data: bytes, limit: int) -> dict[str, str]:
    """Each visible sheet's name and cells, parted by tabs. It may unpack to `limit` bytes."""
    done = subprocess.run(
        [sys.executable, "-P", __file__, str(limit)], input=data, capture_output=True
    )
    if done.returncode and b"memory" in done.stderr.lower():
        raise ValueError(f"a sheet is past the limit of {_MEMORY // 2**20} MiB of memory. {_STRAY}")
    if done.returncode:
        raise ValueError(
            (done.stderr.decode("utf-8", "replace").splitlines() or ["it is damaged"])[-1]
        )
    return dict(json.loads(done.stdout))


def _sheets(data: bytes, limit: int) -> Iterator[tuple[str, str]]:
    import python_calamine as calamine

    try:
        if data.startswith(b"PK"):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                if sum(member.file_size for member in archive.infolist()) > limit:
                    sys.exit(f"it unpacks to more than the limit of {limit // 2**20} MiB")
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        for about in book.sheets_metadata:
            if about.visible != calamine.SheetVisibleEnum.Visible:
                continue
            if about.typ != calamine.SheetTypeEnum.WorkSheet:
                continue
            sheet = book.get_sheet_by_name(about.name)
            if (sheet.total_height + 1) * (sheet.total_width + 1) > _MOST_CELLS:
                sys.exit(f"a sheet is past the limit of {_MOST_CELLS} cells. {_STRAY}")
            rows = sheet.to_python(skip_empty_area=False)
            yield about.name, "\n".join("\t".join(map(_text, row)) for row in rows)
    except (calamine.CalamineError, zipfile.BadZipFile) as error:
        if "limit exceeded" in str(error):
            sys.exit(f"a sheet is past the limit of {_MOST_CELLS} cells. {_STRAY}")
        sys.exit(f"this is no workbook that can be read ({error}): save it as CSV")


def _text(value: object) -> str:
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds():.6f} s"
    if isinstance(value, datetime.date) and value.year in (1900, 1904):
        # A time of day that has counted on past midnight. The two systems of dates begin so.
        zero = (
            datetime.datetime(1899, 12, 31) if value.year == 1900 else datetime.datetime(1904, 1, 1)
        )
        moment = datetime.datetime.fromisoformat(value.isoformat())
        return f"{24 * (moment - zero).days + moment.hour}:{moment:%M:%S.%f}"
    if isinstance(value, float):  # the fourth decimal shows that the point marks no thousands
        digits = repr(value).removesuffix(".0")
        return digits + "0" * (digits[-4:-3] == "." and "e" not in digits)
    return " ".join(str(value).replace('"', "'").split())


if __name__ == "__main__":
    if sys.platform != "win32":
        import resource

        for kind, most in ((resource.RLIMIT_DATA, _MEMORY), (resource.RLIMIT_CORE, 0)):
            with suppress(ValueError, OSError):  # it is lower already
                resource.setrlimit(kind, (most, most))
    json.dump(list(_sheets(sys.stdin.buffer.read(), int(sys.argv[1]))), sys.stdout)
