"""Fields whose pattern measures are known, on meshes of every kind.

As a script, it measures them on the ranks that run it, and prints the values as JSON. A field is
the three values (u, v, w), each a number or an array over the cells.
"""

import json
import sys
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

import fem_tumour as ft
from fem_tumour.diagnostics.cells import Cells
from fem_tumour.diagnostics.pattern import PatternMeter
from fem_tumour.parallel import world
from fem_tumour.results.mesh_part import MeshPart

BOXES = {
    "interval": ft.Interval(10, cells=200),
    "quadrilaterals": ft.Rectangle((10, 4), cells=(100, 50)),
    "hexahedra": ft.Box((10, 3, 2), cells=(50, 18, 14)),
    "triangles": ft.Rectangle((10, 4), mesh_size=0.12),
    "tetrahedra": ft.Box((10, 3, 2), mesh_size=0.3),
}
DISK = ft.Disk(5, mesh_size=0.2)
BALL = ft.Ball(2, mesh_size=0.25)

HALF_WAVES = [4, 2, 1]
"""Of the mode of a box, along each axis."""
# From the second zeros of the derivatives of the Bessel functions J_3 and j_1.
DISK_WAVENUMBER = special.jnp_zeros(3, 2)[1] / 5
BALL_WAVENUMBER = 5.940370 / 2


def cones(points, centres, radius):
    """Zero but for a plateau of height 1 and a tip around each centre."""
    distances = [np.linalg.norm(points[:, : len(centre)] - centre, axis=1) for centre in centres]
    distance = np.min(distances, axis=0)
    return (distance < radius) * (2 - distance / radius)


def box_fields(points, size):
    x = points[:, 0]
    phases = np.pi * points[:, : len(size)] / size
    mode = np.cos(phases * HALF_WAVES[: len(size)]).prod(axis=1)
    weaker_modes = 0.3 * np.cos(phases[:, 0]) + 0.2 * np.cos(7 * phases[:, 0])
    # The middle focus lies across the cut between two ranks. The nearest neighbours of the three
    # are 2.5, 2.5 and 3.5 away.
    centres = [[along, *np.divide(size[1:], 2)] for along in (2.5, 5, 8.5)]
    return {
        "mode": (1, 1 + 0.25 * mode, 1),
        "mixture": (1, 2 + mode + weaker_modes, 1),
        "uniform": (0.5, 0.3 + 1e-16 * np.cos(x), 0),
        "foci": (1, 0.1 + 10 * cones(points, centres, 0.9), 1),
        "half hot": (x / 10, np.where(x > 5, 0.51, 0.49), 1),
        "no tumour": (0, 1, 1),
    }


def disk_fields(points):
    x, y, _ = points.T
    r = np.hypot(x, y)
    threefold = np.cos(3 * np.arctan2(y, x))
    ring = abs(r - 3) < 0.5
    steps = range(-3, 4)
    hexagonal = [[2.5 * (i + j / 2), 2.5 * j * 0.75**0.5] for i in steps for j in steps]
    return {
        "mode": (1, 1 + special.jv(3, DISK_WAVENUMBER * r) * threefold, 1),
        "spots": (1, 0.1 + 30 * cones(points, hexagonal, 0.4), 1),
        "ring": (1, 0.1 + 10 * ring, 1),
        # The mean is about 1.3. Between its three crests, the ridge falls below twice that, but
        # not to 1.5 times.
        "ridge": (1, np.where(ring, 2.6 + 0.3 * threefold, 0.9), 1),
        "crests": (1, np.where(ring, 2.6 + 1.5 * threefold, 0.9), 1),
    }


def ball_fields(points):
    r = np.linalg.norm(points, axis=1)
    return {"mode": (1, 1 + special.spherical_jn(1, BALL_WAVENUMBER * r) * points[:, 2] / r, 1)}


def sphere_fields(points):
    cosine = points[:, 0] / np.linalg.norm(points, axis=1)
    return {"mode": (1, 2 + special.eval_legendre(4, cosine), 1)}


def readings(meter, fields):
    points = meter.cells.centroids[: meter.cells.owned]
    found = {}
    for name, values in fields(points).items():
        state = np.column_stack([np.full(len(points), each, float) for each in values])
        found[name] = meter.measure(state, [{"t": 0.0}])
    return found


def measure(domain, fields):
    """Spread over the ranks as in a run, and on the whole mesh as for a result. Rank 0 has both."""
    # This loads the MPI library, which DOLFINx needs at its import.
    comm = world()
    from fem_tumour.discretisation.scheme import discretise
    from fem_tumour.mesh.distribute import distribute

    mesh = distribute(domain, comm)
    meter = PatternMeter.of(discretise(ft.TumourImmune(), mesh))
    found = {"spread": readings(meter, fields)}

    parts = comm.gather(MeshPart.of(mesh))
    if comm.rank == 0:
        whole = MeshPart.joined(parts)
        cells = Cells.whole(mesh.dimension, whole.points, whole.connectivity, whole.cell_volume)
        found["whole"] = readings(replace(meter, cells=cells), fields)
    return found


def measure_all(sphere_file):
    """The measures by mesh, way of measuring, and field."""
    found = {name: measure(box, partial(box_fields, size=box.size)) for name, box in BOXES.items()}
    found["disk"] = measure(DISK, disk_fields)
    found["ball"] = measure(BALL, ball_fields)
    found["sphere"] = measure(ft.MeshFile(sphere_file), sphere_fields)
    return found


if __name__ == "__main__":
    measures = measure_all(sys.argv[1])
    if world().rank == 0:
        print(json.dumps(measures, allow_nan=False))
