"""What a replay shows: a line for each reading, or a summary."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import orjson

from glucast.core.accuracy import SCORED_MINUTES, Accuracy, summarise
from glucast.core.alarms.scoring import AlarmScore, score_risks
from glucast.core.alarms.state import AlarmSettings, Kind, NotificationType, Sensitivity
from glucast.core.forecast import HORIZONS_MINUTES, INTERVAL_STDS
from glucast.core.resampling import measured_at
from glucast.core.units import MINUTE_MS
from glucast.engine.forecast_json import forecast_object
from glucast.replay.record import Replayed


def json_lines(replayed: Replayed) -> Iterator[bytes]:
    """Each reading's forecast object, with what was sent since the reading before."""
    for time_ms, stored, moment in zip(
        replayed.readings.time_ms.tolist(), replayed.stored_forecasts, replayed.moments, strict=True
    ):
        sent = [{"type": each.type, "kind": each.alarm.kind} for _, each in moment.sent]
        forecast = forecast_object(stored, moment.state, time_ms)
        yield b'%b,"notifications":%b}\n' % (forecast[:-1], orjson.dumps(sent))


def accuracies(replayed: Replayed) -> list[Accuracy]:
    readings, found = replayed.readings, []
    for minutes in SCORED_MINUTES:
        column = HORIZONS_MINUTES.index(minutes)
        actual = measured_at(readings, readings.time_ms + minutes * MINUTE_MS)
        error = actual - replayed.mean_mgdl[:, column]
        real = ~np.isnan(error)
        error, drift = error[real], (actual - readings.mgdl)[real]
        covered = np.abs(error) <= INTERVAL_STDS * replayed.std_mgdl[real, column]
        sums = (real.sum(), error @ error, drift @ drift, covered.sum())
        found.append(summarise(minutes, *map(float, sums)))
    return found


def alarms_raised(replayed: Replayed) -> Counter[Kind]:
    return Counter(
        notification.alarm.kind
        for moment in replayed.moments
        for _, notification in moment.sent
        if notification.type is NotificationType.RAISED
    )


def alarm_scores(replayed: Replayed, settings: AlarmSettings) -> dict[Sensitivity, AlarmScore]:
    """How each sensitivity would have done on this record."""
    scores = {}
    for sensitivity, risks in replayed.risks.items():
        # As a multiple of the level, since a model that gives way brings the default's levels.
        multiples = np.array(
            [np.nan if risk is None else risk.probability / risk.level for risk in risks]
        )
        scores[sensitivity] = score_risks(
            replayed.readings, multiples, 1, settings, replayed.utc_offset_minutes
        )
    return scores
