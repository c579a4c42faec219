"""The scheme as C: formulas printed from the model's terms, inside hand-written loops.

There are two kernels. That of `compiled_operator.py` loops over the facets of any mesh, and that of
`stencil.py` over Cartesian cells. Neither knows one kind of term from another.
"""
