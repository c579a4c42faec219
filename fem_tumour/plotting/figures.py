"""What all figures share: their making, their saving, and text that is drawn as it stands."""

import io
import os
import uuid
from pathlib import Path

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from fem_tumour.errors import InputError
from fem_tumour.results.files import DRAFT

type Destination = str | os.PathLike[str]

DPI = 110
_FIGURE_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".webp", ".tif", ".tiff", ".eps")


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows it, though pyplot does not know of it."""
        return encoded(self)


def new_figure(width: float, height: float) -> Figure:
    """A figure of this size in inches, which leaves pyplot and its back end alone."""
    layout = ConstrainedLayoutEngine(w_pad=0.1, h_pad=0.07)
    figure = _Figure(figsize=(width, height), dpi=DPI, layout=layout)
    FigureCanvasAgg(figure)
    return figure


def literal(text: object) -> str:
    """Text from a case or a mesh, in which Matplotlib must find no mathematics."""
    return str(text).replace("$", r"\$")


def encoded(figure: Figure, suffix: str = ".png") -> bytes:
    """The bytes of the figure's file, in the format that this suffix names."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format=suffix[1:].lower(), dpi="figure")
    return buffer.getvalue()


def saved(figure: Figure, path: Destination | None) -> Figure:
    """The figure, written to `path` if there is one."""
    if path is not None:
        file = checked_destination(path)
        write_atomically(file, encoded(figure, file.suffix))
    return figure


def checked_destination(path: Destination, suffixes: tuple[str, ...] = _FIGURE_SUFFIXES) -> Path:
    """Refuse, before any drawing, a file that could not be written."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f'{path!r} must be the name of a file, such as "figure{suffixes[0]}".')

    file = Path(os.path.expanduser(path))
    if file.suffix.lower() not in suffixes:
        raise InputError(
            f"{path} cannot be written in this format. "
            f"End its name with one of {' '.join(suffixes)}."
        )
    if file.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file.")
    if not file.parent.is_dir():
        raise InputError(
            f"{path} cannot be written: there is no folder {file.parent}. Make it first."
        )
    if not os.access(file.parent, os.W_OK):
        raise InputError(
            f"{path} cannot be written: its folder is read-only. Choose another place."
        )
    return file


def write_atomically(file: Path, content: bytes) -> None:
    """Write a draft, and rename it into place.

    Under `mpirun` every rank of a script may do so at once, so each has a draft of its own.
    """
    draft = file.with_name(f".{uuid.uuid4().hex}{DRAFT}")
    try:
        draft.write_bytes(content)
        draft.replace(file)
    except OSError as error:
        # The message names the user's file, and not the draft.
        raise OSError(error.errno, error.strerror, str(file)) from None
    finally:
        draft.unlink(missing_ok=True)
