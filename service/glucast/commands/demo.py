"""`glucast demo`"""

from typing import Annotated

from typer import Option


def demo(
    port: Annotated[
        int | None, Option(min=0, max=65_535, help="[default: 8000, or a free one if that is busy]")
    ] = None,
) -> None:
    """Run the service with simulated patients, one heading for a low. Nothing is kept."""
    from glucast.demo.session import run_demo

    run_demo(port)
