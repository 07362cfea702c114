"""Pradel (1996): survival together with seniority, growth or recruitment.

After its first capture a bird follows Cormack-Jolly-Seber. Two more "states" carry the expected numbers of
unmarked and marked birds, per bird on the first occasion. With p the chance of capture, mu the share of
captured birds that is released, s survival and l growth over the interval, the recruits are l - s for
each bird that was not removed. A first capture at t then has the probability U(t) p(t) / sum(U p).
"""

from engine.recapture.families.cjs import recapture_arcs
from engine.recapture.family import (
    EVER_CAUGHT,
    FIRST_CAUGHT,
    RELEASED_SHARE,
    Arc,
    Choice,
    Family,
    Layout,
    Link,
    Parameter,
    Slot,
    lasts_or_ends,
    yes_or_no,
)
from engine.recapture.kernels.records import GROWS, LASTS, SHRINKS

_UNMARKED, _MARKED = "unmarked", "marked"

_PHI = Slot("phi", finally_=0)
_SLOTS = {
    "gamma": Slot("gamma", 1, finally_=1),
    "lambda": Slot("lambda", finally_=1),
    "f": Slot("f", finally_=1),
}


def _arcs(layout: Layout, growth: tuple[Choice, ...]) -> list[Arc]:
    survives, _ = lasts_or_ends(_PHI)
    caught, missed = yes_or_no(Slot("p"))
    released, _ = yes_or_no(RELEASED_SHARE)
    arcs = [
        *recapture_arcs(layout, _PHI, p_finally=0),
        Arc(_UNMARKED, FIRST_CAUGHT, (caught,)),
        Arc(_UNMARKED, EVER_CAUGHT, (caught,)),
        Arc(_UNMARKED, _UNMARKED, (missed, survives)),
        Arc(_MARKED, _MARKED, (missed, survives)),
    ]
    for birds in (_UNMARKED, _MARKED):
        arcs.append(Arc(birds, _MARKED, (caught, released, survives)))
        for remaining in ((missed,), (caught, released)):
            arcs += [
                Arc(birds, _UNMARKED, remaining + growth),
                Arc(birds, _UNMARKED, (*remaining, survives), -1),
            ]
    return arcs


def _form(name: str, own: Parameter, growth: tuple[Choice, ...], derived: dict[str, str]) -> Family:
    links: dict[str, Link] = {"gamma": "logit", "lambda": "log", "f": "identity"}
    return Family(
        name,
        (
            Parameter("phi", 0.6, per_time=True),
            Parameter("p", 0.4),
            own,
            *(Parameter(other, 0, links[other], derived=how) for other, how in derived.items()),
        ),
        lambda layout: _arcs(layout, growth),
        final_step=True,
        has_age=False,
        has_trap=False,
        local_optima=True,
        unmarked=_UNMARKED,
        derived_slots={_SLOTS[other]: (_PHI, _SLOTS[own.name]) for other in derived},
    )


FORMS = (
    _form(
        "pradel_seniority",
        Parameter("gamma", 0.6, per_time=True),
        (Choice(LASTS, (_PHI,)), Choice(SHRINKS, (_SLOTS["gamma"],))),
        {"lambda": "phi / gamma", "f": "phi / gamma - phi"},
    ),
    _form(
        "pradel_lambda",
        Parameter("lambda", 1.0, "log", per_time=True),
        (Choice(LASTS, (_SLOTS["lambda"],)),),
        {"gamma": "phi / lambda", "f": "lambda - phi"},
    ),
    _form(
        "pradel_recruitment",
        Parameter("f", 0.4, "log", per_time=True),
        (Choice(GROWS, (_PHI, _SLOTS["f"])),),
        {"lambda": "phi + f", "gamma": "phi / (phi + f)"},
    ),
)
