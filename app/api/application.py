"""Putting the service together."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import FastAPI
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from app.api import datasets, exports, jobs, operations, results
from app.api.dependencies import Service
from app.api.endings import Endings
from app.api.errors import pass_to_gate
from app.api.gate import Gate
from app.api.openapi import describe
from app.broker import Broker
from app.context import Cache
from app.settings import Settings
from app.store.database import Database
from engine.version import __version__

# One line per router. Make those that touch stored data with `api_router`.
ROUTERS = [
    jobs.router,
    results.router,
    datasets.router,
    exports.router,
    operations.router,
]


def create_app(settings: Settings, database: Database) -> FastAPI:
    broker = Broker(settings)
    service = Service(settings, database, broker, Endings(broker), Cache(settings.cache_bytes))

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        listener = asyncio.create_task(service.endings.listen())
        yield
        listener.cancel()

    app = FastAPI(
        title="ringstat",
        summary="Survival rates, model rankings and population projections from bird-ringing data.",
        version=__version__,
        lifespan=lifespan,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
        exception_handlers={HTTPException: pass_to_gate, RequestValidationError: pass_to_gate},
    )
    app.state.service = service
    for router in ROUTERS:
        app.include_router(router)
    describe(app, jobs.BODIES | datasets.BODIES)
    app.add_middleware(Gate, service=service)
    return app
