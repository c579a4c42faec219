"""The cases that are timed. They use only what release 0.1.0 has, so that it can run them too."""

from dataclasses import replace
from pathlib import Path

import numpy as np

import fem_tumour as ft

FOCI = Path(__file__).with_name("foci.toml")
XI_IN_TISSUE = 17.47
TUMOUR_CENTRE = (-2.3, -2.3, 1.3)


def tumour_in(tissue: ft.MeshFile, end: float) -> ft.Case:
    """A Gaussian tumour on the tumour-free state."""
    squared_distance = " + ".join(f"({axis} - ({at}))^2" for axis, at in zip("xyz", TUMOUR_CENTRE))
    initial = {"u": f"exp(-({squared_distance}))", "v": "sigma0/delta", "w": 0}
    model = ft.TumourImmune(xi=XI_IN_TISSUE)
    return ft.Case(model, tissue, initial=initial, end=end, save_every=end)


def case_of(name: str | Path, end: float, **solver: object) -> ft.Case:
    """`name` is the brain mesh's folder, a mesh file, or cell counts such as 46x46x47."""
    if Path(name).is_dir():
        case = tumour_in(ft.MeshFile(Path(name, "ernie.xdmf"), scale=0.1), end)
    elif Path(name).is_file():
        case = tumour_in(ft.MeshFile(name), end)
    else:
        case = replace(ft.load_case(FOCI), domain=_grid_of(str(name)))
    return replace(case, end=end, save_every=end, solver=ft.Solver(**solver))


def _grid_of(name: str) -> ft.Rectangle | ft.Box:
    """The cells are as wide as those of foci.toml in 2D, and twice as wide in 3D."""
    cells = [int(count) for count in name.split("x")]
    width = 10 / 128 * (len(cells) - 1)
    shape = ft.Rectangle if len(cells) == 2 else ft.Box
    return shape([count * width for count in cells], cells=cells)


def ball_file(folder: Path, mesh_size: float) -> Path:
    """gmsh's tetrahedra in a ball that holds the tumour."""
    path = folder / "ball.msh"
    path.unlink(missing_ok=True)
    ft.build_mesh(ft.Ball(5, mesh_size=mesh_size), path)
    return path


def fields_of(result: ft.Result, frame: int = -1) -> np.ndarray:
    """[species, cell]."""
    return np.array(list(result.frame(frame).values()))
