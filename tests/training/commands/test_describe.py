import json

import pytest

from glucast.core.errors import GlucastError
from glucast_training.commands.describe import describe
from glucast_training.person import Split
from glucast_training.prepared import save_people
from tests.support.toy_evaluation import person_with, waves

pytestmark = pytest.mark.filterwarnings("error")


def test_a_data_set_is_described_with_its_names_as_text(tmp_path, capsys):
    cohort = "_<script>$\\frac$|"
    people = [person_with(waves(500), cohort=cohort), person_with([100], name="one reading")]
    save_people(people, tmp_path)
    describe(tmp_path, out=tmp_path / "out")
    page = (tmp_path / "out/report.html").read_text()
    assert page.count("data:image/png") == 4
    assert "<script>" not in page
    assert "&lt;script&gt;" in page
    assert r"\<script\>" in capsys.readouterr().out
    figures = json.loads((tmp_path / "out/report.json").read_text())
    assert figures["overall"]["readings"] == 501
    assert figures["cohorts"][cohort]["low_events"] == 10


def test_an_empty_split_is_refused(tmp_path):
    save_people([person_with([100])], tmp_path)
    with pytest.raises(GlucastError, match="no train people"):
        describe(tmp_path, Split.TRAIN, tmp_path / "out")
