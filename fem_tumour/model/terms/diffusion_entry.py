"""Reads the forms of `diffusion` that are no formula: a tensor, a table by region, or an image.

A formula can vary by region or follow an image only through a parameter. So each entry of such a
tensor is a parameter that the term brings with it, under a name that no user can write.
"""

import os
from collections.abc import Mapping
from itertools import combinations_with_replacement, product

from fem_tumour.errors import InputError
from fem_tumour.model.expression import Expression, call, number, symbol
from fem_tumour.model.parser import parse
from fem_tumour.model.tensor_image import TensorImage, read_tensor_image
from fem_tumour.model.terms.components import as_list
from fem_tumour.model.terms.diffusion import Diffusion
from fem_tumour.model.terms.tensor_diffusion import TensorDiffusion, entry_key
from fem_tumour.model.values import ByRegion, Value, read_value, write_value

type Rows = list[list[Expression]]

_ZERO = number(0)


def read_diffusion(entry: object, place: str) -> Diffusion:
    if not isinstance(entry, Mapping):
        rows = _read_rows(entry, place)
        formulas = {entry_key(i, j): rows[i][j] for i, j in _needed_entries([rows])}
        return TensorDiffusion(formulas, axes=len(rows))

    lower_case = {str(key).lower(): each for key, each in entry.items()}
    if isinstance(lower_case.get("image"), str | os.PathLike):
        return _from_image(lower_case, place)
    if any(as_list(each) is not None for each in entry.values()):
        return _by_region(entry, place)

    value = read_value(entry, place)
    if not isinstance(value, ByRegion):
        raise InputError(f"{place} cannot be an array or a table. Make that a parameter.")
    return Diffusion({Diffusion.key: symbol(place)}, {place: value}, write_value(value))


def _from_image(table: dict[str, object], place: str) -> TensorDiffusion:
    factor = parse(table.pop("factor", 1), f"{place}.factor")
    image = read_tensor_image(table, place)

    formulas = {}
    parameters: dict[str, Value] = {}
    for i, j in combinations_with_replacement(range(3), 2):
        name = f"{place}[{i}][{j}]"
        parameters[name] = TensorImage(**{**vars(image), "entry": (i, j)})
        formulas[entry_key(i, j)] = call("*", factor, symbol(name))
    written = {**image.as_table(), "factor": write_value(factor)}
    return TensorDiffusion(formulas, parameters, written, fits_any_domain=True)


def _by_region(table: Mapping[object, object], place: str) -> TensorDiffusion:
    """A region with one formula is isotropic."""
    entries = {
        "default" if str(region).lower() == "default" else str(region): entry
        for region, entry in table.items()
    }
    tensors = {
        region: _read_rows(entry, f"{place}.{region}")
        for region, entry in entries.items()
        if as_list(entry) is not None
    }
    axes, *others = {len(rows) for rows in tensors.values()}
    if others:
        raise InputError(f"{place} holds tensors of different sizes. Give them all the same.")

    written: dict[str, object] = {region: _written(rows) for region, rows in tensors.items()}
    for region in (region for region in entries if region not in written):
        formula = parse(entries[region], f"{place}.{region}")
        written[region] = write_value(formula)
        tensors[region] = [[formula if i == j else _ZERO for j in range(axes)] for i in range(axes)]

    formulas = {}
    parameters: dict[str, Value] = {}
    for i, j in _needed_entries(list(tensors.values())):
        name = f"{place}[{i}][{j}]"
        parameters[name] = ByRegion({region: rows[i][j] for region, rows in tensors.items()})
        formulas[entry_key(i, j)] = symbol(name)
    return TensorDiffusion(formulas, parameters, written, axes=axes)


def _read_rows(entry: object, place: str) -> Rows:
    rows = [as_list(row) or [] for row in as_list(entry) or []]
    if not 1 <= len(rows) <= 3 or any(len(row) != len(rows) for row in rows):
        raise InputError(
            f"{place} must be a formula, or a square tensor with a row for each axis, such as "
            "[[1, 0.6], [0.6, 0.5]]."
        )
    return [
        [parse(each, f"{place}[{i}][{j}]") for j, each in enumerate(row)]
        for i, row in enumerate(rows)
    ]


def _needed_entries(tensors: list[Rows]) -> list[tuple[int, int]]:
    """Entries that are written unlike their mirror images are both kept, to be compared."""

    def is_needed(i: int, j: int) -> bool:
        differs = any(rows[i][j] != rows[j][i] for rows in tensors)
        return i == j or differs or (i < j and any(rows[i][j] != _ZERO for rows in tensors))

    return [(i, j) for i, j in product(range(len(tensors[0])), repeat=2) if is_needed(i, j)]


def _written(rows: Rows) -> list[list[object]]:
    return [[write_value(formula) for formula in row] for row in rows]
