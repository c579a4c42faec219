"""Domains, and the one mesh that a run spreads over its ranks.

A `Domain` only describes a tissue: one of the `shapes`, or a `mesh_file`. `distribute` turns it
into the `Mesh` of `distributed_mesh`. `neumann_modes` gives the eigenvalues that the stability
analysis needs of a mesh.
"""
