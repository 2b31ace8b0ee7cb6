import pytest

from tests.support.commands import glucast, replayed_lines
from tests.support.service import NOON_MS
from tests.support.traces import tidy_csv, wandering_readings


@pytest.fixture
def trace(tmp_path):
    path = tmp_path / "trace.csv"
    path.write_text(tidy_csv(wandering_readings(3, NOON_MS, 48)))
    return path


def test_the_summary_sets_the_sensitivities_side_by_side(trace):
    done = glucast("replay", trace, "--tz", "UTC")
    rows = [line.split()[0] for line in done.stdout.splitlines() if "%" in line]
    assert rows == ["ahead", "30", "60", "quiet", "balanced", "early", "balanced,", "balanced,"]
    assert "Not a medical device" in done.stdout


def test_an_earlier_sensitivity_warns_sooner(trace):
    def predicted(sensitivity):
        alarms = [line["alarm"] for line in replayed_lines(trace, "--sensitivity", sensitivity)]
        return sum(bool(alarm) and alarm["kind"] == "predicted_low" for alarm in alarms)

    assert predicted("early") > predicted("quiet") > 0


def test_a_two_column_file_replays_with_another_model(tmp_path):
    path = tmp_path / "two.csv"
    path.write_text(
        "".join(
            f"2026-03-15T{hour}:{minute:02}:00Z,120\n"
            for hour in (10, 11, 12)
            for minute in range(0, 60, 5)
        )
    )
    lines = replayed_lines(path, "--model", "linear")
    assert (len(lines), lines[-1]["model"]["name"], lines[-1]["notifications"]) == (
        36,
        "linear",
        [],
    )


@pytest.mark.parametrize(
    ("content", "arguments", "cause"),
    [
        (None, [], "No such file"),
        ("time,type,value\n2026-03-15T12:00:00Z,carbs,30\n", [], "no glucose readings"),
        ("time,glucose\n2026-03-15T12:00:00Z,100\n", ["--model", "oracle"], "choose from"),
        (
            "time,type,value,patient\n1773576000,glucose,99,a\n1773576000,glucose,99,b\n",
            [],
            "--patient",
        ),
    ],
)
def test_an_error_is_one_line_that_names_the_cause(tmp_path, content, arguments, cause):
    if content:
        (tmp_path / "file.csv").write_text(content)
    done = glucast("replay", tmp_path / "file.csv", *arguments)
    assert done.returncode == 1
    assert cause in done.stderr.splitlines()[-1]
    assert "Traceback" not in done.stderr
