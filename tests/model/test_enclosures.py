"""Interval arithmetic against plain evaluation, on random formulas."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fem_tumour.model.algebra import SMOOTH_FUNCTIONS
from fem_tumour.model.expression import COMPARISONS, Expression, number, symbol
from fem_tumour.model.factors import coefficients, product, total
from fem_tumour.model.intervals import INTERVALS, Interval
from fem_tumour.model.parser import parse
from fem_tumour.model.slopes import SLOPES, Sloped


def formulas_built_from(parts):
    def nodes(kinds, count):
        return st.builds(Expression, st.sampled_from(kinds), st.tuples(*[parts] * count))

    binary = ["+", "*", "/", "**", "min", "max"]
    return (
        nodes([*SMOOTH_FUNCTIONS, "abs", "neg"], 1)
        | nodes(binary, 2)
        | nodes(COMPARISONS, 2)
        | nodes(["pulse"], 3)
    )


NUMBERS = [number(value) for value in (-3, -2, -0.5, 0, 0.5, 1, 2, 3)]
LEAVES = st.just(symbol("t")) | st.sampled_from([symbol("x"), *NUMBERS])
FORMULAS = st.recursive(LEAVES, formulas_built_from, max_leaves=6)

# Spans of many lengths, some of which start or end on a pole or a kink.
STARTS, LENGTHS = np.meshgrid([-7.3, -2, -1, -0.3, 0, 0.4, 1, 3.1], [1e-3, 0.3, 1, 9])
# (points, spans)
POINTS = STARTS.ravel() + LENGTHS.ravel() * np.linspace(0, 1, 41)[:, None]


def regular_values(formula, x):
    """NaN wherever a part of the formula is not finite."""
    names = {"t": POINTS, "x": x}
    values = np.broadcast_to(formula.evaluate(names), POINTS.shape)
    for part in formula.walk():
        values = np.where(np.abs(part.evaluate(names)) < 1e100, values, np.nan)
    return values


def is_outside(values, bounds, slack):
    is_inside = (values >= bounds.low - slack) & (values <= bounds.high + slack)
    return np.isfinite(values) & ~is_inside


@settings(max_examples=120)
@given(FORMULAS, st.floats(-1, 2))
def test_an_enclosure_contains_the_values(formula, x):
    names = {"t": Interval(POINTS[0], POINTS[-1]), "x": Interval(np.float64(-1), np.float64(2))}
    enclosure = formula.evaluate(names, INTERVALS)
    values = regular_values(formula, x)
    assert not is_outside(values, enclosure, slack=1e-9 * (1 + abs(values))).any()


@settings(max_examples=120)
@given(FORMULAS)
def test_the_enclosure_of_the_slope_contains_the_difference_quotients(formula):
    bounds = formula.evaluate({"t": Sloped.variable(POINTS[0], POINTS[-1]), "x": 0.7}, SLOPES)
    values = regular_values(formula, 0.7)
    steps = np.diff(POINTS, axis=0)
    quotients = np.diff(values, axis=0) / steps
    # The mean value theorem needs a formula that is defined throughout the span.
    quotients[:, np.isnan(values).any(axis=0)] = np.nan

    slack = 1e-9 * (1 + abs(values[1:])) / steps
    assert not is_outside(quotients, bounds.slope, slack).any()


@pytest.mark.parametrize(
    "text, low, high",
    [
        ("exp(-((t - 0.3)/1e-9)^2)", 0, 1),
        ("abs(t - 0.25)", 0, 0.75),
        ("max(0, 1 - 2*t)", 0, 1),
        ("sin(3*t)", 0, 1),
    ],
)
def test_an_enclosure_is_exact_where_the_variable_occurs_once(text, low, high):
    bounds = parse(text, "").evaluate({"t": Interval(np.float64(0), np.float64(1))}, INTERVALS)
    assert (bounds.low, bounds.high) == pytest.approx((low, high))


@settings(max_examples=50)
@given(FORMULAS)
def test_the_coefficients_of_a_name_add_up_to_the_formula(formula):
    terms = [
        product([coefficient, *factors])
        for factors, coefficient in coefficients(formula, {"t"}).items()
    ]
    values = regular_values(formula, 0.7)
    again = np.broadcast_to(total(terms).evaluate({"t": POINTS, "x": 0.7}), POINTS.shape)

    is_regular = np.isfinite(values)
    error = abs(again - values)[is_regular]
    assert np.all(error <= 1e-6 * np.maximum(abs(values[is_regular]), 1))
