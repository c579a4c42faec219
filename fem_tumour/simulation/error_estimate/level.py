"""The error equation on one graph of cells: its arrays, and the compiled code that steps it."""

from collections.abc import Callable

import dolfinx
import numpy as np
from mpi4py import MPI

from fem_tumour.model.terms import Condition
from fem_tumour.native.library import CData
from fem_tumour.simulation.error_estimate.cell_graph import CellGraph
from fem_tumour.simulation.error_estimate.compiled_code import CompiledCode
from fem_tumour.simulation.error_estimate.run_operator import RunOperator
from fem_tumour.simulation.error_estimate.sharp_edges import edge_gain
from fem_tumour.simulation.preparation import Prepared

_OVER_CELLS = (
    *("state", "slope", "defect", "limiting", "leading", "error", "slip", "size"),
    *("last_size", "last_slope", "earlier_error", "earlier_size", "earlier_slope"),
)
# Of the vectors, the solver works in the first six. The last two are its right side and its result.
_SOLVER_VECTORS, _VECTORS = 6, 8


class Level:
    """Methods are collective. They take and give (own cells, species) arrays on the run's mesh.

    Attributes:
        coarseness: How many times wider its cells are than the mesh's.
        found: The struct, for what a step has found.
    """

    def __init__(
        self, graph: CellGraph, prepared: Prepared, run: RunOperator, code: CompiledCode
    ) -> None:
        scheme, solver, library = prepared.scheme, prepared.case.solver, code.loops
        self.coarseness = graph.coarseness
        self._graph = graph
        self._scheme = scheme
        self._run = run
        self._library = library
        self._functions = library.functions
        self._comm = scheme.mesh.comm
        self._ghosted: dict[int, dolfinx.la.Vector] = {}
        self._owned = graph.index_map.size_local

        cells = self._owned + graph.index_map.num_ghosts
        facets = len(graph.arrays["left"])
        species, fields = scheme.shape[1], len(scheme.terms.fields)
        # Pages that are never written take no memory, so a level that is passed over costs little.
        self._arrays = {name: np.zeros((cells, species)) for name in _OVER_CELLS}
        self._arrays |= {name: np.zeros((cells, fields)) for name in ("fields", "mean_fields")}
        self._arrays["to_walls"] = np.zeros((len(scheme.boundary.kind), fields))
        self._arrays |= _shared_work_space(cells, species, fields, graph.axes)
        couplings = int(code.is_coupled.sum())
        work_space = {
            **dict.fromkeys(("dilation", "filtered"), cells * graph.axes * species),
            "diagonal": cells * species**2,
            "drift": facets * 2 * species,
            "contrast": facets * species,
            **dict.fromkeys(("upper", "lower"), facets * couplings),
        }
        fluxes = {"upwind": "UPWIND", "exponential": "EXPONENTIAL", "high-order": "HIGH_ORDER"}
        self.found = library.struct(
            "Level",
            owned_cells=self._owned,
            cells=cells,
            axes=graph.axes,
            coarseness=graph.coarseness,
            facets=facets,
            boundary_facets=len(graph.arrays["boundary_cell"]),
            **code.addresses,
            is_coupled=code.is_coupled,
            coupling_count=couplings,
            field_count=fields,
            uses_normals=scheme.terms.uses_normals,
            condition=self._conditions(),
            scalars=scheme.coefficients.scalars,
            smoothness=-1 if scheme.terms.smoothness is None else fields - 1,
            flux=getattr(self._functions, fluxes[solver.taxis_flux]),
            is_grid=scheme.mesh.grid is not None,
            has_lines=scheme.lines is not None,
            has_mixed_derivatives=scheme.terms.uses_gradients,
            at_centroids=scheme.sampling.at_centroids,
            edge_gain=[edge_gain(scheme.model, name) for name in scheme.model.species],
            can_grow=np.array(prepared.regrowth.can_grow, np.int32),
            run_rate=self._calling(run.rate),
            run_product=self._calling(run.product),
            is_signed=[solver.allows_negative_values] * species,
            **graph.arrays,
            **self._arrays,
            **{name: np.zeros(size) for name, size in work_space.items()},
            **(self._messages() if self._comm.size > 1 else {}),
        )

    def load(self, name: str, values: np.ndarray | None) -> None:
        """Set one of the struct's arrays to the means of these values, or to 0. Not collective."""
        out = self._arrays[name]
        if values is None:
            out[: self._owned] = 0
        elif self.coarseness == 1:
            out[: self._owned] = values
        else:
            doubles = self._library.doubles
            self._functions.take_means(
                len(values),
                self._library.pointer(self._graph.parents),
                values.shape[1],
                self._owned / len(values),
                doubles(np.ascontiguousarray(values)),
                self._owned,
                doubles(out),
            )

    def load_fields(self, means: np.ndarray | None, to_walls: np.ndarray) -> None:
        """Take the run's fields as they are now, with what `sampling_errors` has found of them."""
        self.found.has_mean_fields = means is not None
        self._arrays["to_walls"][:] = to_walls
        for name, values in (("fields", self._scheme.coefficients.fields), ("mean_fields", means)):
            if values is not None and values.shape[1]:
                self.load(name, values[: self._scheme.mesh.owned])
                if self._comm.size > 1:
                    self._exchange(self._arrays[name])

    def choose_jacobian(self, *, is_exact: bool) -> None:
        """Take the run's own J where the cells allow it, or else that of the two-point flux."""
        self.found.is_exact = is_exact and self.coarseness == 1

    def begin(self) -> None:
        """Start from the `state`, `slope` and `error` that are loaded."""
        self._functions.begin(self.found)

    def advance(self, dt: float, ratio: float, *, shifts: bool, fits: bool) -> None:
        """Step to the `state` that is loaded. See error_step.c."""
        self._functions.advance(self.found, dt, ratio, shifts, fits)

    def slope_of(self, t: float, state: np.ndarray) -> np.ndarray:
        """How fast a state changes under the run's own scheme."""
        rate = np.empty_like(state)
        self._run.t = t
        self._run.rate(state, rate)
        return rate

    def close(self) -> None:
        """Free what the garbage collector cannot free on all ranks at once."""

    def roughness(self, state: np.ndarray) -> float:
        """For the finest level: the state's wavenumber, times the width of a cell."""
        return self._functions.roughness(self.found, self._library.doubles(state))

    def norms(self) -> np.ndarray:
        """(3, species): the L² norms of the error, the run and the true solution."""
        squares = np.empty((3, self._scheme.shape[1]))
        self._functions.squared_norms(self.found, self._library.doubles(squares))
        return np.sqrt(squares)

    def error_on_mesh(self, state: np.ndarray) -> np.ndarray:
        """Not collective. The cells of a cube share its relative error."""
        error = self._arrays["error"][: self._owned]
        if self.coarseness == 1:
            return error.copy()
        size = self._arrays["size"][: self._owned]
        is_positive = np.logical_not(list(self.found.is_signed))
        clipped = np.clip(error, -size, size)
        relative = np.divide(clipped, size, out=np.zeros_like(size), where=is_positive)
        excess = error - relative * size
        return state * relative[self._graph.parents] + excess[self._graph.parents]

    @property
    def slip(self) -> np.ndarray:
        """Not collective. It is 0 on any level but the finest."""
        return self._arrays["slip"][: self._owned]

    def worst_place(self, species: int) -> str:
        """Where a species' error is largest."""
        squares = self._arrays["error"][: self._owned, species] ** 2 + self.slip[:, species]
        own = (-1.0, "")
        if self._owned:
            worst = int(np.argmax(squares))
            cell = int(np.argmax(self._graph.parents == worst))
            own = (float(squares[worst]), self._scheme.mesh.describe(cell))
        return max(self._comm.allgather(own))[1]

    def _conditions(self) -> np.ndarray:
        names = self._functions

        def code(condition: Condition | None) -> int:
            if condition is None:
                return names.CLOSED
            return names.FIXED_VALUE if condition.fixes_value else names.INFLUX

        by_kind = self._scheme.terms.conditions
        return np.array([list(map(code, kind)) for kind in by_kind], np.int32)

    def _exchange(self, values: np.ndarray) -> None:
        width = values.shape[1]
        if width not in self._ghosted:
            self._ghosted[width] = dolfinx.la.vector(self._graph.index_map, width)
        vector = self._ghosted[width]
        rows = vector.array.reshape(-1, width)
        rows[: self._owned] = values[: self._owned]
        vector.scatter_forward()
        values[self._owned :] = rows[self._owned :]

    def _calling(self, method: Callable[[np.ndarray, np.ndarray], None]) -> CData:
        ffi, shape = self._library.ffi, self._scheme.shape

        def call(*pointers: CData) -> None:
            size = 8 * shape[0] * shape[1]
            method(*(np.frombuffer(ffi.buffer(each, size)).reshape(shape) for each in pointers))

        return ffi.callback("void(double *, double *)", call)

    def _messages(self) -> dict[str, CData]:
        ffi = self._library.ffi
        cells = len(self._arrays["state"])

        def view(values: CData, count: int) -> np.ndarray:
            return np.frombuffer(ffi.buffer(values, 8 * count))

        def exchange(values: CData, width: int) -> None:
            self._exchange(view(values, cells * width).reshape(cells, width))

        def total(values: CData, count: int) -> None:
            self._comm.Allreduce(MPI.IN_PLACE, view(values, count))

        def maximum(values: CData, count: int) -> None:
            self._comm.Allreduce(MPI.IN_PLACE, view(values, count), MPI.MAX)

        calls = {"exchange": exchange, "sum": total, "maximum": maximum}
        return {name: ffi.callback("void(double *, int)", call) for name, call in calls.items()}


def _shared_work_space(cells: int, species: int, fields: int, axes: int) -> dict[str, np.ndarray]:
    """The arrays that set up a step, in the same memory as those with which `solve` then works."""
    widths = {
        **dict.fromkeys(("rate", "truncation", "two_point_rate", "growth"), species),
        "variation": 2 * (species + fields),
        "transport": axes * species,
    }
    shared = max(sum(widths.values()), species * (species + _SOLVER_VECTORS))
    memory = np.zeros((shared + (_VECTORS - _SOLVER_VECTORS) * species, cells))

    arrays = {
        "pivot": memory[: species**2],
        "vectors": memory[-_VECTORS * species :].reshape(_VECTORS, cells, species),
    }
    for name, width in widths.items():
        arrays[name] = memory[:width].reshape(cells, width)
        memory = memory[width:]
    return arrays
