"""The range over which a species is shown, its colours, and its colour bar."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, Normalize, PowerNorm

from fem_tumour.plotting.figures import literal
from fem_tumour.plotting.labels import Labels
from fem_tumour.plotting.views import View
from fem_tumour.results.result import Result

COLOUR_MAPS = ("viridis", "magma", "cividis", "plasma", "inferno")
"""Perceptually uniform. Species take them in turn."""
_WHITE = np.uint32(0xFFFFFFFF)
# Ticks could not tell apart values whose range is below this share of their size.
_NARROW_RANGE = 2e-3
# A field has sharp peaks if its maximum is this many times as far above its minimum as its mean.
_PEAK_RATIO = 12


@dataclass(frozen=True)
class ColourScale:
    """The colours of one species."""

    norm: Normalize
    """From a value, less `base`, to a place on the colour map."""
    colour_map: Colormap
    base: float
    """A nearly uniform field shows its departure from this round value. Otherwise it is 0."""
    label: str

    @classmethod
    def of(cls, result: Result, species: str, frames: Sequence[int]) -> ColourScale:
        """One scale that holds all these frames."""
        low, high = species_range(result, species, frames)
        labels = Labels.of(result)
        name = labels.name(species)

        base = 0.0
        if high - low < _NARROW_RANGE * abs(high):
            base = round((low + high) / 2, -math.floor(math.log10(high - low)))
            name += f" − {base:.14g}"
        label = literal(labels.with_unit(name, species))

        masses = result.diagnostics[f"{species}_mass"][list(frames)]
        highest_mean = np.max(masses) / result.summary["measure"]
        norm = Normalize(low - base, high - base)
        if not base and 0 < highest_mean - low < (high - low) / _PEAK_RATIO:
            # On a linear scale, all but the peaks would be one colour.
            norm = PowerNorm(0.5, low, high)
            label += "\nsquare-root scale"

        colour_map = COLOUR_MAPS[result.species.index(species) % len(COLOUR_MAPS)]
        return cls(norm, matplotlib.colormaps[colour_map], base, label)

    def pixels(self, view: View, values: np.ndarray) -> np.ndarray:
        """The (rows, columns, RGBA) bytes of a view of these values on the cells."""
        # Four bytes are looked up as one number, since an animation does this for every pixel of
        # every frame. The index -1, where there is no tissue, finds the white at the end.
        cell_colours = self._mappable.to_rgba(values - self.base, bytes=True).view(np.uint32)
        image = np.append(cell_colours, _WHITE)[view.cell, None].view(np.uint8)
        if view.light is not None:
            brightness = np.where(view.cell < 0, 1, view.light)
            image[..., :3] = image[..., :3] * brightness[..., None]
        return image

    def add_bar(self, axes: Axes, aspect: float) -> None:
        """Beside axes of this height over width, and as tall as they are drawn."""
        label = self.label
        if aspect <= 0.7:
            # A low bar has no room for a long label along it.
            label = "\n".join(textwrap.fill(line, 16) for line in label.splitlines())

        width = 0.05 * min(max(aspect, 0.35), 3)
        bar_axes = axes.inset_axes((1 + 0.8 * width, 0, width, 1))
        axes.figure.colorbar(self._mappable, cax=bar_axes, label=label)
        bar_axes.ticklabel_format(axis="y", useOffset=False, scilimits=(-3, 5))
        bar_axes.yaxis.set_offset_position("left")

    @property
    def _mappable(self) -> ScalarMappable:
        return ScalarMappable(self.norm, self.colour_map)


def species_range(result: Result, species: str, frames: Sequence[int]) -> tuple[float, float]:
    """Limits that hold a species in these frames.

    They open around a uniform field, so that rounding shows as no pattern.
    """
    low = float(np.nanmin(result.diagnostics[f"{species}_min"][list(frames)]))
    high = float(np.nanmax(result.diagnostics[f"{species}_max"][list(frames)]))

    # The absolute limits keep clear of underflow.
    if high - low > 1e-12 * max(abs(low), abs(high)) and high - low > 1e-280:
        return low, high
    if abs(high) > 1e-260:
        return high - 0.1 * abs(high), high + 0.1 * abs(high)
    return 0.0, 1.0


def axis_limits(result: Result, species: str, frames: Sequence[int]) -> tuple[float, float]:
    """The species' range, with a margin that keeps a curve off the edge of its panel."""
    low, high = species_range(result, species, frames)
    margin = 0.05 * (high - low)
    return low - margin, high + margin
