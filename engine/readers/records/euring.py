"""EURING exchange records: 2000 in fixed width, 2000+ and 2020 with delimiters."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from engine.errors import InputError
from engine.readers.cells import Cells, first
from engine.readers.context import Context, at_line
from engine.readers.sheets import Sheet

# The number of each field that is used, and its first and last character in EURING 2000.
_FIELDS = {
    "scheme": (1, 1, 3),
    "ring": (3, 6, 15),
    "metal ring information": (5, 17, 17),
    "species reported": (7, 20, 24),
    "species": (8, 25, 29),
    "manipulated": (9, 30, 30),
    "moved": (10, 31, 31),
    "sex reported": (13, 34, 34),
    "sex": (14, 35, 35),
    "age reported": (15, 36, 36),
    "age": (16, 37, 37),
    "date": (21, 44, 51),
    "date accuracy": (22, 52, 52),
    "site": (24, 57, 60),
    "condition": (27, 77, 77),
    "circumstances": (28, 78, 79),
}
_NO_VALUE = {"species": r"[-0 ]*", "sex": r"[^MFmf]?", "age": r"[-0 ]?"}
_FIXED = (
    r'^"?[A-Za-z]{2}[A-Za-z ][A-Za-z0-9 -]{2}[^|;,\t]{10}[0-9 -]{2}[^|;,\t]{2}[0-9 -]{10}[^|;,\t]{14}'
    r"[0-9 -]{4}[0-9]{4}"
)
# A scheme, five fields, two species, twelve fields and a date, with ~ for the delimiter.
_DELIMITED = (
    r'^"?[A-Za-z]{2,3} ?"?[~]([^~]*[~]){5}([0-9" -]*[~]){2}([^~]*[~]){12}[" ]*[0-9 -]{3,4}[0-9]{4}"?([~]|$)'
)
_LAYOUTS = [("", _FIXED), *((delimiter, _DELIMITED.replace("~", delimiter)) for delimiter in "|;,\t")]


def is_euring(head: bytes) -> bool:
    return _layout(head) is not None


def sheet_of_euring(text: bytes, context: Context) -> Sheet:
    """The fields that matter, under headers that the reader of dated records knows."""
    context.limits.require("rows", text.count(b"\n"), "rows")
    layout = _layout(text[: 1 << 16])
    if layout is None:
        raise InputError("These are not EURING 2000, 2000+ or 2020 records.", line=1)
    delimiter, pattern = layout
    rows = pc.split_pattern(pa.array([text], pa.large_binary()).cast(pa.large_string()), "\n").flatten()
    rows = pc.utf8_ltrim_whitespace(rows)
    valid = pc.match_substring_regex(rows, pattern).to_numpy(zero_copy_only=False)
    blank = pc.match_substring_regex(rows, r"^[\s,;|]*$").to_numpy(zero_copy_only=False)
    # What stands above the first record is a title or a header, unless it is itself a damaged record.
    top = first(valid)
    blank[:top] = [not re.search(r"\d{4}.*\d{7}", row[:400]) for row in rows[:top].to_pylist()]
    if (bad := ~valid & ~blank).any():
        raise at_line(
            first(bad) + 1, "this is not a EURING record. Is a field missing, or the line cut short?"
        )
    rows = pc.replace_substring(rows.filter(valid), '"', "") if b'"' in text else rows.filter(valid)
    if delimiter:
        rows = pc.replace_substring(rows, f"{delimiter} ", delimiter)
        last = max(number for number, _, _ in _FIELDS.values())
        padding = pa.scalar(delimiter * last, pa.large_string())
        padded = pc.binary_join_element_wise(rows, padding, pa.scalar("", pa.large_string()))
        fields = pc.split_pattern(padded, delimiter, max_splits=last)
        texts = {name: pc.list_element(fields, number - 1) for name, (number, _, _) in _FIELDS.items()}
        texts["date"] = pc.utf8_lpad(texts["date"], 8, "0")
    else:
        texts = {name: pc.utf8_slice_codeunits(rows, a - 1, z) for name, (_, a, z) in _FIELDS.items()}
    for name, nothing in _NO_VALUE.items():
        absent = pc.match_substring_regex(texts[name], f"^{nothing}$")
        texts[name] = pc.if_else(absent, texts.pop(f"{name} reported"), texts[name])
    date = texts.pop("date")
    for name, start, stop in (("day", 0, 2), ("month", 2, 4), ("year", 4, 8)):
        texts[name] = pc.utf8_slice_codeunits(date, start, stop)
    columns = {name: Cells.of(column) for name, column in texts.items()}
    columns["site"] = columns["site"].replaced("^-+$", "")
    columns["species"] = _species(columns["species"], context)
    return Sheet(list(columns), list(columns.values()), np.flatnonzero(valid) + 1, top)


def _layout(head: bytes) -> tuple[str, str] | None:
    """The delimiter, if any, and the pattern of a record."""
    lines = [line.strip() for line in head.decode(errors="ignore").split("\n") if line.strip()][:20]
    for delimiter, pattern in _LAYOUTS:
        if lines and sum(bool(re.match(pattern, line)) for line in lines) >= len(lines) / 3:
            return delimiter, pattern
    return None


def _species(codes: Cells, context: Context) -> Cells:
    """A subspecies counts with its species, unless the option `species` names it."""
    given = context.options.species
    asked = {str(name).zfill(5) for name in (given if isinstance(given, list) else [given])}
    full = [code.zfill(5) if code.strip("-0") else "" for code in codes.values]
    species = [code if code in asked or not code else code[:4] + "0" for code in full]
    if len(set(species)) < len(set(full)):
        context.warn(
            "Subspecies were counted with their species. To keep one apart, name its code in `species`."
        )
    return codes.rewritten(species)
