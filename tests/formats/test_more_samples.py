import json
from collections import defaultdict
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from glucast.formats import DateOrder
from glucast.formats.tidy import tidy_csv
from tests.support.exports import SAMPLES, read

EXPECTED = json.loads((SAMPLES / "more" / "expected.json").read_text())


@pytest.mark.parametrize("name", EXPECTED)
def test_sample_gives_its_expected_result_and_no_name(name):
    expected = EXPECTED[name]
    flags = dict(zip(expected["args"][::2], expected["args"][1::2], strict=True))
    order = flags.get("--date-order")
    content = (SAMPLES / "more" / name).read_bytes()
    export = read(content, ZoneInfo(flags["--tz"]), date_order=order and DateOrder(order))
    (record,) = export.people.values()

    rows = record.readings.rows()
    assert len(rows) == expected["readings"]
    for end, row in zip((expected["first"], expected["last"]), rows[:1] + rows[-1:], strict=False):
        assert row.time_ms == datetime.fromisoformat(end[0]).timestamp() * 1000
        assert row.mgdl == pytest.approx(end[1], abs=0.11)
    amounts = defaultdict(list)
    for event in record.events.rows():
        amounts[event.type.label].append(event.value)
    totals = {label: [len(values), round(sum(values), 3)] for label, values in amounts.items()}
    assert totals == expected["events"]
    assert any("no sensor readings" in note for note in export.notes) == (not rows)
    told = "".join(tidy_csv(export.people)) + str(export.skipped) + str(export.notes)
    assert not any(private in told for private in ("Sample", "Person", "1990"))
