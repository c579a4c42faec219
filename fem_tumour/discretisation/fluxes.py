"""The fluxes of a whole model through a boundary facet. Operands are UFL or SymPy alike.

Each term's own flux is in `model/terms`, as are the Dirichlet and Robin conditions.
"""

from collections.abc import Sequence
from dataclasses import replace

from fem_tumour.discretisation.reduced_model import Evaluator
from fem_tumour.model.algebra import Operand
from fem_tumour.model.terms.operands import Facet, Point


def outflows(
    evaluator: Evaluator,
    kind: int,
    inside: Point,
    transmissibility: Operand,
    correction: Sequence[Operand] | None,
    normal: Sequence[Operand],
    gradient: Sequence[Sequence[Operand]] | None = None,
) -> list[Operand]:
    """The flux of each species out through a boundary facet.

    Args:
        evaluator: The model, in the algebra of the operands.
        kind: The facet's index into `ReducedModel.conditions`.
        inside: The values in the cell, with the position of the facet's centroid.
        transmissibility: One over the distance from the cell's centroid to the facet.
        correction: The non-orthogonal correction of each species, or None on orthogonal cells.
        normal: The outward one, if a term uses it.
        gradient: That of each species in the cell, likewise.
    """
    inside = replace(inside, normal=normal)
    conditions = evaluator.model.conditions[kind]
    equations = evaluator.equations
    zero = evaluator.algebra.number(0)

    # Without a condition, a species has no normal gradient (2.6) and no flux (3.7).
    on_boundary = [
        condition.boundary_value(equation, inside, transmissibility) if condition else value
        for condition, equation, value in zip(conditions, equations, inside.state)
    ]
    if correction is not None:
        # Only a fixed value leaves the normal gradient to be worked out.
        correction = [
            value if condition and condition.fixes_value else zero
            for condition, value in zip(conditions, correction)
        ]
    facet = Facet(
        left=inside,
        right=replace(inside, state=on_boundary),
        transmissibility=transmissibility,
        share=evaluator.algebra.number(1),
        correction=correction,
        normal=normal,
        mean_gradient=gradient,
    )
    return [
        condition.outflow(equation, facet) if condition else zero
        for condition, equation in zip(conditions, equations)
    ]
