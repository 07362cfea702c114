"""Tables with one packed history in each row, as RMark takes them."""

from collections.abc import Collection, Mapping

import numpy as np

from engine.arrays import Column, Factor, Floats
from engine.datasets import Encounters
from engine.errors import quoted
from engine.readers.cells import Cells, first
from engine.readers.context import Context, at_line
from engine.readers.headers import find_roles
from engine.readers.histories import Histories, codes_of, encounters_of
from engine.readers.numbers import numbers_in
from engine.readers.sheets import Sheet, headed
from engine.readers.variables import columns_of

_EXCEL_DIGITS = 15
# With fewer rows, a factor may well have a different level in each.
_ROWS_TO_TELL_IDENTIFIERS = 20


def read_ch_table(sheet: Sheet, context: Context) -> Encounters:
    sheet = headed(sheet)
    roles = find_roles(sheet.header, context.options.columns)
    if "ch" not in roles:
        raise at_line(sheet.header_line, "no column is called `ch`. Name the histories' column in `columns`.")
    context.count_rows(len(sheet))
    codes = codes_of(_with_leading_zeros(sheet, roles["ch"], context), sheet.lines, context)
    counts = counts_in(sheet, roles.get("freq"), context)
    variables = other_columns(sheet, roles, [roles["ch"]], context)
    return encounters_of(Histories(codes, counts[:, None], sheet.lines, variables), context)


def counts_in(sheet: Sheet, column: int | None, context: Context) -> Floats:
    if column is None:
        return np.ones(len(sheet))
    counts = numbers_in(sheet, column, context)
    if (bad := np.isnan(counts)).any():
        raise sheet.fault(
            first(bad), column, f"the count {quoted(sheet.columns[column][first(bad)])} is not a number."
        )
    return counts


def other_columns(
    sheet: Sheet, roles: Mapping[str, int], used: Collection[int], context: Context
) -> dict[str, Column]:
    """The birds' variables: every column but the histories, the counts and the identifiers."""
    taken = {*used, roles.get("freq"), roles.get("ring"), roles.get("marking_age")}
    variables = columns_of(sheet, [i for i in range(len(sheet.header)) if i not in taken], context)
    for name, column in list(variables.items()):
        if isinstance(column, Factor) and len(column.levels) == len(sheet) >= _ROWS_TO_TELL_IDENTIFIERS:
            context.warn(f"{quoted(name)} differs in every row, so it is an identifier and not a variable.")
            del variables[name]
    if "marking_age" in roles:
        ages = variables["marking_age"] = numbers_in(sheet, roles["marking_age"], context)
        if (bad := ~(ages >= 0)).any():
            raise sheet.fault(
                first(bad), roles["marking_age"], "the age at marking must be a number, 0 or more."
            )
    return variables


def _with_leading_zeros(sheet: Sheet, column: int, context: Context) -> Cells:
    """Undo what a spreadsheet does to a history that it takes for a number."""
    cells = sheet.columns[column].replaced(r"""^(?:'|=")([^"]*)"?$""", r"\1")
    lengths = cells.lengths()
    longest = int(lengths.max())
    short = lengths < longest
    if not short.any() or not cells.matches(r"\d+")[short].all() or cells.matches(r"0\d+").any():
        return cells
    context.limits.require("occasions", longest // 2, "or more occasions")
    if longest > _EXCEL_DIGITS and not cells.matches(rf"\d{{{_EXCEL_DIGITS}}}\d*[1-9]\d*").any():
        raise sheet.fault(
            first(~short),
            column,
            f"a spreadsheet took the histories for numbers and kept only {_EXCEL_DIGITS} digits of each. "
            "Format the column as text and export it again from the source.",
        )
    context.warn(
        f"The histories differ in length and none starts with 0, as happens in a spreadsheet. "
        f"{short.sum():,} were filled up with leading zeros to {longest} characters."
    )
    return cells.rewritten([value.zfill(longest) for value in cells.values])
