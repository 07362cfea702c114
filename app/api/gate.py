"""What every request passes through: its id, its size limit, its owner, its errors and its log line."""

import logging
import re
import secrets
import time

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api.dependencies import Service
from app.api.errors import error_reply
from app.problems import Refusal

_REQUEST_ID = re.compile(r"[A-Za-z0-9._-]{1,64}")

log = logging.getLogger(__name__)


class Gate:
    def __init__(self, app: ASGIApp, service: Service) -> None:
        self._app = app
        self._service = service

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        start, headers, status = time.perf_counter(), Headers(scope=scope), 0
        request_id = headers.get("x-request-id", "")
        if not _REQUEST_ID.fullmatch(request_id):
            request_id = secrets.token_hex(8)

        async def send_marked(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                marks = [(b"x-request-id", request_id.encode()), (b"x-content-type-options", b"nosniff")]
                message["headers"] = [*message["headers"], *marks]
            await send(message)

        try:
            if (organisation := await self._service.access.admit(scope, headers)) is not None:
                scope["organisation"] = organisation
                self._service.throttle.count(organisation)
            await self._app(scope, self._limited(scope, headers, receive), send_marked)
        except Exception as error:
            if status:
                raise
            await error_reply(error, request_id)(scope, receive, send_marked)
        finally:
            seconds = time.perf_counter() - start
            self._service.metrics.record(
                scope["method"], getattr(scope.get("route"), "path", ""), status, seconds
            )
            _log(scope, request_id, status, seconds)

    def _limited(self, scope: Scope, headers: Headers, receive: Receive) -> Receive:
        name = "upload_bytes" if scope["path"].startswith("/v1/datasets") else "request_bytes"
        most, received = getattr(self._service.settings.limits, name), 0

        def require(size: int) -> None:
            if size > most:
                raise Refusal(413, f"The request is larger than the limit of {most:,} bytes (`{name}`).")

        async def receive_counted() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            require(received)
            return message

        require(int(headers.get("content-length", 0)))
        return receive_counted


def _log(scope: Scope, request_id: str, status: int, seconds: float) -> None:
    if log.isEnabledFor(logging.INFO):
        fields = {"request_id": request_id, "method": scope["method"], "path": scope["path"][:200]}
        fields |= {"status": status, "seconds": round(seconds, 4), "organisation": scope.get("organisation")}
        if job_id := scope.get("job_id") or scope.get("path_params", {}).get("job_id"):
            fields["job_id"] = job_id[:64]
        log.info("Request answered.", extra=fields)
