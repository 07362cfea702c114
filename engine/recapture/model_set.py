"""All that the models of one fit share: the birds, the grid, the m-array and each formula's design."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from engine.analysis import Context
from engine.arrays import Column, Flags, Ints
from engine.datasets import UNSAMPLED, Encounters
from engine.errors import InputError, in_field
from engine.recapture.constraints import Constraints, Rule
from engine.recapture.design import Design
from engine.recapture.families import FAMILIES
from engine.recapture.family import Family
from engine.recapture.grid import lay_out
from engine.recapture.impossible import refuse_impossible
from engine.recapture.kernels.histories import traits_of
from engine.recapture.marray import Saturated, compress, saturated
from engine.recapture.model import Model
from engine.recapture.requests import FitRequest
from engine.recapture.specification import Specification, read_entry
from engine.recapture.variables import Variables


class ModelSet:
    def __init__(self, request: FitRequest, birds: Encounters, context: Context) -> None:
        """`birds` are those that the request selects."""
        self.request = request
        self.family = family = FAMILIES[request.family]
        self.source = birds
        self.birds = birds = _histories(request, family, birds, context)
        """The histories as the family takes them."""
        variables = Variables(birds, request.variables, context)
        self.entries = []
        for i, models in enumerate(request.models):
            with in_field("models", i):
                self.entries.append(read_entry(i, models, family, variables, context.limits))
        formulas = [formula for entry in self.entries for formula in entry.parsed.values()]
        conditions = [rule.where for entry in self.entries for rule in entry.rules if rule.where]
        used = [formula.names for formula in formulas] + [condition.names for condition in conditions]
        self.names = list(dict.fromkeys(name for names in used for name in names))
        """The variables that some formula or rule uses."""
        as_factors = {n for f in formulas for p in f.predictors if p.categorical for n in p.expression.names}
        self.traits = traits_of(birds.live)
        self.grid = lay_out(
            family,
            birds,
            self.traits.marked,
            variables,
            self.names,
            context.limits,
            request.subtract,
            as_factors,
        )
        self.marray = compress(self.grid, birds, self.traits, self.grid.strata.of_row)
        if (self.traits.marked == self.traits.last).all() and birds.recovered.max() < 0:
            raise InputError(
                "No bird was encountered again, so nothing can be estimated.", field=("dataset",)
            )
        self._constraints: dict[tuple[Rule, ...], Constraints] = {}
        self._designs: dict[tuple[str, str, Constraints], Design] = {}
        self._models: dict[str, Model] = {}

    def constraints(self, entry: int) -> Constraints:
        rules = self.entries[entry].rules
        if rules not in self._constraints:
            unobservable = [self.birds.states.index(state) for state in self.request.unobservable]

            def first(count: int) -> Constraints:
                return Constraints(self.grid, self.marray, rules[:count], unobservable)

            with in_field("models", entry):
                constraints = first(len(rules))
                if rules:
                    refuse_impossible(constraints, first, self.marray, self.birds)
            self._constraints[rules] = constraints
        return self._constraints[rules]

    def design(self, entry: int, parameter: str, formula: str) -> Design:
        key = (parameter, formula, self.constraints(entry))
        if key not in self._designs:
            with in_field("models", entry, "formulas", parameter):
                self._designs[key] = Design(
                    self.grid.cells[parameter], self.entries[entry].parsed[formula], key[2]
                )
        return self._designs[key]

    def model(self, specification: Specification) -> Model:
        entry, formulas = specification.entry, specification.formulas
        if specification.name not in self._models:
            designs = {name: self.design(entry, name, formulas[name]) for name in self.family.modelled}
            self._models[specification.name] = Model(designs, self.constraints(entry))
        return self._models[specification.name]

    @cached_property
    def groups(self) -> list[Column | Flags | Ints]:
        """By row of histories: what sets the saturated model's cohorts apart, besides their marking."""
        birds = self.birds
        groups: list[Column | Flags | Ints] = [
            *self.grid.strata.factors,
            *(birds.variables[g] for g in birds.groups),
        ]
        if self.family.has_age and "marking_age" in birds.variables:
            groups.append(birds.marking_age)
        if self.grid.strata.unsampled is not None:
            dots = birds.live == UNSAMPLED
            if self.family.unmarked is None:
                dots &= np.arange(birds.occasions) > self.traits.marked[:, None]
            groups += list(dots.T[dots.any(axis=0)])
        return groups

    @cached_property
    def saturated(self) -> Saturated:
        return saturated(self.grid, self.birds, self.traits, self.groups)


def _histories(request: FitRequest, family: Family, birds: Encounters, context: Context) -> Encounters:
    if family.recoveries and birds.coding != "live_dead":
        raise InputError(
            f"The {family.name} family needs dead recoveries, and this dataset has none. "
            'If its histories are LDLD pairs, upload it with {"coding": "live_dead"}.',
            field=("family",),
        )
    if birds.occasions < 2:
        raise InputError("The data cover one occasion only. Survival takes at least two.", field=("dataset",))
    if not birds.whole_histories and not family.has_age:
        raise InputError(
            f"The {family.name} family needs whole histories, not an m-array.", field=("family",)
        )
    for field in ("subtract", "unobservable"):
        if getattr(request, field) and not family.has_states:
            raise InputError(f"`{field}` is for families with states.", field=(field,))
    birds = family.histories(birds)
    states = birds.states + tuple(request.unobservable)
    with in_field("unobservable"):
        if len(set(states)) < len(states):
            raise InputError("An unobservable state needs a name of its own, which no history has.")
        context.limits.require("states", len(states), "states")
    return replace(birds, live=np.ascontiguousarray(birds.live), states=states)
