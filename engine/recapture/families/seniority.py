"""Seniority (Pradel 1996): Cormack-Jolly-Seber on histories read backward."""

from dataclasses import replace

import numpy as np

from engine.datasets import Encounters
from engine.recapture.families.cjs import recapture_arcs
from engine.recapture.family import Family, Parameter, Slot, live_sightings


def _reversed(birds: Encounters) -> Encounters:
    # A loss ends a bird's future, which says nothing of its past.
    return replace(
        live_sightings(birds),
        live=np.ascontiguousarray(live_sightings(birds).live[:, ::-1]),
        times=birds.times[::-1].copy(),
        lost=np.zeros_like(birds.lost),
    )


SENIORITY = Family(
    "seniority",
    (Parameter("gamma", 0.6, per_time=True), Parameter("p", 0.4)),
    lambda layout: recapture_arcs(layout, Slot("gamma")),
    histories=_reversed,
    has_age=False,
)
