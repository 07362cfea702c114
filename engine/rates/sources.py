"""The estimates of earlier jobs that a reference can name."""

from collections.abc import Sequence
from typing import Protocol

from engine.analysis import Outcome
from engine.arrays import Floats
from engine.errors import InputError, in_field
from engine.limits import Limits
from engine.recapture.fitted import estimates_of
from engine.recapture.results import Estimate, RankedResult


class Source(Protocol):
    """Estimates with a joint covariance."""

    @property
    def model(self) -> str: ...

    @property
    def estimates(self) -> list[Estimate]: ...

    def select(self, parameter: str, where: str | None, limits: Limits) -> list[int]: ...

    def covariance(self, indices: Sequence[int]) -> Floats: ...

    def link(self, parameter: str) -> str: ...


def source_of(outcome: Outcome, model: str) -> Source:
    if isinstance(outcome.result, RankedResult):
        with in_field("model"):
            return estimates_of(outcome, model)
    raise InputError("This job has no estimates that a rate can refer to.", field=("job",))
