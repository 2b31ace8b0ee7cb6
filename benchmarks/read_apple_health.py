"""Converts a made-up Apple Health file of 500 MB, and reports the command's peak memory.

Every record is of a kind that is kept, which costs more than a real file's mix. Unix only.
"""

import resource
import subprocess
import sys
import tempfile
from datetime import date, timedelta
from pathlib import Path

FILE_BYTES = 500_000_000
KINDS = (
    ("BloodGlucose", "mg/dL", "Sensor"),
    ("HeartRate", "count/min", "Watch"),
    ("StepCount", "count", "Watch"),
)


def one_day() -> str:
    return "".join(
        f' <Record type="HKQuantityTypeIdentifier{kind}" sourceName="{source}" sourceVersion="1" '
        f'unit="{unit}" creationDate="{at}" startDate="{at}" endDate="{at}" '
        f'value="{70 + minute % 110}"/>\n'
        for minute in range(0, 1440, 5)
        for at in [f"DAY {minute // 60:02}:{minute % 60:02}:17 -0500"]
        for kind, unit, source in KINDS
    )


def write_export(path: Path) -> int:
    """Gives the number of records."""
    day, days = one_day(), 0
    with path.open("w") as out:
        out.write('<HealthData locale="en_US">\n')
        while out.tell() < FILE_BYTES:
            out.write(day.replace("DAY", str(date(2018, 1, 1) + timedelta(days))))
            days += 1
        out.write("</HealthData>\n")
    return days * day.count("\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        export, tidy = Path(folder, "export.xml"), Path(folder, "tidy.csv")
        records = write_export(export)
        with tidy.open("wb") as out:
            command = [sys.executable, "-m", "glucast", "convert", str(export)]
            subprocess.run(command, stdout=out, check=True)
        with tidy.open() as lines:
            rows = sum(1 for _ in lines) - 1
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    peak_bytes = used.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(
        f"{rows:,} of {records:,} records in {used.ru_utime + used.ru_stime:.0f} s of CPU, "
        f"with a peak of {peak_bytes / 1e6:.0f} MB"
    )
