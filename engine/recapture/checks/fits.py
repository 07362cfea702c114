"""The fitted model that a request names."""

from engine.analysis import Context
from engine.errors import in_field
from engine.recapture.restoring import Restored, restore, restore_set


def named_fit(job: str, model: str, context: Context, field: str = "model") -> Restored:
    """Errors point at the request's `job`, or at the `field` that names the model."""
    with in_field("job"):
        outcome = context.outcome(job)
        models = restore_set(outcome, context)
    with in_field(field):
        return restore(outcome, model, context, models)
