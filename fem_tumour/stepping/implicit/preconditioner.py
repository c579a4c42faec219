"""The preconditioner: when to fill its matrix again, and when multigrid must join ILU."""

import math
from collections.abc import Callable, Mapping

import numpy as np
from petsc4py import PETSc

from fem_tumour.stepping.implicit.across_cuts import AcrossCuts
from fem_tumour.stepping.implicit.block_ilu import BlockIlu, Factorisation
from fem_tumour.stepping.implicit.multigrid import GAMG_OPTIONS, Multigrid
from fem_tumour.stepping.implicit.petsc_options import Options
from fem_tumour.stepping.implicit.whole_line import WholeLine
from fem_tumour.stepping.ode_system import System
from fem_tumour.stepping.settings import PetscValue

# What a new preconditioner costs, in Krylov iterations.
_REFRESH_COST = 10
# Where solves are short, an old one also spoils the last correction, and is refreshed sooner.
_SHORT_REFRESH_COST = 4
# A step that is long against diffusion across the tissue is nearly elliptic, and ILU stalls there.
_STALLED = 60
# A rough matrix takes many iterations at any step, and GMRES then needs a long memory.
_STALLED_IF_ROUGH = 200
# Multigrid is put away once the steps are so many times shorter than that at which ILU stalled.
_RECOVERED = 20
# With fewer unknowns on a rank, Python's part in a short solve costs more than it saves.
_FEWEST_FOR_SHORT_SOLVES = 4000
# Factors of six digits would lose the shift beside a diagonal that is so many times as large.
_TOO_STIFF_TO_ROUND = 1e5


def default_options(given: Mapping[str, PetscValue], system: System) -> dict[str, PetscValue]:
    """GMRES with ILU on each rank's rows, from the right so that it sees the weighted residual."""
    options: dict[str, PetscValue] = {"ksp_type": "fgmres", "snes_max_linear_solve_fail": 1000}
    if given.get("ksp_type") == "gmres" and "ksp_norm_type" not in given:
        options["ksp_pc_side"] = "right"
    if system.has_rough_matrix:
        options["ksp_gmres_restart"] = _STALLED_IF_ROUGH
    if _uses_default(given, system):
        return options | {"pc_type": "shell", "ksp_max_it": _stalled(system)}

    is_one_block = system.layout.comm.size == 1 and not _has_option(given, "sub_")
    options["pc_type"] = "ilu" if is_one_block else "bjacobi"
    options["ksp_max_it"] = 1000
    # Rows are divided by their value, so with 1e18 molecules PETSc would take each pivot for zero.
    options["pc_factor_zeropivot"] = options["sub_pc_factor_zeropivot"] = 1e-300
    if given.get("pc_type") == "gamg":
        options |= GAMG_OPTIONS
    return options


def short_solve_options(given: Mapping[str, PetscValue], system: System) -> dict[str, PetscValue]:
    """Those that put `ShortKrylov` in the place of GMRES, wherever it can pay."""
    layout = system.layout
    is_open = _uses_default(given, system) and not _has_option(given, "ksp_", "snes_")
    is_large = layout.global_size >= _FEWEST_FOR_SHORT_SOLVES * layout.comm.size
    # ILU is exact on a chain, and far from it on a rough matrix or on steady rows.
    suits = layout.is_differential and not (system.is_chain or system.has_rough_matrix)
    return {"ksp_type": "python"} if is_open and is_large and suits else {}


def takes_short_solves(options: Options) -> bool:
    return options.values["ksp_type"] == "python" and "ksp_type" not in options.given


def preconditioner_for(system: System, options: Options, weights: np.ndarray) -> "Preconditioner":
    """Collective. `weights` multiply the rows of the Jacobian, and change in place."""
    if _uses_default(options.given, system):
        return DefaultPreconditioner(system, options, weights)
    # Few of PETSc's preconditioners take a block matrix, and those mix the species as they pivot.
    return Preconditioner(system, blocked=False)


def _uses_default(given: Mapping[str, PetscValue], system: System) -> bool:
    """Whether the user has left the choice open, and the matrix has blocks of one size."""
    is_chosen = _has_option(given, "pc_", "sub_") or given.get("ksp_type") == "preonly"
    return not is_chosen and len(system.layout.blocks) == 1


def _has_option(given: Mapping[str, PetscValue], *prefixes: str) -> bool:
    return any(name.startswith(prefixes) for name in given)


def _stalled(system: System) -> int:
    return _STALLED_IF_ROUGH if system.has_rough_matrix else _STALLED


class Preconditioner:
    """One of PETSc's own. Its matrix is filled again only when that has come to pay.

    Attributes:
        refreshes: How often it was filled.
        iterations: Those of the Krylov method, in all.
    """

    def __init__(self, system: System, blocked: bool) -> None:
        self._system = system
        self.matrix = system.create_matrix(blocked)
        self.refreshes = 0
        self.iterations = 0
        self._filled_for_shift = 0.0
        # Since the last refresh: the fewest iterations for each digit gained, and those beyond it.
        self._best_pace = math.inf
        self._wasted = 0.0

    def attach(self, ksp: PETSc.KSP) -> None:
        self._ksp = ksp

    def close(self) -> None:
        self.matrix.destroy()

    def distrust(self) -> None:
        """Fill the matrix again before the next solve."""
        self._filled_for_shift = 0.0

    def note_new_weights(self) -> None:
        self.distrust()

    def update(self, shift: float, is_plentiful: Callable[[], np.ndarray]) -> None:
        """Take the system's linearisation, if the old one has come to cost more than a new one.

        Args:
            shift: That of the linearisation.
            is_plentiful: Tells for each value whether there is enough of it for multigrid.
        """
        is_spent = self._wasted > _SHORT_REFRESH_COST and self._wasted > self._refresh_cost()
        if is_spent or not 0.25 < self._filled_for_shift / shift < 4:
            self._filled_for_shift = shift
            self._refresh()
            self.refreshes += 1
            self._best_pace = math.inf
            self._wasted = 0.0

    def damping(self, shift: float) -> float:
        """The factor that makes up for an old shift in the slow modes, and so in the masses."""
        return self._filled_for_shift / shift

    def note_solve(self, shift: float, reduction: float) -> None:
        """Add up the Krylov iterations that a fresh preconditioner would have saved."""
        count = self._ksp.getIterationNumber()
        digits = -math.log10(reduction)
        self._best_pace = min(self._best_pace, count / digits)
        self._wasted += max(count - math.ceil(self._best_pace * digits), 0.1)
        self.iterations += count

    def _refresh_cost(self) -> int:
        is_short = self._ksp.getConvergedReason() == PETSc.KSP.ConvergedReason.CONVERGED_ITS
        return _SHORT_REFRESH_COST if is_short and self._ksp.type == "python" else _REFRESH_COST

    def _refresh(self) -> None:
        self._system.fill(self.matrix, weighted=True)


class DefaultPreconditioner(Preconditioner):
    """Block ILU, with multigrid before it while it stalls. Neither seeds an absent species."""

    def __init__(self, system: System, options: Options, weights: np.ndarray) -> None:
        super().__init__(system, blocked=True)
        self._options = options
        self._weights = weights
        self._is_rounded = takes_short_solves(options)
        self._ilu = self._new_ilu()
        self._multigrid: Multigrid | None = None
        self._stalled_at_shift: float | None = None

    def attach(self, ksp: PETSc.KSP) -> None:
        super().attach(ksp)
        self._attach_action()

    def close(self) -> None:
        if self._multigrid:
            self._multigrid.close()
        self._ilu.close()
        super().close()

    def note_new_weights(self) -> None:
        """The matrix holds no weights."""

    def update(self, shift: float, is_plentiful: Callable[[], np.ndarray]) -> None:
        if self._stalled_at_shift is not None and shift > _RECOVERED * self._stalled_at_shift:
            self._stalled_at_shift = None
        needs_multigrid = self._stalled_at_shift is not None
        if needs_multigrid != (self._multigrid is not None):
            self._switch()
        if self._multigrid:
            self._multigrid.served = is_plentiful()
        super().update(shift, is_plentiful)

    def note_solve(self, shift: float, reduction: float) -> None:
        # An old ILU that stalls is filled again first.
        is_fresh = not self._wasted
        if is_fresh and self._ksp.getIterationNumber() >= _stalled(self._system):
            self._stalled_at_shift = shift
        super().note_solve(shift, reduction)

    def _refresh(self) -> None:
        self._system.fill(self.matrix, weighted=False)
        if self._is_rounded and self._stiffness() > _TOO_STIFF_TO_ROUND:
            self._keep_all_digits()
            self._attach_action()
        self._ilu.factorise(self.matrix)
        if self._multigrid:
            self._multigrid.set_up(self.matrix)

    def _stiffness(self) -> float:
        diagonal = self.matrix.getDiagonal()
        largest = float(diagonal.norm(PETSc.NormType.INFINITY))
        diagonal.destroy()
        return largest / self._filled_for_shift

    def _new_ilu(self) -> Factorisation:
        components, comm = len(self._system.layout.components), self._system.layout.comm
        if comm.size == 1:
            return BlockIlu(self._weights, components, comm, self._is_rounded)
        if self._system.is_chain:
            return WholeLine(self._weights, components, comm)
        return AcrossCuts(self._weights, components, comm, self._is_rounded)

    def _keep_all_digits(self) -> None:
        self._is_rounded = False
        self._ilu.close()
        self._ilu = self._new_ilu()

    def _switch(self) -> None:
        if self._is_rounded:
            self._keep_all_digits()
        old = self._multigrid
        comm = self._system.layout.comm
        self._multigrid = None if old else Multigrid(self._ilu, self._weights, self._options, comm)
        self._attach_action()
        if old:
            old.close()
        self.distrust()

    def _attach_action(self) -> None:
        shell = self._ksp.getPC()
        (self._multigrid or self._ilu).attach(shell)
        # A stepper may have PETSc read its options again.
        self._options.add({"pc_type": shell.getType()})
