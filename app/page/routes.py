"""Serving the page at / and the API's description at /docs, each with what it may load."""

from fastapi import APIRouter, Request, Response
from starlette.staticfiles import StaticFiles

_NOTHING = "default-src 'none'; base-uri 'none'; form-action 'none'"
_OWN_FILES = (
    f"{_NOTHING}; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; "
    "frame-ancestors 'none'"
)
_POLICIES = {
    # With Trusted Types required, the browser refuses to turn any text into markup.
    "index.html": f"{_OWN_FILES}; frame-src 'self'; require-trusted-types-for 'script'",
    # A report brings its styles inline, so it is shown in a frame that can run and fetch nothing.
    "report.html": f"{_NOTHING}; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'self'",
}
_PAGE = StaticFiles(packages=[("app.page", "static")])
_SWAGGER_UI = StaticFiles(packages=[("fastapi_swagger", "resources")])

router = APIRouter(include_in_schema=False)


async def _file(files: StaticFiles, name: str, request: Request) -> Response:
    reply = await files.get_response(name, request.scope)
    reply.headers["Content-Security-Policy"] = _POLICIES.get(name, _OWN_FILES)
    # Browsers ask again each time, so that an upgrade never mixes old and new modules.
    reply.headers["Cache-Control"] = "no-cache"
    return reply


@router.api_route("/", methods=["GET", "HEAD"])
async def page(request: Request) -> Response:
    return await _file(_PAGE, "index.html", request)


@router.get("/page/{name}")
async def page_file(name: str, request: Request) -> Response:
    return await _file(_PAGE, name, request)


@router.get("/docs")
async def docs(request: Request) -> Response:
    return await _file(_PAGE, "docs.html", request)


@router.get("/docs/{name}")
async def docs_file(name: str, request: Request) -> Response:
    return await _file(_SWAGGER_UI, name, request)
