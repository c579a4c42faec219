"""Node and element numbers, and the tags that sort elements into regions and boundaries."""

from collections.abc import Mapping

import numpy as np

from fem_tumour.formats.elements import Group, Names


def places_of(wanted: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Where each wanted number is in `numbers`, which may have gaps and any order, or -1."""
    counts_from_one = np.array_equal(numbers, np.arange(1, len(numbers) + 1))
    if counts_from_one:
        return np.where((wanted >= 1) & (wanted <= len(numbers)), wanted - 1, -1)

    order = np.argsort(numbers)
    sorted_places = np.searchsorted(numbers[order], wanted).clip(max=len(numbers) - 1)
    places = order[sorted_places]
    return np.where(numbers[places] == wanted, places, -1)


def groups_by_tag(tags: np.ndarray, rows: np.ndarray, dimension: int, names: Names) -> list[Group]:
    """A group for each distinct tag, given the tag of each of the `rows`."""
    order = np.argsort(tags, kind="stable")
    distinct, starts = np.unique(tags[order], return_index=True)
    members = np.split(rows[order], starts[1:])
    return [
        Group(names.get((dimension, int(tag))), int(tag), tagged_rows)
        for tag, tagged_rows in zip(distinct, members)
    ]


def names_in_fields(fields: Mapping[str, np.ndarray]) -> Names:
    """meshio's convention: a field named after the group holds its tag and its dimension."""
    names = {}
    for name, field in fields.items():
        entries = np.ravel(field)
        if len(entries) == 2 and entries.dtype.kind in "iu":
            tag, dimension = entries
            names[int(dimension), int(tag)] = name
    return names


def scalar_arrays(
    columns: Mapping[str, np.ndarray], element_count: int
) -> tuple[dict[str, np.ndarray], list[str]]:
    """The cell arrays with one number an element, as floats, and which of them were integers."""
    scalars = {
        name: column
        for name, column in columns.items()
        if column.shape == (element_count,) and column.dtype.kind in "fiub"
    }
    arrays = {name: column.astype(float) for name, column in scalars.items()}
    integers = [name for name, column in scalars.items() if column.dtype.kind in "iu"]
    return arrays, integers
