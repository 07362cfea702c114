"""Errors as users get them: problem details (RFC 9457), in replies and on failed jobs."""

from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

from pydantic import ValidationError

from engine.errors import InputError
from engine.schema import Result

_MOST_FAULTS = 20


class Fault(Result):
    """One thing that is wrong, and where."""

    detail: str
    """What is wrong, written for the user."""
    field: str | None = None
    """The place in the request, such as `models[0].formulas.phi`."""
    line: int | None = None
    """The line or row of the file, from 1."""
    column: str | int | None = None
    """The column of the file, by name or number."""
    position: int | None = None
    """The character in the formula or expression, from 1."""


class Problem(Fault):
    """Why a request was refused or a job failed."""

    type: str = "about:blank"
    """Always `about:blank`: the status tells the kind of problem."""
    title: str
    """The name of the status."""
    status: int
    """The HTTP status. On a failed job: 422 if its input was at fault, and 500 otherwise."""
    errors: list[Fault] | None = None
    """Every fault, where a request does not match its schema. The fields above repeat the first."""

    def as_json(self) -> bytes:
        return self.model_dump_json(exclude_none=True).encode()


class Refusal(Exception):
    """Ends a request with a problem."""

    def __init__(self, status: int, detail: str, headers: Mapping[str, str] | None = None, **more: Any):
        super().__init__(detail)
        self.problem = problem(status, detail, **more)
        self.headers = headers


def problem(status: int, detail: str, **more: Any) -> Problem:
    return Problem(title=HTTPStatus(status).phrase, status=status, detail=detail, **more)


def input_problem(error: InputError) -> Problem:
    return problem(
        422,
        error.message,
        field=_dotted(error.field),
        line=error.line,
        column=error.column,
        position=error.position,
    )


def schema_refusal(errors: Sequence[Mapping[str, Any]], given: Any, under: Sequence[str] = ()) -> Refusal:
    """The refusal for pydantic's errors about the value `given`, which lies `under` this path."""
    placed = [([*under, *_path_of(error, given)], error) for error in errors[:1000]]
    # Of the alternatives in a union, the one that got furthest is most likely the one that was meant.
    placed.sort(key=lambda pair: (pair[1]["type"] != "unknown_field", -len(pair[0])))
    faults = []
    for path, error in placed[:_MOST_FAULTS]:
        field, message = _dotted(path), error["msg"].removeprefix("Value error, ")
        cause = error.get("ctx", {}).get("error")
        position = cause.position if isinstance(cause, InputError) else None
        faults.append(
            Fault(detail=f"{field}: {message}" if field else message, field=field, position=position)
        )
    return Refusal(422, errors=faults, **faults[0].model_dump())


def validated(model: Any, given: Any, under: Sequence[str] = ()) -> Any:
    """`given` as an instance of the pydantic model, or a refusal that points at each fault."""
    try:
        return model.model_validate(given)
    except ValidationError as error:
        raise schema_refusal(error.errors(include_url=False), given, under) from None


def _path_of(error: Mapping[str, Any], given: Any) -> list[str | int]:
    """The error's location, without the names of union members that pydantic mixes in."""
    path = []
    for step in error["loc"]:
        in_list = isinstance(given, list) and isinstance(step, int) and step < len(given)
        if in_list or (isinstance(given, dict) and step in given):
            path.append(step)
            given = given[step]
    if error["type"] == "missing":
        path.append(error["loc"][-1])
    elif error["type"] == "unknown_field":
        path.append(error["ctx"]["name"])
    elif isinstance(cause := error.get("ctx", {}).get("error"), InputError):
        path.extend(cause.field)
    return path


def _dotted(path: Sequence[str | int]) -> str | None:
    steps = (f"[{step}]" if isinstance(step, int) else f".{step[:100]}" for step in path)
    return "".join(steps).removeprefix(".") or None
