"""Excel and OpenDocument workbooks. Each sheet is written out as CSV, and then read like one."""

import csv
import datetime as dt
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from aftershock.model.errors import InputError

WORKBOOK_MARKS = _OLD_EXCEL_MARK, _ZIP_MARK = b"\xd0\xcf\x11\xe0", b"PK\x03\x04"


def is_workbook(file: IO[bytes]) -> bool:
    file.seek(0)
    if (start := file.read(4)) == _ZIP_MARK:
        with suppress(zipfile.BadZipFile):
            names = zipfile.ZipFile(file).namelist()
            return any(name.startswith("xl/") or name == "content.xml" for name in names)
    return start == _OLD_EXCEL_MARK


def write_sheets(content: IO[bytes], folder: Path, name: str) -> Iterator[tuple[str, Path]]:
    """Yields each sheet that is not empty. Its file keeps the workbook's name, which may matter."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        content.seek(0)
        workbook = CalamineWorkbook.from_filelike(content)
        for number, sheet in enumerate(workbook.sheet_names):
            if rows := workbook.get_sheet_by_name(sheet).to_python(skip_empty_area=False):
                (path := folder / str(number) / name).parent.mkdir(parents=True)
                with path.open("w", encoding="utf-8", newline="") as file:
                    csv.writer(file).writerows(_as_text(rows))
                yield sheet, path
    except CalamineError as error:
        raise InputError(f"not readable as a spreadsheet: {str(error)[:200]}") from None


def _as_text(rows: list[list[Any]]) -> Iterator[list[str]]:
    # A time at midnight comes as a bare date, and a whole number as a float.
    timed = {n for row in rows for n, cell in enumerate(row) if isinstance(cell, dt.datetime)}

    def text(column: int, cell: Any) -> str:
        if type(cell) is dt.date and column in timed:
            return f"{cell} 00:00:00"
        return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)

    return ([text(column, cell) for column, cell in enumerate(row)] for row in rows)
