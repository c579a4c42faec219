import os
from pathlib import Path

import pytest
from hypothesis import settings

# Tests run side by side, one to a core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
# So a test's ranks share a core, and MPICH must give it up while it waits.
os.environ.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """Real meshes and scans from other projects. They are not part of the repository."""
    if not os.environ.get("FEM_TUMOUR_TEST_DATA"):
        pytest.skip("set FEM_TUMOUR_TEST_DATA to a folder of real meshes and scans")
    return Path(os.environ["FEM_TUMOUR_TEST_DATA"]).absolute()
