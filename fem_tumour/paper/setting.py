"""The setting that the experiments share: the paper's interval and baseline (Section 7)."""

import fem_tumour as ft
from fem_tumour.stability.threshold import Onset

LENGTH = 10
CELLS = 256
"""The paper names a grid only in experiment 6."""


def line(cells: int = CELLS) -> ft.Interval:
    """The paper's domain, (0, L)."""
    return ft.Interval(size=LENGTH, cells=cells)


def coexistence() -> dict[str, float]:
    """(u*, v*, w*) at the baseline, which (7.1) gives to four digits."""
    _tumour_free, coexisting = ft.stability.equilibria(ft.TumourImmune())
    return dict(coexisting.state)


def onset_of(model: ft.TumourImmune, domain: ft.Interval | None) -> Onset:
    """The onset xi_c (6.3), which exists at all the parameters that the experiments use."""
    onset = ft.stability.onset(model, domain)
    assert onset is not None
    return onset


def perturbed_start(relative_change: str) -> dict[str, str]:
    """The coexistence state, with every species changed by this share of itself."""
    return {name: f"{name}_eq * (1 + {relative_change})" for name in "uvw"}


def accuracy_of(result: ft.Result) -> str:
    """How well a run with `accuracy` solved the equations, as the end of a sentence."""
    resolution = result.summary["resolution"]
    return (
        f"with accuracy = {result.case.solver.accuracy:g}: it is {resolution['verdict']}, with an "
        f"estimated error of {100 * resolution['error']:.2g} % "
        f"on up to {resolution['cells']:,} cells"
    )


def lowest(result: ft.Result) -> float:
    """The least value of any species in any cell, over all steps."""
    return min(species["lowest"] for species in result.summary["species"].values())
