"""`assembly = "compiled"`: the kernel of kernel.h, on the geometry that DOLFINx assembled."""

from functools import cached_property
from pathlib import Path

import dolfinx
import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from fem_tumour.discretisation.compiled import kernel_members
from fem_tumour.discretisation.compiled.model_library import model_library
from fem_tumour.discretisation.facets import CHUNK
from fem_tumour.discretisation.operator import MatrixSizes, Operator
from fem_tumour.discretisation.scheme import Scheme
from fem_tumour.errors import RunError
from fem_tumour.native.library import CData, petsc_address

_SOURCES = ("chunks.c", "loading.c", "corrections.c", "facets.c", "extremes.c", "implicit.c")
# Further copies of loops and functions would gain nothing here, and take a third longer to compile.
_GCC_FLAGS = ("--param=vect-epilogues-nomask=0", "-fno-ipa-cp-clone")
_PETSC_FUNCTIONS = (
    "VecGetArrayRead",
    "VecRestoreArrayRead",
    "VecGetArrayWrite",
    "VecRestoreArrayWrite",
    "MatSeqBAIJGetArray",
    "MatSeqBAIJRestoreArray",
    "MatShellSetContext",
    "MatShellGetContext",
    "MatShellSetOperation",
    "MatSetValuesBlockedLocal",
)


class CompiledOperator(Operator):
    """The same scheme as the weak form, to rounding.

    Attributes:
        library: The compiled kernel.
    """

    def __init__(self, scheme: Scheme) -> None:
        super().__init__(scheme)
        mesh = scheme.mesh
        self.library = model_library(
            "kernel",
            scheme,
            sources=[Path(__file__).with_name(name) for name in _SOURCES],
            constants={
                "CHUNK": CHUNK,
                "PADDED_SPECIES": kernel_members.padded(scheme.shape[1]),
                "CORNERS": 0 if mesh.is_orthogonal else mesh.dimension + 1,
                "PETSC_INT_BITS": np.iinfo(PETSc.IntType).bits,
            },
            gcc_flags=_GCC_FLAGS,
        )
        self._functions = self.library.functions
        self._doubles = self.library.doubles

        lines = scheme.lines
        index_map = lines.index_map if lines else mesh.index_map
        state = dolfinx.la.vector(index_map, scheme.shape[1])
        change = dolfinx.la.vector(index_map, scheme.shape[1])

        # Lines reach ghosts that the coefficients lack, and so need a copy of them.
        self._fields = scheme.coefficients.fields
        self._copies_fields = bool(lines and self._fields.size and mesh.comm.size > 1)
        self._copied_version = -1
        if lines and self._copies_fields:
            self._fields = lines.extended(self._fields)

        interior = kernel_members.of_interior_facets(scheme)
        window, exchanges = kernel_members.of_window(scheme, index_map, interior)
        exchanges |= kernel_members.exchanges_of(scheme, state, change)
        callbacks = {
            name: self.library.ffi.callback("void(void)", exchange)
            for name, exchange in exchanges.items()
        }
        self._kernel = self.library.struct(
            "Kernel",
            state=state.array,
            change=change.array,
            fields=self._fields,
            sources=self.sources,
            **kernel_members.of_cells(scheme),
            **interior,
            **window,
            **kernel_members.of_boundary_facets(scheme),
            **kernel_members.of_correction(scheme),
            **callbacks,
            **{name: petsc_address(name) for name in _PETSC_FUNCTIONS},
        )
        self._weights: np.ndarray | None = None

    def rate(self, t: float, state: np.ndarray, out: np.ndarray) -> None:
        self._move_to(t)
        self._functions.rate(self._kernel, self._doubles(state), self._doubles(out))

    def residual(
        self, t: float, state: PETSc.Vec, slope: PETSc.Vec, weights: np.ndarray, out: PETSc.Vec
    ) -> None:
        self._move_to(t)
        self._use(weights)
        if self._functions.residual(self._kernel, state.handle, slope.handle, out.handle):
            raise RunError("PETSc refused access to a vector.")

    def linearise(self, shift: float, weights: np.ndarray) -> None:
        self._kernel.shift = shift
        self._use(weights)

    def create_shell(self, sizes: MatrixSizes) -> PETSc.Mat:
        """PETSc calls the kernel itself, so a Krylov iteration runs no Python."""
        shell = PETSc.Mat().create(self.scheme.mesh.comm)
        shell.setSizes(sizes)
        shell.setType("shell")
        if self._functions.attach_to_shell(self._kernel, shell.handle):
            raise RunError("PETSc refused the Jacobian's shell.")
        return shell.setUp()

    def fill(self, matrix: PETSc.Mat, weighted: bool = True) -> None:
        places = self._places_in(matrix)
        matrix.zeroEntries()
        if self._functions.fill(self._kernel, matrix.handle, weighted, *places):
            raise RunError("PETSc refused an entry of the Jacobian.")
        matrix.assemble()

    def statistics(self, state: np.ndarray) -> np.ndarray:
        out = np.empty((3, len(self.sources)))
        self._functions.statistics(self._kernel, self._doubles(state), self._doubles(out))
        return out

    def rate_bounds(self, t: float, state: np.ndarray) -> np.ndarray:
        self._move_to(t)
        largest = np.empty((4, len(self.sources)))
        self._functions.largest_rates(self._kernel, self._doubles(state), self._doubles(largest))
        self.scheme.mesh.comm.Allreduce(MPI.IN_PLACE, largest, MPI.MAX)
        return self._mesh_factors @ largest

    def _places_in(self, matrix: PETSc.Mat) -> tuple[int, CData, CData]:
        """The last arguments of `fill`. It writes straight into a matrix that has its blocks."""
        if matrix.isAssembled() and matrix.getType() in ("seqbaij", "mpibaij"):
            own_part = matrix.getDiagonalBlock()
            diagonal, starts = self._places_of_blocks
            if own_part.getInfo()["nz_used"] == int(starts[-1]) * len(self.sources) ** 2:
                pointer = self.library.pointer
                return own_part.handle, pointer(diagonal), pointer(starts.copy())
        return 0, self.library.ffi.NULL, self.library.ffi.NULL

    def _move_to(self, t: float) -> None:
        coefficients = self.scheme.coefficients
        coefficients.move_to(t)
        if self._copies_fields and self._copied_version != coefficients.version:
            assert self.scheme.lines is not None
            self._copied_version = coefficients.version
            self._fields[:] = self.scheme.lines.extended(coefficients.fields)

    def _use(self, weights: np.ndarray) -> None:
        """Point the kernel at the weights, and keep them alive."""
        if weights is not self._weights:
            self._weights = weights
            self._kernel.weights = self._doubles(weights)

    @cached_property
    def _places_of_blocks(self) -> tuple[np.ndarray, np.ndarray]:
        """Among the blocks between own cells: each row's diagonal, and its start or the end."""
        owned = self.scheme.mesh.owned
        counts, _ = self._blocks_in_rows()
        starts = np.append(0, np.cumsum(counts))
        lower = np.bincount(self.scheme.facets.right, minlength=owned)[:owned]
        return kernel_members.indices(starts[:-1] + lower), kernel_members.indices(starts)

    @cached_property
    def _mesh_factors(self) -> np.ndarray:
        """From the largest diffusivity, speed, source rate and boundary rate to `rate_bounds`.

        On a Cartesian grid of spacing h in D dimensions, they are 2 D / h^2 and 2 D / h of (3.19).
        """
        mesh = self.scheme.mesh
        facets = self.scheme.facets
        diffusive = self._largest_sum_per_volume(facets.area * facets.transmissibility)
        if self.scheme.has_corrections or self.scheme.lines:
            # The limited correction can take from a cell as much again as the two-point flux does.
            diffusive *= 2
        advective = self._largest_sum_per_volume(facets.area)
        if self.scheme.terms.high_order:
            advective *= 2
        boundary_facets_of_a_cell = mesh.dimension + 1
        return np.array(
            [
                [diffusive, 0, 0, 0],
                [0, advective, 0, 0],
                [0, 0, 1, boundary_facets_of_a_cell],
            ]
        )

    def _largest_sum_per_volume(self, on_facets: np.ndarray) -> float:
        """Collective. The largest sum over the facets of one cell, divided by its volume."""
        mesh = self.scheme.mesh
        facets = self.scheme.facets
        cells = len(mesh.original)
        as_left = np.bincount(facets.left, on_facets, cells)
        as_right = np.bincount(facets.right, on_facets, cells)
        per_volume = (as_left + as_right) / mesh.volumes
        return mesh.comm.allreduce(per_volume[: mesh.owned].max(initial=0), MPI.MAX)
