"""What goes into an evaluation's page, and into its summary."""

from glucast_training.document import Sections, as_html, as_markdown
from glucast_training.evaluation import plots, tables
from glucast_training.evaluation.clinical import GRIDS
from glucast_training.evaluation.scoring import Evaluation

_TITLE = "glucast evaluation"


def summary(evaluation: Evaluation) -> str:
    report = evaluation.figures
    chosen = [
        tables.headline(report),
        tables.models_by_person(report),
        tables.cadences(report),
        *(tables.weak_spots(report, name) for name, _ in _featured(report)),
        tables.shape(report, models_only=True),
        tables.calibration(report),
        tables.classifiers(report),
        tables.alarms(report),
        tables.alarms_day_and_night(report),
    ]
    return as_markdown(_TITLE, _introduction(report), chosen)


def page(evaluation: Evaluation) -> str:
    report = evaluation.figures
    featured = _featured(report)
    sections: Sections = {
        "Forecasts": [
            tables.headline(report),
            tables.models_by_person(report),
            plots.error_by_horizon(report),
            *(plots.traces(evaluation, *each) for each in featured),
            tables.errors(report),
            tables.shape(report),
        ],
        "Clinical error": [
            *(plots.error_grids(evaluation, *each) for each in featured),
            *(tables.zones(report, grid) for grid in GRIDS),
        ],
        "Uncertainty": [tables.uncertainty(report), plots.interval_calibration(report)],
        "Breakdowns": [
            *(tables.weak_spots(report, name) for name, _ in featured),
            *(tables.breakdown(report, key) for key in tables.BREAKDOWNS),
        ],
        "Risk of a low": [
            tables.calibration(report),
            plots.risk_calibration(report),
            tables.calibration_bins(report, "deciles", "By decile"),
            tables.calibration_bins(report, "fixed_bins", "By bin of 0.1"),
            tables.classifiers(report),
            plots.classifier_curves(report),
        ],
        "Alarms": [
            tables.alarms(report),
            plots.alarm_curve(report),
            tables.alarms_day_and_night(report),
            tables.alarms_by(report, "cadence"),
            tables.alarms_by(report, "person"),
        ],
    }
    disclaimer = "glucast is not a medical device, and gives no dosing advice."
    return as_html(_TITLE, [*_introduction(report), disclaimer], sections)


def _introduction(report: tables.Report) -> list[str]:
    models = ", ".join(f"{name} ({version})" for name, version in report["models"].items())
    return [
        f"{models} on {report['people']} {report['split']} people, {report['readings']:,} "
        f"readings. A low is below {report['low_threshold_mgdl']:g} mg/dL.",
        *report["notes"],
    ]


def _featured(report: tables.Report) -> list[tuple[str, str]]:
    """The first model that forecasts, at 30 minutes if it can; empty if none does."""
    return [(name, at) for name, at, _ in tables.scored_in_full(report, models_only=True)][:1]
