"""`glucast-train fit`"""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from glucast_training.fitting.quiet_start import load_tensorflow_quietly
from glucast_training.prepared import load_people
from glucast_training.recipes import make_recipe, parse_options, recipe_names


def fit(
    recipe: Annotated[str, typer.Argument(help=f"One of {', '.join(recipe_names())}.")] = "lstm",
    data: Annotated[Path, typer.Option(help="The folder that prepare wrote.")] = Path("prepared"),
    out: Annotated[
        Path | None,
        typer.Option(help="The bundle's folder, which names it.  [default: runs/RECIPE]"),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, max=2**31 - 1)] = 0,
    option: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="Set a recipe's option.")
    ] = None,
) -> None:
    """Train a recipe and export it as a bundle."""
    people, options = load_people(data), parse_options(option or [])
    load_tensorflow_quietly()
    from glucast_training.bundles.making import check_destination, fit_bundle

    chosen = make_recipe(recipe, options)
    folder = out or Path("runs") / recipe
    name = check_destination(folder)
    # The user's own paths stay out of the manifest, which is made to be shared.
    words = ["glucast-train", "fit", recipe, "--data", "prepared", "--out", f"models/{name}"]
    words += ["--seed", str(seed)]
    for setting in options.items():
        words += ["--option", "=".join(setting)]
    fitted = fit_bundle(
        chosen, people, name, seed, shlex.join(words), lambda line: typer.echo(line, err=True)
    )
    fitted.save(folder)

    typer.echo(f"wrote {folder}; on the validation people:")
    for group, rows in fitted.manifest.validation.items():
        if not isinstance(rows, dict):
            typer.echo(f"  {group}: {rows}")
            continue
        for label, figures in rows.items():
            listed = ", ".join(f"{figure} {value}" for figure, value in figures.items())
            typer.echo(f"  {group} {label}: {listed or 'nothing to score'}")
