"""The two-point Jacobian as a preconditioner: when to fill it again, and when ILU must give way to multigrid."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fem_tumour.discretisation.operator import Operator
from fem_tumour.stepping.implicit.block_ilu import BlockIlu
from fem_tumour.stepping.implicit.multigrid import GAMG_OPTIONS, Multigrid
from fem_tumour.stepping.implicit.petsc_options import Options
from fem_tumour.stepping.implicit.whole_line import WholeLine

# What a new preconditioner costs, in Krylov iterations.
_REFRESH_COST = 10
# A step that is long against diffusion across the tissue is nearly an elliptic problem, where ILU stalls.
_STALLED = 60
# The matrix knows only the two-point flux, so a multipoint flux takes many iterations at any step, and a long memory.
_STALLED_WITH_MULTIPOINT = 200


def default_options(given: Mapping[str, Any], ranks: int, has_multipoint: bool) -> dict[str, Any]:
    """GMRES with ILU on each rank's cells, applied from the right so that it judges the weighted residual."""
    options: dict[str, Any] = {"ksp_type": "fgmres", "snes_max_linear_solve_fail": 1000}
    if given.get("ksp_type") == "gmres" and "ksp_norm_type" not in given:
        options["ksp_pc_side"] = "right"
    if has_multipoint:
        options["ksp_gmres_restart"] = _STALLED_WITH_MULTIPOINT
    if _is_left_to_us(given):
        return options | {"pc_type": "shell", "ksp_max_it": _stalled(has_multipoint)}
    is_one_block = ranks == 1 and not any(name.startswith("sub_") for name in given)
    options |= {"pc_type": "ilu" if is_one_block else "bjacobi", "ksp_max_it": 1000}
    # Rows are divided by the cell's value, so with 1e18 molecules PETSc would take every pivot for zero.
    options |= {"pc_factor_zeropivot": 1e-300, "sub_pc_factor_zeropivot": 1e-300}
    return options | (GAMG_OPTIONS if given.get("pc_type") == "gamg" else {})


def _stalled(has_multipoint: bool) -> int:
    return _STALLED_WITH_MULTIPOINT if has_multipoint else _STALLED


def _is_left_to_us(given: Mapping[str, Any]) -> bool:
    return (
        not any(name.startswith(("pc_", "sub_")) for name in given)
        and given.get("ksp_type") != "preonly"
    )


class Preconditioner:
    """One of PETSc's own, as `solver.petsc` sets it. Its matrix is filled again only when that has come to pay."""

    def __init__(self, operator: Operator, blocked: bool = False) -> None:
        # Few of PETSc's preconditioners take a block matrix, and those that do mix the species as they pivot.
        self._operator, self.matrix = operator, operator.create_matrix(blocked)
        self.refreshes = self.iterations = 0
        self._shift = self._waste = 0.0
        self._pace = math.inf
        """The fewest iterations for each digit gained, since the last refresh."""

    def attach(self, ksp: Any) -> None:
        self._ksp = ksp

    def close(self) -> None:
        self.matrix.destroy()

    def distrust(self) -> None:
        """Fill the matrix again before the next solve."""
        self._shift = 0.0

    def note_new_weights(self) -> None:
        self.distrust()

    def update(self, shift: float, plentiful: Callable[[], np.ndarray]) -> None:
        """For the operator's current linearisation, if the old one has come to cost more than a new one.

        `plentiful` tells, for each cell and species, whether there is enough of it for multigrid.
        """
        if self._waste > _REFRESH_COST or not 0.25 < self._shift / shift < 4:
            self._refresh()
            self._shift, self._pace, self._waste = shift, math.inf, 0.0
            self.refreshes += 1

    def note_solve(self, shift: float, reduction: float) -> None:
        """Add up the Krylov iterations that a fresh preconditioner would have saved."""
        count, digits = self._ksp.getIterationNumber(), -math.log10(reduction)
        self._pace = min(self._pace, count / digits)
        self._waste += max(count - math.ceil(self._pace * digits), 0.1)
        self.iterations += count

    def _refresh(self) -> None:
        self._operator.fill(self.matrix)


class DefaultPreconditioner(Preconditioner):
    """Block ILU, with multigrid before it while ILU alone stalls. Neither puts anything where a species is absent."""

    def __init__(self, operator: Operator, options: Options, weights: np.ndarray) -> None:
        super().__init__(operator, blocked=True)
        self._options, self._weights = options, weights
        mesh = operator.scheme.mesh
        long_axes = sum(count > 1 for count in mesh.grid.cells) if mesh.grid else mesh.dimension
        is_cut_line = long_axes == 1 and mesh.comm.size > 1
        self._ilu = WholeLine(weights, mesh.comm) if is_cut_line else BlockIlu(weights, mesh.comm)
        self._multigrid: Multigrid | None = None
        self._stalled_shift: float | None = None

    def attach(self, ksp: Any) -> None:
        super().attach(ksp)
        if self._multigrid is None:
            self._ilu.attach(ksp.getPC())
            self._options.add({"pc_type": ksp.getPC().getType()})

    def close(self) -> None:
        if self._multigrid:
            self._multigrid.close()
        super().close()

    def note_new_weights(self) -> None:
        """The matrix holds no weights."""

    def update(self, shift: float, plentiful: Callable[[], np.ndarray]) -> None:
        if self._stalled_shift is not None and shift > 20 * self._stalled_shift:
            self._stalled_shift = None
        if (self._multigrid is None) != (self._stalled_shift is None):
            self._switch()
        if self._multigrid:
            self._multigrid.served = plentiful()
        super().update(shift, plentiful)

    def note_solve(self, shift: float, reduction: float) -> None:
        # An old ILU that stalls is filled again first.
        if (
            self._ksp.getIterationNumber() >= _stalled(self._operator.scheme.multipoint is not None)
            and not self._waste
        ):
            self._stalled_shift = shift
        super().note_solve(shift, reduction)

    def _refresh(self) -> None:
        self._operator.fill(self.matrix, weighted=False)
        self._ilu.factorise(self.matrix)
        if self._multigrid:
            self._multigrid.set_up(self.matrix)

    def _switch(self) -> None:
        shell = self._ksp.getPC()
        if self._multigrid:
            self._ilu.attach(shell)
            self._multigrid.close()
            self._multigrid = None
        else:
            self._multigrid = Multigrid(self._ilu, self._weights, self._options, self.matrix.comm)
            shell.setType("python")
            shell.setPythonContext(self._multigrid)
        # A stepper may have PETSc read its options again.
        self._options.add({"pc_type": shell.getType()})
        self.distrust()


def preconditioner_for(operator: Operator, options: Options, weights: np.ndarray) -> Preconditioner:
    """Collective. `weights` multiply the rows of the Jacobian, and change in place."""
    if _is_left_to_us(options.given):
        return DefaultPreconditioner(operator, options, weights)
    return Preconditioner(operator)
