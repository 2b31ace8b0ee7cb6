"""`glucast-train prepare`"""

from collections import Counter
from pathlib import Path
from typing import Annotated

import typer


def prepare(
    source: Annotated[Path, typer.Argument(help="The folder that holds the open cohorts.")],
    out: Annotated[Path, typer.Option(help="The folder to write.")] = Path("prepared"),
) -> None:
    """Clean records and split them by person, for the other commands."""
    from glucast_training.cohorts import cohort_folders, read_cohort
    from glucast_training.prepared import save_people

    people = [person for folder in cohort_folders(source) for person in read_cohort(folder)]
    save_people(people, out)
    typer.echo(dict(Counter(person.split.value for person in people)))
