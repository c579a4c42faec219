"""The pattern measures of any frame of a result, for any species and thresholds."""

import os
from dataclasses import replace

import numpy as np

from fem_tumour.diagnostics.cells import Cells
from fem_tumour.diagnostics.pattern import FOCUS_LEVEL, PatternMeter
from fem_tumour.diagnostics.tumour_measures import HOT_LEVEL, hot_density
from fem_tumour.errors import InputError, suggestion
from fem_tumour.model.plain_entries import positive_number
from fem_tumour.results.diagnostics_table import Row
from fem_tumour.results.result import Result, load_result


def measure_pattern(
    result: Result | str | os.PathLike[str],
    frame: int = -1,
    *,
    species: str | None = None,
    focus_level: float = FOCUS_LEVEL,
    hot_level: float | None = None,
) -> dict[str, float | None]:
    """Measure the pattern in one frame: its amplitude, wavelength, period, foci and hot share.

    With the defaults, these are the values in a row of `result.diagnostics`. It is not collective.

    Args:
        result: A result, or its folder.
        frame: An index into `result.times`.
        species: The one whose wavelength, period and foci are measured. By default it is the one
            that the run's diagnostics follow.
        focus_level: A focus of `species` exceeds this multiple of its mean.
        hot_level: Tumour is hot where effector cells kill it at this multiple of its growth rate,
            or faster. The default is 0.5. Only the tumour-immune model takes it.

    Returns:
        The measures, by the names of their columns. One that does not exist is None.

    Raises:
        InputError: If there is no such result, frame or species, if a level is not positive, or
            if `hot_level` does not apply to the model.

    Example:
        >>> import fem_tumour as ft
        >>> start = {"u": 0.5, "v": "1 + 0.5*cos(pi*x)", "w": 0.4}
        >>> line = ft.Interval(4, 32)
        >>> result = ft.simulate(ft.TumourImmune(), line, initial=start, end=0.01, quiet=True)
        >>> round(ft.measure_pattern(result, frame=0)["wavelength"], 2)
        2.0
    """
    if not isinstance(result, Result):
        result = load_result(result)
    index = checked_frame(result, frame)
    meter = _meter(result, checked_species(result, species), focus_level, hot_level)

    history = _probe_history(result, meter, index)
    fields = result.frame(index)
    state = np.column_stack([fields[name] for name in result.species])
    return meter.measure(state, history)


def followed_species(result: Result) -> str:
    """The species whose wavelength, period and foci are in the diagnostics."""
    for name in result.species:
        if f"{name}_probe" in result.diagnostics:
            return name
    return result.species[0]


def checked_species(result: Result, species: str | None) -> str:
    """A user's choice of species, or the followed one where there is none."""
    if species is not None and species not in result.species:
        raise InputError(f"{species} is not a species. {suggestion(str(species), result.species)}")
    return species or followed_species(result)


def checked_frame(result: Result, frame: int) -> int:
    """A user's choice of frame, counted from the start."""
    count = len(result.times)
    if not isinstance(frame, int | np.integer) or not -count <= frame < count:
        raise InputError(
            f"frame = {frame!r} must be an index into the {count} saved times, such as 0 or -1."
        )
    return int(frame) % count


def cells_of(result: Result) -> Cells:
    """Its whole mesh, as the measures need it."""
    return Cells.whole(
        result.summary["dimension"],
        result.points,
        result.cells,
        result.volumes,
        result.summary.get("symmetry"),
        result.summary.get("periodic", ()),
    )


def _meter(
    result: Result, species: str, focus_level: float, hot_level: float | None
) -> PatternMeter:
    cells = cells_of(result)
    focus_level = positive_number(focus_level, "focus_level")
    meter = PatternMeter(cells, result.species, species, focus_level=focus_level)

    if "tumour_burden" in result.diagnostics:
        level = HOT_LEVEL if hot_level is None else positive_number(hot_level, "hot_level")
        effectors = result.species[1]
        density = hot_density(effectors, result.summary["parameters"], level)
        meter = replace(meter, has_tumour=True, hot_density=density)
    if hot_level is not None and meter.hot_density is None:
        raise InputError(
            "hot_level needs the tumour-immune model, with r and kappa constant. Leave it out."
        )
    return meter


def _probe_history(result: Result, meter: PatternMeter, last_frame: int) -> list[Row]:
    """The value in the probed cell at each saved time so far, from which the period is measured."""
    column = f"{meter.followed}_probe"
    count = last_frame + 1
    if column in result.diagnostics:
        values = list(result.diagnostics[column][:count])
    else:
        values = [meter.probe(result.frame(index)[meter.followed]) for index in range(count)]
    return [{"t": t, column: value} for t, value in zip(result.times, values)]
