"""Works out which column of a plain table holds what, from its header and its first rows."""

import re
from dataclasses import dataclass, field

from glucast.core.records import EventType
from glucast.formats.cells import (
    fold,
    header_words,
    is_missing,
    named_unit,
    parse_glucose,
    parse_number,
)
from glucast.formats.export import FormatError
from glucast.formats.table import ABSENT, Row, cell, find_column
from glucast.formats.timestamps import parse_timestamp

_TIME = re.compile(
    r"time|\bdat[aeou]|\b(?:ts|t|dt|day|when|epoch|unix|utc|mills|tag|jour|dia|tid|czas|ora)\b"
    r"|zeit|fecha|hora|heure|horodat|tijd|tiempo|дата|врем|[日時时]"
)
_OTHER_TIME = re.compile(
    r"birth|\bdob\b|geburt|naissance|nacimiento|nascita|zone|offset|elapsed|duration|since"
    r"|transmitter|\b(?:updated|modified|uploaded|upload|export|exported|end|diagnosis)\b"
)
_SENSOR = re.compile(r"\b(?:cgm|sgv|egv|sg|cbg|sensor|historic|interstitial)\b")
_GLUCOSE = re.compile(
    r"gl[uiy][ck]|sugar|zucker|suiker|socker|sukker|sokeri|глюкоз|血糖"
    r"|\b(?:cgm|sgv|egv|sg|cbg|bg|bgl|bgv|bz|gl|glu|bs)\b|^sensor$"
)
METER_WORDS = re.compile(r"finger|\bmeter|[ck]alib|strip|\b(?:scan|smbg|mbg|cal|manual)\b")
_NOT_GLUCOSE = re.compile(
    r"\b(?:rate|roc|trend|delta|change|slope|target|threshold|limit|(?<!\d )min|max|mean|avg"
    r"|average|sd|std|id|serial|status|type|source|device|flag|raw|isig|noise|index|count|lag"
    r"|next|previous)\b"
    r"|(?<!real )\btime|\bdate|glucagon|predict|forecast|keton|a1c|lactate|cholesterol|sensitivity"
)
_VALUE = re.compile(
    r"(?:sensor )?(?:values?|val|readings?|measurement|level|result|amount|(?:mess)?wert|valor"
    r"|valeur|valore|waarde|varde|wartosc)(?: (?:mg|mmol).*)?$"
)
_UNITS = r"(?: (?:value|volume|delivered|dose|amount|input|u|iu|ie|units?|g|grams?|bpm))*$"
EVENT_NAMES = {
    EventType.LONG_ACTING: re.compile(r"(?:insulin )?long acting(?: insulin)?" + _UNITS),
    EventType.BOLUS: re.compile(
        r"(?:(?:rapid|fast) acting(?: insulin)?|(?:insulin )?bolus(?: insulin)?|insulin[ae]?)"
        + _UNITS
    ),
    EventType.BASAL_RATE: re.compile(r"basal(?: rate(?: u hr?)?| u hr?)$"),
    EventType.CARBS: re.compile(r"(?:carbs?|carbohydrates?|cho|kohlenhydrate|glucides)" + _UNITS),
    EventType.STEPS: re.compile(r"steps$|step count$"),
    EventType.HEART_RATE: re.compile(r"(?:heart ?rate|hr|pulse)" + _UNITS),
    EventType.ACCELERATION: re.compile(r"acceleration$"),
    EventType.SENSOR_START: re.compile(r"sensor start$"),
}
_PERSON = r"(?:patient|subject|participant|person|user|pt|paciente|paziente|proband)"
_PATIENT_ID = rf"{_PERSON} ?(?:id|identifier|no|nr|number|code)$|id {_PERSON}$|(?:pid|u?subjid)$"
_NAME = rf"(?:{_PERSON} ?|full |first |last |sur|vor|nach)?name$|nom$|nombre$"
_LONGEST_SAMPLE = 120


@dataclass(slots=True)
class PlainColumns:
    times: list[int]  # one column, or a date and a time of day
    glucose: int = ABSENT
    holds_any_type: bool = False  # the glucose column is a bare "value", so `kind` says what it is
    kind: int = ABSENT
    unit: int = ABSENT
    zone: int = ABSENT
    half_of_day: int = ABSENT  # AM or PM, which a split at spaces leaves on its own
    patient: int = ABSENT
    names: list[int] = field(default_factory=list)
    events: dict[int, EventType] = field(default_factory=dict)
    explained: int = 0  # how many of these the header named


def named_columns(header: Row, rows: list[Row]) -> PlainColumns | None:
    """None unless this row is a header over a time and something to keep."""
    if any(_shape(name.strip()) in ("moment", "date") for name in header):
        return None
    names = [header_words(name) for name in header]
    if not any(map(_could_be_kept, header)):
        return None
    values = _sample_values(rows, len(header))
    events = {
        at: kind
        for at, name in enumerate(names)
        for kind, pattern in EVENT_NAMES.items()
        if pattern.match(name)
    }
    candidates = [at for at in values if at not in events and _is_glucose(header[at], values[at])]
    times = _time_columns(names, values) if candidates or events else []
    if not times:
        return None
    glucose = _glucose_column(header, values, [at for at in candidates if at not in times])
    if glucose == ABSENT and not events:
        return None
    columns = PlainColumns(times, glucose, events=events)
    columns.holds_any_type = glucose != ABSENT and bool(_VALUE.match(names[glucose]))
    columns.kind = find_column(
        header, r"(?:(?:event|record|reading|data|measurement) )?(?:type|typ|kind)$"
    )
    if columns.kind == ABSENT and columns.holds_any_type:
        columns.kind = find_column(header, r"(?:event|metric|variable|parameter|category|tipo)$")
    columns.unit = find_column(header, r"(?:\w+ )?(?:units?|uom|einheit|unidad|unite|unita)$")
    units = values.get(columns.unit, [])
    if not any(map(named_unit, units)) and (not columns.holds_any_type or _mostly_glucose(units)):
        columns.unit = ABSENT  # units of insulin, or a hospital's wards
    halves = (at for at in values if values[at] and {*map(fold, values[at])} <= {"am", "pm"})
    columns.half_of_day = next(halves, ABSENT)
    columns.zone = find_column(header, r"(?:time ?zone|tz|zone|(?:utc |time ?zone |tz )?offset)$")
    _find_people(columns, header, values)
    named = [columns.kind, columns.unit, columns.patient, *columns.names, *events, glucose]
    named += [at for at in times if _TIME.search(names[at])]
    columns.explained = len(set(named) - {ABSENT})
    return columns


def unnamed_columns(rows: list[Row]) -> PlainColumns | None:
    """Without a header, only a time and a single column of numbers are beyond doubt."""
    if not any(_shape(text.strip()) for text in rows[0]):
        return None
    values = _sample_values(rows, len(rows[0]))
    times = _time_columns(["time"] * len(values), values)
    others = [at for at in values if at not in times and values[at]]
    if not times or len(others) != 1 or not _mostly_glucose(values[others[0]]):
        return None
    if _shape(cell(rows[0], times[0])) is None:
        return None
    return PlainColumns(times, others[0])


def _sample_values(rows: list[Row], width: int) -> dict[int, list[str]]:
    return {
        at: [text for row in rows if not is_missing(text := cell(row, at)[:_LONGEST_SAMPLE])]
        for at in range(width)
    }


def _could_be_kept(name: str) -> bool:
    words = header_words(name)
    return _is_glucose(name, []) or any(pattern.match(words) for pattern in EVENT_NAMES.values())


def _is_glucose(name: str, values: list[str]) -> bool:
    words = header_words(name)
    if _NOT_GLUCOSE.search(words) or (METER_WORDS.search(words) and not _SENSOR.search(words)):
        return False
    if not (_GLUCOSE.search(words) or named_unit(name) or _VALUE.match(words)):
        return False
    return not values or any(map(parse_glucose, values))


def _mostly_glucose(values: list[str]) -> bool:
    return 2 * sum(parse_glucose(text) is not None for text in values) > len(values)


def _glucose_column(header: Row, values: dict[int, list[str]], candidates: list[int]) -> int:
    def rank(at: int) -> tuple[bool, ...]:
        words = header_words(header[at])
        return (
            not METER_WORDS.search(words),
            bool(_SENSOR.search(words)),
            bool(_GLUCOSE.search(words) or named_unit(header[at])),
            bool(values[at]),
        )

    best = [at for at in candidates if rank(at) == max(map(rank, candidates))]
    units = [named_unit(header[at]) for at in best]
    if len(best) == 2 and all(units) and units[0] != units[1]:
        return max(best, key=lambda at: (len(values[at]), "mg" in header[at].lower()))
    if any(values[at] != values[best[0]] for at in best):
        raise FormatError(
            f"columns {best[0] + 1} and {best[1] + 1} could both be the sensor's glucose; "
            "remove one, or name the right one cgm"
        )
    return best[0] if best else ABSENT


def _shape(text: str) -> str | None:
    timestamp = parse_timestamp(text)
    if timestamp is None:
        return None
    if timestamp.day is None:
        return "clock"
    if timestamp.clock_ms is None:
        return "date"
    return "moment"


def _time_columns(names: list[str], values: dict[int, list[str]]) -> list[int]:
    by_shape: dict[str | None, list[int]] = {"moment": [], "date": [], "clock": [], None: []}
    for at, name in enumerate(names):
        sample, is_named = values[at][:20], _TIME.search(name)
        # A bare number is a time only under a header that says so.
        if not _OTHER_TIME.search(name) and (is_named or not any(map(parse_number, sample))):
            shapes = [shape for shape in map(_shape, sample) if shape]
            if shapes and (is_named or 2 * len(shapes) > len(sample)):
                by_shape["moment" if "moment" in shapes else shapes[0]].append(at)

    def rank(at: int) -> tuple[bool, ...]:
        first = next(filter(None, map(parse_timestamp, values[at])))
        return (
            len(set(values[at])) > 1,
            not re.search(r"creat|insert|receiv|internal", names[at]),
            first.offset_ms is not None or "utc" in names[at],
            bool(_TIME.search(names[at])),
        )

    moments, dates, clocks = (
        sorted(by_shape[shape], key=rank, reverse=True) for shape in ("moment", "date", "clock")
    )
    if clocks and dates and not (moments and rank(moments[0]) > rank(clocks[0])):
        return [dates[0], clocks[0]]
    if clocks and moments and all(map(_is_midnight, values[moments[0]])):
        return [moments[0], clocks[0]]  # a spreadsheet gave the date column a time of its own
    return (moments or dates)[:1]


def _is_midnight(text: str) -> bool:
    timestamp = parse_timestamp(text)
    return timestamp is None or not timestamp.clock_ms


def _find_people(columns: PlainColumns, header: Row, values: dict[int, list[str]]) -> None:
    columns.patient = find_column(header, _PATIENT_ID)
    if columns.patient != ABSENT:
        return
    person = find_column(header, _PERSON + "$")
    is_tidy = columns.holds_any_type and columns.kind != ABSENT
    full_name = re.compile(r"[^\W\d_][^\d_]*[ ,][^\d_]*")
    if person != ABSENT and (is_tidy or not any(map(full_name.fullmatch, values[person]))):
        columns.patient = person
        return
    # A bare "id" numbers the rows, unless it repeats or the times under it mostly do.
    bare_id = find_column(header, "id$")
    times = list(zip(*(values[at] for at in columns.times), strict=False))
    ids = values.get(bare_id)
    if ids and (len(set(ids)) < 0.9 * len(ids) or 2 * len(set(times)) <= len(times)):
        columns.patient = bare_id
        return
    columns.names = [
        at for at, name in enumerate(header) if at == person or re.match(_NAME, header_words(name))
    ]
