"""Which species have an amplitude of their own in a mode, and the matrix of those alone.

A steady species s follows the others d at once, so it is eliminated from the mode matrix M. That
leaves the Schur complement M_dd - M_ds M_ss^-1 M_sd. A well-mixed species, such as a compartment or
a mean over the tissue, takes part in the uniform mode alone: every other mode has the mean 0.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.model.system import Model


@dataclass(frozen=True)
class ModeUnknowns:
    """The indices of the species that are steady, and of those that are well-mixed."""

    steady: tuple[int, ...] = ()
    well_mixed: tuple[int, ...] = ()

    @classmethod
    def of(cls, model: Model) -> ModeUnknowns:
        if model.is_steady:
            raise InputError("every species is steady, so nothing can grow or decay.")
        species = list(model.species.values())
        return cls(
            steady=tuple(i for i, each in enumerate(species) if each.steady),
            well_mixed=tuple(i for i, each in enumerate(species) if each.well_mixed),
        )

    @property
    def are_plain(self) -> bool:
        """Whether every species has an amplitude of its own in every mode."""
        return not (self.steady or self.well_mixed)

    def reduced(self, matrices: np.ndarray, *, is_uniform: bool) -> np.ndarray:
        """From (..., species, species), the matrices of the uniform mode or of any other.

        Where a steady equation is singular, it is solved by least squares.
        """
        if self.are_plain:
            return matrices
        present = [i for i in range(matrices.shape[-1]) if is_uniform or i not in self.well_mixed]
        s = [i for i in present if i in self.steady]
        d = [i for i in present if i not in self.steady]

        def block(rows: list[int], columns: list[int]) -> np.ndarray:
            return matrices[..., rows, :][..., columns]

        if not (s and d):
            return block(d, d)
        try:
            response = np.linalg.solve(block(s, s), block(s, d))
        except np.linalg.LinAlgError:
            response = np.linalg.pinv(block(s, s)) @ block(s, d)
        return block(d, d) - block(d, s) @ response
