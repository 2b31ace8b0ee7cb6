"""Recognises a file's layout from its content, and reads it."""

from typing import BinaryIO

from glucast.formats.assembly import assemble
from glucast.formats.collector import Collector
from glucast.formats.decoding import Text
from glucast.formats.export import Export, FormatError, ReadOptions
from glucast.formats.layouts import plain
from glucast.formats.table import tables
from glucast.formats.unpacking import unpacked

_TABLE_READERS = (plain.read,)


def read_export(stream: BinaryIO, options: ReadOptions) -> Export:
    """Checks values, but not how old or how far ahead the times are. Raises FormatError."""
    collector = Collector(options)
    with unpacked(stream, options.max_bytes) as content:
        layout = _read_text(Text(content), collector)
    return assemble(layout, collector)


def _read_text(text: Text, collector: Collector) -> str:
    start = text.head.lstrip()
    if not start:
        raise FormatError("the file is empty")
    for table in tables(text):
        for read in _TABLE_READERS:
            if layout := read(table, collector):
                return layout
    raise FormatError(
        "the layout is not recognised: found no vendor's header, and no columns of times and "
        "glucose, such as `time,glucose` above `2024-03-15 12:40,132`"
    )
