"""Recognises a file's layout from its content, and reads it."""

import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any, BinaryIO

from glucast.formats.assembly import assemble
from glucast.formats.collector import OTHER_RECORD, Collector
from glucast.formats.decoding import Text
from glucast.formats.export import Export, FormatError, ReadOptions
from glucast.formats.json_records import is_json, json_records
from glucast.formats.layouts import (
    carelink,
    clarity,
    dexcom_api,
    fhir,
    granada,
    libreview,
    nightscout,
    ohio,
    sidiary,
    tidepool,
)
from glucast.formats.plain import reader as plain
from glucast.formats.table import tables
from glucast.formats.unpacking import unpacked

# Plain comes last: it would find a time and a glucose column in most of the others.
_TABLE_LAYOUTS = (clarity, libreview, carelink, sidiary, granada, nightscout, plain)
_JSON_LAYOUTS = (fhir, dexcom_api, tidepool, nightscout)
_HEAD_RECORDS = 300


def read_export(stream: BinaryIO, options: ReadOptions) -> Export:
    """Checks values, but not how old or how far ahead the times are. Raises FormatError."""
    collector = Collector(options)
    with unpacked(stream, options.max_bytes) as content:
        text = Text(content)
        layout = _read_text(text, collector)
    if text.code_page and not "".join(collector.people).isascii():
        code_page = text.code_page.replace("cp", "Windows-")
        collector.notes.append(f"patient ids read as {code_page}; save as UTF-8 if they look wrong")
    return assemble(layout, collector)


def _read_text(text: Text, collector: Collector) -> str:
    if not text.head.strip():
        raise FormatError("the file is empty")
    if is_json(text):
        return _read_json(json_records(text), collector)
    if re.match(r"\s*<[?!\w]", text.head):
        return ohio.read_xml(text, collector)
    for table in tables(text):
        for layout in _TABLE_LAYOUTS:
            if name := layout.read(table, collector):
                return str(name)
    if text.head_is_whole and "\n" not in text.head.strip():
        raise FormatError("the file has a single line, and no rows of data")
    raise FormatError(
        "the layout is not recognised: found no vendor's header, and no columns of times and "
        "glucose, such as `time,glucose` above `2024-03-15 12:40,132`"
    )


def _read_json(records: Iterator[Any], collector: Collector) -> str:
    head = list(islice(records, _HEAD_RECORDS))
    objects = [record for record in head if isinstance(record, dict)]
    layout = next((known for known in _JSON_LAYOUTS if any(map(known.claims, objects))), None)
    if layout is None:
        return plain.read_objects(objects, chain(head, records), collector)
    for record in chain(head, records):
        if isinstance(record, dict):
            layout.read_record(record, collector)
        else:
            collector.skip(OTHER_RECORD)
    return str(layout.NAME)
