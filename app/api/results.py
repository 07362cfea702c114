"""What a job that succeeded has to show."""

from fastapi import Response

from app.api.dependencies import CurrentStore, JobId, api_router, json_reply, succeeded
from app.api.openapi import by_kind
from app.store import jobs
from engine.analyses import ANALYSES

router = api_router("results")


@router.get(
    "/jobs/{job_id}/result", response_model=by_kind(analysis.result for analysis in ANALYSES.values())
)
def get_result(job_id: JobId, store: CurrentStore) -> Response:
    """The result of a job. 409 until it has succeeded."""
    return json_reply(succeeded(jobs.find_with_result(store, job_id), job_id).content)
