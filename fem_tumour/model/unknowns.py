"""A model as the scheme solves it: every unknown is a species, with a value in each cell.

So both assemblies, their exact Jacobians, events, checkpoints and refinement serve them all alike.

| The user writes | The species that stands for it |
| --- | --- |
| A compartment | A well-mixed one: the same everywhere, it changes by the mean of its reaction |
| `mean(f)` in a term | A well-mixed and steady one m, with the reaction f - m |
| A derived field p, as a signal | A steady one, with the reaction (formula of p) - p |

Anywhere else, a derived field is written out. A compartment's rate that is linear in `total` and
`mean` is itself a mean, and needs no further unknown.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

from fem_tumour.errors import InputError
from fem_tumour.model.expression import (
    COMPARISONS,
    INTEGRALS,
    TISSUE,
    Expression,
    call,
    number,
    symbol,
)
from fem_tumour.model.parts import Species, read_species
from fem_tumour.model.system import Model

# A compartment without a rate drifts by rounding alone, which is far below this share of it.
_DRIFT = 1e-11


def with_species_alone(model: Model, measure: float) -> Model:
    """The model with no compartments, and with no derived field or integral in its equations.

    Args:
        model: As the user wrote it. It is returned itself if it has none of these.
        measure: The length, area or volume of the tissue.
    """
    has_integrals = any(TISSUE in formula.names for _, formula in model.equation_formulas())
    if not (model.compartments or model.derived or has_integrals):
        return model

    model = model.substituted(model.derived_in_species)
    unknowns = _Unknowns(model, measure)
    species = {name: unknowns.species(each) for name, each in model.species.items()}
    for name, rate in model.compartments.items():
        reaction = unknowns.under_mean(rate)
        species[name] = _unshown(reaction, well_mixed=True, steady=False)
    conditions = tuple(
        replace(each, formula=unknowns.local(each.formula)) for each in model.conditions
    )
    events = tuple(each.rewritten(unknowns.proof_against_drift) for each in model.events)
    return model.remade(
        species=species | unknowns.added, compartments={}, conditions=conditions, events=events
    )


def for_linear_theory(model: Model, measure: Callable[[], float] | None = None) -> Model:
    """The same for the stability analysis, which has no use for derived fields.

    Args:
        model: As the user wrote it, or as this has returned it.
        measure: Gives the size of the tissue, if there is a tissue. Only `total` needs it.

    Raises:
        InputError: If the equations hold a `total`, and there is no tissue.
    """
    place = next(_places_of_totals(model), None)
    if place and measure is None:
        raise InputError(
            f"{place} holds total(), which depends on the size of the tissue. "
            "Give a domain, or write it with mean()."
        )
    solved = with_species_alone(model, measure() if place and measure else math.nan)
    return solved.remade(derived={}) if solved.derived else solved


def _places_of_totals(model: Model) -> Iterator[str]:
    """The keys of the terms and the signals that hold a `total`."""
    signals = [signal for species in model.species.values() for signal in species.taxis]
    formulas = [*model.equation_formulas(), *((f"derived.{s}", symbol(s)) for s in signals)]
    for place, formula in formulas:
        whole = formula.substitute(model.derived_in_species)
        if TISSUE in whole.names and any(node.kind == "total" for node in whole.walk()):
            yield place


def _unshown(reaction: Expression, *, well_mixed: bool, steady: bool) -> Species:
    terms = read_species({"reaction": reaction}, "").terms
    return Species(terms, steady=steady, signed=True, well_mixed=well_mixed, is_shown=False)


class _Unknowns:
    """Rewrites formulas, and collects the species that they come to need.

    Attributes:
        added: Those species, by names that no user can type.
    """

    def __init__(self, model: Model, measure: float) -> None:
        self._derived: Mapping[str, Expression] = model.derived
        self._measure = number(measure)
        self._switches = {name for name, rate in model.compartments.items() if rate == number(0)}
        self.added: dict[str, Species] = {}

    def species(self, species: Species) -> Species:
        terms = {}
        for key, term in species.terms.items():
            term = term.rewritten(lambda _, formula: self.local(formula))
            terms[key] = term.with_signals_renamed({s: self._signal(s) for s in term.signals})
        return replace(species, terms=terms)

    def local(self, formula: Expression) -> Expression:
        """The formula with an unknown in place of each integral."""

        def rule(node: Expression) -> Expression | None:
            if node.kind not in INTEGRALS:
                return None
            (integrand,) = node.arguments
            mean = self._steady(f"mean({integrand})", integrand, well_mixed=True)
            return mean if node.kind == "mean" else call("*", self._measure, mean)

        return self.proof_against_drift(formula.rewrite(rule))

    def under_mean(self, formula: Expression) -> Expression:
        """A formula of single cells, whose mean over the tissue is the number `formula`."""
        if TISSUE not in formula.names:
            return self.local(formula)
        match formula.kind, formula.arguments:
            case "mean", (integrand,):
                return self.local(integrand)
            case "total", (integrand,):
                return call("*", self._measure, self.local(integrand))
            case "+" | "neg", terms:
                return call(formula.kind, *map(self.under_mean, terms))
            case "*", (left, right) if TISSUE not in left.names:
                return call("*", self.local(left), self.under_mean(right))
            case "*" | "/", (left, right):
                return call(formula.kind, self.under_mean(left), self.local(right))
        return self.local(formula)

    def proof_against_drift(self, formula: Expression) -> Expression:
        """The formula in which `dose == 1` holds after `dose` was set to 1, despite rounding."""

        def rule(node: Expression) -> Expression | None:
            is_at_risk = node.kind in COMPARISONS and not node.names.isdisjoint(self._switches)
            if not is_at_risk:
                return None
            left, right = (side.rewrite(rule) for side in node.arguments)
            difference = call("+", left, call("neg", right))
            drift = call("*", number(_DRIFT), call("abs", right))
            is_significant = call(">", call("abs", difference), drift)
            return call(node.kind, call("*", difference, is_significant), number(0))

        return formula.rewrite(rule)

    def _signal(self, name: str) -> str:
        if name not in self._derived:
            return name
        return self._steady(f"the signal {name}", self._derived[name], well_mixed=False).value

    def _steady(self, name: str, formula: Expression, *, well_mixed: bool) -> Expression:
        """The symbol of an unknown that equals the formula, or its mean, at every instant."""
        if name not in self.added:
            reaction = call("+", self.local(formula), call("neg", symbol(name)))
            self.added[name] = _unshown(reaction, well_mixed=well_mixed, steady=True)
        return symbol(name)
