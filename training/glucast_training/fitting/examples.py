"""Windows with what followed them, built by the same code that serves forecasts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from glucast.core.errors import GlucastError
from glucast.core.records import Flags, Floats, Ints
from glucast.inference.bundle import compute_inputs
from glucast_training.fitting.degrading import degraded_records, random_mask
from glucast_training.fitting.plan import Plan
from glucast_training.person import Person

# A person's share of the examples grows as their readings to this power: long records count for
# more, but a few of them do not make the model.
_BALANCE_POWER = 0.6


class FitError(GlucastError):
    """A recipe cannot be trained or exported as asked."""


@dataclass(frozen=True)
class Examples:
    """Arrays by name, with one row a window."""

    inputs: dict[str, Floats]
    targets: dict[str, Floats]
    person: Ints  # an index into the people drawn from

    def __len__(self) -> int:
        return len(self.person)

    def __getitem__(self, rows: Ints | Flags | slice) -> "Examples":
        return Examples(
            {name: array[rows] for name, array in self.inputs.items()},
            {name: array[rows] for name, array in self.targets.items()},
            self.person[rows],
        )


def draw_examples(
    recipe: Plan,
    people: Sequence[Person],
    count: int,
    rng: np.random.Generator,
    degrade: bool = False,
) -> Examples:
    """At most about `count` random windows that the model covers and that have a target."""
    sizes = np.array([len(person.readings) for person in people])
    weights = sizes**_BALANCE_POWER
    quotas = weights / weights.sum() * min(count, sizes.sum())
    parts = [
        part
        for index, (person, quota) in enumerate(zip(people, quotas, strict=True))
        for part in _examples_of(recipe, person, index, quota, rng, degrade)
    ]
    if not sum(map(len, parts)):
        raise FitError(
            f"the {people[0].split} people have no stretch of readings long enough for this recipe"
        )
    return Examples(
        {name: np.concatenate([part.inputs[name] for part in parts]) for name in parts[0].inputs},
        {name: np.concatenate([part.targets[name] for part in parts]) for name in parts[0].targets},
        np.concatenate([part.person for part in parts]),
    )


def _examples_of(
    recipe: Plan,
    person: Person,
    index: int,
    quota: float,
    rng: np.random.Generator,
    degrade: bool,
) -> Iterator[Examples]:
    signature = recipe.signature()
    whole = [(person, np.arange(len(person.readings)), 1.0)]
    for seen, kept, share in degraded_records(person, rng) if degrade else whole:
        rows = np.sort(np.resize(rng.permutation(len(kept)), int(np.ceil(quota * share))))
        # The truth comes from the whole record, however little of it the model sees.
        targets = recipe.targets(person, kept[rows])
        start = 0
        for windows in seen.windows(rows):
            if degrade:
                windows = random_mask(len(windows), rng).applied_to(windows)
            batch = {name: array[start : start + len(windows)] for name, array in targets.items()}
            start += len(windows)
            inputs = compute_inputs(list(signature.inputs), windows)
            usable = windows.grid(signature.required_steps).known.all(axis=1) & _has_target(batch)
            yield Examples(inputs, batch, np.full(len(windows), index))[usable]


def _has_target(targets: dict[str, Floats]) -> Flags:
    known = [np.isfinite(array).reshape(len(array), -1) for array in targets.values()]
    return np.asarray(np.concatenate(known, axis=1).any(axis=1))
