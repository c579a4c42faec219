"""What a model asks to be saved beside its species: derived fields, compartments and measures."""

import numpy as np

from fem_tumour.discretisation.point_value import value_at
from fem_tumour.discretisation.scheme import Scheme
from fem_tumour.discretisation.state_formulas import StateFormulas
from fem_tumour.model.expression import symbol
from fem_tumour.model.system import Model

# A compartment is a mean over the cells, so its last digits are rounding.
_DIGITS = 13


def compartments_of(model: Model) -> list[str]:
    """Their names, in a model whose unknowns are all species."""
    return [name for name, each in model.species.items() if each.well_mixed and not each.steady]


def frame_fields(scheme: Scheme, means: np.ndarray, t: float) -> np.ndarray:
    """Collective. (own cells, fields): the user's species, and then the derived fields."""
    model = scheme.model
    formulas = StateFormulas(scheme, means, t)
    derived = [formulas.field(each, f"derived.{name}") for name, each in model.derived.items()]
    species = means[:, : len(model.shown_species)]
    return np.column_stack([species, *derived]) if derived else species


def user_columns(scheme: Scheme, state: np.ndarray, t: float) -> dict[str, float]:
    """Collective. The value of each compartment and each measure."""
    formulas = StateFormulas(scheme, state, t)
    columns = {
        name: float(f"{formulas.number(symbol(name), name):.{_DIGITS}g}")
        for name in compartments_of(scheme.model)
    }
    for name, measure in scheme.model.measures.items():
        place = f"measures.{name}"
        if measure.at:
            field = formulas.field(measure.formula, place)
            columns[name] = value_at(scheme.mesh, field, measure.point(scheme.model.expand))
        else:
            columns[name] = formulas.number(measure.formula, place)
    return columns
