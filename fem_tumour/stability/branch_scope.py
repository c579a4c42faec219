"""The models and domains whose branches are known. Whatever is not listed here has none."""

from collections.abc import Iterator
from typing import Any

from fem_tumour.model.terms import Diffusion, Reaction, Taxis
from fem_tumour.stability.uniform import Uniform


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
    for name, species in uniform.model.species.items():
        if not species.is_shown:
            yield name
        elif species.steady:
            yield f"species.{name}.steady"
        for key, term in species.terms.items():
            # A subclass, such as a tensor, has another flux.
            if type(term) not in (Diffusion, Reaction, Taxis):
                yield f"species.{name}.{key}"
