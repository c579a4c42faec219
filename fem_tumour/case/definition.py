"""Everything that defines a run, checked as a whole."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

from fem_tumour.errors import InputError, suggestion
from fem_tumour.limits import check_limit
from fem_tumour.mesh.domain import Domain
from fem_tumour.model.expression import Expression, number
from fem_tumour.model.parser import parse
from fem_tumour.model.parts import named_keys
from fem_tumour.model.system import PLACE_AND_TIME, Model
from fem_tumour.model.tumour_immune import PaperModel
from fem_tumour.model.values import (
    Value,
    names_in,
    positive_number,
    read_value,
    substituted,
    whole_number,
)
from fem_tumour.stability.search import Search
from fem_tumour.stepping.settings import Solver

NOISE = "{0}_eq * (1 + 0.01*(2*random() - 1))"
_TAKEN = ("region", "cell_index", "cell_volume", "vtkGhostType")


@dataclass(frozen=True, eq=False)
class Case:
    """A model on a domain, with its start, its end and its solver. Only `stability` can do without `end`."""

    model: Model
    domain: Domain
    _: KW_ONLY
    initial: Mapping[str, Any] | None = None
    seed: int = 0
    end: Any = None
    save_every: Any = None
    solver: Solver = field(default_factory=Solver)
    search: Search = field(default_factory=Search)

    def __post_init__(self) -> None:
        for key, kind in (
            ("model", Model),
            ("domain", Domain),
            ("solver", Solver),
            ("search", Search),
        ):
            if not isinstance(getattr(self, key), kind):
                raise InputError(
                    f"{key} must be a {kind.__name__}, and is a {type(getattr(self, key)).__name__}."
                )
        for name in self.model.species:
            if name in _TAKEN or name.lower() == "seed":
                raise InputError(
                    f"species.{name}: case files or frames use this name already. Choose another."
                )
        vars(self).update(
            initial=self._checked_initial(), seed=whole_number(self.seed, "initial.seed", 0)
        )
        vars(self).update(end=self._duration("end"), save_every=self._duration("save_every"))
        if self.end is None and self.save_every is not None:
            raise InputError("time.end is missing. Say when the run ends, as in end = 20.")
        if self.end and self.save_every:
            frames = self.end / self.save_every
            asked = f"time.save_every = {self.save_every:g} gives {frames:.3g} frames"
            check_limit("FRAMES", frames, asked, "Save less often")
        if self.end and self.solver.dt:
            steps = self.end / self.solver.dt
            check_limit(
                "STEPS",
                steps,
                f"solver.dt = {self.solver.dt:g} gives {steps:.3g} steps",
                "Take longer steps",
            )
        self._check_all_used()

    def _duration(self, key: str) -> float | None:
        source, units = getattr(self, key), self.model.units
        if source is None:
            return None
        return positive_number(
            units.magnitude(source, "time", f"time.{key}") if units else source, f"time.{key}"
        )

    def _checked_initial(self) -> dict[str, Value] | None:
        if not self.initial:
            return None
        model, given = self.model, named_keys(self.initial, "initial", '{ u = "0.5" }')
        for name in given:
            if name not in model.species:
                raise InputError(
                    f"initial.{name} is not a species. {suggestion(name, [*model.species, 'seed'])}"
                )
        if missing := [name for name in model.species if name not in given]:
            raise InputError(
                f"[initial] lacks {', '.join(missing)}. Give every species a value, or none of them."
            )
        values = {
            name: read_value(given[name], f"initial.{name}", self._density_reader(name))
            for name in model.species
        }
        for name, value in values.items():
            model.check_names(f"initial.{name}", names_in(value), [*PLACE_AND_TIME, "random"])
        return values

    def _density_reader(self, species: str) -> Any:
        """In a physical case, an initial value may carry a unit."""
        model = self.model

        def read(source: Any, place: str) -> Expression:
            if model.units is None or species not in ("T", "E", "A"):
                return parse(source, place)
            own = {*model.parameters, *model.predicted_names, *PLACE_AND_TIME, "random"}
            if parse(source, place, with_units=True).names <= own:
                return parse(source, place)
            symbols = {"K": "T", "eta": "A", **{f"{name}_eq": name for name in "TEA"}}
            return model.units.convert(source, species, place, symbols)

        return read

    def _check_all_used(self) -> None:
        named = {name for _, formula in self.model.formulas() for name in formula.names}
        named.update(*(names_in(value) for value in (self.initial or {}).values()))
        used = self.model.parameters_behind(named)
        for name in self.model.parameters:
            if name not in used and not self.model.may_be_idle(name):
                place = f"{self.model.table}.{name}"
                raise InputError(
                    f"{place} is not a parameter that the model uses. {suggestion(name, sorted(used))}"
                )

    @property
    def start(self) -> dict[str, Value]:
        """The initial values, or else the stable uniform state with 1 % noise."""
        return dict(
            self.initial or {name: parse(NOISE.format(name), name) for name in self.model.species}
        )

    @property
    def interval(self) -> float:
        return self.save_every or self.end / 50

    @property
    def saved_times(self) -> list[float]:
        count = max(1, math.ceil(self.end / self.interval - 1e-9))
        return [*(float(f"{k * self.interval:.14g}") for k in range(count)), self.end]

    @property
    def predicted_names(self) -> frozenset[str]:
        """The names such as `xi_c` that the case uses."""
        values = [
            *self.model.parameters.values(),
            *self.start.values(),
            *(f for _, f in self.model.formulas()),
        ]
        return frozenset().union(*map(names_in, values)) & self.model.predicted_names

    def resolved(self, predicted: Mapping[str, float]) -> Case:
        """The case with numbers in place of the names that the stability analysis supplies."""
        numbers = {name: number(value) for name, value in predicted.items()}
        start = {name: substituted(value, numbers) for name, value in self.start.items()}
        return replace(self, model=self.model.substituted(numbers), initial=start)

    @property
    def is_paper_model(self) -> bool:
        return isinstance(self.model, PaperModel) and self.model.has_paper_terms
