"""What is measured of a run, and the verdict on it.

Reports import this package on machines without a solver, so no module here imports DOLFINx, PETSc
or MPI at its top.
"""
