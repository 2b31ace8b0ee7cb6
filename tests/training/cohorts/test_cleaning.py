"""Made-up files in the cohorts' layouts, each with a way in which the real ones leak."""

import numpy as np
import pandas as pd

from glucast.core.records import EventType
from glucast.core.units import DAY_MS, MINUTE_MS
from glucast_training.cohorts import azt1d, hupa_ucm, t1d_uom


def write(path, *lines):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(lines), encoding="utf-8")


def by_minute(events, event_type):
    rows = events.of_type(event_type).rows()
    return {row.time_ms % DAY_MS // MINUTE_MS: row.value for row in rows}


def test_hupa_keeps_no_interpolated_reading(tmp_path):
    real = {0: 100, 15: 112, 30: 119, 120: 155, 135: 150}
    minutes = np.arange(0, 136, 5)
    times = pd.Timestamp("2020-01-01") + pd.to_timedelta(minutes, unit="m")
    filled = np.interp(minutes, list(real), list(real.values()))
    write(
        tmp_path / "Preprocessed/HUPA0003P.csv",
        "time;glucose;heart_rate;steps;basal_rate;bolus_volume_delivered;carb_input",
        *(
            f"{time.isoformat()};{mgdl};70;0;0;-1;{4 if time == times[0] else 0}"
            for time, mgdl in zip(times, filled, strict=True)
        ),
    )
    readings, events = hupa_ucm.read(tmp_path, "HUPA0003P")
    assert (readings.time_ms % DAY_MS // MINUTE_MS).tolist() == list(real)
    assert by_minute(events, EventType.CARBS) == {5: 40}
    assert set(events.type) == {EventType.CARBS, EventType.HEART_RATE}


def test_azt1d_basal_is_known_only_once_its_hour_is_over(tmp_path):
    write(
        tmp_path / "CGM Records/Subject 1/Subject 1.csv",
        "EventDateTime,Basal,TotalBolusInsulinDelivered,CarbSize,CGM",
        "2024-01-01 00:02:00,1500,2.5,30,100",
        "2024-01-01 00:02:00,1500,2.5,30,100",
        "2024-01-01 00:57:00,1500,,,110",
        "2024-01-01 01:02:00,0.25,,,120",
    )
    readings, events = azt1d.read(tmp_path, "Subject 1")
    assert readings.mgdl.tolist() == [100, 110, 120]
    assert by_minute(events, EventType.BASAL_RATE) == {60: 1.5, 120: 0.25}
    assert by_minute(events, EventType.BOLUS) == {2: 2.5}


def test_uom_drops_another_persons_rows_and_counts_steps_when_they_are_over(tmp_path):
    shared = "13/01/2024 00:05,6.0"
    write(tmp_path / "Glucose Data/UoMGlucose2303.csv", "bg_ts,value", shared)
    write(
        tmp_path / "Glucose Data/UoMGlucose2304.csv",
        "\ufeffbg_ts,value",
        "13/01/2024 00:00,5.0",
        shared,
        "13/01/2024 00:30,0.1",
    )
    write(
        tmp_path / "Activity Data/UoMActivity2304.csv",
        "activity_ts,activity_type,step_count,duration_s,active_time_s,motion_intensity_mean",
        "13/01/2024 00:00,WALKING,100,900,450,2",
        "13/01/2024 00:00,WALKING,100,900,450,2",
        "13/01/2024 00:00,RUNNING,700,900,450,4",
    )
    readings, events = t1d_uom.read(tmp_path, "2304")
    assert readings.mgdl.tolist() == [90.1, 39]
    assert by_minute(events, EventType.STEPS) == {15: 800}
    assert by_minute(events, EventType.ACCELERATION) == {15: 3}
