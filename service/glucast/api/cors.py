"""Lets pages of the origins in GLUCAST_CORS_ORIGINS call the service."""

from fastapi import FastAPI
from starlette.middleware.cors import CORSMiddleware
from starlette.types import Receive, Scope, Send

from glucast.api.gateway import Gateway
from glucast.api.service import Service


class CorsGateway(Gateway):
    """Outermost, so that a page can read the busy routes' replies and every error as well."""

    def __init__(self, app: FastAPI, service: Service) -> None:
        super().__init__(app, service)
        self._with_cors = CORSMiddleware(
            super().__call__,
            allow_origins=service.engine.settings.cors_origins,
            allow_methods=["*"],
            allow_headers=["*"],
            allow_private_network=True,
            expose_headers=["etag", "link", "retry-after", "x-request-id"],
        )

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await self._with_cors(scope, receive, send)
