"""BrisT1D-Open, as the Glucose-ML Project's two-column extracts."""

from pathlib import Path

from glucast.core.records import Events
from glucast_training.cohorts.tables import Tables, read_table, readings_from

CREDIT = (
    "BrisT1D-Open. James, Armstrong, O'Kane, Emerson, Abdallah 2025. "
    "doi:10.5523/bris.33z5jc8fa6tob21ptrugzqog08. CC BY 4.0"
)


def read(folder: Path, name: str) -> Tables:
    table = read_table(folder / f"{name}.csv", "timestamp", "ISO8601")
    return readings_from(table["time"], table["glucose_value_mg_dl"]), Events.of()
