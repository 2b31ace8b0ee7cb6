"""Reads made-up files, and shows the result in a form that is easy to compare."""

import io
import zipfile
from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from glucast.formats import ReadOptions, read_export

SAMPLES = Path(__file__).parent.parent / "formats" / "samples"
BERLIN = ZoneInfo("Europe/Berlin")


def read(content, zone=UTC, **options):
    raw = content.encode() if isinstance(content, str) else content
    return read_export(io.BytesIO(raw), ReadOptions(zone=zone, **options))


def sample_text(name):
    return (SAMPLES / "exports" / name).read_text(encoding="utf-8-sig")


def more_text(name):
    return (SAMPLES / "more" / name).read_text(encoding="utf-8-sig")


def zipped(members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def utc(time_ms):
    return f"{datetime.fromtimestamp(time_ms // 1000, UTC):%Y-%m-%d %H:%M:%S}".removesuffix(":00")


def readings(export, person=""):
    return [(utc(time_ms), mgdl) for time_ms, mgdl in export.people[person].readings.rows()]


def events(export, person=""):
    rows = export.people[person].events.rows()
    return [(utc(time_ms)[11:], kind.label, value) for time_ms, kind, value in rows]


def contents(export):
    return {
        person: (record.readings.rows(), record.events.rows())
        for person, record in export.people.items()
    }
