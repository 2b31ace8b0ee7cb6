"""Dutch adolescents with FreeStyle Libre sensors."""

from pathlib import Path

import pandas as pd

from glucast.core.records import Events
from glucast.core.units import MGDL_PER_MMOL
from glucast_training.cohorts.tables import Tables, readings_from

CREDIT = (
    "github.com/ictinnovaties-zorg/dataset-diabetes-adolescents-time-series-with-heart-rate, "
    "2021. CC BY 4.0"
)

_HISTORIC_RECORD = 0


def read(folder: Path, name: str) -> Tables:
    table = pd.read_csv(folder / "data-csv" / "Abbott.csv", low_memory=False)
    table = table[table["Subject code number"] == int(name)]
    table = table[table["Record Type"] == _HISTORIC_RECORD]
    time = pd.to_datetime(table["Local date [yyyy-mm-dd]"] + " " + table["Local time [hh:mm]"])
    return readings_from(time, table["Historic Glucose [mmol/l]"] * MGDL_PER_MMOL), Events.of()
