"""The columns of a sweep's table: each point's measures, read from its folder, and their units."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fem_tumour.case import Case
from fem_tumour.errors import InputError
from fem_tumour.model.physical import DIMENSIONS
from fem_tumour.model.spelling import spell
from fem_tumour.results.diagnostics_table import ERROR_COLUMN, columns, read_rows
from fem_tumour.results.files import read_json
from fem_tumour.results.result import FORMAT, SUMMARY, TABLE
from fem_tumour.studies.sweep.grid import Point
from fem_tumour.studies.sweep.point_runs import DOCUMENT, DOCUMENT_FORMAT
from fem_tumour.studies.sweep.settling import settling

type Measures = dict[str, float | str | None]


def measures_of(point: Point) -> Measures | None:
    """The point's row of the table, or None unless its folder holds a finished result."""
    if point.folder is None:
        return None
    try:
        if point.stability:
            return _predicted(point.folder, point)
        return _simulated(point.folder, point)
    except (OSError, InputError):
        return None


def _simulated(folder: Path, point: Point) -> Measures | None:
    """The diagnostics at the end of the run, beside the prediction and the cost."""
    summary = read_json(folder / SUMMARY, FORMAT)
    if summary["status"] != "finished":
        return None
    diagnostics = read_rows(folder / TABLE)
    if not diagnostics:
        return None

    # These describe the last step, and not the run.
    left_out = {"dt", "residual", ERROR_COLUMN}
    for name in summary["species"]:
        left_out |= {f"{name}_residual", f"{name}_probe"}

    row = _evaluated_settings(summary["parameters"], point)
    row |= {key: value for key, value in diagnostics[-1].items() if key not in left_out}
    pattern = summary.get("pattern") or {}
    for key in ("shape", "motion"):
        # A measure of the user's own may have that name.
        row.setdefault(key, pattern.get(key))
    if point.leg:
        row |= settling(columns(diagnostics), summary["species"])
    prediction = summary["prediction"] or {}
    for key in ("growth", "wavelength", "period"):
        row[f"predicted_{key}"] = prediction.get(key)
    resolution = summary.get("resolution", {})
    row["resolution"] = resolution.get("verdict", "not measured")
    row[ERROR_COLUMN] = resolution.get("error")
    row["trusted_until"] = resolution.get("trusted_until")
    row["steps"] = summary["steps"]
    row["seconds"] = round(sum(summary["seconds"].values()), 3)
    row["message"] = " ".join(summary["warnings"])
    return row


def _predicted(folder: Path, point: Point) -> Measures:
    """The linear theory of the state that the case picks, or else of the only stable one."""
    document = read_json(folder / DOCUMENT, DOCUMENT_FORMAT)
    states = document["equilibria"]
    stable = [state for state in states if state["stable_without_space"]]

    row = _evaluated_settings(_in_case_units(document)["parameters"], point)
    row["states"] = len(states)
    row["stable_states"] = len(stable)

    if document["chosen"] is not None:
        row |= _measures_of_state(states[document["chosen"]])
    elif len(stable) == 1:
        row |= _measures_of_state(stable[0])
    else:
        reason = "Several states are stable" if stable else "No state is stable"
        remedy = " Pick one with stability.equilibrium." if states else ""
        return row | {"message": f"{reason} without space.{remedy}"}
    return row | {"message": " ".join(document["notes"])}


def _measures_of_state(entry: Mapping[str, Any]) -> Measures:
    state = _in_case_units(entry)
    fastest_mode = _in_case_units(state["dominant"])
    onset = _in_case_units(state["onset"])
    return {
        "kind": state["kind"],
        "stable_without_space": state["stable_without_space"],
        **{f"{name}_eq": value for name, value in state["state"].items()},
        "growth": state["growth"],
        "wavelength": fastest_mode["wavelength"],
        "period": fastest_mode["period"],
        "onset": onset.get("value"),
        "onset_kind": onset.get("kind"),
        "onset_wavelength": onset.get("wavelength"),
        "onset_period": onset.get("period"),
    }


def _in_case_units(part: Mapping[str, Any] | None) -> dict[str, Any]:
    """A part of the stability document, with any physical values over the nondimensional ones."""
    if part is None:
        return {}
    return {**part, **part.get("physical", {})}


def _evaluated_settings(parameters: Mapping[str, float], point: Point) -> Measures:
    """What each varied parameter came to that was given as text, such as "1.2*xi_c"."""
    evaluated: Measures = {}
    for key, value in point.settings.items():
        name = spell(key.partition(".")[2])
        if isinstance(value, str) and name in parameters:
            evaluated[f"value of {key}"] = parameters[name]
    return evaluated


def column_units(case: Case, values: Mapping[str, list[object]]) -> dict[str, str]:
    """The unit of each column that has one. There are none unless all points share their units."""
    units = case.model.units
    if units is None or any(key.lower().startswith("units") for key in values):
        return {}

    dimensions = {}
    for species in ("T", "E", "A"):
        for measure in ("min", "max", "amplitude", "late_amplitude", "eq"):
            dimensions[f"{species}_{measure}"] = species
    for prefix in ("", "predicted_", "onset_"):
        dimensions[f"{prefix}wavelength"] = "length"
        dimensions[f"{prefix}period"] = "time"
        dimensions[f"{prefix}growth"] = "1/time"
    dimensions |= {
        "t": "time",
        "trusted_until": "time",
        "foci_spacing": "length",
        "tumour_burden": "T",
    }

    for name, dimension in DIMENSIONS.items():
        key = f"physical.{name}"
        # A value that is given as text carries its own unit.
        if key in values and not any(isinstance(value, str) for value in values[key]):
            dimensions[key] = dimension
        if name == (case.search.parameter or "chi"):
            dimensions["onset"] = dimension
    return {column: units.label(dimension) for column, dimension in dimensions.items()}
