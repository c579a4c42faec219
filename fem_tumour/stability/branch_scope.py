"""The models and domains whose branches are known. Whatever is not listed here has none."""

from collections.abc import Iterator
from dataclasses import fields
from typing import Any

from fem_tumour.model.algebra import SMOOTH_FUNCTIONS
from fem_tumour.model.expression import COMPARISONS, Expression
from fem_tumour.model.terms import Diffusion, Reaction, Taxis, Term
from fem_tumour.stability.uniform import Uniform

_LOCAL_OPERATIONS = {
    *("number", "name", "+", "neg", "*", "/", "**", "abs", "min", "max", "positive", "pulse"),
    *SMOOTH_FUNCTIONS,
    *COMPARISONS,
}


class NoBranch(Exception):
    """The branch is not defined. The message completes "No branch is given, since ..."."""

    @property
    def note(self) -> str:
        return f"No branch is given, since {self}."


def check_terms(uniform: Uniform) -> None:
    """Raise NoBranch unless the model is dc/dt = div(B(c) grad c) + f(c), with scalars in B."""
    for place in _unknown_parts(uniform):
        raise NoBranch(f"the analysis beyond the onset does not cover {place}")


def cuboid_size(domain: Any) -> tuple[float, ...]:
    """The sides of an interval, a rectangle or a box with closed walls. Others raise NoBranch."""
    if not hasattr(domain, "as_table"):
        raise NoBranch("eigenvalues alone do not give the shapes of the modes")
    table = domain.as_table()
    if table.get("shape") not in ("interval", "rectangle", "box"):
        raise NoBranch(
            "it is worked out only on an interval, a rectangle or a box. Elsewhere a stationary "
            "onset is in general transcritical, unless a symmetry of the domain reverses the mode"
        )
    if others := table.keys() - {"shape", "size", "cells", "mesh_size"}:
        raise NoBranch(f"the analysis beyond the onset does not cover domain.{min(others)}")
    return tuple(table["size"])


def _unknown_parts(uniform: Uniform) -> Iterator[str]:
    model = uniform.model
    names = {*model.species, *uniform.values}
    for name, species in model.species.items():
        if not species.is_shown:
            yield name
        for key in _settings(species, besides={"terms", "ceiling", "signed"}):
            yield f"species.{name}.{key}"
        for key, term in species.terms.items():
            is_local = all(_is_local(formula, names) for formula in term.formulas.values())
            follows_species = set(term.signals) <= model.species.keys()
            if not (_is_known(term) and is_local and follows_species):
                yield f"species.{name}.{key}"
        if species.taxis and species.ceiling and not _is_local(species.ceiling, names):
            yield f"species.{name}.ceiling"


def _is_known(term: Term) -> bool:
    if _settings(term, besides={"formulas"}):
        return False
    if type(term) in (Diffusion, Reaction):
        return list(term.formulas) == [term.key]
    return type(term) is Taxis


def _is_local(formula: object, names: set[str]) -> bool:
    """Whether it is a function of the species at one point, and of constants."""
    if not isinstance(formula, Expression):
        return False
    return formula.names <= names and all(node.kind in _LOCAL_OPERATIONS for node in formula.walk())


def _settings(part: Any, besides: set[str]) -> list[str]:
    """The other fields of a dataclass that are not at their defaults."""
    others = [field for field in fields(part) if field.name not in besides]
    return [field.name for field in others if getattr(part, field.name) is not field.default]
