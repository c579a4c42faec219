"""Parameters, initial values and events, worked out at the centroids of a mesh."""

from __future__ import annotations

import copy
import hashlib
import itertools
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from fem_tumour.errors import InputError, located, suggestion
from fem_tumour.mesh.distributed_mesh import Mesh
from fem_tumour.meshing.placement import Placement
from fem_tumour.model.algebra import Operand
from fem_tumour.model.expression import COORDINATES, Expression
from fem_tumour.model.switches import HELD, held
from fem_tumour.model.system import Model
from fem_tumour.model.table_values import FromCells, FromTable
from fem_tumour.model.values import ByRegion, FromArray, FromImage, PerCell, Value, landmark_cells

if TYPE_CHECKING:
    from fem_tumour.discretisation.cell_density import Balances
    from fem_tumour.meshing.table_sampling import Profile

# Two centroids are the same within this share of the cell's width.
_SAME_PLACE = 1e-4


def uniform_draws(indices: np.ndarray, stream: str) -> np.ndarray:
    """Random numbers on [0, 1) that depend on the stream and the index alone, so on no partition.

    The generator is SplitMix64, after Steele, Lea and Flood, "Fast splittable pseudorandom number
    generators" (2014). It can jump straight to any index.
    """
    seed = np.uint64(int.from_bytes(hashlib.sha256(stream.encode()).digest()[:8]))
    bits = seed + indices.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    bits = bits ^ (bits >> np.uint64(31))
    # A float holds the highest 53 of the 64 bits.
    return (bits >> np.uint64(11)) / 2.0**53


class CellValues:
    """Evaluates values on this rank's cells, ghosts included.

    Making one is collective, as `spread_cells` is. Nothing else communicates.

    Args:
        model: Gives the parameters that formulas name.
        mesh: The mesh.
        seed: Fixes the draws of random().
        placement: How the domain lies in the case, and so how images lie on it.
    """

    def __init__(self, model: Model, mesh: Mesh, seed: int, placement: Placement) -> None:
        self._model = model
        self.mesh = mesh
        self._seed = seed
        self._cells: np.ndarray | slice = slice(None)
        self.placement = placement
        # The names that do not vary in time. Parameters join them when they are first used.
        self._steady: dict[str, Operand] = dict(zip(COORDINATES, mesh.centroids.T))
        self._images: dict[FromImage, np.ndarray] = {}
        self._profiles: dict[FromTable, Profile] = {}
        self._densities: dict[FromCells, np.ndarray] = {}
        self._balances: Balances = {}
        self._checked: set[PerCell] = set()
        self.spread_cells(model.parameters, model.table)

    def spread_cells(self, values: Mapping[str, Value], table: str) -> None:
        """Collective. Work out the densities of the cell tables among the values of this table."""
        for name, value in values.items():
            if isinstance(value, FromCells):
                self._from_cells(value, f"{table}.{name}")

    def at(self, points: np.ndarray, cells: np.ndarray | slice = slice(None)) -> CellValues:
        """The same at other points in these cells. Images, arrays and draws keep their values."""
        moved = copy.copy(self)
        moved._cells = cells
        moved._steady = dict(zip(COORDINATES, points.T))
        return moved

    def __call__(
        self,
        value: Value,
        place: str,
        t: float = 0.0,
        hold: float | None = None,
        more: Mapping[str, Operand] = {},
    ) -> Operand:
        """A value as one number, or as an array over the cells.

        Args:
            value: A formula, a table by region, or a measurement.
            place: Its key in the case. It names the value in messages, and its random draws.
            t: The time.
            hold: The time that switches see, if that is not `t`.
            more: The cells' values of other names in a formula, such as the species.
        """
        if hold is None:
            hold = t
        match value:
            case Expression():
                formula = held(self._model.expand(value))
                given = {name: values[self._cells] for name, values in more.items()}
                return self.evaluate(formula, place, {"t": t, HELD: hold, **given})
            case ByRegion():
                return self._by_region(value, place, t, hold)
            case FromArray():
                return self.mesh.arrays[value.name][self._cells]
            case FromTable():
                return self._from_table(value, place)
            case FromCells():
                return self._from_cells(value, place)[self._cells]
            case FromImage():
                return self._from_image(value, place)[self._cells]
        return self._per_cell(value, place)[self._cells]

    def evaluate(self, formula: Expression, place: str, given: Mapping[str, Operand]) -> Operand:
        """The value of a formula whose parameters are written out and whose switches are held."""
        calls = itertools.count()

        def draw() -> np.ndarray:
            cells = self.mesh.case_cells[self._cells]
            return uniform_draws(cells, f"{self._seed} {place} {next(calls)}")

        values = {**given, "random": draw}
        for name in formula.names - values.keys():
            if name in self._steady:
                values[name] = self._steady[name]
            else:
                values[name] = self._parameter(name, given["t"], given[HELD])
        return formula.evaluate(values)

    def check(self, values: float | np.ndarray, place: str, *, lowest: float = -np.inf) -> None:
        """Refuse values that are not finite or lie below `lowest`, and say where."""
        is_bad = ~(np.isfinite(values) & (values >= lowest))
        if not np.any(is_bad):
            return

        cell = int(np.argmax(is_bad))
        value = np.ravel(values)[cell]
        where = f" at {self.mesh.describe(cell)}" if np.ndim(values) else ""
        rule = "It cannot be negative" if np.isfinite(value) else "It must be a finite number"
        raise InputError(f"{place} is {value:g}{where}. {rule}.")

    def _parameter(self, name: str, t: float, hold: float) -> Operand:
        value = self(self._model.expanded[name], f"{self._model.table}.{name}", t, hold)
        if not self._model.varies_in_time([name]):
            self._steady[name] = value
        return value

    def _by_region(self, table: ByRegion, place: str, t: float, hold: float) -> np.ndarray:
        named_tags = self._named_tags(table, place)
        cell_tags = self.mesh.cell_regions[self._cells]

        result = np.empty(len(cell_tags))
        for region, formula in table.formulas.items():
            if region == "default":
                is_inside = ~np.isin(cell_tags, named_tags)
            else:
                is_inside = np.isin(cell_tags, self.mesh.regions[region])
            np.copyto(result, self(formula, f"{place}.{region}", t, hold), where=is_inside)
        return result

    def _named_tags(self, table: ByRegion, place: str) -> list[int]:
        """The tags of the regions that a table names. It must give each cell exactly one value."""
        regions = self.mesh.regions
        region_of_tag: dict[int, str] = {}
        for name in sorted(table.formulas.keys() - {"default"}):
            if name not in regions:
                raise InputError(
                    f"{place}.{name}: the mesh has no region of this name. "
                    f"{suggestion(name, regions)}"
                )
            for tag in regions[name]:
                first = region_of_tag.setdefault(tag, name)
                if table.formulas[first] != table.formulas[name]:
                    raise InputError(
                        f"{place}: the regions {first} and {name} overlap. Keep one of them."
                    )

        if "default" not in table.formulas:
            for name, tags in regions.items():
                if any(tag not in region_of_tag for tag in tags):
                    raise InputError(
                        f"{place} has no value for the region {name}. Add one, or a `default`."
                    )
        return list(region_of_tag)

    def _from_image(self, image: FromImage, place: str) -> np.ndarray:
        from fem_tumour.meshing.sampling import sample_image

        if image not in self._images:
            with located(place):
                points = self.mesh.centroids / self.placement.scale
                self._images[image] = sample_image(image, self.placement, points)
        return self._images[image]

    def profile(self, table: FromTable) -> Profile:
        from fem_tumour.meshing.table_sampling import read_profile

        if table not in self._profiles:
            self._profiles[table] = read_profile(table, self._model.species, self._model.units)
        return self._profiles[table]

    def _from_table(self, table: FromTable, place: str) -> Operand:
        with located(place):
            profile = self.profile(table)
            if profile.axes and max(profile.axes) >= self.mesh.native.geometry.dim:
                raise InputError(
                    f"{table.path} varies along {COORDINATES[max(profile.axes)]}, which the tissue "
                    "lacks. Choose one line of it with `where`."
                )
            return profile.at(np.column_stack([self._steady[axis] for axis in COORDINATES]))

    def _from_cells(self, cells: FromCells, place: str) -> np.ndarray:
        """Collective, unless `spread_cells` has seen the value."""
        from fem_tumour.discretisation.cell_density import cell_density

        if cells not in self._densities:
            self._densities[cells] = cell_density(
                cells, place, self.placement, self.mesh, self._balances
            )
        return self._densities[cells]

    def _per_cell(self, value: PerCell, place: str) -> np.ndarray:
        # The case's own mesh has been checked before any is refined.
        if self.mesh.ancestors is None and value not in self._checked:
            self._check_mesh(value, place)
            self._checked.add(value)
        return value.numbers[self.mesh.case_cells]

    def _check_mesh(self, value: PerCell, place: str) -> None:
        """Refuse values that belong to other cells."""
        cells = self.mesh.index_map.size_global
        counts = f"{len(value.numbers)} values for {cells} cells"
        if value.landmarks is None:
            if len(value.numbers) != cells:
                raise InputError(f"{place} has {counts}.")
            return

        if len(value.numbers) != cells:
            difference = f"it has {counts}"
        elif not self._has_landmarks(value.landmarks):
            difference = "its cells lie elsewhere"
        else:
            return
        raise InputError(
            f"{place} belongs to another mesh: {difference}. Use the domain that it was made on, "
            "or give a function of the coordinates, which may call Result.probe."
        )

    def _has_landmarks(self, landmarks: np.ndarray) -> bool:
        """Whether those among this rank's cells are in their places."""
        geometry = self.mesh.native.geometry
        for index, expected in zip(landmark_cells(self.mesh.index_map.size_global), landmarks):
            for cell in np.flatnonzero(self.mesh.original == index):
                corners = geometry.x[geometry.dofmaps[0][cell]]
                width = np.ptp(corners, axis=0).max()
                if abs(corners.mean(axis=0) - expected).max() > _SAME_PLACE * width:
                    return False
        return True
