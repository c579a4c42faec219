"""The start of a followed run: the last one's end, with a new seed where that has become flat."""

from dataclasses import replace
from typing import Any

import numpy as np

from fem_tumour.case import Case
from fem_tumour.results.result import Result

SEED = 0.01
"""The seed's largest departure, as a share of the species' level."""
_ROUNDING = 1e-12


def continued(case: Case, previous: Result, first: Result) -> Case:
    """The case, from the end of `previous`. The start of `first` gives the seed its shape."""
    end: dict[str, Any] = previous.frame()
    first_start = first.frame(0)
    volumes = previous.volumes

    def departure(field: np.ndarray) -> np.ndarray:
        return field - np.average(field, weights=volumes)

    def varies(field: np.ndarray, share: float) -> bool:
        return bool(abs(departure(field)).max() > share * abs(field).max())

    shapes = {name: first_start[name] for name in previous.species}
    shapes = {name: shape for name, shape in shapes.items() if varies(shape, _ROUNDING)}
    if not shapes:
        generator = np.random.default_rng(case.seed)
        shapes = {name: generator.random(len(volumes)) for name in previous.species}

    for name, shape in shapes.items():
        level = abs(end[name]).max()
        # A signed species may rest at 0, which gives no scale.
        if case.model.species[name].signed:
            level = max(level, abs(first_start[name]).max())
        # The seed has no mass, so a conserved total stays as it is.
        seed = departure(shape)
        if varies(shape, _ROUNDING) and abs(departure(end[name])).max() < SEED * level:
            end[name] = end[name] + SEED * level * seed / abs(seed).max()
    return replace(case, initial=end)
