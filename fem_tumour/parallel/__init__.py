"""Running under MPI: starting it, and making every rank fail together.

A call is *collective* if every rank of the communicator must make it, in the same order. Importing
this package starts no MPI.
"""

from fem_tumour.parallel.failing_together import abort_if_alone, all_or_none, on_root, together
from fem_tumour.parallel.mpi_startup import alone, launched_as, mpi_library, world

__all__ = [
    "abort_if_alone",
    "all_or_none",
    "alone",
    "launched_as",
    "mpi_library",
    "on_root",
    "together",
    "world",
]
