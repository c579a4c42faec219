"""The pictures of a run, one call each. Each takes a result or its folder, and writes to `path` if there is one."""

import os
from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from fem_tumour.model.values import whole_number
from fem_tumour.plotting import history
from fem_tumour.plotting.animation import FRAMES, animation
from fem_tumour.plotting.figures import Destination, checked_destination, put, saved
from fem_tumour.plotting.scenes import Stage
from fem_tumour.results.measures import checked_frame, checked_species
from fem_tumour.results.result import Result, load_result

type Source = Result | str | os.PathLike[str]
type Names = str | Sequence[str] | None
type Point = Sequence[float] | None


def _loaded(result: Source) -> Result:
    return result if isinstance(result, Result) else load_result(result)


def _named(result: Result, species: Names) -> list[str]:
    chosen = [species] if isinstance(species, str) else species or result.species
    return [checked_species(result, name) for name in chosen]


def plot(
    result: Source,
    path: Destination | None = None,
    *,
    frame: int = -1,
    species: Names = None,
    through: Point = None,
) -> Figure:
    """The fields at `times[frame]`: profiles in 1D, maps in 2D, and in 3D a cut-away with its corner at `through`."""
    result = _loaded(result)
    return saved(
        Stage(result, through)
        .fields(_named(result, species), [checked_frame(result, frame)])
        .figure,
        path,
    )


def plot_slices(
    result: Source,
    path: Destination | None = None,
    *,
    frame: int = -1,
    species: Names = None,
    through: Point = None,
) -> Figure:
    """Three slices of a 3D tissue, normal to the axes, that meet at `through`: by default in its middle."""
    result = _loaded(result)
    return saved(
        Stage(result, through).slices(_named(result, species), checked_frame(result, frame)), path
    )


def plot_evolution(
    result: Source, path: Destination | None = None, *, species: Names = None, through: Point = None
) -> Figure:
    """Space against time in 1D, and otherwise up to six snapshots of each species."""
    result = _loaded(result)
    return saved(Stage(result, through).evolution(_named(result, species)), path)


def animate(
    result: Source,
    path: Destination,
    *,
    species: Names = None,
    through: Point = None,
    frames: int = FRAMES,
) -> Path:
    """Write what `plot` shows, through the run, as a .gif or .webp of at most `frames` frames."""
    result, file = _loaded(result), checked_destination(path, (".gif", ".webp"))
    stage, most = Stage(result, through), whole_number(frames, "frames", 2)
    put(file, animation(stage, _named(result, species), file.suffix[1:].lower(), most))
    return file


def plot_species(result: Source, path: Destination | None = None) -> Figure:
    """Each species' range and mean against time, with its mean in each region."""
    return saved(history.species_figure(_loaded(result)), path)


def plot_measures(result: Source, path: Destination | None = None) -> Figure:
    """The pattern measures against time."""
    return saved(history.measures_figure(_loaded(result)), path)


def plot_checks(result: Source, path: Destination | None = None) -> Figure:
    """Mass balance, residual and step length against time."""
    return saved(history.checks_figure(_loaded(result)), path)
