"""UFL forms, compiled through the project's cache."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fem_tumour.cache import built
from fem_tumour.errors import RunError
from fem_tumour.parallel import alone

if TYPE_CHECKING:
    import ufl
    from dolfinx import fem
    from mpi4py import MPI


def compile_form(form: ufl.Form, comm: MPI.Comm) -> fem.Form:
    """Collective. Like `dolfinx.fem.form`.

    Unlike that, it is safe after a kill, beside other runs, and with a read-only cache.
    """
    import dolfinx
    import ffcx

    def build(folder: Path) -> None:
        try:
            dolfinx.jit.ffcx_jit(alone(), form, {"scalar_type": np.float64}, {"cache_dir": folder})
        except Exception as error:
            raise RunError(
                f"a UFL form did not compile; check the C compiler and Python's headers: {error}"
            ) from None

    identity = f"{form.signature()} {ffcx.__version__} {sys.version}"
    folder = built(comm, identity, build)
    return dolfinx.fem.form(form, jit_options={"cache_dir": folder}, jit_comm=alone())
