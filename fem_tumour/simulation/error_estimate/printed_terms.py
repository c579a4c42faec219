"""Prints the C functions that truncation.c needs of a model.

They are those of two cells with no correction, whatever the run's mesh and flux. Their flux is
the exponential one, with a share `upwinding` of the numerical diffusion of the paper's.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy

from fem_tumour.discretisation.compiled.straight_line import (
    Program,
    c_statements,
    jacobian,
    program_for,
)
from fem_tumour.discretisation.fluxes import outflows
from fem_tumour.discretisation.reduced_model import Evaluator, ReducedModel
from fem_tumour.model.algebra import Operand, sympy_algebra
from fem_tumour.model.terms.operands import Facet, Point


def printed_terms(model: ReducedModel, names: Sequence[str]) -> str:
    """The functions that error_equation.h declares, and one that finds them by these names."""
    scalars = _array("p", len(model.scalars))
    evaluator = Evaluator(replace(model, exponential=True, traces=()), sympy_algebra(), scalars)
    functions = [*_facet_terms(evaluator), *_sources(evaluator), _boundary_terms(evaluator)]
    addresses = [f"out[{i}] = (uintptr_t){name};" for i, name in enumerate(names)]
    finder = "\n  ".join(["void find_functions(uintptr_t *out) {", *addresses]) + "\n}\n"
    return "\n".join([*functions, finder])


def _facet_terms(evaluator: Evaluator) -> list[str]:
    """In the order of the rows of FacetTerms in truncation.c, and which slopes are not 0."""
    left = _point(evaluator.model, "left", "left_fields")
    right = _point(evaluator.model, "right", "right_fields")
    transmissibility, share, upwinding = sympy.symbols("transmissibility share upwinding")
    facet = Facet(left, right, transmissibility, share, None, _array("normal", 3))

    equations = evaluator.equations
    upwind = [replace(equation, exponential=False).flux(facet) for equation in equations]
    fluxes = [
        flux + (1 - upwinding) * (equation.flux(facet) - flux)
        for equation, flux in zip(equations, upwind)
    ]
    sides = [
        facet,
        replace(facet, right=replace(right, fields=left.fields)),
        replace(facet, left=replace(left, fields=right.fields)),
    ]
    others = [
        *upwind,
        *(equation.speed(facet) or 0 for equation in equations),
        *(equation.mean_diffusivity(side) for side in sides for equation in equations),
    ]
    parameters = [
        *_pointers("p left right left_fields right_fields"),
        *("double transmissibility", "double share", "double upwinding", "const double *normal"),
    ]
    program = _with_slopes(fluxes, others, [*left.state, *right.state])
    return [
        _function("facet_terms", parameters, c_statements(program)),
        _couplings(program.outputs[len(fluxes) + len(others) :], len(fluxes)),
    ]


def _couplings(slopes: Sequence[sympy.Expr], species: int) -> str:
    """The slopes go by side, then by the species that changes, and then by the flux."""
    is_coupled = np.reshape([slope != 0 for slope in slopes], (2, species, species)).any(axis=0)
    statements = [f"out[{i}] = {int(each)};" for i, each in enumerate(is_coupled.T.flat)]
    return "\n  ".join(["void find_couplings(int32_t *out) {", *statements]) + "\n}\n"


def _sources(evaluator: Evaluator) -> list[str]:
    """The reactions alone, and then with their slopes."""
    cell = _point(evaluator.model, "state", "fields")
    sources = [equation.source(cell) for equation in evaluator.equations]
    parameters = _pointers("p state fields")
    return [
        _function("source", parameters, c_statements(program_for(sources))),
        _function("source_terms", parameters, c_statements(_with_slopes(sources, [], cell.state))),
    ]


def _boundary_terms(evaluator: Evaluator) -> str:
    """The outflow, the value on the wall less that in the cell, and the outflow's slopes."""
    model = evaluator.model
    inside = replace(_point(model, "state", "fields"), position=_array("position", 3))
    inside = replace(inside, normal=_array("normal", 3))
    transmissibility = sympy.Symbol("transmissibility")

    lines = [f"memset(out, 0, sizeof(double) * {(2 + len(inside.state)) * len(inside.state)});"]
    for kind, conditions in enumerate(model.conditions):
        fluxes = outflows(evaluator, kind, inside, transmissibility, None, _array("normal", 3))
        to_wall = [
            condition.boundary_value(equation, inside, transmissibility) - value if condition else 0
            for condition, equation, value in zip(conditions, evaluator.equations, inside.state)
        ]
        statements = c_statements(_with_slopes(fluxes, to_wall, inside.state))
        lines += [f"if (kind == {kind}) {{", *statements, "}"]

    parameters = [
        *("const double *p", "int kind", *_pointers("state fields")),
        *("double transmissibility", *_pointers("position normal")),
    ]
    return _function("boundary_terms", parameters, lines)


def _with_slopes(
    values: Sequence[Operand], others: Sequence[Operand], inputs: Sequence[sympy.Symbol]
) -> Program:
    """A program for the values, the others, and the values' slopes by each input in turn."""
    program = program_for([*values, *others])
    slopes = jacobian(Program(program.assignments, program.outputs[: len(values)]), inputs)
    return Program(slopes.assignments, program.outputs + slopes.outputs)


def _array(name: str, length: int) -> list[sympy.Symbol]:
    return [sympy.Symbol(f"{name}[{i}]") for i in range(length)]


def _point(model: ReducedModel, state: str, fields: str) -> Point:
    return Point(_array(state, len(model.species)), _array(fields, len(model.fields)))


def _pointers(names: str) -> list[str]:
    return [f"const double *{name}" for name in names.split()]


def _function(name: str, parameters: list[str], statements: list[str]) -> str:
    # A model need not use every parameter.
    unused = [f"(void){re.split('[ *]', parameter)[-1]};" for parameter in parameters]
    signature = f"static void {name}({', '.join(parameters)}, double *restrict out) {{"
    return "\n  ".join([signature, *unused, *statements]) + "\n}\n"
