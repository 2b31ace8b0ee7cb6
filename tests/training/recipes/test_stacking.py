import numpy as np
import pytest
from sklearn.cross_decomposition import PLSRegression

from glucast_training.fitting.pls import fit_pls
from glucast_training.fitting.trainer import Trainer
from glucast_training.person import Split
from glucast_training.recipes import _nemat, make_recipe
from tests.support.toy_evaluation import person_with


def test_pls_takes_the_component_count_with_the_least_penalised_press():
    random = np.random.default_rng(0)
    x = random.normal(size=(80, 20)) * np.r_[5, 3, np.ones(18)]
    y = x[:, :2] + random.normal(0, 2, (80, 2))
    models = [PLSRegression(count, scale=False).fit(x[:40], y[:40]) for count in range(1, 21)]
    best = min(
        models, key=lambda m: np.sum((m.predict(x[40:]) - y[40:]) ** 2) / (39 - m.n_components)
    )
    kernel, bias = fit_pls((x[:40], y[:40]), (x[40:], y[40:]))
    assert 1 < best.n_components < 20
    assert x @ kernel + bias == pytest.approx(best.predict(x), abs=1e-6)


def test_pls_on_inputs_that_never_vary_gives_the_mean():
    rows = np.zeros((5, 3)), np.array([[1], [2], [3], [6], [np.nan]])
    kernel, bias = fit_pls(rows, rows)
    assert not kernel.any()
    assert bias == [3]


def test_the_stacker_learns_from_readings_that_no_base_model_trained_on(monkeypatch):
    """Glucose rises all the time here, so a target's value tells when it was."""
    rising = 50 + np.arange(500) / 2
    recipe = make_recipe("nemat-2", {"units": 2, "samples": 2})
    people = [[person_with(rising, split=split)] for split in (Split.TRAIN, Split.VALIDATION)]
    trainer = Trainer(recipe, *people, np.random.default_rng(0), lambda line: None)
    bases, regressions = [], {}
    monkeypatch.setattr(trainer, "descend", lambda model, loss, draw: bases.append(draw()))
    monkeypatch.setattr(
        _nemat, "_regress", lambda _, name, seen, t: regressions.update({name: seen})
    )
    recipe.train(recipe.build(), trainer)
    stacker = regressions.pop("stack")
    bases += regressions.values()
    assert len(bases) == 6
    latest = max(np.nanmax(each.targets["filled"]) for each in bases)
    assert latest < np.nanmin(stacker.targets["filled"])
