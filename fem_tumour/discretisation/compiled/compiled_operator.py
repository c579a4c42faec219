"""`assembly = "compiled"`: the kernel of facets.c, on the geometry that DOLFINx assembled."""

import ctypes
from functools import cached_property, partial
from typing import Any

import dolfinx
import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from fem_tumour.discretisation.compiled.library import data, function, load_library
from fem_tumour.discretisation.operator import Operator
from fem_tumour.discretisation.scheme import Scheme
from fem_tumour.errors import RunError

_CHUNK = 64
_COUNTS = ("owned", "cells", "facets", "patches", "walls")
_INDICES = ("left", "right", "wall_cell", "wall_kind", "patch")
_ARRAYS = (
    *(
        "scalars",
        "fields",
        "volume",
        "inverse_volume",
        "left",
        "right",
        "area",
        "transmissibility",
        "share",
        "non_orthogonality",
    ),
    *(
        "wall_cell",
        "wall_kind",
        "wall_geometry",
        "patch",
        "centre",
        "vertex",
        "fit",
        "sums",
        "gradient",
    ),
    *("multipoint", "state", "change", "skew", "wall_skew", "flow", "sources"),
)
ACCESSORS = ("VecGetArrayRead", "VecRestoreArrayRead", "VecGetArrayWrite", "VecRestoreArrayWrite")
_Exchange = ctypes.CFUNCTYPE(None, ctypes.c_int)
_POINTER, _DOUBLE = ctypes.c_void_p, ctypes.c_double
# The PETSc that petsc4py is linked to, whichever it is.
PETSC_LIBRARY = ctypes.CDLL(PETSc.__file__)


class _Kernel(ctypes.Structure):
    _fields_ = [
        *((name, ctypes.c_int64) for name in _COUNTS),
        *((name, _POINTER) for name in (*_ARRAYS, *ACCESSORS)),
        *(("exchange", _Exchange), ("shift", _DOUBLE), ("weights", _POINTER)),
    ]


class CompiledOperator(Operator):
    def __init__(self, scheme: Scheme) -> None:
        super().__init__(scheme)
        mesh, fit, species = scheme.mesh, scheme.reconstruction, scheme.shape[1]
        integer = f"#define PETSC_INT {np.dtype(PETSc.IntType).name}_t"
        corners = 0 if mesh.is_orthogonal else mesh.dimension + 1
        self._library = load_library(
            ("facets.c", "implicit.c"), scheme.terms, corners, mesh.comm, integer
        )

        state, change = (dolfinx.la.vector(mesh.index_map, species) for _ in range(2))
        exchanges = [state.scatter_forward, change.scatter_forward]
        exchanges += [fit.complete_sums, fit.gradients.scatter_forward] if fit else []
        if multipoint := scheme.multipoint:
            exchanges = [
                partial(multipoint.exchange, state),
                partial(multipoint.exchange, state, change),
            ]
        arrays = _mesh_arrays(scheme) | {
            "state": state.array,
            "change": change.array,
            "sources": self.sources,
        }
        # The kernel holds bare pointers, so these stay alive with it.
        self._arrays = {
            n: np.ascontiguousarray(a, np.int32 if n in _INDICES else float)
            for n, a in arrays.items()
        }
        counts = map(
            len, (mesh.original, arrays["left"], arrays.get("vertex", ()), scheme.boundary.kind)
        )
        self._kernel = _Kernel(
            *(mesh.owned, *counts),
            *(self._arrays[name].ctypes.data if name in arrays else None for name in _ARRAYS),
            *(ctypes.cast(getattr(PETSC_LIBRARY, name), _POINTER) for name in ACCESSORS),
            _Exchange(lambda which: exchanges[which]())
            if mesh.comm.size > 1 or multipoint
            else _Exchange(),
        )
        bound = partial(function, self._library, context=self._kernel)
        self._rate, self._survey, self._extremes = (
            bound(name, arguments="void*, void*") for name in ("rate", "statistics", "extremes")
        )
        self._defect = bound("defect", arguments="uintptr_t, uintptr_t, uintptr_t", returns="int")
        self._weights: np.ndarray | None = None

    def rate(self, t: float, state: np.ndarray, out: np.ndarray) -> None:
        self.scheme.coefficients.move_to(t)
        self._rate(data(state), data(out))

    def residual(self, t: float, state: Any, slope: Any, weights: np.ndarray, out: Any) -> None:
        self.scheme.coefficients.move_to(t)
        self._use(weights)
        if self._defect(state.handle, slope.handle, out.handle):
            raise RunError("PETSc refused access to a vector.")

    def linearise(self, shift: float, weights: np.ndarray) -> None:
        self._kernel.shift = shift
        self._use(weights)

    def _use(self, weights: np.ndarray) -> None:
        if weights is not self._weights:
            self._weights, self._kernel.weights = weights, weights.ctypes.data

    def create_shell(self, sizes: Any) -> Any:
        """PETSc calls the kernel itself, so a Krylov iteration runs no Python."""
        shell = PETSc.Mat().create(self.scheme.mesh.comm)
        shell.setSizes(sizes)
        shell.setType("shell")
        setters = (
            getattr(PETSC_LIBRARY, f"MatShell{name}")
            for name in ("SetContext", "GetContext", "SetOperation")
        )
        if self._library.attach(ctypes.byref(self._kernel), _POINTER(shell.handle), *setters):
            raise RunError("PETSc refused the Jacobian's shell.")
        return shell.setUp()

    def fill(self, matrix: Any, weighted: bool = True) -> None:
        matrix.zeroEntries()
        add = PETSC_LIBRARY.MatSetValuesBlockedLocal
        if self._library.fill(ctypes.byref(self._kernel), add, _POINTER(matrix.handle), weighted):
            raise RunError("PETSc refused an entry of the Jacobian.")
        matrix.assemble()

    def statistics(self, state: np.ndarray) -> np.ndarray:
        out = np.empty((3, len(self.sources)))
        self._survey(data(state), data(out))
        return out

    def rate_bounds(self, t: float, state: np.ndarray) -> np.ndarray:
        self.scheme.coefficients.move_to(t)
        extremes = np.empty((4, len(self.sources)))
        self._extremes(data(state), data(extremes))
        self.scheme.mesh.comm.Allreduce(MPI.IN_PLACE, extremes, MPI.MAX)
        return self._mesh_factors @ extremes

    @cached_property
    def _mesh_factors(self) -> np.ndarray:
        """On a Cartesian grid of spacing h in D dimensions, these are the paper's 2D/h^2 and 2D/h."""
        mesh, facets = self.scheme.mesh, self.scheme.facets

        def largest_sum(weights: np.ndarray) -> float:
            total = sum(
                np.bincount(cells, weights, len(mesh.original))
                for cells in (facets.left, facets.right)
            )
            return mesh.comm.allreduce((total / mesh.volumes)[: mesh.owned].max(initial=0), MPI.MAX)

        # The limited correction can take from a cell as much again as the two-point flux does.
        diffusion = largest_sum(facets.area * facets.transmissibility) * (
            1 if mesh.is_orthogonal else 2
        )
        return np.array(
            [
                [diffusion, 0, 0, 0],
                [0, largest_sum(facets.area), 0, 0],
                [0, 0, 1, mesh.dimension + 1],
            ]
        )


def _mesh_arrays(scheme: Scheme) -> dict[str, np.ndarray]:
    mesh, facets, boundary, fit = scheme.mesh, scheme.facets, scheme.boundary, scheme.reconstruction
    species = scheme.shape[1]
    arrays = {
        **{
            name: getattr(facets, name)
            for name in ("left", "right", "area", "transmissibility", "share")
        },
        "scalars": scheme.coefficients.scalars,
        "fields": scheme.coefficients.fields,
        "volume": mesh.volumes,
        "inverse_volume": 1 / mesh.volumes,
        "wall_cell": boundary.pairs[:, 0],
        "wall_kind": boundary.kind,
        "wall_geometry": boundary.geometry,
        "wall_skew": np.zeros((len(boundary.kind), species)),
        "flow": np.zeros((len(mesh.original), species)),
    }
    if not mesh.is_orthogonal:
        arrays |= {
            "non_orthogonality": facets.non_orthogonality,
            "skew": np.zeros((len(facets.left) + _CHUNK, species)),
        }
    if scheme.multipoint:
        arrays["multipoint"] = scheme.multipoint.skews
    if fit:
        arrays |= {
            "fit": fit.fit,
            "patch": fit.patches,
            "centre": fit.centres,
            "vertex": fit.vertices,
        }
        arrays |= {"sums": fit.sums.array, "gradient": fit.gradients.array}
    return arrays
