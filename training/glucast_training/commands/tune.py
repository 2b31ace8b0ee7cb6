"""`glucast-train tune`"""

import shlex
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from glucast_training.fitting.quiet_start import load_tensorflow_quietly
from glucast_training.prepared import load_people
from glucast_training.recipes import parse_options, recipe_names


def tune(
    recipe: Annotated[str, typer.Argument(help=f"One of {', '.join(recipe_names())}.")],
    data: Annotated[Path, typer.Option(help="The folder that prepare wrote.")] = Path("prepared"),
    out: Annotated[
        Path | None,
        typer.Option(help="The search's folder; reuse it to resume.  [default: runs/tune-RECIPE]"),
    ] = None,
    trials: Annotated[int, typer.Option(min=1, help="How many in all, earlier runs too.")] = 12,
    seed: Annotated[int, typer.Option(min=0, max=2**31 - 1)] = 0,
    option: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="Hold an option fixed in every trial."),
    ] = None,
) -> None:
    """Search a recipe's options, scoring on the validation people only."""
    people, fixed = load_people(data), parse_options(option or [])
    load_tensorflow_quietly()
    from glucast_training.tuning.search import BEST_BUNDLE, run_search, settings

    folder = out or Path("runs") / f"tune-{recipe}"
    progress = partial(typer.echo, err=True)
    ranked = run_search(recipe, fixed, people, folder, trials, seed, progress).ranked()

    typer.echo("error over the baseline's on the validation people, best first:")
    for trial in ranked:
        typer.echo(f"  {trial.score:.4f}  {' '.join(settings(trial.options))}")
    words = ["glucast-train", "fit", recipe, "--data", str(data), "--seed", str(seed)]
    for setting in settings(fixed | ranked[0].options):
        words += ["--option", setting]
    typer.echo(f"the best is in {folder / BEST_BUNDLE}; to fit it again:\n  {shlex.join(words)}")
