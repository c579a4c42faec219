"""Sizes beyond which an input is taken for a mistake.

The environment variable FEM_TUMOUR_MAX_<NAME> raises each, as in FEM_TUMOUR_MAX_CELLS=1e9.
"""

import os

from fem_tumour.errors import InputError

DEFAULTS = {
    "CELLS": 200_000_000,
    "FRAMES": 100_000,
    "STEPS": 20_000_000,
    "EXPRESSION_SIZE": 20_000,
    "EXPRESSION_DEPTH": 60,
    "SWITCHES": 20_000,
    "SWEEP_POINTS": 100_000,
    "MAP_POINTS": 4_000_000,
}


def limit(name: str) -> float:
    """The limit in force, for a key of `DEFAULTS`."""
    variable = f"FEM_TUMOUR_MAX_{name}"
    try:
        return float(os.environ.get(variable, DEFAULTS[name]))
    except ValueError:
        raise InputError(f"{variable} = {os.environ[variable]!r} is not a number.") from None


def check_limit(name: str, amount: float, estimate: str, remedy: str) -> None:
    """Refuse an amount that is over its limit, or NaN.

    Args:
        name: A key of `DEFAULTS`.
        amount: How many the input would take.
        estimate: What was asked for, in the user's terms: "solver.dt = 1e-9 gives 1e+09 steps".
        remedy: What to do about it, without a full stop: "Take longer steps".
    """
    if not amount <= limit(name):
        raise InputError(
            f"{estimate}; the limit is {limit(name):,.0f}. "
            f"{remedy}, or raise the limit with FEM_TUMOUR_MAX_{name}."
        )
