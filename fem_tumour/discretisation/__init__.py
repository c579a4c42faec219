"""The finite-volume scheme in space: its UFL form, and the kernels compiled from the same symbols.

The flux or source of each kind of term is in `model/terms`.
"""
