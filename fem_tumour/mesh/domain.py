"""What a simulation and the stability analysis ask of any domain."""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np

from fem_tumour.meshing.tissue import Tissue
from fem_tumour.model.system import Model


class Domain(ABC):
    """A frozen description of a tissue.

    Making one meshes nothing and needs no DOLFINx. None of its methods is collective.

    Attributes:
        symmetry: "spherical", "cylindrical" or "axial" where x is the radius of a round body, and
            otherwise None.
        periodic: The axes whose two ends are joined, such as ("x", "y").
    """

    symmetry: str | None = None
    periodic: tuple[str, ...] = ()

    @abstractmethod
    def tissue(self) -> Tissue:
        """Build or read the mesh of simplices.

        It is not collective: the calling rank gets the whole mesh.

        Returns:
            The points, cells, regions and boundaries, as NumPy arrays.

        Raises:
            InputError: A shape has no `mesh_size`, or a file cannot be read or meshed.

        Example:
            >>> import fem_tumour as ft
            >>> ft.Interval(1, mesh_size=0.25).tissue().points.ravel().tolist()
            [0.0, 0.25, 0.5, 0.75, 1.0]
        """

    @abstractmethod
    def eigenvalues(self, up_to: float, at_least: int = 20) -> np.ndarray:
        """The Neumann eigenvalues of -Laplace on the continuous domain, whatever its cells.

        A shape has them in closed form. For a file they come from finite elements, on the calling
        rank alone, so it is not collective. Under a symmetry, only modes that have it count.
        Along a periodic axis they are whole waves.

        Args:
            up_to: The list holds all eigenvalues up to this one, and one or more beyond.
            at_least: The fewest to list.

        Returns:
            The distinct eigenvalues, rising from 0.

        Raises:
            InputError: A file cannot be read or meshed, or DOLFINx is missing for its modes.
            RunError: The eigensolver does not converge on a file's mesh.

        Example:
            >>> import fem_tumour as ft
            >>> ft.Interval(3.14159).eigenvalues(10)[:4].round(3).tolist()
            [0.0, 1.0, 4.0, 9.0]
        """

    @abstractmethod
    def refined(self) -> Self:
        """The same domain, with cells half as wide. It is not collective.

        Returns:
            A new domain of the same class.

        Raises:
            InputError: A shape has no resolution, or would get too many cells.

        Example:
            >>> import fem_tumour as ft
            >>> ft.Rectangle((2, 1), cells=(8, 4)).refined().cells
            (16, 8)
        """

    @abstractmethod
    def as_table(self) -> dict[str, object]:
        """The [domain] table of a case file that gives this domain. It is not collective.

        Returns:
            The keys that apply, with plain values that TOML can hold.

        Example:
            >>> import fem_tumour as ft
            >>> ft.Disk(5, mesh_size=0.5).as_table()
            {'shape': 'disk', 'radius': 5.0, 'mesh_size': 0.5}
        """

    def measure(self) -> float:
        """Work out the size of the tissue as it is meshed. Not collective.

        Returns:
            Its length, area or volume.
        """
        from fem_tumour.mesh.description import mesh_info

        return mesh_info(self)["measure"]

    def for_model(self, model: Model) -> Self:
        """The domain in a model's unit of length. A case does this itself. It is not collective.

        Args:
            model: If it has physical units, a file that has a unit is converted to them.

        Returns:
            The same tissue. A shape is in the model's unit already.

        Raises:
            InputError: A file was given a `unit`, and the model has none.
        """
        return self

    @property
    def grid(self) -> tuple[tuple[float, ...], tuple[int, ...]] | None:
        """The size and the cell counts where the cells are Cartesian, and otherwise None."""
        return None
