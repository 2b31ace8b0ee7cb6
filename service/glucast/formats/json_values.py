"""Reads fields of JSON records that may hold anything at all."""

from collections.abc import Mapping
from typing import Any

Document = Mapping[str, Any]


def dig(value: object, *path: str) -> Any:
    for key in path:
        value = value.get(key) if isinstance(value, dict) else None
    return value


def text_at(value: object, *path: str) -> str:
    """Text or a number, as text; anything else is empty."""
    found = dig(value, *path)
    return str(found).strip() if isinstance(found, str | int | float) else ""
