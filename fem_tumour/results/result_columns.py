"""The columns of a result's table by their kind. Where names collide, the user's column wins."""

import numpy as np

from fem_tumour.diagnostics.verdict import pattern_contrast
from fem_tumour.results.measures import followed_species
from fem_tumour.results.result import Result


def compartments(result: Result) -> dict[str, np.ndarray]:
    """Each compartment at the saved times."""
    return {name: result.diagnostics[name] for name in result.summary.get("compartments") or ()}


def measures(result: Result) -> dict[str, np.ndarray]:
    """Each of the case's own measures at the saved times."""
    return {name: result.diagnostics[name] for name in result.summary.get("measures") or ()}


def built_in_columns(result: Result) -> set[str]:
    """The names of the columns that are not the user's."""
    return result.diagnostics.keys() - compartments(result).keys() - measures(result).keys()


def pattern_column(result: Result, name: str) -> np.ndarray:
    """A pattern measure at the saved times. It is NaN throughout if the table lacks it."""
    if name in built_in_columns(result):
        return result.diagnostics[name]
    return np.full(len(result.times), np.nan)


def followed_contrast(result: Result) -> np.ndarray:
    """The followed species' amplitude over its mean, at the saved times."""
    name = followed_species(result)
    mean = result.diagnostics[f"{name}_mass"] / result.summary["measure"]
    return pattern_contrast(result.diagnostics[f"{name}_amplitude"], mean)
