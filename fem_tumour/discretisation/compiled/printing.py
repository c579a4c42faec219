"""The fluxes and reactions as C functions, with their derivatives, printed by SymPy."""

from collections.abc import Sequence
from typing import Any

import sympy
from sympy.printing.c import C99CodePrinter

from fem_tumour.discretisation.fluxes import Facet, flux, outflows, stiffness, velocities
from fem_tumour.discretisation.reduced_model import BoundTerms, Point, Terms
from fem_tumour.model.algebra import sympy_algebra

type Program = list[tuple[Any, Any]]


class Reciprocal(sympy.Function):
    """1/x and 1/sqrt(x) are kept whole, so that their derivatives reuse them and divide no more."""

    def fdiff(self, argindex: int = 1) -> Any:
        return -(self**2)


class ReciprocalRoot(sympy.Function):
    def fdiff(self, argindex: int = 1) -> Any:
        return -(self**3) / 2


class _Printer(C99CodePrinter):
    def _print_Reciprocal(self, node: Any) -> str:
        return f"(1.0/({self._print(node.args[0])}))"

    def _print_ReciprocalRoot(self, node: Any) -> str:
        return f"(1.0/sqrt({self._print(node.args[0])}))"

    def _print_Pow(self, node: Any) -> str:
        if node.exp.is_Integer and 0 < node.exp <= 8:
            return "({})".format("*".join([f"({self._print(node.base)})"] * int(node.exp)))
        return super()._print_Pow(node)


def model_header(terms: Terms, corners: int) -> str:
    """`corners` is the number of a cell's vertices where the mesh needs the correction, and else 0.

    Each function takes the scalars `p`, the inputs `in` by which it is differentiated, and the other inputs `aux`.
    """
    count, fields = len(terms.species), len(terms.fields)
    bound = BoundTerms(terms, sympy_algebra(), _array("p", len(terms.scalars)))
    inputs, others = _array("in", 3 * count), _array("aux", 2 * fields + 4)
    first, second, third = inputs[:count], inputs[count : 2 * count], inputs[2 * count :]
    species = range(count)

    # in: left, right, skew.  aux: left fields, right fields, T, share.
    left, right = Point(first, others[:fields]), Point(second, others[fields : 2 * fields])
    facet = Facet(
        left, right, others[2 * fields], others[2 * fields + 1], third if corners else None
    )
    moving = [velocities(bound, facet, i) if terms.species[i].taxis else (0, 0) for i in species]
    speeds = [stiffness(bound, facet, i) for i in species] + [
        forward - backward for forward, backward in moving
    ]
    # in: cell, skew.  aux: fields, T, position.
    inside = Point(first, others[:fields], others[fields + 1 : fields + 4])
    kinds = range(len(terms.boundary_kinds))
    outflow = [
        outflows(bound, kind, inside, others[fields], second if corners else None) for kind in kinds
    ]

    sizes = {"SPECIES": count, "SCALARS": len(terms.scalars), "FIELDS": fields, "CORNERS": corners}
    return "\n".join(
        [
            *(f"#define {name} {size}" for name, size in sizes.items()),
            _family("flux", [[flux(bound, facet, i) for i in species]], inputs, 2 * count),
            _family("reaction", [[bound(s.reaction, left) for s in terms.species]], first, count),
            _family("outflow", outflow, [*first, *second], count),
            _function("speeds", [_straight_line(speeds)]),
        ]
    )


def _array(name: str, length: int) -> list[Any]:
    return [sympy.Symbol(f"{name}[{i}]") for i in range(length)]


def _straight_line(outputs: Sequence[Any]) -> tuple[Program, list[Any]]:
    def whole(power: Any) -> Any:
        if power.exp == -sympy.S.Half:
            return ReciprocalRoot(power.base)
        return (
            Reciprocal(power.base) ** -power.exp
            if power.exp.is_Integer and power.exp < 0
            else power
        )

    formulas = [
        sympy.sympify(output).replace(lambda node: node.is_Pow, whole) for output in outputs
    ]
    return sympy.cse(formulas, sympy.numbered_symbols("s"))


def _forward(
    program: Program, outputs: list[Any], seeds: dict[Any, Any], tag: str
) -> tuple[Program, list[Any]]:
    """Forward differentiation, line by line, which keeps the derivative as short as the function."""
    known, lines = dict(seeds), []
    step = sympy.Dummy()

    def derivative(formula: Any) -> Any:
        moved = {
            s: sympy.Function(f"moved{i}")(step)
            for i, s in enumerate(formula.free_symbols & known.keys())
        }
        slopes = {function.diff(step): known[s] for s, function in moved.items()}
        return (
            formula.xreplace(moved)
            .diff(step)
            .xreplace(slopes)
            .xreplace({f: s for s, f in moved.items()})
        )

    for name, formula in program:
        if (slope := derivative(formula)) != 0:
            known[name] = sympy.Symbol(f"{name}_{tag}")
            lines.append((known[name], slope))
    return lines, [derivative(output) for output in outputs]


def _family(name: str, variants: Sequence[Sequence[Any]], inputs: list[Any], columns: int) -> str:
    """A function, its derivative along `change`, and its Jacobian by the first `columns` inputs, column by column."""
    values, tangents, jacobians = [], [], []
    for variant in variants:
        program, outputs = _straight_line(variant)
        lines, slopes = _forward(
            program, outputs, dict(zip(inputs, _array("change", len(inputs)))), "d"
        )
        parts = [
            _forward(program, outputs, {inputs[j]: sympy.S.One}, str(j)) for j in range(columns)
        ]
        values.append((program, outputs))
        tangents.append((program + lines, slopes))
        jacobians.append(
            (
                program + [line for part in parts for line in part[0]],
                [x for p in parts for x in p[1]],
            )
        )
    kind = "int kind, " if name == "outflow" else ""
    return "\n".join(
        [
            _function(name, values, kind),
            _function(f"{name}_tangent", tangents, f"{kind}const double *change, "),
            _function(f"{name}_jacobian", jacobians, kind),
        ]
    )


def _function(name: str, variants: Sequence[tuple[Program, list[Any]]], leading: str = "") -> str:
    printer = _Printer()
    lines = [
        f"INLINE void {name}({leading}const double *p, const double *in, const double *aux, double *out) {{"
    ]
    for kind, (program, outputs) in enumerate(variants):
        lines.append(f"  if (kind == {kind}) {{" if "kind" in leading else "  {")
        lines += [
            f"    const double {symbol} = {printer.doprint(formula)};"
            for symbol, formula in program
        ]
        lines += [
            f"    out[{i}] = {printer.doprint(formula)};" for i, formula in enumerate(outputs)
        ]
        lines.append("  }")
    return "\n".join([*lines, "}"])
