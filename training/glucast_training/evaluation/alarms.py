"""Event-level scores of the bundles' alarms, beside the rules that people use today."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import expit, logit

from glucast.core.alarms.rules import JITTER_MS
from glucast.core.alarms.scoring import AlarmScore, score_alarms, score_risks
from glucast.core.alarms.state import AlarmSettings, Kind, Sensitivity
from glucast.core.forecast import Forecasts
from glucast.core.records import Flags, Ints
from glucast.core.resampling import Grid
from glucast.core.units import MINUTE_MS
from glucast.inference.bundle import Bundle
from glucast_training.evaluation import baselines
from glucast_training.evaluation.bootstrap import ratio_interval
from glucast_training.person import Person

_PLAIN_MARGIN_MGDL = 10
_REPEAT_MS = 30 * MINUTE_MS
_BEYOND_LOG_ODDS = np.array([0.4, 0.8])


def score_rules(person: Person, grid: Grid, low_threshold_mgdl: float) -> dict[str, AlarmScore]:
    """Each rule also gets a plain alarm below the threshold, as it has in its own app."""
    readings = person.readings
    plain_mgdl = low_threshold_mgdl + _PLAIN_MARGIN_MGDL
    rules = {
        f"glucose below {plain_mgdl:g}": readings.mgdl < plain_mgdl,
        baselines.AR2: baselines.ar2_warns(grid),
        baselines.XDRIP: baselines.xdrip_warns(grid, low_threshold_mgdl),
    }
    low = readings.mgdl < low_threshold_mgdl
    lows = _notifications(readings.time_ms, low, Kind.LOW)
    return {
        name: score_alarms(
            readings,
            lows + _notifications(readings.time_ms, holds & ~low, Kind.PREDICTED_LOW),
            low_threshold_mgdl,
            person.utc_offset_minutes,
        )
        for name, holds in rules.items()
    }


def score_bundles(
    people: Sequence[Person],
    forecasts: dict[str, list[Forecasts]],
    bundles: dict[str, Bundle],
    threshold_mgdl: float,
) -> dict[str, Any]:
    """Each level is a full replay, so only the first bundle with levels gets the whole curve."""
    settings = AlarmSettings(low_threshold_mgdl=threshold_mgdl)
    figures: dict[str, Any] = {"models": {}, "curve": {}}
    for name, bundle in bundles.items():
        levels = bundle.manifest.alarm_levels
        if not levels or all(np.isnan(each.alarm_risk).all() for each in forecasts[name]):
            continue
        scores = {
            level: [
                score_risks(
                    person.readings, each.alarm_risk, level, settings, person.utc_offset_minutes
                )
                for person, each in zip(people, forecasts[name], strict=True)
            ]
            for level in (levels.values() if figures["curve"] else _curve_levels(levels))
        }
        figures["models"][name] = {
            sensitivity.value: {"level": level} | pooled_figures(people, scores[level])
            for sensitivity, level in levels.items()
        }
        figures["curve"][name] = [
            {"level": level} | sum(scores[level], AlarmScore()).figures()
            for level in sorted(scores)
        ]
    return figures


def pooled_figures(people: Sequence[Person], scores: Sequence[AlarmScore]) -> dict[str, Any]:
    pooled = sum(scores, AlarmScore())
    events = np.array([score.events for score in scores], float)
    intervals = {
        name: ratio_interval(events * [getattr(score, name) or 0 for score in scores], events)
        for name in ("warned", "warned_15")
    }
    intervals["false_alarms_per_day"] = ratio_interval(
        np.array([score.false_alarms for score in scores], float),
        np.array([score.days for score in scores]),
    )
    by_cadence: dict[int, AlarmScore] = {}
    for person, score in zip(people, scores, strict=True):
        by_cadence[person.cadence_minutes] = score + by_cadence.get(person.cadence_minutes)
    return pooled.figures() | {
        "intervals": intervals,
        "day": pooled.day.figures() if pooled.day else None,
        "night": pooled.night.figures() if pooled.night else None,
        "cadence": {f"{each} min": by_cadence[each].figures() for each in sorted(by_cadence)},
        "person": {each.id: score.figures() for each, score in zip(people, scores, strict=True)},
    }


def _curve_levels(levels: dict[Sensitivity, float]) -> list[float]:
    """A bundle's own levels, and others between them and a little beyond."""
    own = logit(np.clip(sorted(levels.values()), 1e-4, 1 - 1e-4))
    between = (own[:-1] + own[1:]) / 2
    others = expit([*(own[0] - _BEYOND_LOG_ODDS), *between, *(own[-1] + _BEYOND_LOG_ODDS)])
    return sorted({*levels.values(), *others.tolist()})


def _notifications(time_ms: Ints, holds: Flags, kind: Kind) -> list[tuple[int, Kind]]:
    sent: list[tuple[int, Kind]] = []
    for now_ms in time_ms[holds].tolist():
        if not sent or now_ms - sent[-1][0] >= _REPEAT_MS - JITTER_MS:
            sent.append((now_ms, kind))
    return sent
