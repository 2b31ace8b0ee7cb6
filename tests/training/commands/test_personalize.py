import shutil
from dataclasses import replace

import pytest

from glucast.core.errors import GlucastError
from glucast.core.records import Readings
from glucast.inference.bundle import read_manifest
from glucast_training.prepared import save_people
from tests.support.service import wait_until
from tests.support.simulated_people import glucast_train, options, simulated_person
from tests.support.toy_evaluation import person_with, waves
from tests.support.traces import tidy_csv

# A steady wave is easy to learn, and unlike what the general models know.
WAVY = person_with(waves(10 * 288), name="wavy")
LINEAR = ["--general", "garcia-linear"]


def personalize(folder, people, *arguments):
    save_people(people, folder / "data")
    result = glucast_train("personalize", folder / "data", "--out", folder / "mine", *arguments)
    return result.stdout, read_manifest(folder / "mine")


@pytest.fixture(scope="module")
def fine_tuned(tmp_path_factory):
    folder = tmp_path_factory.mktemp("personal")
    people = [simulated_person(1, days=1), WAVY]
    return folder / "mine", *personalize(folder, people, "--person", "wavy", *LINEAR)


def test_a_model_that_wins_on_later_data_is_recommended(fine_tuned):
    _, printed, manifest = fine_tuned
    assert "\nrecommended: mine beats garcia-linear" in printed
    personal = manifest.validation["personal"]
    assert personal["recommended"]
    assert all(each["personal"] < each["general"] for each in personal["comparison"]["rmse_mgdl"])
    assert "wavy" not in manifest.model_dump_json()


def test_later_data_decides_the_advice_but_not_the_model(fine_tuned, tmp_path):
    mgdl = WAVY.readings.mgdl.copy()
    mgdl[8 * 288 :] = simulated_person(1, days=2).readings.mgdl[1:]
    changed = replace(WAVY, readings=Readings(WAVY.readings.time_ms, mgdl))
    printed, manifest = personalize(tmp_path, [changed], *LINEAR)
    assert manifest.validation["forecast"] == fine_tuned[2].validation["forecast"]
    assert "not recommended" in printed
    assert not manifest.validation["personal"]["recommended"]


def test_a_running_service_takes_up_the_bundle(fine_tuned, tmp_path, start_service, caplog):
    service = start_service(models=tmp_path)
    shutil.copytree(fine_tuned[0], tmp_path / "mine")
    service.call("PUT", body={"model": "mine"})
    model = service.post_values(*[120] * 24)["forecast"]["model"]
    assert (model["name"], model["version"]) == ("mine", fine_tuned[2].version)

    (tmp_path / "mine/model.onnx").write_bytes(b"cut short")
    wait_until(lambda: "goes on serving" in caplog.text)
    assert service.live(121)["model"] == model


@pytest.mark.slow
@pytest.mark.parametrize("strategy", [[], ["--scratch", "--weeks", 1]])
def test_the_default_model_learns_from_an_export_and_leaves_alarms_alone(strategy, tmp_path):
    person = simulated_person(4, days=12)
    file = tmp_path / "export.csv"
    file.write_text(tidy_csv(person.readings.rows() + person.events.rows()))
    glucast_train("personalize", file, "--out", tmp_path / "mine", *strategy, *options(epochs=1))
    manifest = read_manifest(tmp_path / "mine")
    assert manifest.recipe["name"] == "lstm"
    assert not manifest.alarm_levels
    days = (manifest.data["train"]["readings"] + manifest.data["validation"]["readings"]) / 288
    assert days == pytest.approx(7 if strategy else 9.6, abs=0.01)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "holds 2 people; give --person one of 'made-up/wavy', 'made-up/p'"),
        (["--person", "nobody"], "holds no 'nobody'"),
        (["--person", "p"], "a personal model needs 3"),
        (["--person", "wavy", "--general", "none"], "'none' is no folder"),
        (["--person", "wavy", *LINEAR, *options(samples=4)], "add --scratch"),
    ],
)
def test_a_request_that_cannot_be_met_names_its_cause(arguments, message, tmp_path):
    with pytest.raises(GlucastError, match=message):
        personalize(tmp_path, [WAVY, person_with(waves(50))], *arguments)
    assert not (tmp_path / "mine").exists()
