"""Studies: named steps that refer to each other and run as one job."""

from engine.study.outcomes import step_outcome
from engine.study.runner import study_analysis

__all__ = ["step_outcome", "study_analysis"]
