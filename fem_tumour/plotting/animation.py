"""A run as an animated GIF or WebP."""

import io
from collections.abc import Sequence

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from fem_tumour.errors import InputError
from fem_tumour.plotting.field_plotter import FieldFigure, FieldPlotter
from fem_tumour.plotting.profiles import evenly_chosen

MOST_FRAMES = 61
_DPI = 85

# In milliseconds.
_WHOLE_DURATION = 6000
_SHORTEST_FRAME = 40
_LONGEST_FRAME = 600
_LAST_FRAME = 1500


def animation(
    plotter: FieldPlotter, names: Sequence[str], kind: str, most_frames: int = MOST_FRAMES
) -> bytes:
    """The bytes of a file of this `kind`, gif or webp, that shows these species through the run."""
    saved_frames = len(plotter.result.times)
    if saved_frames < 2:
        raise InputError("the result has one frame, so nothing moves. Use plot().")
    frames = evenly_chosen(saved_frames, most_frames)
    return _encoded(_rendered(plotter.fields(names, frames), frames), kind)


def _rendered(fields: FieldFigure, frames: Sequence[int]) -> list[Image.Image]:
    """A picture of each frame, by blitting: only what changes is drawn again."""
    figure = fields.figure
    figure.set_dpi(_DPI)
    canvas = figure.canvas
    assert isinstance(canvas, FigureCanvasAgg)

    # Lay the figure out with everything on it, then keep what never changes as a background.
    canvas.draw()
    figure.set_layout_engine("none")
    for artist in fields.show(frames[0]):
        artist.set_animated(True)
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)

    pictures = []
    for frame in frames:
        canvas.restore_region(background)
        for artist in fields.show(frame):
            figure.draw_artist(artist)
        pictures.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
    return pictures


def _encoded(pictures: list[Image.Image], kind: str) -> bytes:
    first, *others = pictures
    duration = min(max(_WHOLE_DURATION // len(pictures), _SHORTEST_FRAME), _LONGEST_FRAME)
    durations = [duration] * len(others) + [_LAST_FRAME]
    options = {"quality": 80, "method": 1} if kind == "webp" else {}

    buffer = io.BytesIO()
    first.save(
        buffer, kind, save_all=True, append_images=others, duration=durations, loop=0, **options
    )
    return buffer.getvalue()
