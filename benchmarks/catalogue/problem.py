"""A case of the catalogue with its reference, and the true error of a run of it."""

import hashlib
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import fem_tumour as ft
from catalogue.cells import Cells
from catalogue.closed_form import ClosedForm
from catalogue.equations import Equations
from catalogue.fine_line import FineLine
from catalogue.spectral import Spectral

_HERE = Path(__file__).parent
# A change to one of these makes every stored answer stale.
_SOURCES = ("cells", "closed_form", "equations", "fine_line", "spectral", "../peers/cosine_series")


@dataclass(frozen=True)
class Problem:
    file: str
    """The stem of its case file."""
    reference: ClosedForm | FineLine | Spectral
    mesh_size: float | None = None
    """Simplices of this width take the place of the file's Cartesian cells."""
    as_formulas: Mapping[str, str] = field(default_factory=dict)
    """For the reference, which knows no mesh: the parameters that the file gives by region."""

    @property
    def path(self) -> Path:
        return _HERE / "cases" / f"{self.file}.toml"

    @property
    def equations(self) -> Equations:
        return Equations.read(self.path, self.as_formulas)

    def case(self, resolution: float = 1, **solver: object) -> ft.Case:
        """The case with `resolution` times the cells along each axis, and these solver keys.

        A mesh file can only be halved, so it takes the nearest power of 2 from 1 upward.
        """
        domain = self.equations.tables["domain"]
        changes: dict[str, object] = {f"solver.{key}": value for key, value in solver.items()}
        if mesh_size := self.mesh_size or domain.get("mesh_size"):
            changes["domain.mesh_size"] = mesh_size / resolution
            if "cells" in domain:
                changes["domain.cells"] = None
        elif "cells" in domain:
            changes["domain.cells"] = [round(resolution * n) for n in np.ravel(domain["cells"])]
        else:
            changes["domain.refine"] = max(0, round(np.log2(resolution)))
        return ft.load_case(self.path, changes)

    def true_means(self, result: ft.Result, fineness: float = 1) -> np.ndarray:
        """[time, species, cell]: the solution's means over the cells of a run, at the saved times.

        The run gives its cells, and the draws of a random start. `fineness` multiplies the
        reference's own cells or modes, its steps and its points of quadrature.
        """
        equations = self.equations
        grid = result.case.domain.grid
        corners = result.points[result.cells]
        dimension = int(np.count_nonzero(np.ptp(result.points, axis=0)))
        cells = Cells(corners[..., :dimension], grid[1] if grid else None)

        draws = None
        if equations.starts_at_random:
            draws = _fields(result, 0).reshape(-1, *cells.grid)

        sources = [(_HERE / f"{name}.py").read_text() for name in _SOURCES]
        key = [*sources, equations.tables, self.reference, fineness]
        if draws is not None:
            key.append(draws.astype(np.float32).tobytes())

        def solve() -> np.ndarray:
            return self.reference.solve(equations, draws, fineness)

        def average() -> np.ndarray:
            means = self.reference.means(equations, stored(self.file, key, solve), cells, fineness)
            if draws is not None:
                # A series cannot hold the jumps of a random start.
                means[0] = draws.reshape(len(draws), -1)
            return means

        return stored(self.file, [*key, corners.tobytes()], average)

    def errors(self, result: ft.Result) -> np.ndarray:
        """The true error of each frame of a run."""
        frames = np.array([_fields(result, index) for index in range(len(result.times))])
        return true_errors(frames, self.true_means(result)[: len(frames)], result.volumes)


def true_errors(frames: np.ndarray, truth: np.ndarray, volumes: np.ndarray) -> np.ndarray:
    """For each time, the largest relative L2 error of a species. One that is absent has none."""
    differences = np.sqrt((frames - truth) ** 2 @ volumes)
    sizes = np.sqrt(truth**2 @ volumes)
    return np.divide(differences, sizes, out=np.zeros_like(sizes), where=sizes != 0).max(axis=1)


def stored(name: str, key: list[object], compute: Callable[[], np.ndarray]) -> np.ndarray:
    """An array that is computed once for each key, and kept in the user's cache."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    digest = hashlib.sha256(repr(key).encode()).hexdigest()[:16]
    path = cache / "fem-tumour-references" / f"{name}-{digest}.npy"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_suffix(f".{os.getpid()}.npy")
        np.save(unfinished, compute())
        unfinished.replace(path)
    return np.load(path)


def _fields(result: ft.Result, index: int) -> np.ndarray:
    frame = result.frame(index)
    return np.array([frame[name] for name in result.species])
