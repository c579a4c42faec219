"""The expression reader, against Python's own arithmetic and against noise."""

import math

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from fem_tumour.errors import InputError
from fem_tumour.model.parser import parse

VALUES = {"x": 0.7, "E": 1.3, "beta": -2.1}
PYTHON = {name: getattr(math, name) for name in ("sin", "cos", "tanh", "exp", "log", "sqrt", "pi")}


def texts_built_from(inner):
    operators = st.sampled_from([" + ", "-", "*", " / ", "**"])
    functions = st.sampled_from(["", "-", "abs", "sin", "cos", "tanh", "exp", "log", "sqrt"])
    extremes = st.sampled_from(["min", "max"])
    relations = st.sampled_from(["<", "<=", ">", ">=", "==", "!="])
    return st.one_of(
        st.builds("{}{}{}".format, inner, operators, inner),
        st.builds("{}({})".format, functions, inner),
        st.builds("{}({}, {})".format, extremes, inner, inner),
        st.builds("(1.0*({} {} {}))".format, inner, relations, inner),
        inner.map("-{}".format),
    )


ATOMS = st.sampled_from([*VALUES, "pi", "2.0", "0.5", "3.", ".25", "1e-1", "1.5E+0"])
FORMULAS = st.recursive(ATOMS, texts_built_from, max_leaves=10)

CHARACTERS = "+-*/^()(),.<>=! 019xte_[]'\"\\\n;:−²½ξ٣"
WORDS = ["**", "pulse(", "min(", "random()", "1e308", "lambda", "__import__"]
JUMBLES = st.lists(st.sampled_from([*CHARACTERS, *WORDS]), max_size=12).map("".join)


@settings(max_examples=400)
@given(FORMULAS)
def test_a_formula_means_what_it_means_in_python_and_prints_as_itself(text):
    try:
        expected = eval(text, PYTHON | VALUES)
        formula = parse(text.replace("**", "^"), "test")
    except (ArithmeticError, ValueError, TypeError):
        assume(False)
    assume(all(abs(part.evaluate(VALUES)) < 1e4 for part in formula.walk()))

    assert formula.evaluate(VALUES) == pytest.approx(expected, rel=1e-7, abs=1e-9)
    assert parse(str(formula), "test").evaluate(VALUES) == formula.evaluate(VALUES)


@settings(max_examples=1000)
@given(JUMBLES | st.text(st.characters(), max_size=12), st.booleans())
def test_any_text_is_a_formula_or_gets_a_message_with_its_place(text, with_units):
    try:
        formula = parse(text, "here", with_units=with_units)
    except InputError as error:
        assert str(error).startswith("here = ")
    else:
        values = dict.fromkeys(formula.names, 0.5) | {"random": lambda: 0.5}
        again = parse(str(formula), "here", with_units=with_units)
        np.testing.assert_equal(again.evaluate(values), formula.evaluate(values))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2*x^2+1", 19),
        ("-x^2", -9),
        ("2^-1^2", 0.5),
        ("x² − 2×x", 3),
        ("1 < x ≤ 3", 1),
        ("10⁻² · x", 0.03),
    ],
)
def test_powers_and_typographic_signs_read_as_on_paper(text, value):
    assert parse(text, "test").evaluate({"x": 3}) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("__import__('os').getcwd()", "not a function"),
        ("x.real", "out of place"),
        ("[x for x in y]", "out of place"),
        ("0,5", "with a point"),
        ("1 000", "operator is missing"),
        ("2x", "operator is missing"),
        ("1½", "out of place"),
        ("NaN", "refused"),
        ("1e999", "refused"),
        ("x + 1/0", "not a finite number"),
        ("Sin(x)", "Did you mean sin"),
    ],
)
def test_what_is_no_formula_is_refused_with_the_cause(text, words):
    with pytest.raises(InputError, match=words):
        parse(text, "test")
