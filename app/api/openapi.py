"""The OpenAPI document, including the request bodies that routes parse by themselves."""

import operator
from collections.abc import Iterable
from functools import reduce
from typing import Annotated, Any

from fastapi import Body, FastAPI
from pydantic import Field

_SCHEMAS = "#/components/schemas/"


def by_kind(models: Iterable[Any]) -> Any:
    return Annotated[reduce(operator.or_, models), Field(discriminator="kind")]


def schema_of(name: str) -> dict[str, str]:
    """A reference to a body that was given to `describe` under this name."""
    return {"$ref": _SCHEMAS + name}


def describe(app: FastAPI, bodies: dict[str, Any]) -> None:
    """Have the document define these request bodies, and show errors as the service sends them."""
    # FastAPI defines only the bodies that it parses. Declared as webhooks, ours get their schemas
    # together with all others, so that shared and clashing names come out right.
    for name, annotation in bodies.items():

        def receive(body: Any) -> None: ...

        receive.__annotations__["body"] = Annotated[annotation, Body()]
        app.webhooks.add_api_route(name, receive, methods=["POST"])

    def document() -> dict[str, Any]:
        if app.openapi_schema is None:
            app.openapi_schema = _finished(FastAPI.openapi(app))
        return app.openapi_schema

    app.openapi = document  # type: ignore[method-assign]


def _finished(document: dict[str, Any]) -> dict[str, Any]:
    schemas = document["components"]["schemas"]
    for name, hook in document.pop("webhooks").items():
        schemas.setdefault(name, hook["post"]["requestBody"]["content"]["application/json"]["schema"])
    for schema in schemas.values():
        if "const" in (kind := schema.get("properties", {}).get("kind", {})):
            kind.setdefault("description", "The kind of job.")
    for unused in ("HTTPValidationError", "ValidationError"):
        schemas.pop(unused, None)
    document["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    for path, operations in document["paths"].items():
        for operation in operations.values():
            if path.startswith("/v1/"):
                # A service without keys needs none.
                operation["security"] = [{"key": []}, {}]
            for status, reply in operation["responses"].items():
                if status[0] in "45":
                    reply["content"] = {"application/problem+json": {"schema": schema_of("Problem")}}
    return document
