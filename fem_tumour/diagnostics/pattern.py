"""The pattern measures of one frame. The same code serves a run on many ranks and a result on one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from fem_tumour.diagnostics.cells import Cells
from fem_tumour.diagnostics.foci import find_foci, spacing
from fem_tumour.diagnostics.period import current_period
from fem_tumour.diagnostics.wavelength import Spectrum
from fem_tumour.model.tumour_immune import PaperModel

if TYPE_CHECKING:
    from fem_tumour.discretisation.scheme import Scheme

FOCUS_LEVEL = 2.0
"""A focus exceeds this multiple of the tissue's mean."""
HOT_LEVEL = 0.5
"""Tumour is hot where effector cells kill it at this share of its growth rate, or faster."""
UNIFORM = 1e-12
"""A field whose amplitude is below this share of its size differs from cell to cell by rounding alone."""


@dataclass(frozen=True, eq=False)
class PatternMeter:
    cells: Cells
    species: tuple[str, ...]
    followed: str
    """The species whose wavelength, period and foci are measured."""
    has_tumour: bool = False
    """Whether the first two species are the paper's tumour and effector cells."""
    hot_density: float | None = None
    focus_level: float = FOCUS_LEVEL

    @classmethod
    def of(cls, scheme: Scheme) -> PatternMeter:
        """Collective."""
        model, cells = scheme.model, Cells.of(scheme)
        names = tuple(model.species)
        if isinstance(model, PaperModel):
            return cls(cells, names, names[1], True, hot_density(names[1], model.constants))
        return cls(
            cells, names, next((name for name in names if model.species[name].taxis), names[0])
        )

    def measure(
        self, state: np.ndarray, rows: Sequence[Mapping[str, float | None]]
    ) -> dict[str, float | None]:
        """Collective. `state` is (own cells, species); `rows` are those of diagnostics.csv, the last one so far."""
        cells, index, probe = (
            self.cells,
            self.species.index(self.followed),
            f"{self.followed}_probe",
        )
        lowest, highest = cells.extremes(state)
        found: dict[str, float | None] = {
            f"{name}_amplitude": float(high - low) / 2
            for name, low, high in zip(self.species, lowest, highest)
        }
        field, size = state[:, index], max(-lowest[index], highest[index])
        mean = cells.integral(field) / cells.measure
        is_uniform = not highest[index] - lowest[index] > 2 * UNIFORM * size
        found["wavelength"] = (
            None if is_uniform else self._spectrum.wavelength((field - mean) / size)
        )
        value = self.probe(field)
        found["period"] = current_period([*rows[:-1], {"t": rows[-1]["t"], probe: value}], probe)
        excess = field / mean - self.focus_level if mean > 0 else np.full(len(field), -np.inf)
        sizes, centres = find_foci(cells, excess, dip=max(self.focus_level - 1, 0) / 2)
        found["foci_count"] = len(sizes)
        found["foci_size"] = float(sizes.mean()) if len(sizes) else None
        found["foci_spacing"] = spacing(centres)
        return (
            found
            | (self._tumour(state[:, 0], state[:, 1]) if self.has_tumour else {})
            | {probe: value}
        )

    def _tumour(self, tumour: np.ndarray, effectors: np.ndarray) -> dict[str, float | None]:
        mass = self.cells.integral(tumour)
        found: dict[str, float | None] = {"tumour_burden": mass / self.cells.measure}
        if self.hot_density is not None:
            hot = self.cells.integral(np.where(effectors >= self.hot_density, tumour, 0))
            share = min(max(hot / mass, 0.0), 1.0) if mass > 0 else None
            found |= {"hot_share": share, "cold_share": None if share is None else 1 - share}
        return found

    def probe(self, field: np.ndarray) -> float:
        """Collective. The field in the cell nearest the lowest corner, where every mode of a box peaks."""
        return float(self.cells.total(field[self._probed].sum()))

    @cached_property
    def _spectrum(self) -> Spectrum:
        return Spectrum.of(self.cells)

    @cached_property
    def _probed(self) -> np.ndarray:
        """The probed cell if this rank owns it, and otherwise nothing."""
        cells = self.cells
        # Unequal weights break the ties of a symmetric mesh, which rounding would break otherwise.
        distance = (cells.centroids[: cells.owned] - cells.bounds[0]) ** 2 @ [1, 1.001, 1.0023]
        nearest = int(np.argmin(cells.from_all(distance.min(initial=np.inf))))
        is_mine = cells.comm is None or cells.comm.rank == nearest
        return np.array([np.argmin(distance)] if is_mine else [], int)


def hot_density(
    effectors: str, constants: Mapping[str, float], level: float = HOT_LEVEL
) -> float | None:
    """The density of effector cells from which tumour is hot. None where r or kappa varies in space or time."""
    if effectors == "v":
        return level
    return (
        level * constants["r"] / constants["kappa"] if constants.keys() >= {"r", "kappa"} else None
    )
