"""The pictures that set a sweep's runs beside the theory: bifurcation and phase diagrams."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fem_tumour.case import Case
from fem_tumour.errors import InputError
from fem_tumour.model.values import names_in
from fem_tumour.prediction.resolve import resolved_model
from fem_tumour.stability.maps import StabilityMap
from fem_tumour.stability.threshold import Onset
from fem_tumour.studies.sweep.following import parameter_of, parameter_values
from fem_tumour.studies.sweep.grid import Point
from fem_tumour.studies.sweep.settling import LATE
from fem_tumour.studies.sweep.table import Sweep, column_title, tick

BIFURCATION = "sweep_bifurcation.png"
PHASES = "sweep_phases.png"

_MOST_SPECIES = 3
_MAP_POINTS = 80


def draw_diagrams(table: Sweep, points: Sequence[Point]) -> None:
    """Write the diagram that suits the sweep, if any does. `points` are those of the rows."""
    for name in (BIFURCATION, PHASES):
        (table.folder / name).unlink(missing_ok=True)
    if table.stability or len(table.failures) == len(table.rows):
        return

    keys = [key for key, values in table.values.items() if len(values) > 1]
    if points[0].leg:
        _draw_bifurcation(table, points[: len(points) // 2], keys[-1])
    elif len(keys) == 2 and any(isinstance(row.get("shape"), str) for row in table.rows):
        _draw_phases(table, next(point for point in points if point.folder).case(), keys)


def _draw_bifurcation(table: Sweep, way_up: Sequence[Point], key: str) -> None:
    from fem_tumour.plotting.bifurcation import FollowedRuns, plot_bifurcation

    case = way_up[0].case()
    values = parameter_values(way_up, key)
    species = [name for name in case.model.shown_species if name + LATE in table.columns]
    runs = FollowedRuns(
        label=column_title(key, table.units),
        values=np.array(values),
        amplitudes={name: table[name + LATE] for name in species[:_MOST_SPECIES]},
        units={name: table.units.get(name + LATE) for name in species},
        is_settled=table["settled"] == 1,
        is_resolved=table["resolution"] == "resolved",
        has_hysteresis=table["hysteresis"][0] == 1,
    )
    onset = _onset(case, parameter_of(key, case) or "", values)
    plot_bifurcation(runs, onset, table.folder / BIFURCATION)


def _onset(case: Case, parameter: str, values: Sequence[float]) -> Onset | None:
    """The onset among the values, or else on the case's own search. None if theory has none."""
    from fem_tumour.stability import onset

    if _ties_a_parameter_to_theory(case, but={parameter}):
        return None
    ranges = [(values[0], values[-1]), (values[-1], values[0])]
    searches = [replace(case.search, parameter=parameter, range=ends) for ends in ranges]
    if (case.search.parameter or parameter) == parameter:
        searches.append(replace(case.search, parameter=parameter))

    for search in searches:
        start = search.range[0] if search.range else values[0]
        try:
            model = case.model.with_parameters(**{parameter: start})
            model = resolved_model(model, case.domain, case.search)
            found = onset(model, case.domain, **vars(search))
        except (InputError, np.linalg.LinAlgError):
            continue
        if found and not found.at_start:
            return found
    return None


def _draw_phases(table: Sweep, case: Case, keys: list[str]) -> None:
    from fem_tumour.plotting.phase_diagram import plot_phases

    def column(name: str) -> np.ndarray:
        entries = np.array([row.get(name) or "" for row in table.rows])
        return entries.reshape([len(table.values[key]) for key in keys])

    plot_phases(
        {column_title(key, table.units): list(map(tick, table.values[key])) for key in keys},
        shapes=column("shape"),
        motions=column("motion"),
        is_resolved=column("resolution") == "resolved",
        failed=column("status") != "finished",
        plane=_stability_plane(table, case, keys),
        path=table.folder / PHASES,
    )


def _stability_plane(table: Sweep, case: Case, keys: list[str]) -> StabilityMap | None:
    """The linear theory between the points. It needs two parameters that were given as numbers."""
    from fem_tumour.stability import stability_map

    axes = {}
    for key in keys:
        name = parameter_of(key, case)
        if name is None or table[key].dtype != float:
            return None
        given = table.values[key]
        axes[name] = np.union1d(np.linspace(min(given), max(given), _MAP_POINTS), given)
    if _ties_a_parameter_to_theory(case, but=set(axes)):
        return None

    search = case.search
    guess = dict(search.guess) if search.guess else None
    try:
        return stability_map(
            case.model, case.domain, axes, equilibrium=search.equilibrium, guess=guess
        )
    except (InputError, np.linalg.LinAlgError):
        return None


def _ties_a_parameter_to_theory(case: Case, but: set[str]) -> bool:
    """As xi = "1.2*xi_c" does. Its value changes from run to run, which no curve would follow."""
    model = case.model
    others = [value for name, value in model.parameters.items() if name not in but]
    formulas = [formula for _, formula in model.equation_formulas()]
    return any(names_in(value) & model.predicted_names for value in [*others, *formulas])
