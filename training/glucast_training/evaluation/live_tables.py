"""Tables of the figures for live feeds, the outlook, and the deepest lows."""

from glucast_training.document import Table
from glucast_training.evaluation.live import STREAM_DAYS, STREAM_NOISE
from glucast_training.evaluation.tables import ALARMS, Columns, Report, alarm_rules, cells_of

_FORECAST: Columns = {
    "people": ("people", ","),
    "points": ("points", ","),
    "RMSE": ("rmse_mgdl", ".2f"),
    "last value": ("last_value_rmse_mgdl", ".2f"),
    "ratio": ("ratio", ".3f"),
    "90% covers": ("coverage_90", ".1%"),
}
_RATES: Columns = {
    "nights": ("nights", ","),
    "mean risk": ("predicted", ".1%"),
    "had a low": ("observed", ".1%"),
}


def live_moments(report: Report) -> Table:
    rows = [
        {"model": name, "who": who, "newest value": given} | cells_of(figures, _FORECAST)
        for name, groups in report["live_moments"].items()
        for who, both in groups.items()
        for given, figures in both.items()
    ]
    note = (
        "A Libre sensor smooths its stored history with later values, and a live service never "
        "sees those. Here a scan takes the newest stored value's place. No model learns from the "
        "scans, but 'everyone' includes people whose stored values a model may have trained on."
    )
    return Table("Live moments, at 30 minutes", rows, note)


def minute_stream(report: Report) -> Table:
    columns = _FORECAST | {"predicted lows": ("predicted_lows", ",")} | ALARMS
    rows = [
        {"model": name, "sensor": sensor} | cells_of(figures, columns)
        for name, sensors in report["minute_stream"].items()
        for sensor, figures in sensors.items()
    ]
    note = (
        f"The first {STREAM_DAYS} days of each 5-minute record, filled in to every minute, with "
        f"made-up noise (SD {STREAM_NOISE[0]:g} mg/dL, AR(1) coefficient {STREAM_NOISE[1]:g}). "
        "Errors are at 30 minutes, and alarms at the balanced sensitivity."
    )
    return Table("A noisy 1-minute stream", rows, note)


def outlook(report: Report) -> Table:
    rows = [
        {"model": name, "minutes": minutes} | cells_of(figures, _FORECAST)
        for name, each in report["outlook"].items()
        for minutes, figures in each["forecast"].items()
    ]
    return Table("Forecasts to 2 hours", rows)


def overnight(report: Report) -> Table:
    areas = {"AUC": ("roc_auc", ".3f"), "AUC of glucose alone": ("bedtime_glucose_roc_auc", ".3f")}
    rows = []
    for name, each in report["outlook"].items():
        if nights := each["overnight"]:
            rows.append({"model": name, "by risk": "all"} | cells_of(nights, _RATES | areas))
            rows += [
                {"model": name, "by risk": f"fifth {number}"} | cells_of(figures, _RATES)
                for number, figures in enumerate(nights["bins"], 1)
            ]
    note = "At the last reading before 23:00, if it is not low. An AUC of 0.5 is chance."
    return Table("A low within 7 hours of bedtime", rows, note)


def urgent_lows(report: Report) -> Table:
    columns = {"events": ("events", ",")} | ALARMS
    del columns["false a day"]
    rows = [
        {"rule": name} | cells_of(figures["under_54"], columns)
        for name, figures in alarm_rules(report).items()
        if figures["under_54"]["events"]
    ]
    note = "The lead runs to the fall under 54, so a plain low alarm before it counts as a warning."
    return Table("Lows under 54 mg/dL", rows, note)
