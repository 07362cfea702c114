"""What a user can say about a file that the file does not say itself."""

from typing import Annotated, Literal

from pydantic import ConfigDict, Field

from engine.datasets import Coding
from engine.schema import Label, Request

Format = Literal["inp", "ch", "table"]


class ReadOptions(Request):
    """How to read the files. Whatever is left out is found from their content."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [{"first_occasion": 1981, "frequency_columns": [{"sex": "female"}, {"sex": "male"}]}]
        }
    )

    kind: Literal["encounters", "table"] = "encounters"
    """`table` for broods, counts and yearly covariates."""
    format: Format | None = None
    """The layout of the file."""
    encoding: Annotated[str, Field(max_length=40)] | None = None
    """The text encoding, such as `cp1250` or `mac_roman`, where it is not Unicode or Windows-1252."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, where a number such as 1,234 could be read in two ways."""
    coding: Coding | None = None
    """`live_dead` for LDLD pairs. The default is `states` if codes other than 0, 1 and `.` occur."""
    first_occasion: Annotated[float, Field(ge=-1e9, le=1e9)] | None = None
    """The label of the first occasion. The default is the year in the file, or else 1."""
    intervals: list[Annotated[float, Field(ge=1e-5, le=1e6)]] | None = None
    """The gaps between occasions, in the unit that survival is to refer to."""
    frequency_columns: Annotated[list[dict[str, Label | None]], Field(min_length=1)] | None = None
    """For each count column, the variables that it stands for. Text is a factor and null is unknown."""
    covariates: list[str] | None = None
    """The names of the numbers that follow the counts in an .inp file."""
    columns: dict[str, str | Annotated[int, Field(ge=1)]] = Field(default_factory=dict)
    """The column for each role, such as `ch` or `freq`: its header, or its position counted from 1."""
