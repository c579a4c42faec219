"""Small generated files with the traits of the real ones in `test_real_files`.

Each function writes one file, and returns the measure of its tissue.
"""

import meshio
import nrrd
import numpy as np
import pyvista
from scipy.spatial import Delaunay
from specimens import bricks, gmsh_session, two_boxes

BOX = np.array([2.0, 1.0, 1.0])
FAR_CORNER = np.array([-24.07, -23.45, 12.67])


def sliver_tetrahedra():
    """The Delaunay mesh of a slightly shaken lattice in BOX. Its squares give nearly flat cells."""
    points, _ = bricks(5)
    may_move = (points > 0) & (points < 1)
    shake = np.random.default_rng(0).uniform(-0.002, 0.002, points.shape)
    points = (points + may_move * shake) * BOX
    return points, Delaunay(points).simplices


def slivers(path):
    points, cells = sliver_tetrahedra()
    meshio.Mesh(points, [("tetra", cells)]).write(path)
    return BOX.prod()


def box_far_from_the_origin(path):
    """meshio compresses the HDF5 file of an XDMF mesh."""
    points, cells = sliver_tetrahedra()
    tags = {"medit:ref": [np.zeros(len(cells), dtype=int)]}
    meshio.Mesh(points + FAR_CORNER, [("tetra", cells)], cell_data=tags).write(path)
    return BOX.prod()


def triangles_and_quadrilaterals(path):
    with gmsh_session(MeshSizeMax=0.3) as gmsh:
        occ = gmsh.model.occ
        occ.fragment([(2, occ.addRectangle(0, 0, 0, 1, 1))], [(2, occ.addRectangle(1, 0, 0, 1, 1))])
        occ.synchronize()
        gmsh.model.mesh.setRecombine(2, 1)
        gmsh.model.mesh.generate(2)
        gmsh.write(str(path))
    return 2


def second_order_disk(path):
    return _second_order(path, lambda occ: occ.addDisk(0, 0, 0, 1, 1), dimension=2)


def second_order_ball(path):
    return _second_order(path, lambda occ: occ.addSphere(0, 0, 0, 1), dimension=3)


def _second_order(path, add_shape, dimension):
    """The measure is that of the straight-sided cells."""
    with gmsh_session(MeshSizeMax=0.6) as gmsh:
        add_shape(gmsh.model.occ)
        gmsh.model.occ.synchronize()
        gmsh.model.mesh.generate(dimension)
        measure = _measure_by_gmsh(gmsh, dimension)
        gmsh.model.mesh.setOrder(2)
        gmsh.write(str(path))
    return measure


def _measure_by_gmsh(gmsh, dimension):
    _, (cells,), _ = gmsh.model.mesh.getElements(dimension)
    return gmsh.model.mesh.getElementQualities(cells, "volume").sum()


def regions_with_windows_line_ends(path):
    two_boxes(path)
    path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    return 3


def regions_in_binary_msh_2(path):
    two_boxes(path, MshFileVersion=2.2, Binary=1)
    return 3


def regions_in_binary_msh_4(path):
    two_boxes(path, MshFileVersion=4.1, Binary=1)
    return 3


def unit_sphere_as_tissue(path):
    with gmsh_session(MeshSizeMax=0.3, Binary=1) as gmsh:
        gmsh.model.occ.addSphere(0, 0, 0, 1)
        gmsh.model.occ.synchronize()
        gmsh.model.mesh.generate(2)
        gmsh.write(str(path))
        return _measure_by_gmsh(gmsh, dimension=2)


def closed_surface(path):
    """An ellipsoid in millimetres."""
    sphere = pyvista.Sphere(radius=1, theta_resolution=16, phi_resolution=16)
    ellipsoid = sphere.scale([30, 20, 15]).translate([60, -40, 100])
    ellipsoid.save(path)
    return ellipsoid.volume


def label_in_thick_slices(path):
    """A ball of label 1, in a scan whose axes are swapped and flipped."""
    directions = np.array([[0, -1, 0], [1, 0, 0], [0, 0, 2.5]])
    offsets = (np.moveaxis(np.indices((18, 18, 8)), 0, -1) - [8, 9, 3.5]) @ directions
    voxels = (np.linalg.norm(offsets, axis=-1) < 7).astype(np.int16)
    header = {
        "space": "left-posterior-superior",
        "space directions": directions,
        "space origin": [-120, 35, 8],
    }
    nrrd.write(str(path), voxels, header)
    return voxels.sum() * 2.5


def branching_lines(path):
    points = [(0, 0, 0), (0, 0, 1), (1, 0, 2), (-1, 1, 2)]
    meshio.Mesh(np.array(points, dtype=float), [("line", [(0, 1), (1, 2), (1, 3)])]).write(path)
    return 1 + 2**0.5 + 3**0.5


def defective_surface(path):
    """Two cubes that share a non-manifold edge, with a triangle missing from one."""
    first = pyvista.Box(bounds=(0, 1, 0, 1, 0, 1), level=11).triangulate()
    both = first.append_polydata(first.translate([1, 1, 0]))
    pyvista.PolyData.from_regular_faces(both.points, both.regular_faces[1:]).save(path)
    return 2
