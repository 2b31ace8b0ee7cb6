"""An evaluation's figures, laid out as tables."""

from collections.abc import Iterator
from typing import Any

from glucast_training.document import MISSING, Table, number
from glucast_training.evaluation.clinical import GRIDS, ZONES

Report = dict[str, Any]

BREAKDOWNS = {
    "cadence": "sensor cadence",
    "glucose_now": "glucose at the time of the forecast",
    "glucose_outcome": "the glucose that followed",
    "rate": "rate of change",
    "cohort": "cohort",
    "sex": "sex",
    "age": "age",
    "person": "person",
}

# From a column's heading to its key in the report and its format.
Columns = dict[str, tuple[str, str]]
_ERRORS: Columns = {
    "RMSE": ("rmse", ".2f"),
    "ratio": ("ratio", ".3f"),
    "MAE": ("mae", ".2f"),
    "MARD": ("mard", ".1%"),
    "bias": ("bias", "+.1f"),
    "gMSE": ("gmse", ".0f"),
}
_UNCERTAINTY: Columns = {
    "NLL": ("nll", ".3f"),
    "CRPS": ("crps", ".2f"),
    "90% covers": ("coverage_90", ".1%"),
}
_SHAPE: Columns = {
    "Pearson r": ("pearson_r", ".3f"),
    "lag rising, min": ("lag_rising_minutes", ".1f"),
    "lag falling, min": ("lag_falling_minutes", ".1f"),
    "slopes followed": ("lag_matched", ".0%"),
    "RMSE against smoothed": ("rmse_against_smoothed", ".2f"),
}
ALARMS: Columns = {
    "warned": ("warned", ".1%"),
    "warned 15": ("warned_15", ".1%"),
    "median lead, min": ("median_lead_minutes", ".0f"),
    "false a day": ("false_alarms_per_day", ".2f"),
}
_CLASSIFIER: Columns = {
    "balanced accuracy": ("balanced_accuracy", ".3f"),
    "sensitivity": ("sensitivity", ".3f"),
    "specificity": ("specificity", ".3f"),
    "precision": ("precision", ".3f"),
    "MCC": ("mcc", ".3f"),
    "ROC AUC": ("roc_auc", ".3f"),
    "average precision": ("average_precision", ".3f"),
}
_SMOOTHED_NOTE = (
    "RMSE against smoothed takes the trailing mean of five points as its target, as Carrillo 2019 "
    "does. That target lags, so the figure cannot be compared with RMSE."
)


def scored_in_full(report: Report, models_only: bool = False) -> Iterator[tuple[str, str, Report]]:
    """Forecaster, horizon and breakdowns, wherever every figure was computed."""
    for name, horizons in report["accuracy"].items():
        for horizon, breakdowns in horizons.items():
            if "person" in breakdowns and (name in report["models"] or not models_only):
                yield name, horizon, breakdowns


def alarm_rules(report: Report) -> dict[str, Report]:
    return {
        f"{name}, {sensitivity}": figures
        for name, sensitivities in report["alarms"]["models"].items()
        for sensitivity, figures in sensitivities.items()
    } | dict(report["alarms"]["rules"])


def headline(report: Report) -> Table:
    rows = []
    for name, horizons in report["accuracy"].items():
        both = [horizons.get(horizon, {}).get("overall", {}) for horizon in ("30", "60")]
        row = {"forecaster": name}
        for heading, key, style in (
            ("RMSE 30 / 60", "rmse", ".2f"),
            ("last value, same points", "last_value_rmse", ".2f"),
            ("ratio", "ratio", ".3f"),
            ("MAE", "mae", ".2f"),
            ("covered", "covered", ".1%"),
        ):
            row[heading] = " / ".join(number(each.get(key), style) for each in both)
        rows.append(row)
    return Table("Accuracy", rows, "In mg/dL, for each person and then averaged over people.")


def models_by_person(report: Report) -> Table:
    rows = []
    for name, horizon, breakdowns in scored_in_full(report, models_only=True):
        people, overall = breakdowns["person"], breakdowns["overall"]
        coverages = [each["coverage_90"] for each in people.values()]
        ratios = [each["ratio"] for each in people.values() if "ratio" in each]
        losers = [who for who, each in people.items() if each["rmse"] >= each["last_value_rmse"]]
        listed = f"{len(losers)} people" if len(losers) > 3 else ", ".join(losers)
        columns = {"ratio": ("ratio", ".3f"), "ratio to boosting": ("ratio_to_boosting", ".3f")}
        rows.append(
            {"model": name, "minutes": horizon}
            | cells_of(overall, columns, intervals=True)
            | {
                "worst person's ratio": number(max(ratios, default=None), ".3f"),
                "not beating last value": listed or "nobody",
                "90% covers": f"{overall['coverage_90']:.1%}",
                "by person": f"{min(coverages):.1%} to {max(coverages):.1%}",
            }
        )
    return Table("Across people", rows, "In brackets: 95% bootstrap intervals over people.")


def errors(report: Report) -> Table:
    return Table("Errors", _overall_rows(report, _ERRORS, intervals=True))


def shape(report: Report, models_only: bool = False) -> Table:
    columns = _SHAPE | {"surveillance error": ("surveillance_error", ".3f")}
    rows = _overall_rows(report, columns, models_only=models_only)
    return Table("Correlation, lag and other papers' figures", rows, _SMOOTHED_NOTE)


def uncertainty(report: Report) -> Table:
    return Table("Intervals", _overall_rows(report, _UNCERTAINTY, intervals=True, models_only=True))


def zones(report: Report, grid: str) -> Table:
    columns = {zone: (f"{grid}_{zone}".lower(), ".2%") for zone in ZONES}
    return Table(f"{grid} zones", _overall_rows(report, columns))


def weak_spots(report: Report, name: str) -> Table:
    """One model's main breakdowns, short enough for a model card."""
    rows: dict[str, dict[str, str]] = {}
    columns = {key: _ERRORS[key] for key in ("RMSE", "ratio", "bias")}
    columns["90% covers"] = _UNCERTAINTY["90% covers"]
    for model, horizon, breakdowns in scored_in_full(report):
        for key in ("cadence", "glucose_now", "glucose_outcome", "rate", "age"):
            for group, figures in breakdowns.get(key, {}).items() if model == name else ():
                label = f"{key.replace('_', ' ')} {group}"
                row = rows.setdefault(label, {"group": label, "people": str(figures["people"])})
                row |= {f"{k}, {horizon}": v for k, v in cells_of(figures, columns).items()}
    note = (
        "Grouping by outcome picks the cases that turned out extreme, so any forecast of the mean "
        "looks biased there. It shows what to expect when a low does come."
    )
    return Table(f"{name} by group", list(rows.values()), note)


def cadences(report: Report) -> Table:
    rows = [
        {"model": name, "minutes": horizon}
        | {f"{k} sensors": number(v.get("ratio"), ".3f") for k, v in breakdowns["cadence"].items()}
        for name, horizon, breakdowns in scored_in_full(report, models_only=True)
    ]
    return Table("Ratio to last value, by cadence", rows)


def breakdown(report: Report, key: str) -> Table:
    columns = _ERRORS | _UNCERTAINTY | {f"{g} A": (f"{g.lower()}_a", ".1%") for g in GRIDS}
    rows = [
        {"forecaster": name, "minutes": horizon, "group": group}
        | cells_of(figures, {"people": ("people", ","), "points": ("points", ",")})
        | cells_of(figures, columns)
        | cells_of(figures, {"ratio": _ERRORS["ratio"]}, intervals=True)
        for name, horizon, breakdowns in scored_in_full(report, models_only=key == "person")
        for group, figures in breakdowns.get(key, {}).items()
    ]
    return Table(f"By {BREAKDOWNS[key]}", rows, folded=True)


def calibration(report: Report) -> Table:
    columns = {
        "covered": ("covered", ".1%"),
        "lows": ("observed", ".1%"),
        "Brier": ("brier", ".4f"),
        "worst gap, deciles": ("worst_gap_deciles", ".3f"),
        "worst gap, bins of 0.1": ("worst_gap_fixed_bins", ".3f"),
    }
    rows = [label | cells_of(figures, columns) for label, figures in _risks(report)]
    return Table(
        "Risk calibration",
        rows,
        "A gap is the distance from a bin's mean risk to its observed rate.",
    )


def calibration_bins(report: Report, key: str, title: str) -> Table:
    columns = {
        "bin": ("bin", "d"),
        "points": ("points", ","),
        "predicted": ("predicted", ".4f"),
        "observed": ("observed", ".4f"),
    }
    rows = [label | cells_of(b, columns) for label, figures in _risks(report) for b in figures[key]]
    return Table(title, rows, folded=True)


def classifiers(report: Report) -> Table:
    rows = [
        label
        | {
            "readings": subset,
            "threshold": number(figures["decision_threshold"], ".3f"),
            "from": figures["decision_threshold_from"] or MISSING,
        }
        | cells_of(scores, _CLASSIFIER)
        for label, figures in _risks(report)
        for subset, scores in figures.get("classifier", {}).items()
    ]
    return Table("Risk as a classifier", rows, "A low that has begun is easy to foresee.")


def alarms(report: Report) -> Table:
    rules = alarm_rules(report)
    rows = [{"rule": name} | cells_of(each, ALARMS, intervals=True) for name, each in rules.items()]
    first = next(iter(rules.values()))
    note = (
        f"{first['events']:,} low events in {first['days']:,.0f} days. People treat coming lows, "
        "so some of the false alarms were in fact right."
    )
    return Table("Alarms", rows, note)


def alarms_day_and_night(report: Report) -> Table:
    columns = {"events": ("events", ",")} | ALARMS
    rows = []
    for name, figures in alarm_rules(report).items():
        if figures["day"]:
            day, night = (cells_of(figures[part], columns) for part in ("day", "night"))
            rows.append({"rule": name} | {key: f"{day[key]} / {night[key]}" for key in columns})
    note = "Night is midnight to 06:00. False alarms are for 24 hours of day, or of night."
    return Table("Alarms, day / night", rows, note)


def alarms_by(report: Report, key: str) -> Table:
    rows = [
        {"rule": name, key: group} | cells_of(each, {"events": ("events", ",")} | ALARMS)
        for name, figures in alarm_rules(report).items()
        for group, each in figures[key].items()
    ]
    return Table(f"Alarms by {BREAKDOWNS[key]}", rows, folded=True)


def _risks(report: Report) -> Iterator[tuple[dict[str, str], Report]]:
    for name, horizons in report["risk"].items():
        for horizon, figures in horizons.items():
            yield {"model": name, "minutes": horizon}, figures


def _overall_rows(
    report: Report, columns: Columns, intervals: bool = False, models_only: bool = False
) -> list[dict[str, str]]:
    return [
        {"forecaster": name, "minutes": horizon}
        | cells_of(breakdowns["overall"], columns, intervals)
        for name, horizon, breakdowns in scored_in_full(report, models_only)
    ]


def cells_of(figures: Report, columns: Columns, intervals: bool = False) -> dict[str, str]:
    cells = {}
    for heading, (key, style) in columns.items():
        cells[heading] = number(figures.get(key), style)
        if intervals and (interval := figures["intervals"].get(key)):
            cells[heading] += f" ({interval[0]:{style}} to {interval[1]:{style}})"
    return cells
