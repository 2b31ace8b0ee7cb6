"""`glucast-train ablate`"""

from pathlib import Path
from typing import Annotated

import typer

from glucast.core.errors import GlucastError
from glucast_training.person import Split


def ablate(
    data: Annotated[Path, typer.Option(help="The folder that prepare wrote.")] = Path("prepared"),
    model: Annotated[
        str, typer.Option(help="A shipped model's name or a bundle's folder.")
    ] = "lstm",
    split: Annotated[Split, typer.Option(help="The people to score.")] = Split.TEST,
) -> None:
    """Score a bundle with each group of inputs hidden, and with less history."""
    from glucast_training.ablation import ablation_rows
    from glucast_training.document import Table, as_markdown
    from glucast_training.evaluation.forecasters import load_bundles
    from glucast_training.prepared import load_people

    [(name, bundle)] = load_bundles([model]).items()
    if not bundle.manifest.horizons_minutes:
        raise GlucastError(f"{name} gives no forecasts to score")
    people = [each for each in load_people(data) if each.split is split and len(each.readings)]
    if not people:
        raise GlucastError(f"{data} has no {split} people; choose others with --split")
    rows = []
    for row in ablation_rows(bundle, people):
        typer.echo(f"scored: {row['the model sees']}", err=True)
        rows.append(row)
    title = f"{name} ({bundle.manifest.version}) on {len(people)} {split} people"
    typer.echo(as_markdown(title, [], [Table("With inputs hidden", rows)]), nl=False)
