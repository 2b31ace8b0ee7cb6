"""Bodies as Nightscout takes them: JSON or a form, which may hold the secret as well."""

import re
from contextlib import suppress
from typing import Any
from urllib.parse import parse_qsl

from fastapi import Request

from glucast.api.bodies import MAX_SMALL_BODY_BYTES, header, parse_items, read_body
from glucast.api.problems import ProblemError
from glucast.api.service import service_of

_READ_EARLY = "glucast.records"
# `curl -d` labels JSON as a form, so the label alone does not tell.
_FORM = re.compile(rb"[\w.%-]+=")


async def read_records(request: Request, max_bytes: int | None = None) -> list[Any]:
    if _READ_EARLY in request.scope:
        return list(request.scope[_READ_EARLY])
    settings = service_of(request).engine.settings
    body = await read_body(request, min(settings.max_body_bytes, max_bytes or 2**62))
    if b"x-www-form-urlencoded" in header(request, b"content-type").lower() and _FORM.match(body):
        if len(body) > MAX_SMALL_BODY_BYTES:
            raise ProblemError(413, f"body: a form may have {MAX_SMALL_BODY_BYTES:,} bytes")
        return [dict(parse_qsl(body.decode(errors="replace")))]
    return parse_items(body, settings)


async def secret_in_body(request: Request) -> bytes:
    """The caller is not known yet, so only a small body is read."""
    if request.method in ("POST", "PUT"):
        with suppress(ProblemError):
            request.scope[_READ_EARLY] = await read_records(request, MAX_SMALL_BODY_BYTES)
    match request.scope.get(_READ_EARLY):
        case [{"secret": str(secret)}, *_]:
            return secret.encode(errors="replace")
    return b""
