"""`glucast backup`"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, echo


def backup(
    target: Annotated[Path, Argument(metavar="NEW_DIR", help="A folder that does not exist yet.")],
    data_dir: Annotated[
        Path | None,
        Option(metavar="DIR", help="The data folder to copy. [default: glucast-data]"),
    ] = None,
) -> None:
    """Copy the data folder of the embedded store. The service may be running."""
    from glucast.server.backup import back_up
    from glucast.settings import load_settings

    back_up(load_settings(data_dir=data_dir), target)
    echo(f"Copied to {target}. To restore it, run: glucast serve --data-dir {target}")
