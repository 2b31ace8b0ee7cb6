"""Puts one worker's parts together."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from glucast import __version__
from glucast.api import dashboard, nightscout, openapi
from glucast.api.gateway import Gateway, refuse
from glucast.api.problems import REFUSALS
from glucast.api.rate_limit import RateLimit
from glucast.api.routes import (
    alarms,
    forecasts,
    health,
    imports,
    patients,
    records,
    tokens,
    webhooks,
)
from glucast.api.service import Service
from glucast.delivery.background import background_work
from glucast.delivery.sender import Sender
from glucast.delivery.targets import TargetGuard
from glucast.engine.access import token_digest
from glucast.engine.engine import Engine
from glucast.engine.imports import Importer
from glucast.engine.times import Clock, system_clock
from glucast.inference.catalog import Catalog
from glucast.settings import Settings
from glucast.store.connection import Connection

_ROUTERS = (
    records.router,
    forecasts.router,
    imports.router,
    patients.router,
    alarms.router,
    webhooks.router,
    webhooks.operator_router,
    tokens.router,
    nightscout.router,
    health.router,
    dashboard.router,
)


def create_app(settings: Settings, clock: Clock = system_clock) -> Gateway:
    """`settings` has its Redis URL and admin token filled in; `server.running_store` does that."""
    assert settings.redis_url
    assert settings.admin_token
    connection = Connection(
        settings.redis_url.get_secret_value(),
        settings.redis_timeout_seconds,
        settings.wait_replicas,
    )
    engine = Engine(connection, Catalog(settings.models), settings, clock)
    guard = TargetGuard(settings.webhook_allowed_networks)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        async with background_work(engine, Sender(guard, settings.webhook_timeout_seconds)):
            yield
        await connection.close()

    rate_limit = RateLimit(settings.requests_per_minute)
    admin_digest = token_digest(settings.admin_token.get_secret_value().encode())
    service = Service(engine, Importer(engine), guard, rate_limit, admin_digest)
    return Gateway(build_api(lifespan=lifespan), service)


def build_api(**options: Any) -> FastAPI:
    app = FastAPIOffline(
        title="glucast",
        version=__version__,
        description=openapi.DESCRIPTION,
        redoc_url=None,
        exception_handlers=dict.fromkeys((*REFUSALS, Exception), refuse),
        # Swagger UI would otherwise send the page's address to an online validator.
        swagger_ui_parameters={"validatorUrl": None},
        separate_input_output_schemas=False,
        **options,
    )
    for router in _ROUTERS:
        app.include_router(router)
    openapi.describe(app)
    return app
