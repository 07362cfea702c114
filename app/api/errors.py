"""Turning whatever a request raised into a reply."""

import errno
import logging

from fastapi import Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from app.problems import Refusal, input_problem, problem, schema_refusal
from app.store.database import UNAVAILABLE
from engine.errors import InputError

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)

log = logging.getLogger(__name__)


def error_reply(error: Exception, request_id: str) -> Response:
    headers = None
    if isinstance(error, RequestValidationError):
        faults = [{**fault, "loc": fault["loc"][1:2]} for fault in error.errors()]
        error = schema_refusal(faults, {step: None for fault in faults for step in fault["loc"]})
    if isinstance(error, Refusal):
        found, headers = error.problem, error.headers
    elif isinstance(error, InputError):
        found = input_problem(error)
    elif isinstance(error, HTTPException):
        found, headers = problem(error.status_code, str(error.detail)), error.headers
    elif isinstance(error, ClientDisconnect):
        found = problem(400, "The request broke off.")
    elif isinstance(error, UNAVAILABLE) or getattr(error, "errno", None) in _NO_ROOM:
        cause = type(getattr(error, "orig", error)).__name__
        log.error("The store is not available (%s).", cause, extra={"request_id": request_id})
        found = problem(503, "The database is unreachable, busy or out of space. Try again shortly.")
        headers = {"Retry-After": "5"}
    else:
        log.error("A request failed.", exc_info=error, extra={"request_id": request_id})
        found = problem(500, f"A fault in ringstat. The log has it under request {request_id}.")
    return Response(found.as_json(), found.status, headers, "application/problem+json")


async def pass_to_gate(_: Request, error: Exception) -> Response:
    """Replaces FastAPI's own handlers, so that every error is answered in one place."""
    raise error
