from typer.testing import CliRunner

from glucast.commands.running import build_app
from glucast_training import commands
from glucast_training.prepared import save_people
from tests.support.toy_evaluation import person_with, waves


def test_hiding_what_a_person_has_costs_accuracy_and_hiding_what_they_lack_does_not(tmp_path):
    save_people([person_with(waves(600))], tmp_path)
    result = CliRunner().invoke(build_app(commands, ""), ["ablate", "--data", str(tmp_path)])
    assert result.exit_code == 0, result.output
    rows = [line.split(" | ") for line in result.stdout.splitlines() if line.startswith("| ")]
    rmse = {row[0][2:]: float(row[1].split()[0]) for row in rows[1:]}
    assert rmse["no events"] == rmse["everything, 14 days"] < rmse["one reading"]
