"""Straight-line programs of SymPy assignments: made from formulas, differentiated, and printed."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import sympy
from sympy.printing.c import C99CodePrinter

from fem_tumour.model.algebra import Operand

type Assignment = tuple[sympy.Symbol, sympy.Expr]


class Program(NamedTuple):
    """Each assignment may use the names before it, and the outputs may use all."""

    assignments: list[Assignment]
    outputs: list[sympy.Expr]


class Reciprocal(sympy.Function):
    """1/x, kept whole so that its derivative reuses it and divides no more."""

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return -(self**2)


class ReciprocalRoot(sympy.Function):
    """1/sqrt(x), kept whole for the same reason."""

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return -(self**3) / 2


def program_for(outputs: Sequence[Operand]) -> Program:
    """A program that works out each common subexpression once."""
    formulas = [sympy.sympify(output) for output in outputs]
    formulas = [formula.replace(lambda node: node.is_Pow, _kept_whole) for formula in formulas]
    return Program(*sympy.cse(formulas, sympy.numbered_symbols("s")))


def _kept_whole(power: sympy.Pow) -> sympy.Expr:
    if power.exp == -sympy.S.Half:
        return ReciprocalRoot(power.base)
    if power.exp.is_Integer and power.exp < 0:
        return Reciprocal(power.base) ** -power.exp
    return power


def tangent(program: Program, changes: Mapping[sympy.Symbol, sympy.Expr]) -> Program:
    """The derivative of the outputs along the changes of some inputs."""
    added, slopes = _forward_mode(program, changes, "d")
    return Program(program.assignments + added, slopes)


def jacobian(program: Program, inputs: Sequence[sympy.Symbol]) -> Program:
    """The derivatives of all outputs by the first input, then by the second, and so on."""
    assignments = list(program.assignments)
    outputs = []
    for column, symbol in enumerate(inputs):
        added, slopes = _forward_mode(program, {symbol: sympy.S.One}, str(column))
        assignments += added
        outputs += slopes
    return Program(assignments, outputs)


def _forward_mode(
    program: Program, seeds: Mapping[sympy.Symbol, sympy.Expr], suffix: str
) -> tuple[list[Assignment], list[sympy.Expr]]:
    """Differentiate line by line, which keeps the derivative as short as the function.

    Returns:
        The assignments to add, whose names end in `suffix`, and the derivatives of the outputs.
    """
    slope_of = dict(seeds)
    added = []
    for name, formula in program.assignments:
        slope = _derivative(formula, slope_of)
        if slope != 0:
            slope_of[name] = sympy.Symbol(f"{name}_{suffix}")
            added.append((slope_of[name], slope))
    return added, [_derivative(output, slope_of) for output in program.outputs]


_STEP = sympy.Dummy()


def _derivative(formula: sympy.Expr, slope_of: Mapping[sympy.Symbol, sympy.Expr]) -> sympy.Expr:
    """The chain rule in one pass: each symbol that has a slope becomes a function of one step."""
    moving = formula.free_symbols & slope_of.keys()
    paths = {symbol: sympy.Function(f"path{i}")(_STEP) for i, symbol in enumerate(moving)}
    slopes = {path.diff(_STEP): slope_of[symbol] for symbol, path in paths.items()}
    symbols = {path: symbol for symbol, path in paths.items()}
    return formula.xreplace(paths).diff(_STEP).xreplace(slopes).xreplace(symbols)


def c_statements(program: Program) -> list[str]:
    """The program in C, with its results in `out`. What no output needs is left out."""
    needed = set().union(*(output.free_symbols for output in program.outputs))
    kept = []
    for name, formula in reversed(program.assignments):
        if name in needed:
            needed |= formula.free_symbols
            kept.append((name, formula))

    in_c = _Printer().doprint
    assignments = [f"const double {name} = {in_c(formula)};" for name, formula in reversed(kept)]
    outputs = [f"out[{i}] = {in_c(formula)};" for i, formula in enumerate(program.outputs)]
    return assignments + outputs


class _Printer(C99CodePrinter):
    def _print_Reciprocal(self, node: Reciprocal) -> str:
        return f"(1.0/({self._print(node.args[0])}))"

    def _print_ReciprocalRoot(self, node: ReciprocalRoot) -> str:
        return f"(1.0/sqrt({self._print(node.args[0])}))"

    def _print_Pow(self, node: sympy.Pow) -> str:
        """A small whole power is a product, which is far quicker than pow()."""
        if node.exp.is_Integer and 0 < node.exp <= 8:
            factors = [f"({self._print(node.base)})"] * int(node.exp)
            return f"({'*'.join(factors)})"
        return super()._print_Pow(node)
