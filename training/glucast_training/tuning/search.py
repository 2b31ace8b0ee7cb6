"""Trials in a seeded order, each scored on the validation people."""

import hashlib
import itertools
import random
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import keras

from glucast.inference.manifest import Manifest
from glucast_training.bundles.making import check_destination, fit_bundle
from glucast_training.fitting.errors import FitError
from glucast_training.fitting.recipe import Recipe
from glucast_training.person import Person, Split
from glucast_training.recipes import make_recipe
from glucast_training.tuning.journal import Journal, Search, Trial, TuningError

BEST_BUNDLE = "best"


def run_search(
    name: str,
    fixed: Mapping[str, str],
    everyone: Sequence[Person],
    folder: Path,
    trials: int,
    seed: int,
    report: Callable[[str], None],
) -> Journal:
    """Runs those of the first `trials` candidates that the folder's journal lacks."""
    people = [person for person in everyone if person.split is not Split.TEST]
    if len({person.split for person in people if len(person.readings)}) < 2:
        raise TuningError("tune needs prepared data with both train and validation people")
    recipe = make_recipe(name, fixed)
    check_destination(folder / BEST_BUNDLE)
    settled = recipe.model_dump(mode="json", include=set(fixed))
    search = Search(recipe=name, fixed_options=settled, seed=seed, data=_checksum(people))
    journal = Journal.resume(folder, search)
    chosen = candidates(recipe, set(fixed), seed)[:trials]
    for number, options in enumerate(chosen, 1):
        if any(trial.options == options for trial in journal.trials):
            continue
        report(f"trial {number}/{len(chosen)}: {' '.join(settings(options))}")
        keras.backend.clear_session()
        try:
            candidate = make_recipe(name, {**fixed, **options})
            fitted = fit_bundle(candidate, people, BEST_BUNDLE, seed, report=report)
            journal.trials.append(Trial(options=options, score=score(fitted.manifest)))
            if journal.ranked()[0].options == options:
                fitted.save(folder / BEST_BUNDLE)
        except FitError as error:
            report(f"trial {number} failed: {error}")
            journal.trials.append(Trial(options=options, failure=str(error)))
        journal.save(folder)
    if not journal.ranked():
        raise TuningError(f"every trial failed; the last: {journal.trials[-1].failure}")
    return journal


def candidates(recipe: Recipe, fixed: set[str], seed: int) -> list[dict[str, Any]]:
    """The recipe as it is, then every other combination of its declared values, shuffled."""
    space = {name: values for name, values in recipe.search_space().items() if name not in fixed}
    grid = [dict(zip(space, each, strict=True)) for each in itertools.product(*space.values())]
    random.Random(seed).shuffle(grid)
    usual = {name: getattr(recipe, name) for name in space}
    return [usual, *(options for options in grid if options != usual)]


def score(manifest: Manifest) -> float:
    """Error over a baseline's on the same points, since a longer history covers fewer of them.

    For a forecaster, RMSE over last value's. For a classifier, Brier score over the base rate's.
    """
    if manifest.horizons_minutes:
        figures = manifest.validation["forecast"].values()
        ratios = [each["ratio"] for each in figures if "ratio" in each]
    else:
        ratios = [
            each["brier_score"] / (rate * (1 - rate))
            for each in manifest.validation["low_risk"].values()
            if 0 < (rate := each.get("observed_rate", 0)) < 1
        ]
    if not ratios:
        raise FitError("the validation people give nothing to score")
    return round(float(sum(ratios) / len(ratios)), 5)


def settings(options: Mapping[str, Any]) -> list[str]:
    return [f"{name}={value}" for name, value in options.items()]


def _checksum(people: Sequence[Person]) -> str:
    digest = hashlib.sha256()
    for person in people:
        readings, events = person.readings, person.events
        digest.update(f"{person.split} {person.profile}".encode())
        for column in (readings.time_ms, readings.mgdl, events.time_ms, events.type, events.value):
            digest.update(column.tobytes())
    return digest.hexdigest()
