"""Parameters, initial values and events, worked out at the centroids of a mesh."""

import hashlib
import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from fem_tumour.errors import InputError, located, suggestion
from fem_tumour.mesh.distribute import Mesh
from fem_tumour.model.expression import COORDINATES, Expression
from fem_tumour.model.switches import HELD, held
from fem_tumour.model.system import Model
from fem_tumour.model.values import ByRegion, FromArray, FromImage, PerCell, Value


def uniform_draws(indices: np.ndarray, stream: str) -> np.ndarray:
    """Numbers on [0, 1) that depend on the stream and the cell's index alone, so on no partition (SplitMix64)."""
    start = np.uint64(int.from_bytes(hashlib.sha256(stream.encode()).digest()[:8]))
    bits = start + indices.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return (bits >> np.uint64(11)) / 2.0**53


class CellValues:
    """Evaluates on this rank's cells, ghosts included. It never communicates."""

    def __init__(self, model: Model, mesh: Mesh, seed: int, scale: float) -> None:
        """`scale` is what the mesh file's coordinates were multiplied by. Images lie in the file's coordinates."""
        self._model, self._mesh, self._seed, self._scale = model, mesh, seed, scale
        self._fixed: dict[str, Any] = dict(zip(COORDINATES, mesh.centroids.T))

    def __call__(
        self,
        value: Value,
        place: str,
        t: float = 0.0,
        hold: float | None = None,
        more: Mapping[str, Any] = {},
    ) -> Any:
        """A number, or an array over cells. Switches see the time `hold`; `more` gives other names."""
        times = {"t": t, HELD: t if hold is None else hold}
        match value:
            case Expression():
                return self.evaluate(held(self._model.expand(value)), place, times | dict(more))
            case ByRegion():
                return self._by_region(value, place, times)
            case FromArray():
                return self._mesh.arrays[value.name]
            case FromImage():
                from fem_tumour.meshing.sampling import sample_image

                with located(place):
                    return sample_image(
                        value.path, value.pixel_size, self._mesh.centroids / self._scale
                    )
        return self._per_cell(value, place)

    def evaluate(self, formula: Expression, place: str, given: Mapping[str, Any]) -> Any:
        """The value of a formula whose parameters are written out and whose switches are held."""
        calls = itertools.count()
        values = {
            **given,
            "random": lambda: uniform_draws(
                self._mesh.original, f"{self._seed} {place} {next(calls)}"
            ),
        }
        for name in formula.names - values.keys():
            values[name] = (
                self._fixed[name] if name in self._fixed else self._parameter(name, given)
            )
        return formula.evaluate(values)

    def _parameter(self, name: str, given: Mapping[str, Any]) -> Any:
        value = self(
            self._model.expanded[name], f"{self._model.table}.{name}", given["t"], given[HELD]
        )
        if not self._model.varies_in_time([name]):
            self._fixed[name] = value
        return value

    def _by_region(self, table: ByRegion, place: str, times: Mapping[str, float]) -> np.ndarray:
        regions, chosen = self._mesh.regions, dict[int, str]()
        for name in sorted(table.formulas.keys() - {"default"}):
            if name not in regions:
                raise InputError(
                    f"{place}.{name}: the mesh has no region of this name. {suggestion(name, regions)}"
                )
            for tag in regions[name]:
                if table.formulas[chosen.setdefault(tag, name)] != table.formulas[name]:
                    raise InputError(
                        f"{place}: the regions {chosen[tag]} and {name} overlap. Keep one of them."
                    )
        for name, tags in regions.items():
            if "default" not in table.formulas and not chosen.keys() >= set(tags):
                raise InputError(
                    f"{place} has no value for the region {name}. Add one, or a `default`."
                )
        result = np.empty(len(self._mesh.cell_regions))
        for name, formula in table.formulas.items():
            is_default = name == "default"
            inside = np.isin(
                self._mesh.cell_regions,
                list(chosen) if is_default else regions[name],
                invert=is_default,
            )
            np.copyto(
                result, self(formula, f"{place}.{name}", times["t"], times[HELD]), where=inside
            )
        return result

    def _per_cell(self, value: PerCell, place: str) -> np.ndarray:
        if len(value.numbers) != (cells := self._mesh.index_map.size_global):
            raise InputError(f"{place} has {len(value.numbers)} values for {cells} cells.")
        return value.numbers[self._mesh.original]

    def check(self, values: Any, place: str, *, lowest: float = -np.inf) -> None:
        """Refuse values that are not finite or lie below `lowest`, naming where."""
        bad = ~(np.isfinite(values) & (values >= lowest))
        if np.any(bad):
            cell = int(np.argmax(bad))
            value = np.ravel(values)[cell]
            where = f" at {self._mesh.describe(cell)}" if np.ndim(values) else ""
            rule = "It cannot be negative" if np.isfinite(value) else "It must be a finite number"
            raise InputError(f"{place} is {value:g}{where}. {rule}.")
