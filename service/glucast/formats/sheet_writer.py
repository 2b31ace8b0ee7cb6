"""A program of its own that writes each sheet of a workbook as text: WORKBOOK FOLDER MAX_BYTES.

The library allocates a sheet's whole rectangle, so two cells far apart in a tiny file can abort
the process. Nothing of glucast is imported here, so that it starts at once and in little memory.
"""

import csv
import json
import sys
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from pathlib import Path

from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum

MAX_CELLS = 20_000_000
# A small file gets little memory, so that a bomb fails before it has filled any.
_LEAST_MEMORY_BYTES, _MOST_MEMORY_BYTES, _MEMORY_A_BYTE = 512 << 20, 2 << 30, 200
TOO_LARGE, HAS_PASSWORD = 3, 4  # exit codes
_HALF_A_SECOND = timedelta(milliseconds=500)


def write_sheets(workbook_path: Path, folder: Path, max_bytes: int) -> None:
    """The sheets become files 0, 1 and so on, and their names go to standard output."""
    with workbook_path.open("rb") as stream:
        workbook = CalamineWorkbook.from_filelike(stream)
    names: list[str] = []
    cells = size = 0
    for about in workbook.sheets_metadata:
        if about.typ != SheetTypeEnum.WorkSheet:
            continue
        sheet = workbook.get_sheet_by_name(about.name)
        if sheet.end is None:
            continue
        cells += (sheet.end[0] + 1) * sheet.width
        if cells > MAX_CELLS:
            raise MemoryError
        with (folder / str(len(names))).open("w", encoding="utf-8", newline="") as out:
            # A single column can be the lines of a CSV file, opened with the wrong delimiter.
            write_row = csv.writer(out, delimiter="\t").writerow
            for row in sheet.iter_rows():
                if row.count("") == len(row):
                    continue
                texts = ["" if value == "" else _text(value) for value in row]
                size += write_row(texts) if len(texts) > 1 else out.write("".join(texts) + "\n")
                if size > max_bytes:
                    raise MemoryError
        names.append(about.name)
    json.dump(names, sys.stdout)


def _text(value: object) -> str:
    """Times are stored as fractions of a day, so 12:05 can come back as 12:04:59.999."""
    if isinstance(value, float):
        return f"{value:.15g}"
    if isinstance(value, datetime):
        return (value + _HALF_A_SECOND).isoformat(" ", "seconds")
    if isinstance(value, time):
        value = datetime.combine(date.min, value) - datetime.min
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(value).replace("\n", " ").replace("\r", " ")


def _limit_memory(workbook_bytes: int) -> None:
    limit = min(_LEAST_MEMORY_BYTES + _MEMORY_A_BYTE * workbook_bytes, _MOST_MEMORY_BYTES)
    with suppress(ImportError, ValueError, OSError):  # not every system has such limits
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (limit, limit))


if __name__ == "__main__":
    _limit_memory(Path(sys.argv[1]).stat().st_size)
    try:
        write_sheets(Path(sys.argv[1]), Path(sys.argv[2]), int(sys.argv[3]))
    except MemoryError:
        sys.exit(TOO_LARGE)
    except PasswordError:
        sys.exit(HAS_PASSWORD)
