"""The species of a result on its tissue, in any dimension: still, or turned from frame to frame."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from fem_tumour.errors import InputError
from fem_tumour.plotting.colour_scales import ColourScale, axis_limits
from fem_tumour.plotting.figures import literal
from fem_tumour.plotting.labels import Labels
from fem_tumour.plotting.panel_layout import image_panels
from fem_tumour.plotting.panels import draw_view
from fem_tumour.plotting.profiles import UnrolledTissue, evenly_chosen, profile_panels, space_time
from fem_tumour.plotting.region_outlines import outline_regions, region_numbers
from fem_tumour.plotting.views import View, views_of_2d_tissue
from fem_tumour.results.result import Result

if TYPE_CHECKING:
    from fem_tumour.plotting.solids import Solid

type _Redraw = Callable[[Mapping[str, np.ndarray]], list[Artist]]

_SNAPSHOTS = 6
_TITLE_SIZE = 11


@dataclass(frozen=True)
class FieldFigure:
    """A figure of one frame, which can turn to another."""

    figure: Figure
    show: Callable[[int], list[Artist]]
    """Turns to the frame with this index, and returns what must be drawn again."""


class FieldPlotter:
    """Draws a result's fields. The tissue is cut and projected once for all its pictures.

    Args:
        result: The run.
        through: Where the three cuts of a 3D tissue meet, if not in its middle.
    """

    def __init__(self, result: Result, through: Sequence[float] | None = None) -> None:
        self.result = result
        self.labels = Labels.of(result)
        self.regions = region_numbers(result)
        self._through = through
        if through is not None and self.labels.dimension < 3:
            raise InputError(
                f"through places the cuts of a 3D tissue, and this one is {self.labels.dimension}D."
            )

    @cached_property
    def views(self) -> list[View]:
        """Of a 2D or a 3D tissue. Only a curved surface has two."""
        if self.labels.dimension == 2:
            return views_of_2d_tissue(self.result)
        return [self._solid.cut_away()]

    def fields(self, names: Sequence[str], frames: Sequence[int]) -> FieldFigure:
        """The first of the frames, on scales that hold them all."""
        if self.labels.dimension == 1:
            return self._profiles(names, frames)
        is_animated = len(frames) > 1
        views = [view.thinned() for view in self.views] if is_animated else self.views
        return self._images(names, frames, views)

    def slices(self, names: Sequence[str], frame: int) -> Figure:
        """The three cuts of a 3D tissue, each seen flat."""
        return self._images(names, [frame], self._solid.slices()).figure

    def evolution(self, names: Sequence[str]) -> Figure:
        """Space against time in 1D, and otherwise snapshots of each species."""
        result = self.result
        if len(result.times) < 2:
            raise InputError("the result has one frame, so nothing evolves. Use plot().")
        if self.labels.dimension == 1:
            return space_time(result, names)

        view = self.views[0]
        frames = evenly_chosen(len(result.times), _SNAPSHOTS)
        figure, panels = image_panels(len(names) * len(frames), view.aspect)
        for axes, (name, frame) in zip(panels, itertools.product(names, frames)):
            scale = ColourScale.of(result, name, [frame])
            self._draw(axes, view, scale, result.frame(frame)[name])
            axes.set_title(self._moment(frame), fontsize=_TITLE_SIZE)
        return figure

    @cached_property
    def _solid(self) -> Solid:
        if self.labels.dimension < 3:
            raise InputError(
                f"slices are for a 3D tissue, and this one is {self.labels.dimension}D. Use plot()."
            )
        # PyVista is slow to import.
        from fem_tumour.plotting.solids import Solid

        return Solid(self.result, self._through)

    def _draw(self, axes: Axes, view: View, scale: ColourScale, values: np.ndarray) -> AxesImage:
        image = draw_view(axes, view, scale, values, self.labels)
        if self.regions is not None:
            outline_regions(axes, view, self.regions)
        return image

    def _images(
        self, names: Sequence[str], frames: Sequence[int], views: Sequence[View]
    ) -> FieldFigure:
        first = self.result.frame(frames[0])
        scales = {name: ColourScale.of(self.result, name, frames) for name in names}
        contents = list(itertools.product(views, names))

        # Several views of two species take a row each, as those of three do.
        most_columns = 2 if len(views) > 1 and len(names) == 2 else 3
        aspect = max(view.aspect for view in views)
        figure, panels = image_panels(len(contents), aspect, most_columns)

        images = []
        for axes, (view, name) in zip(panels, contents):
            images.append(self._draw(axes, view, scales[name], first[name]))
            if title := self._title_of(view, views):
                axes.set_title(title, fontsize=_TITLE_SIZE)

        def redraw(fields: Mapping[str, np.ndarray]) -> list[Artist]:
            for image, (view, name) in zip(images, contents):
                image.set_data(scales[name].pixels(view, fields[name]))
            # The images would cover the axes and the outlines, so those are drawn again on top.
            return [*images, *itertools.chain.from_iterable(map(_drawn_over_image, panels))]

        return self._with_time_as_title(figure, frames[0], redraw)

    def _title_of(self, view: View, views: Sequence[View]) -> str | None:
        """What tells this view from the others."""
        if view.cut is not None:
            axis, position = view.cut
            return literal(f"{'xyz'[axis]} = {self.labels.amount(position, 'length')}")
        if len(views) > 1:
            return "from above" if view is views[0] else "from the opposite side"
        return None

    def _profiles(self, names: Sequence[str], frames: Sequence[int]) -> FieldFigure:
        first = self.result.frame(frames[0])
        tissue = UnrolledTissue.of(self.result)
        figure, panels = profile_panels(len(names))

        lines = {}
        for axes, name in zip(panels, names):
            lines[name] = tissue.draw(axes, first[name], self.labels.species(name))
            axes.set_ylim(axis_limits(self.result, name, frames))

        def redraw(fields: Mapping[str, np.ndarray]) -> list[Artist]:
            for name, line in lines.items():
                line.set_data(*tissue.profile(fields[name]))
            return list(lines.values())

        return self._with_time_as_title(figure, frames[0], redraw)

    def _with_time_as_title(self, figure: Figure, first: int, redraw: _Redraw) -> FieldFigure:
        title = figure.suptitle(self._moment(first))

        def show(frame: int) -> list[Artist]:
            title.set_text(self._moment(frame))
            return [*redraw(self.result.frame(frame)), title]

        return FieldFigure(figure, show)

    def _moment(self, frame: int) -> str:
        return literal(self.labels.moment(self.result.times[frame]))


def _drawn_over_image(axes: Axes) -> list[Artist]:
    """Outlines, and the frame around a flat view or the axes that a view in space has."""
    if axes.axison:
        return [*axes.lines, *axes.spines.values()]
    return [*axes.lines, *axes.texts]
