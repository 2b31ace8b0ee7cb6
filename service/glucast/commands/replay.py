"""`glucast replay`"""

import gc
import sys
from collections.abc import Iterator
from datetime import tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any
from zoneinfo import ZoneInfo

import typer

from glucast.commands.file_options import (
    ColumnOption,
    DateOrderOption,
    SensorRowsOption,
    TzOption,
    UnitOption,
    read_path,
    zone_for,
)
from glucast.commands.serve import ModelsOption
from glucast.core.alarms.state import USUAL_KINDS, Kind, Sensitivity
from glucast.core.errors import GlucastError
from glucast.formats import Export, Record

if TYPE_CHECKING:
    from glucast.core.alarms.scoring import AlarmScore
    from glucast.engine.patient_settings import PatientSettings
    from glucast.replay.record import Replayed


def replay(
    file: Annotated[Path, typer.Argument(help="An export file or a CSV; - for standard input.")],
    tz: TzOption = None,
    date_order: DateOrderOption = None,
    unit: UnitOption = None,
    column: ColumnOption = None,
    sensor_rows: SensorRowsOption = None,
    model: Annotated[str | None, typer.Option(metavar="NAME", help="[default: lstm]")] = None,
    models: ModelsOption = None,
    sensitivity: Annotated[Sensitivity, typer.Option(case_sensitive=False)] = Sensitivity.BALANCED,
    low_threshold: Annotated[float, typer.Option(min=60, max=100, help="In mg/dL.")] = 70,
    patient: Annotated[
        str | None, typer.Option(metavar="ID", help="Whose records, in a file of several.")
    ] = None,
    night: Annotated[
        str | None,
        typer.Option(metavar="FROM-TO", help="Local hours with other settings, as in 22:00-07:00."),
    ] = None,
    night_sensitivity: Annotated[Sensitivity | None, typer.Option(case_sensitive=False)] = None,
    night_low_threshold: Annotated[float | None, typer.Option(help="In mg/dL.")] = None,
    high_threshold: Annotated[float | None, typer.Option(help="Alarm above this mg/dL.")] = None,
    high_minutes: Annotated[float | None, typer.Option(help="[default: 60]")] = None,
    json: Annotated[bool, typer.Option("--json", help="One line for each reading.")] = False,
) -> None:
    """Run a file through the live forecasts and alarms, without a server."""
    from glucast.inference.catalog import Catalog
    from glucast.replay.record import replay_record
    from glucast.replay.report import json_lines

    # Millions of small objects and no cycles: looking for some only takes time.
    gc.disable()
    catalog = Catalog(models)
    if model is not None:
        catalog.get(model)
    export = read_path(file, tz, date_order, unit, column, sensor_rows)
    record = _chosen(export, patient)
    # This machine's zone says nothing about the person, unless the file's times were read in it.
    zone = zone_for(tz) if tz or export.used_zone else None
    start, _, end = night.partition("-") if night else (None, None, None)
    by_night = {"sensitivity": night_sensitivity, "low_threshold": night_low_threshold}
    alarms = {
        "low_threshold": low_threshold,
        "sensitivity": sensitivity,
        "night": _given({"from": start, "to": end} | by_night),
        "high": _given({"threshold": high_threshold, "minutes": high_minutes}),
    }
    settings = _settings(model, alarms, zone)
    replayed = replay_record(catalog, record.readings, record.events, settings, zone, render=json)
    if json:
        sys.stdout.buffer.writelines(json_lines(replayed))
        sys.stdout.flush()
    else:
        typer.echo("\n".join(_summary(replayed, settings, export.layout)))


def _given(fields: dict[str, Any]) -> dict[str, Any] | None:
    return {name: value for name, value in fields.items() if value is not None} or None


def _settings(model: str | None, alarms: dict[str, Any], zone: tzinfo | None) -> "PatientSettings":
    from pydantic import ValidationError

    from glucast.engine.patient_settings import PatientSettings

    fields: dict[str, Any] = {"model": model, "alarms": alarms}
    if alarms["night"]:
        if not isinstance(zone, ZoneInfo) or not zone.key:
            raise GlucastError("the night's hours need the person's time zone; name it with --tz")
        fields["timezone"] = zone.key
    try:
        return PatientSettings.model_validate(fields)
    except ValidationError as error:
        first = error.errors()[0]
        flag = "-".join(str(part) for part in first["loc"][1:] if part not in ("from", "to"))
        cause = first["msg"].removeprefix("Value error, ")
        if first["type"] == "string_pattern_mismatch":
            cause = "write two times of day, as in 22:00-07:00"
        raise GlucastError(f"--{flag.replace('_', '-')}: {cause}") from None


def _chosen(export: Export, patient: str | None) -> Record:
    if patient is None and len(export.people) == 1:
        (patient,) = export.people
    if patient not in export.people:
        some = ", ".join(map(repr, list(export.people)[:5]))
        raise GlucastError(f"choose one of the file's patients with --patient, such as {some}")
    if not len(export.people[patient].readings):
        raise GlucastError("the file holds no glucose readings to replay")
    return export.people[patient]


def _summary(replayed: "Replayed", settings: "PatientSettings", layout: str) -> Iterator[str]:
    from glucast.engine.times import rfc3339
    from glucast.replay import report

    first, last = map(rfc3339, replayed.readings.time_ms[[0, -1]].tolist())
    yield f"{len(replayed.readings):,} readings ({layout}), {first} to {last}"
    yield f"\nForecasts by {settings.model_name}; errors in mg/dL"
    if stood_in := sum(replayed.gave_way):
        yield f"  The default model stood in for {stood_in:,} readings."
    yield f"  {'ahead':<8}{'scored':>8}{'RMSE':>8}{'last value':>12}{'in 90% band':>13}"
    for each in report.accuracies(replayed):
        yield (
            f"  {f'{each.horizon_minutes} min':<8}{each.count:>8,}{_shown(each.rmse, '.1f'):>8}"
            f"{_shown(each.last_value_rmse, '.1f'):>12}{_shown(each.coverage, '.0%'):>13}"
        )

    chosen = settings.alarms.sensitivity
    raised = report.alarms_raised(replayed)
    kinds = Kind if settings.alarms.high else USUAL_KINDS
    yield f"\nAlarms raised at {chosen}: " + ", ".join(f"{raised[kind]} {kind}" for kind in kinds)
    scores = report.alarm_scores(replayed, settings.alarm_settings)
    threshold = settings.alarms.low_threshold
    yield f"\n{scores[chosen].events} lows below {threshold:g} in {scores[chosen].days:.1f} days"
    yield "  sensitivity    warned  15 min ahead  median lead  false alarms a day"
    for sensitivity, score in scores.items():
        yield _score_row(sensitivity, score)
    for part, part_score in (("day", scores[chosen].day), ("night", scores[chosen].night)):
        if part_score:
            yield _score_row(f"{chosen}, {part}", part_score)
    yield "\nPeople treat coming lows, so some false alarms were right. Not a medical device."


def _score_row(name: str, score: "AlarmScore") -> str:
    lead = score.median_lead_minutes
    return (
        f"  {name:<16}{_shown(score.warned, '.0%'):>5}{_shown(score.warned_15, '.0%'):>14}"
        f"{'-' if lead is None else f'{lead:.0f} min':>13}"
        f"{_shown(score.false_alarms_per_day, '.2f'):>20}"
    )


def _shown(value: float | None, spec: str) -> str:
    return "-" if value is None else format(value, spec)
