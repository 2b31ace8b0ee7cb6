"""Builds a command line from a package of commands, and keeps tracebacks off the screen."""

import importlib
import os
import pkgutil
import sys
from types import ModuleType

import typer

from glucast import __version__
from glucast.core.errors import GlucastError


def build_app(package: ModuleType, description: str) -> typer.Typer:
    """Each module that defines a function of its own name is a command.

    All are imported for `--help`, so they import heavy libraries inside that function.
    """
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
    app.rich_markup_mode = None

    @app.callback(help=description, invoke_without_command=True)
    def root(version: bool = typer.Option(False, "--version", help="Print the version.")) -> None:
        if version:
            typer.echo(__version__)
            raise typer.Exit

    for found in pkgutil.iter_modules(package.__path__):
        module = importlib.import_module(f"{package.__name__}.{found.name}")
        if command := getattr(module, found.name, None):
            app.command()(command)
    return app


def run(app: typer.Typer) -> None:
    try:
        app()
    except BrokenPipeError:
        # The reader, such as `head`, has all it wants; keep the final flush from complaining.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except GlucastError as error:
        sys.exit(f"error: {error}")
    except OSError as error:
        sys.exit(
            f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}"
        )
