"""The pattern measures of any frame of a result, for any species and thresholds."""

import os
from dataclasses import replace

import numpy as np

from fem_tumour.diagnostics.cells import Cells
from fem_tumour.diagnostics.pattern import FOCUS_LEVEL, HOT_LEVEL, PatternMeter, hot_density
from fem_tumour.errors import InputError, suggestion
from fem_tumour.model.values import positive_number
from fem_tumour.results.result import Result, load_result


def followed_species(result: Result) -> str:
    """The species whose wavelength, period and foci are in the diagnostics."""
    return next((name for name in result.species if f"{name}_probe" in result.diagnostics), result.species[0])


def checked_species(result: Result, species: str | None) -> str:
    if species is not None and species not in result.species:
        raise InputError(f"{species} is not a species. {suggestion(str(species), result.species)}")
    return species or followed_species(result)


def checked_frame(result: Result, frame: int) -> int:
    count = len(result.times)
    if not isinstance(frame, int | np.integer) or not -count <= frame < count:
        raise InputError(f"frame = {frame!r} must be an index into the {count} saved times, such as 0 or -1.")
    return int(frame) % count


def measure_pattern(
    result: Result | str | os.PathLike[str],
    frame: int = -1,
    *,
    species: str | None = None,
    focus_level: float = FOCUS_LEVEL,
    hot_level: float | None = None,
) -> dict[str, float | None]:
    """The measures at `result.times[frame]`, by the names of their columns. One that does not exist is None.

    A focus of `species` exceeds `focus_level` times its mean. Tumour is hot where effector cells kill it at
    `hot_level` (0.5) times its growth rate, or faster. With the defaults, this is a row of `result.diagnostics`.
    """
    result = result if isinstance(result, Result) else load_result(result)
    index, name = checked_frame(result, frame), checked_species(result, species)
    cells = Cells.whole(result.summary["dimension"], result.points, result.cells, result.volumes)
    meter = PatternMeter(cells, result.species, name, focus_level=positive_number(focus_level, "focus_level"))
    if "tumour_burden" in result.diagnostics:
        level = HOT_LEVEL if hot_level is None else positive_number(hot_level, "hot_level")
        density = hot_density(result.species[1], result.summary["parameters"], level)
        meter = replace(meter, has_tumour=True, hot_density=density)
    if hot_level is not None and meter.hot_density is None:
        raise InputError("hot_level needs the tumour-immune model, with r and kappa constant. Leave it out.")
    probe = f"{name}_probe"
    if probe in result.diagnostics:
        signal = list(result.diagnostics[probe][: index + 1])
    else:
        signal = [meter.probe(result.frame(earlier)[name]) for earlier in range(index + 1)]
    fields = result.frame(index)
    state = np.column_stack([fields[each] for each in result.species])
    return meter.measure(state, [{"t": t, probe: value} for t, value in zip(result.times, signal)])
