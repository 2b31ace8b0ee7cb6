"""Times the file readers on made-up files, at one size and at ten times that size."""

import io
import time
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from glucast.formats import ReadOptions, read_export

OPTIONS = ReadOptions(zone=ZoneInfo("Europe/Madrid"))
START = datetime(2020, 1, 1)
ROWS_A_PATIENT = 30_000
RUNS = 3


def trace(rows: int, step_minutes: int) -> Iterator[tuple[datetime, int]]:
    return ((START + timedelta(minutes=step_minutes * n), 60 + n % 250) for n in range(rows))


def granada(rows: int) -> str:
    patient = [f"{at:%F,%T},{mgdl}\n" for at, mgdl in trace(ROWS_A_PATIENT, 15)]
    lines = (f"LIB{n // ROWS_A_PATIENT:06},{patient[n % ROWS_A_PATIENT]}" for n in range(rows))
    return "Patient_ID,Measurement_date,Measurement_time,Measurement\n" + "".join(lines)


def clarity(rows: int) -> str:
    header = "Index,Timestamp (YYYY-MM-DDThh:mm:ss),Event Type,,,,,Glucose Value (mg/dL)\n"
    return header + "".join(f"1,{at:%FT%T},EGV,,,,,{mgdl},,,,,\n" for at, mgdl in trace(rows, 5))


def libreview(rows: int) -> str:
    header = "Device,Serial Number,Device Timestamp,Record Type,Historic Glucose mg/dL\n"
    return header + "".join(f"L,1,{at:%m-%d-%Y %I:%M %p},0,{v}\n" for at, v in trace(rows, 5))


def nightscout(rows: int) -> str:
    entries = (f'{{"date":{at.timestamp():.0f}000,"sgv":{mgdl}}}' for at, mgdl in trace(rows, 5))
    return f"[{','.join(entries)}]"


def plain(rows: int) -> str:
    return "time,glucose\n" + "".join(f"{at:%F %T},{mgdl}\n" for at, mgdl in trace(rows, 5))


def cpu_seconds(make: Callable[[int], str], rows: int) -> float:
    content, runs = make(rows).encode(), []
    for _ in range(RUNS):
        start = time.process_time()
        read_export(io.BytesIO(content), OPTIONS)
        runs.append(time.process_time() - start)
    return min(runs)


if __name__ == "__main__":
    for make in (granada, clarity, libreview, nightscout, plain):
        rows = 100_000 if make is granada else 10_000
        small, large = cpu_seconds(make, rows), cpu_seconds(make, 10 * rows)
        print(f"{make.__name__}: {10 * rows:,} rows in {large:.2f} s, {large / small:.1f}x a tenth")
