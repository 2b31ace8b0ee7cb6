import json
import shutil

import pytest

from glucast.core.errors import GlucastError
from glucast.inference.bundle import read_manifest
from glucast_training.person import Split
from glucast_training.prepared import save_people
from glucast_training.recipes import make_recipe
from glucast_training.tuning import search
from tests.support.simulated_people import glucast_train, options
from tests.support.toy_evaluation import person_with, waves

PEOPLE = [person_with(waves(400, seed), split=each) for seed, each in enumerate(Split)]
BRIEFLY = options(epochs=1, batch_size=32, horizons_minutes=30)


def tune(folder, trials, *arguments, people=PEOPLE):
    save_people(people, folder / "data")
    places = ["--data", folder / "data", "--out", folder / "search"]
    return glucast_train("tune", "garcia-linear", *places, "--trials", trials, *BRIEFLY, *arguments)


def trials_in(folder):
    return json.loads((folder / "search/trials.json").read_text())["trials"]


@pytest.fixture(scope="module")
def _one_trial(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tune")
    tune(folder, 1)
    return folder


@pytest.fixture
def begun(_one_trial, tmp_path):
    return shutil.copytree(_one_trial, tmp_path / "copy")


def test_a_search_resumes_whatever_the_test_people_and_keeps_its_best(begun):
    [first] = trials_in(begun)
    result = tune(begun, 2, people=PEOPLE[:2])
    assert "trial 1/" not in result.stderr
    assert "trial 2/2" in result.stderr
    trials = trials_in(begun)
    assert trials[0] == first
    best = min(trials, key=lambda trial: trial["score"])
    manifest = read_manifest(begun / "search/best")
    assert best["options"].items() <= manifest.recipe["options"].items()
    assert best["score"] == manifest.validation["forecast"]["30"]["ratio"]
    assert f"--option samples={best['options']['samples']}" in result.stdout


def test_an_interrupted_trial_loses_none_before_it(begun, monkeypatch):
    def interrupt(*arguments, **keywords):
        raise InterruptedError

    before = trials_in(begun)
    monkeypatch.setattr(search, "fit_bundle", interrupt)
    with pytest.raises(InterruptedError):
        tune(begun, 3)
    assert trials_in(begun) == before


def test_trials_that_could_not_be_compared_are_not_mixed(begun):
    with pytest.raises(GlucastError, match="differs in its fixed options"):
        tune(begun, 2, *options(samples=4))
    with pytest.raises(GlucastError, match="differs in its data"):
        tune(begun, 2, people=[PEOPLE[0], person_with(waves(400, 7), split=Split.VALIDATION)])
    (begun / "search/trials.json").write_text('{"format_version": 2')
    with pytest.raises(GlucastError, match="damaged"):
        tune(begun, 2)


def test_a_search_whose_trials_all_fail_says_why(tmp_path):
    with pytest.raises(GlucastError, match=r"every trial failed.*long enough"):
        tune(tmp_path, 1, people=[person_with(waves(5), split=each) for each in Split])


def test_candidates_start_from_the_defaults_and_cover_the_unfixed_options_once():
    found = search.candidates(make_recipe("garcia-linear"), {"learning_rate"}, seed=0)
    assert found[0] == {"samples": 8}
    assert sorted(each["samples"] for each in found) == [4, 8, 12]
