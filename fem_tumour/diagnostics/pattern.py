"""The pattern measures of one frame, alike for a run on many ranks and a result on one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from fem_tumour.diagnostics.cells import Cells
from fem_tumour.diagnostics.foci import find_foci, spacing
from fem_tumour.diagnostics.period import current_period
from fem_tumour.diagnostics.tumour_measures import hot_density, measure_tumour
from fem_tumour.diagnostics.wavelength import Spectrum
from fem_tumour.model.tumour_immune import PaperModel

if TYPE_CHECKING:
    from fem_tumour.discretisation.scheme import Scheme

FOCUS_LEVEL = 2.0
"""A focus exceeds this multiple of the tissue's mean."""
UNIFORM = 1e-12
"""A field whose amplitude is below this share of its size varies by rounding alone."""


@dataclass(frozen=True, eq=False)
class PatternMeter:
    """Measures the frames of one run: amplitudes, wavelength, period and foci."""

    cells: Cells
    species: tuple[str, ...]
    followed: str
    """The species whose wavelength, period and foci are measured."""
    has_tumour: bool = False
    """Whether the first two species are the paper's tumour and effector cells."""
    hot_density: float | None = None
    """The density of effector cells from which tumour is hot."""
    focus_level: float = FOCUS_LEVEL

    @classmethod
    def of(cls, scheme: Scheme) -> PatternMeter:
        """Collective. It follows the effector cells, or the first with taxis, or the first."""
        model = scheme.model
        cells = Cells.of(scheme)
        names = tuple(model.shown_species)
        if isinstance(model, PaperModel):
            effectors = names[1]
            density = hot_density(effectors, model.constants)
            return cls(cells, names, followed=effectors, has_tumour=True, hot_density=density)

        with_taxis = [name for name in names if model.species[name].taxis]
        return cls(cells, names, followed=(with_taxis or names)[0])

    def measure(
        self, state: np.ndarray, rows: Sequence[Mapping[str, float | None]]
    ) -> dict[str, float | None]:
        """Collective. The measures by their columns' names. One that does not exist is None.

        Args:
            state: (owned cells, species).
            rows: Those of diagnostics.csv. The last is this frame's, and needs only its time.
        """
        lowest, highest = self.cells.extremes(state)
        measures: dict[str, float | None] = {
            f"{name}_amplitude": float(high - low) / 2
            for name, low, high in zip(self.species, lowest, highest)
        }

        index = self.species.index(self.followed)
        field = state[:, index]
        mean = self.cells.integral(field) / self.cells.measure
        measures["wavelength"] = self._wavelength(field, mean, lowest[index], highest[index])

        probe_column = f"{self.followed}_probe"
        probed = self.probe(field)
        this_row = {"t": rows[-1]["t"], probe_column: probed}
        measures["period"] = current_period([*rows[:-1], this_row], probe_column)

        measures |= self._foci(field, mean)
        if self.has_tumour:
            measures |= measure_tumour(self.cells, state[:, 0], state[:, 1], self.hot_density)
        measures[probe_column] = probed
        return measures

    def probe(self, field: np.ndarray) -> float:
        """Collective. The field in the cell nearest the lowest corner, where a box's modes peak."""
        return float(self.cells.total(field[self._probed_cell].sum()))

    def _wavelength(
        self, field: np.ndarray, mean: float, lowest: float, highest: float
    ) -> float | None:
        size = max(-lowest, highest)
        if highest - lowest > 2 * UNIFORM * size:
            return self._spectrum.wavelength((field - mean) / size)
        return None

    def _foci(self, field: np.ndarray, mean: float) -> dict[str, float | None]:
        excess = field / mean - self.focus_level if mean > 0 else np.full(len(field), -np.inf)
        halfway_to_mean = max(self.focus_level - 1, 0) / 2
        sizes, centres = find_foci(self.cells, excess, dip=halfway_to_mean)
        return {
            "foci_count": len(sizes),
            "foci_size": float(sizes.mean()) if len(sizes) else None,
            "foci_spacing": spacing(centres, self.cells.periods),
        }

    @cached_property
    def _spectrum(self) -> Spectrum:
        return Spectrum.of(self.cells)

    @cached_property
    def _probed_cell(self) -> np.ndarray:
        """The index of the probed cell if this rank owns it, and otherwise no index."""
        cells = self.cells
        lowest_corner, _ = cells.bounding_box
        # Unequal weights break the ties of a symmetric mesh, which rounding would break otherwise.
        distance = (cells.centroids[: cells.owned] - lowest_corner) ** 2 @ [1, 1.001, 1.0023]
        owner = int(np.argmin(cells.allgather(distance.min(initial=np.inf))))
        return np.array([np.argmin(distance)] if cells.rank == owner else [], int)
