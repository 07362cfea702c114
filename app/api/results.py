"""What a job that succeeded has to show."""

from typing import Annotated

from fastapi import Path, Query, Response

from app.api.dependencies import CurrentStore, JobId, JobOutcome, api_router, json_reply, succeeded
from app.api.openapi import by_kind
from app.problems import Refusal
from app.store import jobs
from engine.analyses import ANALYSES
from engine.errors import InputError
from engine.recapture.fitted import model_detail
from engine.recapture.results import ModelDetail

router = api_router("results")


@router.get(
    "/jobs/{job_id}/result", response_model=by_kind(analysis.result for analysis in ANALYSES.values())
)
def get_result(job_id: JobId, store: CurrentStore) -> Response:
    """The result of a job. 409 until it has succeeded."""
    return json_reply(succeeded(jobs.find_with_result(store, job_id), job_id).content)


@router.get("/jobs/{job_id}/models/{rank}", response_model=ModelDetail)
def get_model(
    outcome: JobOutcome,
    rank: Annotated[int, Path(description="The model's rank, from 1.")],
    group: Annotated[
        int | None, Query(description="In a fit with `by`: the place in `groups`, from 1.")
    ] = None,
) -> Response:
    """One model of a fit, with its covariance matrices."""
    try:
        return json_reply(model_detail(outcome, rank, group))
    except InputError as error:
        raise Refusal(404, error.message) from None
