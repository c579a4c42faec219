"""An earlier run's result, or one of its frames, as a start. The values stay on their own mesh."""

from collections.abc import Callable, Mapping

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.model.earlier_run import EarlierRun, Frame
from fem_tumour.model.system import Model
from fem_tumour.model.values import PerCell, landmarks_of

type Start = Mapping[str, object] | EarlierRun | Callable[..., object] | np.ndarray
"""What a Python call takes as `initial`."""


def as_frame(source: object) -> Frame | None:
    """The frame itself, or a result's last. None for anything else."""
    frame = source.frame() if isinstance(source, EarlierRun) else source
    return frame if isinstance(frame, Frame) else None


def start_table(frame: Frame, model: Model) -> dict[str, object]:
    """The [initial] table that a whole frame stands for."""
    # The user may have put other values into the frame.
    saved = frame.run.frame(frame.index)
    derived = saved.keys() - {*frame.run.species, *model.species}

    def is_on_cells(name: str) -> bool:
        return name in saved and np.shape(frame[name]) == saved[name].shape

    # A well-mixed number is in no frame, but has a column in the table.
    columns = frame.run.diagnostics
    carried = columns.keys() & model.compartments
    table: dict[str, object] = {name: float(columns[name][frame.index]) for name in carried}
    for name in frame:
        if name not in derived:
            table[name] = frame if is_on_cells(name) else frame[name]
    return table


def read_frame_field(frame: Frame, species: str, model: Model) -> PerCell:
    """The start of one species, from the field of its name."""
    place = f"initial.{species}"
    if species not in frame:
        raise InputError(
            f"{place} is a result that holds no {species}, but {', '.join(frame)}. "
            f'Choose one, as in result["{next(iter(frame), species)}"].'
        )

    before = frame.run.summary.get("units", {})
    now = vars(model.units) if model.units else {}
    for key in ("length", species):
        if key in before and key in now and before[key] != now[key]:
            raise InputError(
                f"{place} is a result with units.{key} = {before[key]!r}, and the model has "
                f"{now[key]!r}. Give the model the same units, or convert the arrays."
            )

    return PerCell(
        np.array(frame[species], float),
        landmarks_of(frame.run.centroids),
        warning=_on_trust(frame),
    )


def _on_trust(frame: Frame) -> str:
    """The new run's verdict takes its start for exact."""
    t = frame.run.diagnostics["t"][frame.index]
    resolution = frame.run.summary.get("resolution") or {}
    if resolution.get("verdict", "resolved") == "resolved":
        return ""
    trusted_until = resolution["trusted_until"]
    if trusted_until > 0 and t <= trusted_until:
        return ""
    return (
        f"the start is the frame at t = {t:g} of a run that is not trusted that far. "
        "This run's verdict does not count that error."
    )
