"""trials.json: what a search has tried, so that it can be resumed."""

import json
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ValidationError

from glucast.core.errors import GlucastError

JOURNAL_FILE = "trials.json"


class TuningError(GlucastError):
    """A search cannot start, or cannot go on."""


class Search(BaseModel):
    """All that must stay the same for two trials to be comparable."""

    recipe: str
    fixed_options: dict[str, Any]
    seed: int
    data: str  # a checksum of the train and validation people


class Trial(BaseModel):
    options: dict[str, Any]
    score: float | None = None  # lower is better
    failure: str | None = None


class Journal(BaseModel):
    format_version: Literal[1] = 1
    search: Search
    trials: list[Trial] = []

    @classmethod
    def resume(cls, folder: Path, search: Search) -> "Journal":
        """The folder's journal, or a new one if it has none."""
        file = folder / JOURNAL_FILE
        if not file.exists():
            return cls(search=search)
        try:
            journal = cls.model_validate_json(file.read_bytes())
        except ValidationError as error:
            raise TuningError(
                f"{file} is damaged or of another format version; choose another --out"
            ) from error
        for name, value in search:
            if getattr(journal.search, name) != value:
                raise TuningError(
                    f"{folder} holds a search that differs in its {name.replace('_', ' ')}; "
                    "choose another --out"
                )
        return journal

    def ranked(self) -> list[Trial]:
        """Those that finished, best first."""
        scored = (trial for trial in self.trials if trial.score is not None)
        return sorted(scored, key=lambda trial: trial.score or 0)

    def save(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        partial = folder / f".{JOURNAL_FILE}.partial"
        partial.write_text(json.dumps(self.model_dump(), indent=1) + "\n", encoding="utf-8")
        partial.replace(folder / JOURNAL_FILE)
