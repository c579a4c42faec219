"""The pictures of a run, one public call each."""

import os
from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from fem_tumour.model.plain_entries import whole_number
from fem_tumour.plotting import history
from fem_tumour.plotting.animation import MOST_FRAMES, animation
from fem_tumour.plotting.field_plotter import FieldPlotter
from fem_tumour.plotting.figures import Destination, checked_destination, saved, write_atomically
from fem_tumour.results.measures import checked_frame, checked_species
from fem_tumour.results.result import Result, load_result

type ResultOrFolder = Result | str | os.PathLike[str]


def plot(
    result: ResultOrFolder,
    path: Destination | None = None,
    *,
    frame: int = -1,
    species: str | Sequence[str] | None = None,
    through: Sequence[float] | None = None,
) -> Figure:
    """Draw the fields at one saved time: profiles in 1D, maps in 2D, and a cut-away in 3D.

    Not collective: one rank may call it alone, and several may write the same file.

    Args:
        result: A result, or the folder of a run.
        path: A file to write, such as a `.png`, `.pdf` or `.svg`.
        frame: An index into `result.times`. By default, the last.
        species: The name of a species, or several names. By default, all.
        through: The point (x, y, z) where the three cuts of a 3D tissue meet. By default its centre
            of mass, or the nearest cell where that lies outside the tissue.

    Returns:
        The Matplotlib figure.

    Raises:
        InputError: If the result, the frame or a species does not exist, `through` is no point in
            the bounding box of a 3D tissue, or `path` cannot be written.

    Example:
        >>> import fem_tumour as ft
        >>> line = ft.Interval(10, cells=16)
        >>> result = ft.simulate(ft.TumourImmune(), line, end=1, save_every=0.5, quiet=True)
        >>> figure = ft.plot(result, "v.png", species="v")
        >>> figure.axes[0].get_ylabel()
        'effector cells v'
    """
    result = _loaded(result)
    plotter = FieldPlotter(result, through)
    fields = plotter.fields(_names(result, species), [checked_frame(result, frame)])
    return saved(fields.figure, path)


def plot_slices(
    result: ResultOrFolder,
    path: Destination | None = None,
    *,
    frame: int = -1,
    species: str | Sequence[str] | None = None,
    through: Sequence[float] | None = None,
) -> Figure:
    """Draw three slices of a 3D tissue at one saved time, each normal to an axis.

    Not collective: one rank may call it alone, and several may write the same file.

    Args:
        result: A result, or the folder of a run.
        path: A file to write, such as a `.png`, `.pdf` or `.svg`.
        frame: An index into `result.times`. By default, the last.
        species: The name of a species, or several names. By default, all.
        through: The point (x, y, z) where the three cuts of a 3D tissue meet. By default its centre
            of mass, or the nearest cell where that lies outside the tissue.

    Returns:
        The Matplotlib figure.

    Raises:
        InputError: If the tissue is not 3D, the result, the frame or a species does not exist,
            `through` is no point in the bounding box, or `path` cannot be written.

    Example:
        >>> import fem_tumour as ft
        >>> box = ft.Box((4, 4, 4), cells=(3, 3, 3))
        >>> result = ft.simulate(ft.TumourImmune(), box, end=1, save_every=1, quiet=True)
        >>> figure = ft.plotting.plot_slices(result, species="v", through=(1, 2, 3))
        >>> [axes.get_title() for axes in figure.axes]
        ['z = 3', 'y = 2', 'x = 1']
    """
    result = _loaded(result)
    plotter = FieldPlotter(result, through)
    return saved(plotter.slices(_names(result, species), checked_frame(result, frame)), path)


def plot_evolution(
    result: ResultOrFolder,
    path: Destination | None = None,
    *,
    species: str | Sequence[str] | None = None,
    through: Sequence[float] | None = None,
) -> Figure:
    """Draw space against time in 1D, and otherwise up to six snapshots of each species.

    Not collective: one rank may call it alone, and several may write the same file.

    Args:
        result: A result, or the folder of a run.
        path: A file to write, such as a `.png`, `.pdf` or `.svg`.
        species: The name of a species, or several names. By default, all.
        through: The point (x, y, z) where the three cuts of a 3D tissue meet. By default its centre
            of mass, or the nearest cell where that lies outside the tissue.

    Returns:
        The Matplotlib figure.

    Raises:
        InputError: If the result or a species does not exist, there is only one frame, `through` is
            no point in the bounding box of a 3D tissue, or `path` cannot be written.

    Example:
        >>> import fem_tumour as ft
        >>> line = ft.Interval(10, cells=16)
        >>> result = ft.simulate(ft.TumourImmune(), line, end=1, save_every=0.5, quiet=True)
        >>> ft.plotting.plot_evolution(result, species="v").axes[0].get_ylabel()
        'time t'
    """
    result = _loaded(result)
    plotter = FieldPlotter(result, through)
    return saved(plotter.evolution(_names(result, species)), path)


def animate(
    result: ResultOrFolder,
    path: Destination,
    *,
    species: str | Sequence[str] | None = None,
    through: Sequence[float] | None = None,
    frames: int = MOST_FRAMES,
) -> Path:
    """Write an animation of what `plot` shows, on one scale for the whole run.

    Not collective: one rank may call it alone, and several may write the same file.

    Args:
        result: A result, or the folder of a run.
        path: The `.gif` or `.webp` file to write.
        species: The name of a species, or several names. By default, all.
        through: The point (x, y, z) where the three cuts of a 3D tissue meet. By default its centre
            of mass, or the nearest cell where that lies outside the tissue.
        frames: The most frames to show. They are chosen evenly, with the first and the last.

    Returns:
        The path of the file.

    Raises:
        InputError: If the result or a species does not exist, there is only one frame, `through` is
            no point in the bounding box of a 3D tissue, `frames` is no whole number from 2 up, or
            `path` cannot be written.

    Example:
        >>> import fem_tumour as ft
        >>> line = ft.Interval(10, cells=16)
        >>> result = ft.simulate(ft.TumourImmune(), line, end=1, save_every=0.5, quiet=True)
        >>> ft.animate(result, "run.gif", species="v").name
        'run.gif'
    """
    result = _loaded(result)
    file = checked_destination(path, (".gif", ".webp"))
    plotter = FieldPlotter(result, through)
    most_frames = whole_number(frames, "frames", 2)
    kind = file.suffix[1:].lower()
    write_atomically(file, animation(plotter, _names(result, species), kind, most_frames))
    return file


def plot_species(result: ResultOrFolder, path: Destination | None = None) -> Figure:
    """Draw each species' range and mean against time, with its means in up to eight regions.

    Not collective: one rank may call it alone, and several may write the same file.

    Args:
        result: A result, or the folder of a run.
        path: A file to write, such as a `.png`, `.pdf` or `.svg`.

    Returns:
        The Matplotlib figure.

    Raises:
        InputError: If the folder holds no result, or `path` cannot be written.

    Example:
        >>> import fem_tumour as ft
        >>> line = ft.Interval(10, cells=16)
        >>> result = ft.simulate(ft.TumourImmune(), line, end=1, save_every=0.5, quiet=True)
        >>> [axes.get_ylabel() for axes in ft.plotting.plot_species(result).axes]
        ['tumour u', 'effector cells v', 'chemokine w']
    """
    return saved(history.species_figure(_loaded(result)), path)


def plot_measures(result: ResultOrFolder, path: Destination | None = None) -> Figure:
    """Draw the pattern measures against time, beside the predicted wavelength and period.

    A measure that the run never had is left out.

    Not collective: one rank may call it alone, and several may write the same file.

    Args:
        result: A result, or the folder of a run.
        path: A file to write, such as a `.png`, `.pdf` or `.svg`.

    Returns:
        The Matplotlib figure.

    Raises:
        InputError: If the folder holds no result, or `path` cannot be written.

    Example:
        >>> import fem_tumour as ft
        >>> line = ft.Interval(10, cells=16)
        >>> result = ft.simulate(ft.TumourImmune(), line, end=1, save_every=0.5, quiet=True)
        >>> ft.plotting.plot_measures(result).axes[0].get_ylabel()
        'amplitude of v'
    """
    return saved(history.measures_figure(_loaded(result)), path)


def plot_checks(result: ResultOrFolder, path: Destination | None = None) -> Figure:
    """Draw the mass balance, the residual and the step length against time.

    Not collective: one rank may call it alone, and several may write the same file.

    Args:
        result: A result, or the folder of a run.
        path: A file to write, such as a `.png`, `.pdf` or `.svg`.

    Returns:
        The Matplotlib figure.

    Raises:
        InputError: If the folder holds no result, or `path` cannot be written.

    Example:
        >>> import fem_tumour as ft
        >>> line = ft.Interval(10, cells=16)
        >>> result = ft.simulate(ft.TumourImmune(), line, end=1, save_every=0.5, quiet=True)
        >>> [axes.get_ylabel() for axes in ft.plotting.plot_checks(result).axes]
        ['mass unaccounted for, as a share', 'residual', 'last time step']
    """
    return saved(history.checks_figure(_loaded(result)), path)


def _loaded(result: ResultOrFolder) -> Result:
    return result if isinstance(result, Result) else load_result(result)


def _names(result: Result, species: str | Sequence[str] | None) -> list[str]:
    if isinstance(species, str):
        species = [species]
    return [checked_species(result, name) for name in species or result.species]
