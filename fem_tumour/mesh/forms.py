"""UFL forms, compiled through the project's cache."""

import sys
from pathlib import Path
from typing import Any

from fem_tumour.cache import built
from fem_tumour.errors import RunError
from fem_tumour.parallel import alone


def compile_form(form: Any, comm: Any) -> Any:
    """Collective. Like `dolfinx.fem.form`, but safe after a kill, beside other runs, and with a read-only cache."""
    import dolfinx
    import ffcx
    import numpy as np

    def build(folder: Path) -> None:
        try:
            dolfinx.jit.ffcx_jit(alone(), form, {"scalar_type": np.float64}, {"cache_dir": folder})
        except Exception as error:
            raise RunError(
                f"a UFL form did not compile; check the C compiler and Python's headers: {error}"
            ) from None

    folder = built(comm, f"{form.signature()} {ffcx.__version__} {sys.version}", build)
    return dolfinx.fem.form(form, jit_options={"cache_dir": folder}, jit_comm=alone())
