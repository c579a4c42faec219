"""Prints a model's fluxes and sources as C functions, with their derivatives.

The terms are evaluated on SymPy symbols that are named after the functions' arguments, such as
`facet->left[0]`. formula_arguments.h lists the functions and declares those arguments.
"""

import re
from collections.abc import Sequence

import sympy

from fem_tumour.discretisation.compiled.straight_line import (
    Program,
    c_statements,
    jacobian,
    program_for,
    tangent,
)
from fem_tumour.discretisation.fluxes import outflows
from fem_tumour.discretisation.reduced_model import Evaluator, ReducedModel
from fem_tumour.model.algebra import Operand, sympy_algebra
from fem_tumour.model.terms.operands import Facet, Point


def printed_functions(
    model: ReducedModel, non_orthogonal: bool, reach: int = 1, extrapolates: bool = False
) -> str:
    """All functions of a model.

    Args:
        model: The terms.
        non_orthogonal: Whether the cells need the non-orthogonal correction.
        reach: The cells that a flux reads on either side of its facet.
        extrapolates: Whether it reads `Facet.extrapolation`.
    """
    evaluator = Evaluator(model, sympy_algebra(), _array("p", len(model.scalars)))
    functions = [
        *_interior_facet_functions(evaluator, non_orthogonal, reach, extrapolates),
        *_cell_functions(evaluator),
        *_boundary_facet_functions(evaluator, non_orthogonal),
    ]
    return "\n".join(functions)


def _interior_facet_functions(
    evaluator: Evaluator, non_orthogonal: bool, reach: int, extrapolates: bool
) -> list[str]:
    species = len(evaluator.model.species)
    fields = len(evaluator.model.fields)
    left = _array("facet->left", species)
    right = _array("facet->right", species)
    left_cell = Point(left, _array("facet->left_fields", fields))
    right_cell = Point(right, _array("facet->right_fields", fields))
    from_gradients = _array("facet->correction", 6 * species)
    mean_gradient = _gradients(evaluator, from_gradients[(3 if extrapolates else 1) * species :])
    correction, from_left, from_right = (
        from_gradients[i * species : (i + 1) * species] for i in range(3)
    )
    outer = [
        Point(_array(f"facet->outer[{k}]", species), _array(f"facet->outer_fields[{k}]", fields))
        for k in range(2 * reach - 2)
    ]
    facet = Facet(
        left=left_cell,
        right=right_cell,
        transmissibility=sympy.Symbol("facet->transmissibility"),
        share=sympy.S.Half if outer else sympy.Symbol("facet->share"),
        line=[*outer[: reach - 1], left_cell, right_cell, *outer[reach - 1 :]] if outer else (),
        extrapolation=(from_left, from_right) if extrapolates else None,
        correction=correction if non_orthogonal else None,
        normal=_array("facet->normal", 3),
        mean_gradient=mean_gradient,
    )

    equations = evaluator.equations
    fluxes = [equation.interior_flux(facet) for equation in equations]
    diffusivities = [equation.largest_diffusivity(facet) for equation in equations]
    speeds = [equation.speed(facet) or 0 for equation in equations]

    outer_values = [value for cell in outer for value in cell.state]
    parameters = ["const double *p", "const Facet *facet"]
    flux_functions = _with_derivatives(
        evaluator.model,
        "flux",
        parameters,
        [fluxes],
        change_parameter="const Facet *change",
        changes=_changes_of([*left, *right, *from_gradients, *outer_values]),
        columns=[*left, *right],
    )
    return [*flux_functions, _function("speeds", parameters, [program_for(diffusivities + speeds)])]


def _cell_functions(evaluator: Evaluator) -> list[str]:
    state = _array("state", len(evaluator.model.species))
    cell = Point(state, _array("fields", len(evaluator.model.fields)))
    sources = [equation.source(cell) for equation in evaluator.equations]
    return _with_derivatives(
        evaluator.model,
        "source",
        ["const double *p", "const double *state", "const double *fields"],
        [sources],
        change_parameter="const double *change",
        changes=dict(zip(state, _array("change", len(state)))),
        columns=state,
    )


def _boundary_facet_functions(evaluator: Evaluator, non_orthogonal: bool) -> list[str]:
    species = len(evaluator.model.species)
    state = _array("facet->inside", species)
    from_gradient = _array("facet->correction", 4 * species)
    correction = from_gradient[:species]
    fields = _array("facet->fields", len(evaluator.model.fields))
    by_kind = [
        outflows(
            evaluator,
            kind,
            inside=Point(state, fields, _array("facet->position", 3)),
            transmissibility=sympy.Symbol("facet->transmissibility"),
            correction=correction if non_orthogonal else None,
            normal=_array("facet->normal", 3),
            gradient=_gradients(evaluator, from_gradient[species:]),
        )
        for kind in range(len(evaluator.model.conditions))
    ]
    nothing_crosses = [0] * species
    return _with_derivatives(
        evaluator.model,
        "outflow",
        ["const double *p", "int kind", "const BoundaryFacet *facet"],
        by_kind or [nothing_crosses],
        change_parameter="const BoundaryFacet *change",
        changes=_changes_of([*state, *from_gradient]),
        columns=state,
    )


def _gradients(evaluator: Evaluator, members: list[sympy.Symbol]) -> list[list[Operand]] | None:
    """Three of the members for each species, if a term uses its gradient."""
    if not evaluator.model.uses_gradients:
        return None
    return [members[3 * i : 3 * i + 3] for i in range(len(evaluator.model.species))]


def _array(name: str, length: int) -> list[sympy.Symbol]:
    return [sympy.Symbol(f"{name}[{i}]") for i in range(length)]


def _changes_of(members: Sequence[sympy.Symbol]) -> dict[sympy.Symbol, sympy.Symbol]:
    """For each member of `facet`, the same member of `change`."""
    return {member: sympy.Symbol(member.name.replace("facet->", "change->")) for member in members}


def _with_derivatives(
    model: ReducedModel,
    name: str,
    parameters: list[str],
    variants: Sequence[Sequence[Operand]],
    *,
    change_parameter: str,
    changes: dict[sympy.Symbol, sympy.Symbol],
    columns: Sequence[sympy.Symbol],
) -> list[str]:
    """The functions NAME, NAME_tangent and NAME_jacobian.

    Args:
        model: If it has `changes`, NAME is the derivative along those, and the others give 0.
        name: That of the first.
        parameters: Those in C, before `out`.
        variants: The outputs. If there are several lists, the parameter `kind` chooses one.
        change_parameter: The one that the tangent has besides.
        changes: For each input that can change, its change.
        columns: The inputs that the Jacobian differentiates by.
    """
    programs = [program_for(outputs) for outputs in variants]
    by_state = programs
    if model.changes:
        programs = [tangent(each, _changes_of_slots(model, each)) for each in programs]
        by_state = [program_for([0] * len(outputs)) for outputs in variants]
    tangents = [tangent(program, changes) for program in by_state]
    jacobians = [jacobian(program, columns) for program in by_state]
    return [
        _function(name, parameters, programs),
        _function(f"{name}_tangent", [*parameters, change_parameter], tangents),
        _function(f"{name}_jacobian", parameters, jacobians),
    ]


def _changes_of_slots(model: ReducedModel, program: Program) -> dict[sympy.Symbol, sympy.Symbol]:
    """For each slot that a program reads and that changes, the entry that holds its change."""
    formulas = [*(formula for _, formula in program.assignments), *program.outputs]
    change_of = dict(model.changes)
    changes = {}
    for member in set().union(*(formula.free_symbols for formula in formulas)):
        array, _, index = member.name.removesuffix("]").rpartition("[")
        letter = "p" if array == "p" else "f" if "fields" in array else ""
        if change := change_of.get(letter + index):
            changes[member] = sympy.Symbol(f"{array}[{change[1:]}]")
    return changes


def _function(name: str, parameters: list[str], variants: Sequence[Program]) -> str:
    *others, last = variants
    lines = []
    for kind, program in enumerate(others):
        branch = [*c_statements(program), "return;"]
        lines += [f"if (kind == {kind}) {{", *_indented(branch), "}"]
    lines += c_statements(last)

    # A model need not use every parameter, as a reaction may hold no field.
    words = set(re.findall(r"\w+", " ".join(lines)))
    names = [re.split(r"[ *]", parameter)[-1] for parameter in parameters]
    unused = [f"(void){name};" for name in names if name not in words]

    signature = f"INLINE void {name}({', '.join(parameters)}, double *out)"
    return "\n".join([f"{signature} {{", *_indented(unused + lines), "}", ""])


def _indented(lines: list[str]) -> list[str]:
    return [f"  {line}" for line in lines]
