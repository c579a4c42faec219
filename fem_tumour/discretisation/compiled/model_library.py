"""Compiles hand-written loops around the functions that are printed from a model."""

import inspect
from collections.abc import Mapping, Sequence
from pathlib import Path

from fem_tumour.discretisation.reduced_model import ReducedModel
from fem_tumour.discretisation.scheme import Scheme
from fem_tumour.model.terms.high_order import REACH
from fem_tumour.native.library import Library

_HERE = Path(__file__).parent
_PACKAGE = _HERE.parent.parent
_ARGUMENTS = _HERE / "formula_arguments.h"


def model_library(
    name: str,
    scheme: Scheme,
    sources: Sequence[Path],
    constants: Mapping[str, int],
    gcc_flags: Sequence[str] = (),
) -> Library:
    """Collective. Load a kernel for the structure of a model, and compile it if need be.

    Args:
        name: That of the library, and of its interface NAME.h beside this file.
        scheme: The model on its mesh.
        sources: The C files of the loops.
        constants: The macros that they need, besides those that describe the model.
        gcc_flags: As for `Library`.
    """
    model = scheme.terms
    non_orthogonal = not scheme.mesh.is_orthogonal
    reach = REACH if scheme.lines else 1
    of_model = {
        "SPECIES": len(model.species),
        "SCALARS": len(model.scalars),
        "FIELDS": len(model.fields),
        "NON_ORTHOGONAL": int(non_orthogonal),
        "USES_GRADIENTS": int(model.uses_gradients),
        "USES_NORMALS": int(model.uses_normals),
        "REACH": reach,
        "EXTRAPOLATES": int(scheme.extrapolates),
    }

    def printed() -> str:
        # This imports SymPy, which a run from the cache does without.
        from fem_tumour.discretisation.compiled.printing import printed_functions

        arguments = _ARGUMENTS.read_text(encoding="utf-8")
        functions = printed_functions(model, non_orthogonal, reach, scheme.extrapolates)
        return f"{arguments}\n{functions}"

    texts = [path.read_text(encoding="utf-8") for path in generators(model)]
    return Library(
        name,
        scheme.mesh.comm,
        interface=_HERE / f"{name}.h",
        sources=sources,
        constants={**of_model, **constants},
        printed=printed,
        printed_from=[model.structure, texts],
        gcc_flags=gcc_flags,
    )


def generators(model: ReducedModel) -> list[Path]:
    """The files that the printed code depends on. A change to any makes a new cache entry."""
    kinds_of_term = dict.fromkeys(type(term) for term in model.terms)
    files = [
        _ARGUMENTS,
        _HERE / "printing.py",
        _HERE / "straight_line.py",
        _PACKAGE / "discretisation" / "fluxes.py",
        _PACKAGE / "discretisation" / "reduced_model.py",
        _PACKAGE / "model" / "algebra.py",
        _PACKAGE / "model" / "expression.py",
        *sorted((_PACKAGE / "model" / "terms").glob("*.py")),
        *(Path(inspect.getfile(kind)) for kind in kinds_of_term),
    ]
    return list(dict.fromkeys(files))
