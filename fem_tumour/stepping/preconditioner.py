"""The two-point Jacobian as a preconditioner: when to fill it again, and when ILU must give way to multigrid."""

import math
from collections.abc import Mapping
from typing import Any

from fem_tumour.discretisation.operator import Operator
from fem_tumour.stepping.options import Options

# What a new preconditioner costs, in Krylov iterations.
_REFRESH_COST = 10
# A step that is long against diffusion across the tissue is nearly an elliptic problem, where ILU stalls.
_STALLED = 60
_MULTIGRID = {"pc_gamg_agg_nsmooths": 0, "mg_levels_ksp_type": "richardson", "mg_levels_pc_type": "sor"}


def default_options(given: Mapping[str, Any], ranks: int) -> dict[str, Any]:
    """GMRES with ILU on each rank's cells, applied from the right so that it judges the weighted residual."""
    options = {"ksp_type": "fgmres", "pc_type": "bjacobi", "snes_max_linear_solve_fail": 1000}
    # Rows are divided by the cell's value, so with 1e18 molecules PETSc would take every pivot for zero.
    options |= {"pc_factor_zeropivot": 1e-300, "sub_pc_factor_zeropivot": 1e-300}
    if ranks == 1 and not any(name.startswith("sub_") for name in given):
        options["pc_type"] = "ilu"
    if given.get("ksp_type") == "gmres" and "ksp_norm_type" not in given:
        options["ksp_pc_side"] = "right"
    if _is_left_to_us(given):
        return options | {"ksp_max_it": _STALLED}
    return options | {"ksp_max_it": 1000} | (_MULTIGRID if given.get("pc_type") == "gamg" else {})


def _is_left_to_us(given: Mapping[str, Any]) -> bool:
    return not any(name.startswith(("pc_", "sub_")) for name in given) and given.get("ksp_type") != "preonly"


class Preconditioner:
    ksp: Any

    def __init__(self, operator: Operator, options: Options) -> None:
        self._operator, self._options, self._first_type = operator, options, options.values["pc_type"]
        # Few of PETSc's other preconditioners take a block matrix.
        self.matrix = operator.create_matrix(
            self._first_type in ("bjacobi", "ilu") and "sub_pc_type" not in options.given
        )
        self.refreshes = self.iterations = 0
        self._may_switch = _is_left_to_us(options.given)
        self._shift = self._waste = 0.0
        self._pace = math.inf
        """The fewest iterations for each digit gained, since the last refresh."""
        self._stalled_shift: float | None = None
        self._is_multigrid = False

    def distrust(self) -> None:
        self._shift = 0.0

    def update(self, shift: float) -> None:
        """For the operator's current linearisation, if the old one has come to cost more than a new one."""
        if self._stalled_shift is not None and shift > 20 * self._stalled_shift:
            self._stalled_shift = None
        if self._is_multigrid != (self._stalled_shift is not None):
            self._switch()
        if self._waste > _REFRESH_COST or not 0.25 < self._shift / shift < 4:
            self._operator.fill(self.matrix)
            self._shift, self._pace, self._waste = shift, math.inf, 0.0
            self.refreshes += 1

    def note_solve(self, shift: float, reduction: float) -> None:
        """Add up the Krylov iterations that a fresh preconditioner would have saved."""
        count, digits = self.ksp.getIterationNumber(), -math.log10(reduction)
        if count >= _STALLED and self._may_switch:
            self._stalled_shift = shift
        self._pace = min(self._pace, count / digits)
        self._waste += max(count - math.ceil(self._pace * digits), 0.1)
        self.iterations += count

    def _switch(self) -> None:
        self._is_multigrid = not self._is_multigrid
        self.ksp.getPC().setType("none")
        numbering = self.matrix.getLGMap()
        self.matrix.convert("aij" if self._is_multigrid else "baij")
        self.matrix.setLGMap(*numbering)
        self._options.add({"pc_type": "gamg", **_MULTIGRID} if self._is_multigrid else {"pc_type": self._first_type})
        self.ksp.getPC().setFromOptions()
        self.ksp.getPC().setUseAmat(False)
        self.distrust()
