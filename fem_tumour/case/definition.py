"""`Case`: everything that defines a run, checked as a whole."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

from fem_tumour.case.initial_table import default_start, read_initial
from fem_tumour.errors import InputError, suggestion
from fem_tumour.limits import check_limit
from fem_tumour.mesh.domain import Domain
from fem_tumour.mesh.mesh_file import MeshFile
from fem_tumour.meshing.placement import Placement, place_shape
from fem_tumour.model.expression import number
from fem_tumour.model.system import Model
from fem_tumour.model.tumour_immune import PaperModel
from fem_tumour.model.values import (
    FromImage,
    Value,
    names_in,
    positive_number,
    substituted,
    whole_number,
)
from fem_tumour.stability.search import Search
from fem_tumour.stepping.settings import Solver

_DEFAULT_SOLVER = Solver()
_DEFAULT_SEARCH = Search()
_DEFAULT_FRAME_COUNT = 50
# Frames have cell arrays of these names, beside one for each species.
_RESERVED_NAMES = ("region", "cell_index", "cell_volume", "vtkGhostType")


@dataclass(frozen=True, eq=False, init=False)
class Case:
    """A model on a domain, with its start, its end and its solver: a case file, in Python.

    A case is frozen, and is checked when it is made. Each argument becomes an attribute, with
    formulas parsed and times as floats, and `dataclasses.replace` gives a changed copy. Making one
    neither meshes nor compiles, and is not collective.

    Args:
        model: The species, their terms and the parameters.
        domain: The tissue: a shape such as `Rectangle`, or a `MeshFile`.
        initial: A value for every species. Each is a number, a formula in `x y z`, a table by
            region, `{"image": PATH}`, `{"array": NAME}`, or an array with a number for each cell.
            By default, the stable coexistence state with 1 % noise.
        seed: Fixes the draws of `random()`.
        end: When the run ends. In a physical case it may carry a unit, as in `"3 week"`. Only the
            stability analysis can do without it.
        save_every: The time between saved frames. By default `end / 50`.
        solver: The method in time, its tolerances, and the taxis flux.
        search: The `[stability]` table: which uniform state to analyse, and along which parameter
            to look for its onset.
        refined: `output.refined`: whether a run with a folder also writes refined.pvd, on the cells
            that `solver.accuracy` has chosen.

    Raises:
        InputError: A value is wrong or missing, nothing uses a parameter, or the run would take an
            absurd number of frames or steps.

    Example:
        >>> import fem_tumour as ft
        >>> case = ft.Case(ft.TumourImmune(xi=15), ft.Interval(10, 16), end=2, save_every=0.8)
        >>> case.saved_times
        [0.0, 0.8, 1.6, 2.0]
    """

    model: Model
    domain: Domain
    _: KW_ONLY
    initial: Mapping[str, Value] | None
    seed: int
    # `Any` stands for None here. A run refuses such a case at once, and then need not ask again.
    end: float | Any
    save_every: float | None
    solver: Solver
    search: Search
    refined: bool

    def __init__(
        self,
        model: Model,
        domain: Domain,
        *,
        initial: Mapping[str, object] | None = None,
        seed: int = 0,
        end: float | str | None = None,
        save_every: float | str | None = None,
        solver: Solver = _DEFAULT_SOLVER,
        search: Search = _DEFAULT_SEARCH,
        refined: bool = False,
    ) -> None:
        _check_type("model", model, Model)
        _check_type("domain", domain, Domain)
        _check_type("solver", solver, Solver)
        _check_type("search", search, Search)
        _check_species_names(model)
        if solver.accuracy and domain.periodic and domain.grid is None:
            raise InputError(
                "solver.accuracy with domain.periodic needs Cartesian cells, as in domain.cells: "
                "other cells are not refined across the seam. Remove it, and refine the mesh."
            )
        if not isinstance(refined, bool):
            raise InputError(f"output.refined = {refined!r} must be true or false.")

        # The class is frozen, so plain assignment would be refused.
        vars(self).update(
            model=model,
            domain=domain.for_model(model),
            initial=read_initial(initial, model) if initial else None,
            seed=whole_number(seed, "initial.seed", 0),
            end=_read_duration(end, "time.end", model),
            save_every=_read_duration(save_every, "time.save_every", model),
            solver=solver,
            search=search,
            refined=refined,
        )
        self._check_times()
        self._check_parameters_are_used()

    @property
    def start(self) -> dict[str, Value]:
        """The initial values, or else the stable uniform state with 1 % noise."""
        return dict(self.initial or default_start(self.model))

    @property
    def images(self) -> dict[str, FromImage]:
        """The parameters and the initial values that are images, by their dotted keys."""
        tables = {self.model.table: self.model.parameters, "initial": self.initial or {}}
        return {
            f"{table}.{name}": value
            for table, values in tables.items()
            for name, value in values.items()
            if isinstance(value, FromImage)
        }

    @property
    def placement(self) -> Placement:
        """The axes and the unit of the domain. It reads the header of a domain's file."""
        if isinstance(self.domain, MeshFile):
            return self.domain.placement
        return place_shape(self.model.units.length if self.model.units else None)

    @property
    def interval(self) -> float:
        """The time between saved frames: `save_every`, or its default."""
        return self.save_every or self.end / _DEFAULT_FRAME_COUNT

    @property
    def saved_times(self) -> list[float]:
        """The times of the frames: 0, each multiple of `interval`, and `end`."""
        # The margin keeps rounding from adding a frame just before the end.
        count = max(1, math.ceil(self.end / self.interval - 1e-9))
        # Fourteen digits make 3 * 0.1 the 0.3 that a user would ask for.
        multiples = [float(f"{k * self.interval:.14g}") for k in range(count)]
        return [*multiples, self.end]

    @property
    def predicted_names(self) -> frozenset[str]:
        """The names that the case uses and the stability analysis must supply, such as `xi_c`."""
        formulas = [formula for _, formula in self.model.formulas()]
        values = [*self.model.parameters.values(), *self.start.values(), *formulas]
        used = frozenset().union(*map(names_in, values))
        return used & self.model.predicted_names

    @property
    def is_paper_model(self) -> bool:
        """Whether the model has the paper's species and terms, unchanged."""
        return isinstance(self.model, PaperModel) and self.model.has_paper_terms

    def resolved(self, predicted: Mapping[str, float]) -> Case:
        """Put numbers in place of the names that the stability analysis supplies. Not collective.

        Args:
            predicted: The value of each name in `predicted_names`.

        Returns:
            A new case, with its start written out.

        Raises:
            InputError: With these numbers, a formula or a parameter is not valid.

        Example:
            >>> import fem_tumour as ft
            >>> case = ft.Case(ft.TumourImmune(xi="2 * xi_c"), ft.Interval(10, 16))
            >>> sorted(case.resolved({"xi_c": 12.5}).predicted_names)
            ['u_eq', 'v_eq', 'w_eq']
        """
        numbers = {name: number(value) for name, value in predicted.items()}
        start = {name: substituted(value, numbers) for name, value in self.start.items()}
        return replace(self, model=self.model.substituted(numbers), initial=start)

    def _check_times(self) -> None:
        if self.end is None:
            if self.save_every is not None:
                raise InputError("time.end is missing. Say when the run ends, as in end = 20.")
            return

        if self.save_every:
            frames = self.end / self.save_every
            estimate = f"time.save_every = {self.save_every:g} gives {frames:.3g} frames"
            check_limit("FRAMES", frames, estimate, "Save less often")
        if self.solver.dt:
            steps = self.end / self.solver.dt
            estimate = f"solver.dt = {self.solver.dt:g} gives {steps:.3g} steps"
            check_limit("STEPS", steps, estimate, "Take longer steps")

    def _check_parameters_are_used(self) -> None:
        """A parameter that nothing uses is most likely a misspelt one."""
        model = self.model
        named: set[str] = set()
        for _, formula in model.formulas():
            named |= formula.names
        for value in (self.initial or {}).values():
            named |= names_in(value)

        used = model.parameters_behind(named)
        for name in model.parameters:
            if name not in used and not model.may_be_idle(name):
                raise InputError(
                    f"{model.table}.{name} is not a parameter that the model uses. "
                    f"{suggestion(name, sorted(used))}"
                )


def _check_type(argument: str, value: object, expected: type) -> None:
    if not isinstance(value, expected):
        raise InputError(
            f"{argument} must be a {expected.__name__}, and is a {type(value).__name__}."
        )


def _check_species_names(model: Model) -> None:
    for name in model.species:
        if name in _RESERVED_NAMES or name.lower() == "seed":
            raise InputError(
                f"species.{name}: case files or frames use this name already. Choose another."
            )


def _read_duration(source: float | str | None, place: str, model: Model) -> float | None:
    """A positive time, in the model's unit of time if it has one."""
    if source is None:
        return None
    if model.units:
        source = model.units.magnitude(source, "time", place)
    return positive_number(source, place)
