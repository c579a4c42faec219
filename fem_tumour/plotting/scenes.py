"""The species of a result on its tissue, in any dimension, at a frame that can be changed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from matplotlib.artist import Artist
from matplotlib.figure import Figure

from fem_tumour.errors import InputError
from fem_tumour.plotting.figures import literal
from fem_tumour.plotting.labels import Labels
from fem_tumour.plotting.panels import Colours, draw_view, panel_grid, value_range
from fem_tumour.plotting.profiles import Line, evenly_chosen, profile_grid, space_time
from fem_tumour.plotting.views import View, sheet_views
from fem_tumour.results.result import Result

if TYPE_CHECKING:
    from collections.abc import Callable

    from fem_tumour.plotting.solids import Solid


@dataclass(frozen=True)
class Scene:
    figure: Figure
    show: Callable[[int], list[Artist]]
    """Turns to another frame, and returns what has changed."""


class Stage:
    """A result's tissue, cut and projected once for all its pictures."""

    def __init__(self, result: Result, through: Any = None) -> None:
        self.result, self.labels, self._through = result, Labels.of(result), through
        if through is not None and self.labels.dimension < 3:
            raise InputError(
                f"through places the cuts of a 3D tissue, and this one is {self.labels.dimension}D."
            )

    @cached_property
    def solid(self) -> Solid:
        if self.labels.dimension < 3:
            raise InputError(
                f"slices are for a 3D tissue, and this one is {self.labels.dimension}D. Use plot()."
            )
        from fem_tumour.plotting.solids import Solid

        return Solid(self.result, self._through)

    @cached_property
    def views(self) -> list[View]:
        return sheet_views(self.result) if self.labels.dimension == 2 else [self.solid.cut_away()]

    def fields(self, names: Sequence[str], frames: Sequence[int]) -> Scene:
        """The first of the frames, on scales that hold them all."""
        if self.labels.dimension == 1:
            return self._profiles(names, frames)
        return self._images(
            names, frames, [view.thinned() if len(frames) > 1 else view for view in self.views]
        )

    def slices(self, names: Sequence[str], frame: int) -> Figure:
        return self._images(names, [frame], self.solid.slices()).figure

    def evolution(self, names: Sequence[str]) -> Figure:
        """Space against time in 1D, and otherwise six moments of each species."""
        result = self.result
        if len(result.times) < 2:
            raise InputError("the result has one frame, so nothing evolves. Use plot().")
        if self.labels.dimension == 1:
            return space_time(result, names)
        chosen = evenly_chosen(len(result.times), 6)
        figure, panels = panel_grid(len(chosen) * len(names), self.views[0].aspect)
        for axes, (name, frame) in zip(
            panels, [(name, frame) for name in names for frame in chosen]
        ):
            draw_view(
                axes,
                self.views[0],
                Colours.of(result, name, [frame]),
                result.frame(frame)[name],
                self.labels,
            )
            axes.set_title(literal(self.labels.moment(result.times[frame])), fontsize=11)
        return figure

    def _images(self, names: Sequence[str], frames: Sequence[int], views: Sequence[View]) -> Scene:
        result, labels, first = self.result, self.labels, self.result.frame(frames[0])
        colours = {name: Colours.of(result, name, list(frames)) for name in names}
        places = [(view, name) for view in views for name in names]
        columns = len(names) if len(views) > 1 and len(names) in (2, 3) else 3
        figure, panels = panel_grid(len(places), max(view.aspect for view in views), columns)
        images = []
        for axes, (view, name) in zip(panels, places):
            images.append(draw_view(axes, view, colours[name], first[name], labels))
            if view.cut is not None:
                axes.set_title(
                    literal(f"{'xyz'[view.cut[0]]} = {labels.amount(view.cut[1], 'length')}"),
                    fontsize=11,
                )
            elif len(views) > 1:
                axes.set_title(
                    "from above" if view is views[0] else "from the opposite side", fontsize=11
                )

        def update(fields: dict[str, Any]) -> list[Artist]:
            for image, (view, name) in zip(images, places):
                image.set_data(colours[name].pixels(view, fields[name]))
            # The images would cover the coordinate axes.
            outlines = (
                axes.spines.values() if axes.axison else [*axes.lines, *axes.texts]
                for axes in panels
            )
            return [*images, *(drawn for outline in outlines for drawn in outline)]

        return self._scene(figure, frames[0], update)

    def _profiles(self, names: Sequence[str], frames: Sequence[int]) -> Scene:
        result, line, first = self.result, Line.of(self.result), self.result.frame(frames[0])
        figure, panels = profile_grid(len(names))
        curves = {}
        for axes, name in zip(panels, names):
            curves[name] = line.draw(axes, first[name], self.labels.species(name))
            low, high = value_range(
                *(result.diagnostics[f"{name}_{key}"][list(frames)] for key in ("min", "max"))
            )
            axes.set_ylim(low - 0.05 * (high - low), high + 0.05 * (high - low))

        def update(fields: dict[str, Any]) -> list[Artist]:
            for name, curve in curves.items():
                curve.set_data(*line.curve(fields[name]))
            return list(curves.values())

        return self._scene(figure, frames[0], update)

    def _scene(
        self, figure: Figure, first: int, update: Callable[[dict[str, Any]], list[Artist]]
    ) -> Scene:
        title = figure.suptitle(literal(self.labels.moment(self.result.times[first])))

        def show(frame: int) -> list[Artist]:
            title.set_text(literal(self.labels.moment(self.result.times[frame])))
            return [*update(self.result.frame(frame)), title]

        return Scene(figure, show)
