"""UFL forms, compiled through the project's cache."""

from __future__ import annotations

import logging
import os
import platform
import sys
import sysconfig
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fem_tumour.cache import built, cpu_features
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

    def build(folder: Path) -> None:
        # FFCx takes the root logger's handlers away, and gives them back only if it succeeds.
        handlers = logging.root.handlers.copy()
        try:
            dolfinx.jit.ffcx_jit(alone(), form, {"scalar_type": np.float64}, {"cache_dir": folder})
        except Exception as error:
            raise RunError(
                f"a UFL form did not compile; check the C compiler and Python's headers: {error}"
            ) from None
        finally:
            logging.root.handlers = handlers

    folder = built(comm, f"{form.signature()} {_toolchain()}", build)
    return dolfinx.fem.form(form, jit_options={"cache_dir": folder}, jit_comm=alone())


def _toolchain() -> str:
    """All that a compiled form depends on, beyond the form.

    The user's options may hold -march=native, so the CPU counts. So must all that FFCx names its
    module by: it would compile a module that an entry lacks right there, under a lock of its own
    that a kill leaves behind.
    """
    import basix
    import dolfinx
    import ffcx.codegeneration
    import ufl

    jit_options = dolfinx.jit.get_options()
    return repr(
        [
            [platform.machine(), cpu_features(), os.environ.get("CFLAGS", "")],
            [sys.version, *sysconfig.get_config_vars("CFLAGS", "SOABI")],
            [package.__version__ for package in (ffcx, ufl, basix)],
            ffcx.codegeneration.get_signature(),
            sorted(ffcx.get_options({"scalar_type": np.float64}).items()),
            [jit_options[f"cffi_{name}"] for name in ("extra_compile_args", "debug", "libraries")],
        ]
    )
