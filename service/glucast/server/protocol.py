"""uvicorn's HTTP, with a way for a reply that has no end to learn that the server is stopping."""

from typing import cast

from starlette.types import Scope
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from glucast.api.service import stopping


class HttpProtocol(HttpToolsProtocol):
    def shutdown(self) -> None:
        super().shutdown()
        if self.cycle and not (future := stopping(cast(Scope, self.cycle.scope))).done():
            future.set_result(None)
