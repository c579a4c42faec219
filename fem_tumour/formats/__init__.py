"""One file for each format of meshes and images that is read or written.

A mesh reader gives `Elements` (elements.py), and is chosen in mesh_reading.py. An image reader
gives an `Image` (voxels.py), and is chosen in images.py. Readers only report what a file holds:
the package `meshing` makes a tissue of it.
"""
