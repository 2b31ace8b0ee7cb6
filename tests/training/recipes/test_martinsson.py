from dataclasses import replace

import numpy as np
import pytest

from glucast.inference.bundle import Bundle
from glucast_training.bundles.making import fit_bundle
from glucast_training.evaluation.clinical import gmse_penalty
from glucast_training.fitting.validation import served_forecasts
from glucast_training.person import Split
from glucast_training.recipes import RecipeError, make_recipe
from tests.support.toy_evaluation import person_with

AT_5_MINUTES = 0


def square_wave(seed, noise_mgdl, periods=400):
    """Each level lasts 6 to 8 steps, so a switch cannot come before the sixth."""
    random = np.random.default_rng(seed)
    lengths = random.integers(6, 9, periods)
    levels = np.repeat(np.resize([100, 200], periods), lengths)
    steps_at_level = np.concatenate([np.arange(1, length + 1) for length in lengths])
    return person_with(levels + random.normal(0, noise_mgdl, len(levels))), steps_at_level


@pytest.mark.slow
def test_sigma_follows_the_noise_and_rises_before_an_uncertain_switch():
    options = {"samples": 8, "units": 32, "horizons_minutes": 5, "batch_size": 64, "epochs": 25}
    recipe = make_recipe("martinsson", options | {"learning_rate": 3e-3, "patience": 25})
    steady, uncertain = {}, {}
    for noise_mgdl in (2, 8, 20):
        people = [replace(square_wave(n, noise_mgdl)[0], split=s) for n, s in enumerate(Split)]
        fitted = fit_bundle(recipe, people, "square")
        person, steps_at_level = square_wave(9, noise_mgdl)
        forecasts = served_forecasts(Bundle(fitted.manifest, fitted.onnx), person.windows())
        std_mgdl = forecasts.std_mgdl[:, AT_5_MINUTES]
        steady[noise_mgdl] = np.nanmedian(std_mgdl[steps_at_level <= 4])
        uncertain[noise_mgdl] = np.nanmedian(std_mgdl[np.isin(steps_at_level, (6, 7))])
    # Dropout is noise too, so sigma has a floor of a few mg/dL.
    assert all(noise * 0.8 < std < noise * 1.2 + 7 for noise, std in steady.items())
    assert steady[2] < steady[8] < steady[20] / 1.5
    assert all(uncertain[noise] > 1.5 * std for noise, std in steady.items())


def test_the_gmse_loss_is_the_gmse_that_is_scored():
    reading, forecast = np.random.default_rng(0).uniform(40, 400, (2, 500, 1)).astype(np.float32)
    recipe = make_recipe("martinsson", {"criterion": "gmse"})
    expected = np.mean(gmse_penalty(reading, forecast) * (reading - forecast) ** 2)
    assert float(recipe.loss({"mean": reading}, {"mean": forecast})) == pytest.approx(
        expected, rel=1e-4
    )


def test_horizons_come_as_text_and_must_be_ones_that_are_served():
    assert make_recipe("martinsson", {"horizons_minutes": "60, 15"}).horizons_minutes == (15, 60)
    with pytest.raises(RecipeError, match="multiples of 5"):
        make_recipe("martinsson", {"horizons_minutes": "30,90"})
