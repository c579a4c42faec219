"""A run as an animated GIF or WebP."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from PIL import Image

from fem_tumour.errors import InputError
from fem_tumour.plotting.profiles import evenly_chosen
from fem_tumour.plotting.scenes import Stage

FRAMES = 61
_DPI, _MILLISECONDS = 85, 6000


def animation(stage: Stage, names: Sequence[str], kind: str, most: int = FRAMES) -> bytes:
    """`kind` is gif or webp."""
    if len(stage.result.times) < 2:
        raise InputError("the result has one frame, so nothing moves. Use plot().")
    chosen = evenly_chosen(len(stage.result.times), most).tolist()
    scene = stage.fields(names, chosen)
    scene.figure.set_dpi(_DPI)
    canvas: Any = scene.figure.canvas
    # Lay the figure out with everything on it, then keep what never changes as a background.
    canvas.draw()
    scene.figure.set_layout_engine("none")
    for artist in scene.show(chosen[0]):
        artist.set_animated(True)
    canvas.draw()
    background, pictures = canvas.copy_from_bbox(scene.figure.bbox), []
    for frame in chosen:
        canvas.restore_region(background)
        for artist in scene.show(frame):
            scene.figure.draw_artist(artist)
        pictures.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
    pause = min(max(_MILLISECONDS // len(chosen), 40), 600)
    options: dict[str, Any] = {"quality": 80, "method": 1} if kind == "webp" else {}
    buffer, durations = io.BytesIO(), [*[pause] * (len(chosen) - 1), 1500]
    pictures[0].save(
        buffer,
        kind,
        save_all=True,
        append_images=pictures[1:],
        duration=durations,
        loop=0,
        **options,
    )
    return buffer.getvalue()
