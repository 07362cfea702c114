"""The request of a `fit`."""

from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field, field_validator, model_validator

from engine.errors import quoted, suggestion
from engine.recapture.families import FAMILIES
from engine.schema import Request, Seed

Name = Annotated[str, Field(min_length=1, max_length=500)]
Formulas = Annotated[list[str], Field(min_length=1)]


class Fixed(Request):
    """A rate that is not estimated. Where rules overlap, the later one holds."""

    parameter: str
    """The family's parameter, such as `p`."""
    where: str | None = None
    """An expression that picks the rates, such as `time == 2005`. Default: all of them."""
    value: float = Field(ge=0)
    """The rate."""


class Models(Request):
    """One model, or every combination of several formulas."""

    formulas: dict[str, str | Formulas] = {}
    """A formula, or a list of them, by parameter. A parameter left out is `~1`."""
    fixed: list[Fixed] = Field([], max_length=500)
    """Rates that are not estimated."""
    name: Name | None = None
    """Default: made from the formulas. With lists of formulas it goes in front of those names."""


class Recoding(Request):
    """A variable made from another one, by exactly one of `breaks`, `levels`, `values` and `dataset`."""

    of: str
    """The variable that it is made from."""
    breaks: list[float] | None = Field(None, min_length=1, max_length=1000)
    """Makes a factor. Each break starts a class."""
    labels: list[Name] | None = None
    """Names for the classes, one more than there are breaks. Default: `<1`, `[1,2)`, `>=2`."""
    levels: dict[Name, list[float | str]] | None = Field(None, min_length=1)
    """Makes a factor: the values that belong to each level."""
    otherwise: Name | None = None
    """The level of the values that `levels` does not list. It is the baseline."""
    values: dict[str, float] | None = Field(None, min_length=1)
    """Makes a covariate: its value for each year, age or level."""
    dataset: str | None = None
    """Makes a covariate from a table dataset."""
    column: str | None = None
    """The table's column with the values. Default: the new variable's name."""
    key: str | None = None
    """The table's column with the years, ages or levels. Default: the one named as `of`, else `year`."""
    standardise: bool = False
    """Subtract the mean of the given values and divide by their standard deviation."""

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if sum(way is not None for way in (self.breaks, self.levels, self.values, self.dataset)) != 1:
            raise ValueError("Give exactly one of breaks, levels, values and dataset.")
        if self.breaks and self.breaks != sorted(set(self.breaks)):
            raise ValueError("The breaks must rise.")
        if (
            self.labels is not None
            and not len(set(self.labels)) == len(self.labels) == len(self.breaks or []) + 1 > 1
        ):
            raise ValueError("labels go with breaks: give one more than there are breaks, all different.")
        if self.otherwise is not None and self.levels is None:
            raise ValueError("otherwise goes with levels.")
        if self.dataset is None and (self.column, self.key) != (None, None):
            raise ValueError("column and key go with dataset.")
        if self.standardise and (self.breaks or self.levels):
            raise ValueError("A factor cannot be standardised.")
        return self


class Years(Request):
    """A range of occasions, by label, ends included."""

    first: float | None = Field(None, alias="from")
    """The first occasion to keep."""
    last: float | None = Field(None, alias="to")
    """The last occasion to keep."""


class BirdSelection(Request):
    """A dataset, and which of its birds and encounters to use."""

    dataset: str
    """The id of a dataset of encounter histories."""
    where: str | None = None
    """An expression that selects birds by their variables, `marking_age` and `cohort`."""
    years: Years | None = None
    """Keep only these occasions. A bird marked earlier enters at its first encounter among them."""
    from_age: float | None = Field(None, ge=0)
    """Keep only encounters at this age or later. A bird enters at the first of them."""
    unknown: dict[str, dict[str, Annotated[float, Field(ge=0, le=1e6)]]] = {}
    """For a factor, the ratio by which birds that lack it are shared out over its levels."""


class InflationSource(Request):
    job: str
    """A finished `gof` or `bootstrap` job."""


class Averaging(Request):
    """Which models enter the averages. Default: all that converged."""

    delta: float | None = Field(None, ge=0)
    """Only models within this distance of the best."""
    weight: float | None = Field(None, gt=0, le=1)
    """Only the best models, up to the one with which their weights reach this share."""


class RankingOptions(Request):
    c_hat: Annotated[float, Field(gt=0, le=1e6)] | InflationSource = 1.0
    """The variance inflation factor, or the job to take it from. A value below 1 is used as 1."""
    criterion: Literal["AICc", "QAICc", "AIC", "QAIC"] = "AICc"
    """With or without the small-sample correction. The Q follows from `c_hat`."""
    averaging: Averaging = Averaging()
    """Which models enter the averages."""


class Search(Request):
    """Selection in steps, in place of the full product. Each parameter starts at its first formula."""

    order: list[str | Annotated[list[str], Field(min_length=1)]] = Field(min_length=1, max_length=20)
    """The parameter whose formulas are tried in each step, or several to try them together."""
    carry: Literal["best", "confidence_set"] = "best"
    """The models that the next step builds on."""
    level: float = Field(0.95, gt=0, le=1)
    """The share of a step's weight that its confidence set holds."""


class FitRequest(BirdSelection, RankingOptions):
    """Fit a set of capture-recapture models and rank them."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "kind": "fit",
                    "dataset": "the id of a dataset",
                    "family": "cjs",
                    "variables": {"adult": "Age >= 1"},
                    "models": [{"formulas": {"phi": ["~adult", "~adult*sex"], "p": ["~1", "~time"]}}],
                }
            ]
        }
    )

    kind: Literal["fit"]
    family: str = Field("cjs", json_schema_extra={"enum": list(FAMILIES)})
    """The model family."""
    models: list[Models] = Field(default_factory=lambda: [Models()], min_length=1)
    """The model set. Default: the constant model."""
    variables: dict[Name, str | Recoding] = Field({}, max_length=200)
    """More variables for the formulas: an expression, or a recoding of another variable."""
    subtract: dict[str, str] = {}
    """By state, the destination whose `psi` is found by subtraction. Default: staying."""
    unobservable: list[Name] = []
    """States that never occur in the histories. Their `p` is 0."""
    search: Search | None = None
    """Select in steps among the formulas of the one entry of `models`."""
    by: list[str] = Field([], max_length=5)
    """Fit the set apart for each combination of these variables, such as species or site."""
    starts: int | None = Field(None, ge=1, le=100)
    """Starting points per model. Default: 4 to 24 in families with local optima, else 1."""
    seed: Seed = 1
    """For the random starting points."""

    @field_validator("family")
    @classmethod
    def _known_family(cls, name: str) -> str:
        if name not in FAMILIES:
            raise ValueError(f"Unknown family {quoted(name)}. {suggestion(name, FAMILIES)}")
        return name
