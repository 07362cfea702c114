"""Uploading, listing, reading and deleting datasets."""

import json
from datetime import datetime
from typing import Annotated, Any

from fastapi import Path, Request, Response
from pydantic import ConfigDict, Field
from sqlalchemy import Row
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import UploadFile

from app.api.dependencies import (
    CurrentContext,
    CurrentStore,
    IdempotencyKey,
    Page,
    PageCursor,
    PageLimit,
    api_router,
    found,
    idempotency_of,
    json_reply,
    not_found,
    page_reply,
)
from app.api.openapi import schema_of
from app.context import StoreContext
from app.json_input import parse_json
from app.problems import Refusal, validated
from app.store import datasets
from engine import schema
from engine.readers import DatasetSummary, ReadOptions, Upload, read, rows_upload

DatasetId = Annotated[str, Path(description="The dataset's id.")]
_MOST_FILES = 100

router = api_router("datasets")


class DatasetRows(schema.Request):
    """Data as JSON, in place of a file."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [{"rows": [{"ch": "1101", "sex": "female"}, {"ch": "0110", "sex": "male"}]}]
        }
    )

    rows: list[dict[str, schema.Label | None]] = Field(min_length=1)
    """One object per row, from column name to value."""
    options: ReadOptions = ReadOptions()
    """How to read them."""


class StoredDataset(DatasetSummary):
    """A dataset in figures. Those about birds are null for a plain table."""

    id: str
    """Its id, by which jobs refer to it."""
    created_at: datetime
    """When it was stored."""
    files: list[str]
    """The names of the files that it was read from."""
    options: dict[str, Any]
    """The options that were given."""
    job: str | None
    """The job that made it, if one did."""
    links: dict[str, str]
    """The addresses of the dataset itself and of what belongs to it."""


BODIES = {"DatasetRows": DatasetRows}
_FORM = {
    "type": "object",
    "required": ["file"],
    "properties": {
        "file": {
            "type": "array",
            "items": {"type": "string", "format": "binary"},
            "description": "The files.",
        },
        "options": {"type": "string", "description": "ReadOptions, as JSON text."},
    },
}
_UPLOAD = {"multipart/form-data": {"schema": _FORM}, "application/json": {"schema": schema_of("DatasetRows")}}


def _shown(row: Row[Any]) -> StoredDataset:
    return StoredDataset(
        **json.loads(row.summary),
        id=row.id,
        created_at=row.created_at,
        files=json.loads(row.files),
        options=json.loads(row.options),
        job=row.job_id,
        links={"self": f"/v1/datasets/{row.id}"},
    )


async def _from_form(request: Request) -> tuple[list[Upload], ReadOptions]:
    files: list[Upload] = []
    options = ReadOptions()
    async with request.form(max_files=_MOST_FILES, max_fields=_MOST_FILES) as form:
        for name, value in form.multi_items():
            content = await value.read() if isinstance(value, UploadFile) else value.encode(errors="replace")
            if name == "file":
                files.append(Upload(getattr(value, "filename", None) or "file", content))
            elif name != "options":
                raise Refusal(422, "The form may hold only `file` and `options`.", field=name[:100])
            elif content.strip():
                options = validated(ReadOptions, parse_json(content, name), [name])
    if not files:
        raise Refusal(422, "The form holds no `file`.", field="file")
    return files, options


def _from_json(body: bytes) -> tuple[list[Upload], ReadOptions]:
    given = validated(DatasetRows, parse_json(body))
    return [rows_upload(given.rows)], given.options


def _keep(context: StoreContext, files: list[Upload], options: ReadOptions, key: str | None) -> Row[Any]:
    given = options.model_dump_json(exclude_unset=True).encode()
    idempotency = idempotency_of(key, [given, *(file.content for file in files)])
    if earlier := datasets.repeated(context.store, idempotency):
        return earlier
    reading = read(files, options, context.limits)
    new = datasets.NewDataset(reading.dataset, reading.summary, files, given)
    return datasets.add(context.store, new, idempotency)


@router.post(
    "/datasets",
    status_code=201,
    response_model=StoredDataset,
    openapi_extra={"requestBody": {"required": True, "content": _UPLOAD}},
)
async def upload_dataset(
    request: Request, context: CurrentContext, idempotency_key: IdempotencyKey = None
) -> Response:
    """Read files or rows and store them. Nothing is stored if they cannot be read."""
    media_type = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    if media_type == "multipart/form-data":
        files, options = await _from_form(request)
    elif media_type == "application/json":
        files, options = await run_in_threadpool(_from_json, await request.body())
    else:
        raise Refusal(415, "Send a `file` as multipart/form-data, or `rows` as application/json.")
    row = await run_in_threadpool(_keep, context, files, options, idempotency_key)
    return json_reply(_shown(row), 201, {"Location": f"/v1/datasets/{row.id}"})


@router.get("/datasets", response_model=Page[StoredDataset])
def list_datasets(
    request: Request, store: CurrentStore, limit: PageLimit = 50, cursor: PageCursor = None
) -> Response:
    """Your datasets, newest first."""
    return page_reply(request, datasets.page(store, limit + 1, cursor), limit, _shown)


@router.get("/datasets/{dataset_id}", response_model=StoredDataset)
def get_dataset(dataset_id: DatasetId, store: CurrentStore) -> Response:
    """A dataset's summary."""
    return json_reply(_shown(found(datasets.find(store, dataset_id), "dataset", dataset_id)))


@router.delete("/datasets/{dataset_id}", status_code=204)
def delete_dataset(dataset_id: DatasetId, store: CurrentStore) -> None:
    """Remove a dataset and its files. Results stay; a job that still needs it fails."""
    if not datasets.remove(store, dataset_id):
        raise not_found("dataset", dataset_id)
