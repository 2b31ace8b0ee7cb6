"""Opens gzip and zip, and refuses what is too large before any of it is parsed."""

import gzip
import os
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import PurePosixPath
from typing import IO, cast

from glucast.formats.export import FileTooLargeError, FormatError

_CHUNK_BYTES = 1 << 20
# Real exports shrink 10 to 50 times; deflate can reach 1,000.
_MAX_EXPANSION = 200
_HARMLESS_BYTES = 16 << 20
_MAX_ZIP_MEMBERS = 1_000
_DAMAGED = (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile)
_SAVE_AS_CSV = "this is a spreadsheet workbook; save it as CSV"
_OTHER_FILES = {
    b"\xd0\xcf\x11\xe0": _SAVE_AS_CSV,
    b"%PDF": "this is a PDF report; export the data as CSV",
    b"SQLite format": "this is a database; export the data as CSV",
    b"\x1f\x8b": "this is an archive inside an archive; unpack it first",
    b"PK\x03\x04": "this is an archive inside an archive; unpack it first",
}


@contextmanager
def unpacked(stream: IO[bytes], max_bytes: int | None) -> Iterator[IO[bytes]]:
    """The file's content as a seekable stream, whatever it was packed in."""
    with ExitStack() as stack:
        if not stream.seekable() or stream.tell():
            spool = stack.enter_context(tempfile.SpooledTemporaryFile(_HARMLESS_BYTES))
            for chunk in _chunks(stream, max_bytes):
                spool.write(chunk)
            stream = spool
        size = stream.seek(0, os.SEEK_END)
        _check_size(size, max_bytes)
        try:
            content = _open(stream, stack)
            if content is not stream:
                _check_expansion(content, size, max_bytes)
        except (*_DAMAGED, ValueError, OverflowError, OSError, NotImplementedError):
            raise FormatError("the archive is damaged or cut short; download it again") from None
        start = _start(content)
        for signature, advice in _OTHER_FILES.items():
            if start.startswith(signature):
                raise FormatError(advice)
        yield content


def _open(stream: IO[bytes], stack: ExitStack) -> IO[bytes]:
    start = _start(stream)
    if start.startswith(b"\x1f\x8b"):
        return cast(IO[bytes], stack.enter_context(gzip.GzipFile(fileobj=stream, mode="rb")))
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        archive = stack.enter_context(zipfile.ZipFile(stream))
        return stack.enter_context(archive.open(_only_member(archive)))
    return stream


def _only_member(archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    if len(archive.infolist()) > _MAX_ZIP_MEMBERS:
        raise FileTooLargeError(f"the zip holds over {_MAX_ZIP_MEMBERS:,} files")
    if {"[Content_Types].xml", "content.xml"} & set(archive.namelist()):
        raise FormatError(_SAVE_AS_CSV)
    members = [
        member
        for member in archive.infolist()
        if not member.is_dir()
        and not PurePosixPath(member.filename).name.lower().startswith((".", "readme"))
    ]
    if len(members) != 1:
        # Several files may be several people, and nothing in them need say so.
        raise FormatError(f"the zip holds {len(members)} files; unpack it and give one at a time")
    if members[0].flag_bits & 1:
        raise FormatError("the zip has a password; unpack it first")
    if members[0].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        # The other methods unpack without a bound on memory.
        raise FormatError("the zip uses an unusual compression method; unpack it first")
    return members[0]


def _check_expansion(content: IO[bytes], packed_bytes: int, max_bytes: int | None) -> None:
    """Unpacks once just to count, since an archive can lie about its size."""
    size = 0
    for chunk in _chunks(content, max_bytes):
        size += len(chunk)
        if size > max(_HARMLESS_BYTES, packed_bytes * _MAX_EXPANSION):
            raise FileTooLargeError(
                f"the archive unpacks to over {_MAX_EXPANSION} times its size, which no export does"
            )


def _chunks(stream: IO[bytes], max_bytes: int | None) -> Iterator[bytes]:
    size = 0
    while chunk := stream.read(_CHUNK_BYTES):
        size += len(chunk)
        _check_size(size, max_bytes)
        yield chunk


def _check_size(size: int, max_bytes: int | None) -> None:
    if max_bytes is not None and size > max_bytes:
        raise FileTooLargeError(f"the file is over the limit of {max_bytes:,} bytes, unpacked")


def _start(stream: IO[bytes]) -> bytes:
    stream.seek(0)
    start = stream.read(16)
    stream.seek(0)
    return start
