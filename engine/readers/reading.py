"""From uploads to a dataset: find the format, call its reader, and sum up."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from engine.datasets import Dataset, Encounters
from engine.errors import InputError
from engine.limits import Limits
from engine.readers.ch_table import read_ch_table
from engine.readers.context import Context
from engine.readers.inp import is_inp, read_inp
from engine.readers.options import ReadOptions
from engine.readers.sheets import Sheet, sheet_of_rows, sheet_of_text
from engine.readers.summary import DatasetSummary, summarise
from engine.readers.text import clean_text
from engine.readers.variables import read_table
from engine.schema import Label


@dataclass(frozen=True)
class Upload:
    name: str
    content: bytes


@dataclass(frozen=True)
class Reading:
    dataset: Dataset
    summary: DatasetSummary


def read(files: Sequence[Upload], options: ReadOptions, limits: Limits) -> Reading:
    """The dataset that the files hold together. Raises InputError, with the line, if they are broken."""
    limits.require("upload_bytes", sum(len(file.content) for file in files), "bytes")
    if len(files) != 1:
        raise InputError("Send one file.", field=("file",))
    context = Context(options, limits)
    text = clean_text(files[0].content, context)
    dataset: Dataset
    if options.format == "inp" or (
        not options.format and options.kind != "table" and is_inp(text[: 1 << 18])
    ):
        layout, dataset = "inp", read_inp(text, context)
    else:
        layout, dataset = _read_sheet(_sheet(text, limits), context)
    if isinstance(dataset, Encounters):
        dataset = dataset.merged()
    dataset = replace(dataset, checksum=hashlib.sha256(files[0].content).hexdigest())
    summary = summarise(dataset)
    summary.format, summary.records = layout, context.records
    summary.warnings += context.warnings
    return Reading(dataset, summary)


def read_rows(rows: Sequence[Mapping[str, Label | None]], options: ReadOptions, limits: Limits) -> Reading:
    """The dataset in rows of named cells. A fault's `line` is the row's number, counted from 1."""
    return read([rows_upload(rows)], options, limits)


def rows_upload(rows: Sequence[Mapping[str, Label | None]]) -> Upload:
    """Rows as a JSON file, which is the form to keep them in: `read` takes it too."""
    return Upload("rows.json", json.dumps(rows, separators=(",", ":")).encode())


def _sheet(text: bytes, limits: Limits) -> Sheet:
    if not text[:100].lstrip().startswith(b"["):
        return sheet_of_text(text, limits)
    try:
        rows = json.loads(text, parse_int=str, parse_float=str, parse_constant=str)
    except (ValueError, RecursionError):
        raise InputError("The file starts like JSON but is not valid JSON.") from None
    if not rows or not all(isinstance(row, dict) for row in rows):
        raise InputError("The rows must be a list of objects, and not empty.", field=("rows",))
    names = list(dict.fromkeys(name for row in rows for name in row))
    limits.require("file_columns", len(names), "columns")
    cells = (
        [_cell(row.get(name)) for name in names] for row in [dict(zip(names, names, strict=True)), *rows]
    )
    return sheet_of_rows(enumerate(cells), limits, titled=False)


def _cell(value: object) -> str:
    if isinstance(value, list | dict):
        raise InputError("A cell must be text, a number or null.", field=("rows",))
    text = "" if value is None else str(int(value) if isinstance(value, bool) else value)
    return text.encode(errors="replace").decode()


def _read_sheet(sheet: Sheet, context: Context) -> tuple[str, Dataset]:
    if "table" in (context.options.kind, context.options.format):
        return "table", read_table(sheet, context)
    return "ch", read_ch_table(sheet, context)
