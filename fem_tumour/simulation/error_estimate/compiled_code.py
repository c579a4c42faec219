"""The compiled code of the error equation: loops for any model, and one model's terms."""

from pathlib import Path

import numpy as np

from fem_tumour.discretisation.compiled.model_library import generators
from fem_tumour.discretisation.scheme import Scheme
from fem_tumour.native.library import Library

_HERE = Path(__file__).parent
_SOURCES = ("cell_arrays.c", "truncation.c", "linear_solve.c", "error_step.c", "coarsening.c")
_FUNCTIONS = ("facet_terms", "source", "source_terms", "boundary_terms")


class CompiledCode:
    """It serves a model's structure on any mesh, and under any flux. Making it is collective.

    Attributes:
        loops: The functions of error_equation.h.
        addresses: Those of the model's functions, by their names in that file's struct.
        is_coupled: (species, species): whether the flux of the first reads the second.
    """

    def __init__(self, scheme: Scheme) -> None:
        model, comm = scheme.terms, scheme.mesh.comm
        self.loops = Library(
            "error_equation",
            comm,
            interface=_HERE / "error_equation.h",
            sources=[_HERE / name for name in _SOURCES],
            constants={"SPECIES": len(model.species)},
        )

        def printed() -> str:
            # This imports SymPy, which a run from the cache does without.
            from fem_tumour.simulation.error_estimate.printed_terms import printed_terms

            return printed_terms(model, _FUNCTIONS)

        files = [*generators(model), _HERE / "printed_terms.py"]
        structure = model.species, model.conditions, model.quadrature_points, _FUNCTIONS
        self._terms = Library(
            "error_terms",
            comm,
            interface=_HERE / "printed_terms.h",
            sources=[],
            printed=printed,
            printed_from=[structure, [path.read_text(encoding="utf-8") for path in files]],
        )
        found = self._terms.ffi.new("uintptr_t[]", len(_FUNCTIONS))
        self._terms.functions.find_functions(found)
        self.addresses = dict(zip(_FUNCTIONS, found))
        self.is_coupled = np.empty((len(model.species),) * 2, np.int32)
        self._terms.functions.find_couplings(self._terms.pointer(self.is_coupled))
        np.fill_diagonal(self.is_coupled, 1)
