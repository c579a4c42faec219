"""`Case`: everything that defines a run, checked as a whole."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

from fem_tumour.case.fit_table import FitSettings, read_fit
from fem_tumour.case.frame_start import Start
from fem_tumour.case.initial_table import default_start, read_initial
from fem_tumour.case.reserved_names import check_names_are_free
from fem_tumour.errors import InputError, suggestion
from fem_tumour.limits import check_limit
from fem_tumour.mesh.domain import Domain
from fem_tumour.mesh.mesh_file import MeshFile
from fem_tumour.meshing.placement import Placement, place_shape
from fem_tumour.model.expression import number
from fem_tumour.model.key_tables import as_list
from fem_tumour.model.plain_entries import plain_number, positive_number, whole_number
from fem_tumour.model.system import Model
from fem_tumour.model.tumour_immune import PaperModel
from fem_tumour.model.values import FromImage, Value, names_in, substituted
from fem_tumour.stability.search import Search
from fem_tumour.stepping.settings import Solver

_DEFAULT_SOLVER = Solver()
_DEFAULT_SEARCH = Search()
_DEFAULT_FRAME_COUNT = 50


@dataclass(frozen=True, eq=False, init=False)
class Case:
    """A model on a domain, with its start, its end and its solver: a case file, in Python.

    A case is frozen, and is checked when it is made. Each argument becomes an attribute, with
    formulas parsed and times as floats, and `dataclasses.replace` gives a changed copy. Making one
    compiles nothing, meshes only to sample a function, and is not collective.

    Args:
        model: The species, their terms and the parameters.
        domain: The tissue: a shape such as `Rectangle`, or a `MeshFile`.
        initial: A value for every species. Each is a number, a formula in `x y z`, a table by
            region, `{"image": PATH}`, `{"table": PATH}`, `{"cells": PATH}`, `{"array": NAME}`, a
            function of the coordinates, or an array over the cells, flat or in the grid's shape.
            Or a `Result` or its frame, on its own mesh.
            By default, the stable coexistence state with 1 % noise.
        seed: Fixes the draws of `random()`.
        end: When the run ends. In a physical case it may carry a unit, as in `"3 week"`. Only the
            stability analysis can do without it.
        save_every: The time between saved frames. By default `end / 50`.
        save_at: The times of the frames, in place of `save_every`. The start and the end are always
            saved too.
        solver: The method in time, its tolerances, and the taxis flux.
        search: The `[stability]` table: which uniform state to analyse, and along which parameter
            to look for its onset.
        refined: `output.refined`: whether a run with a folder also writes refined.pvd, on the cells
            that `solver.accuracy` has chosen.
        fit: The `[fit]` table, which only `fit` reads: the bounds of some `parameters`, and a list
            of `data`, as in `{"parameters": {"r": [0.1, 10]}, "data": [{"file": "a.csv"}]}`.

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
    save_at: tuple[float, ...] | None
    solver: Solver
    search: Search
    refined: bool
    fit: FitSettings | None

    def __init__(
        self,
        model: Model,
        domain: Domain,
        *,
        initial: Start | None = None,
        seed: int = 0,
        end: float | str | None = None,
        save_every: float | str | None = None,
        save_at: Iterable[float | str] | None = None,
        solver: Solver = _DEFAULT_SOLVER,
        search: Search = _DEFAULT_SEARCH,
        refined: bool = False,
        fit: Mapping[str, object] | FitSettings | None = None,
    ) -> None:
        _check_type("model", model, Model)
        _check_type("domain", domain, Domain)
        _check_type("solver", solver, Solver)
        _check_type("search", search, Search)
        check_names_are_free(model)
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
            initial=read_initial(initial, model, domain.for_model(model), solver),
            seed=whole_number(seed, "initial.seed", 0),
            end=_read_duration(end, "time.end", model),
            save_every=_read_duration(save_every, "time.save_every", model),
            save_at=_read_save_times(save_at, model),
            solver=solver,
            search=search,
            refined=refined,
            fit=read_fit(fit, model),
        )
        if model.compartments and not self.initial and end is not None:
            raise InputError("[initial] is missing, and a model with compartments needs it.")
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
            placement = self.domain.placement
        else:
            placement = place_shape(self.model.units.length if self.model.units else None)
        return placement.with_pictures(self.images.values())

    @property
    def interval(self) -> float:
        """The time between saved frames: `save_every`, its default, or the mean of `save_at`."""
        if self.save_at is not None:
            return self.end / (len({0.0, *self.save_at, self.end}) - 1)
        return self.save_every or self.end / _DEFAULT_FRAME_COUNT

    @property
    def saved_times(self) -> list[float]:
        """The times of the frames: 0, each multiple of `interval` or each of `save_at`, and `end`.

        An event that stops the run at a given time brings the end forward.
        """
        last = min([self.end, *self._times_to_stop()])
        if last == 0:
            return [0.0]
        # The margins keep rounding from adding a frame just before the end.
        if self.save_at is not None:
            return [0.0, *(t for t in self.save_at if 0 < t < last * (1 - 1e-12)), last]
        count = max(1, math.ceil(last / self.interval - 1e-9))
        # Fourteen digits make 3 * 0.1 the 0.3 that a user would ask for.
        multiples = [float(f"{k * self.interval:.14g}") for k in range(count)]
        return [*multiples, last]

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

    def _repr_html_(self) -> str:
        from fem_tumour.case.case_html import case_html

        return case_html(self)

    def _times_to_stop(self) -> list[float]:
        model = self.model
        times = [model.expand(time) for event in model.events if event.stop for time in event.at]
        return [max(float(time.evaluate({})), 0.0) for time in times if not time.names]

    def _check_times(self) -> None:
        if self.save_every is not None and self.save_at is not None:
            raise InputError("time.save_at takes the place of time.save_every. Keep one of them.")
        if self.end is None:
            if self.save_every is not None or self.save_at is not None:
                raise InputError("time.end is missing. Say when the run ends, as in end = 20.")
            return

        if self.save_at:
            count = len(self.save_at)
            check_limit("FRAMES", count, f"time.save_at gives {count:,} frames", "Save less often")
            if self.save_at[-1] > self.end * (1 + 1e-12):
                raise InputError(
                    f"time.save_at has {self.save_at[-1]:g}, which is after time.end = "
                    f"{self.end:g}. Remove it, or end later."
                )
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


def _read_save_times(source: object, model: Model) -> tuple[float, ...] | None:
    """In order and each once, in the model's unit of time if it has one."""
    if source is None:
        return None
    entries = as_list(source)
    if model.units:
        entries = [model.units.magnitude(entry, "time", "time.save_at") for entry in entries]
    times = sorted({plain_number(entry, "time.save_at") for entry in entries})
    if times and times[0] < 0:
        raise InputError(f"time.save_at has {times[0]:g}, but a run starts at t = 0.")
    return tuple(times)


def _read_duration(source: float | str | None, place: str, model: Model) -> float | None:
    """A positive time, in the model's unit of time if it has one."""
    if source is None:
        return None
    if model.units:
        source = model.units.magnitude(source, "time", place)
    return positive_number(source, place)
