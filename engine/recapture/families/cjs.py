"""Cormack-Jolly-Seber: apparent survival and the chance of being encountered alive."""

from engine.recapture.family import (
    NEVER,
    Alive,
    Arc,
    Family,
    Layout,
    Parameter,
    Slot,
    lasts_or_ends,
    seen,
    yes_or_no,
)


def recapture_arcs(layout: Layout, survival: Slot, p_finally: float | None = None) -> list[Arc]:
    survives, dies = lasts_or_ends(survival)
    arcs = []
    for bird in layout.alive():
        found, missed = yes_or_no(Slot("p", 1, trap=bird.just_seen, finally_=p_finally))
        arcs += [
            Arc(bird, seen(), (survives, found)),
            Arc(bird, Alive(), (survives, missed)),
            Arc(bird, NEVER, (dies,)),
        ]
    return arcs


CJS = Family(
    "cjs",
    (Parameter("phi", 0.6, per_time=True), Parameter("p", 0.4)),
    lambda layout: recapture_arcs(layout, Slot("phi")),
)
