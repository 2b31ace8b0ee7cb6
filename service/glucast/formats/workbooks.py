"""Turns a workbook's sheets into text, which is then read like any other table."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import IO

from glucast.formats.export import FileTooLargeError, FormatError, UnknownLayoutError

_MAX_SECONDS = 120
_OUT_OF_MEMORY = re.compile(rb"memory allocation|Cell limit")


def sheets(workbook: IO[bytes], folder: Path, max_bytes: int) -> dict[str, Path]:
    """Each sheet that is not empty, by name, as a file in the folder."""
    from glucast.formats import sheet_writer as writer  # only workbooks need the library

    copy = folder / "workbook"
    workbook.seek(0)
    with copy.open("wb") as out:
        shutil.copyfileobj(workbook, out)
    command = [sys.executable, "-P", writer.__file__, str(copy), str(folder), str(max_bytes)]
    try:
        done = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, timeout=_MAX_SECONDS
        )
    except subprocess.TimeoutExpired:
        raise FileTooLargeError(f"the workbook takes over {_MAX_SECONDS} s to open") from None
    if done.returncode == writer.TOO_LARGE or _OUT_OF_MEMORY.search(done.stderr):
        raise FileTooLargeError(
            f"the workbook spans over {writer.MAX_CELLS:,} cells, or holds over {max_bytes:,} "
            "bytes of text; save the sheet that you need as CSV"
        )
    if done.returncode == writer.HAS_PASSWORD:
        raise FormatError("the workbook has a password; save it without one")
    if done.returncode:
        raise UnknownLayoutError("this is a damaged workbook or another document; save it as CSV")
    return {name: folder / str(at) for at, name in enumerate(json.loads(done.stdout))}
