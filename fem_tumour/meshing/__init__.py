"""Shapes, mesh files, closed surfaces and label images, each turned into a `Tissue` of simplices.

All of it works on one rank, with NumPy arrays and without DOLFINx. `loading` picks a file's route:

    mesh file       element_simplices -> cleaning
    closed surface  surface_repair -> surface_fitting, or else voxelising -> voxel_meshing
    label image     label_images -> voxel_meshing

A new mesh ends with `remeshing` and `volume_correction`. The built-in shapes are in
`shape_meshing`.
"""
