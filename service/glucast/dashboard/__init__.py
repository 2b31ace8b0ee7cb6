"""The page's files, which use the public API like any other app."""

from pathlib import Path

STATIC = Path(__file__).parent / "static"
