"""Dead recoveries alone, in Seber's form and in Brownie's."""

from collections.abc import Callable

from engine.recapture.family import (
    NEVER,
    RECOVERED,
    Alive,
    Arc,
    Family,
    Layout,
    Parameter,
    Slot,
    lasts_or_ends,
    without_resightings,
    yes_or_no,
)


def _seber(layout: Layout) -> list[Arc]:
    survives, dies = lasts_or_ends(Slot("S"))
    reported, unreported = yes_or_no(Slot("r"))
    return [
        Arc(Alive(), Alive(), (survives,)),
        Arc(Alive(), RECOVERED, (dies, reported)),
        Arc(Alive(), NEVER, (dies, unreported)),
    ]


def _brownie(layout: Layout) -> list[Arc]:
    survives, dies = lasts_or_ends(Slot("S", finally_=0))
    recovered, _ = yes_or_no(Slot("f"))
    # Nothing keeps S + f below 1, as in MARK: the unreported deaths are simply the difference.
    return [
        Arc(Alive(), Alive(), (survives,)),
        Arc(Alive(), RECOVERED, (recovered,)),
        Arc(Alive(), NEVER, (dies,)),
        Arc(Alive(), NEVER, (recovered,), sign=-1),
    ]


def _family(name: str, arcs: Callable[[Layout], list[Arc]], recovery: Parameter) -> Family:
    parameters = (Parameter("S", 0.6, per_time=True), recovery)
    return Family(
        name, parameters, arcs, without_resightings, final_step=True, recoveries=True, has_trap=False
    )


SEBER = _family("recovery", _seber, Parameter("r", 0.1))
BROWNIE = _family("brownie", _brownie, Parameter("f", 0.02))
