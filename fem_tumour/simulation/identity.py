"""What must stay the same for a run to be resumed: the model, the start, the mesh and the flux.

Checkpoints store these texts, so a change to any of them would refuse every earlier checkpoint.
"""

import hashlib
import os
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from mpi4py import MPI

from fem_tumour.case import Case
from fem_tumour.case.writing import case_tables
from fem_tumour.errors import InputError
from fem_tumour.formats.images import detached_data
from fem_tumour.formats.stated_space import stated_space
from fem_tumour.mesh.distributed_mesh import Mesh
from fem_tumour.parallel import on_root

# The tables of a case that are not compared key by key. The domain counts by its mesh.
_NOT_COMPARED = ("format", "domain", "time", "solver", "stability", "output")
_LONGEST_TEXT = 300
_MOST_DIFFERENCES_NAMED = 6
_DETACHED_DATA = ".image's detached data"

# Odd multipliers from SplitMix64, which spread a change of one bit over all 64.
_INDEX_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
_MIXING_MULTIPLIER = np.uint64(0xBF58476D1CE4E5B9)


def identity_of(case: Case, mesh: Mesh) -> dict[str, str]:
    """Collective. A text for each dotted key. A file counts by its content alone."""
    tables = {key: table for key, table in case_tables(case).items() if key not in _NOT_COMPARED}
    if case.predicted_names:
        tables["stability"] = case.search.as_table()

    entries = {"the mesh": mesh.fingerprint}
    entries.update(_flattened(tables, "", mesh.comm))

    if case.images:
        entries.update(on_root(mesh.comm, lambda: dict(_beyond_the_headers(case))))

    tags = {name: sorted(map(int, mesh.regions[name])) for name in sorted(mesh.regions)}
    entries["the mesh's regions"] = str(tags)
    for name, values in mesh.arrays.items():
        cells = np.arange(mesh.owned)
        entries[f"the mesh's array {name}"] = _cell_checksum(mesh, cells, values[cells])
    for name, facets in mesh.boundaries.items():
        cells = facets[:, 0]
        entries[f"the mesh's boundary {name}"] = _cell_checksum(mesh, cells, np.ones(len(cells)))

    entries["solver.taxis_flux"] = str(case.solver.taxis_flux)
    if case.solver.accuracy:
        entries["solver.accuracy"] = "set"
    return entries


def check_same(before: Mapping[str, str], now: Mapping[str, str]) -> None:
    """Refuse to resume under another identity, and name what differs."""
    differences = [
        f"{key} was {before.get(key, 'not given')} and is now {now.get(key, 'not given')}"
        for key in {**before, **now}
        if before.get(key) != now.get(key) and not _is_unrecorded(key, before)
    ]
    if differences:
        named = "; ".join(differences[:_MOST_DIFFERENCES_NAMED])
        raise InputError(
            f"cannot resume, since the case is another: {named}. "
            "Only [time] and the solver's settings may change. "
            "Choose another output folder, or use --overwrite."
        )


def _is_unrecorded(key: str, before: Mapping[str, str]) -> bool:
    """Older checkpoints have no checksum of detached data."""
    return key.endswith(_DETACHED_DATA) and key not in before


def _beyond_the_headers(case: Case) -> Iterator[tuple[str, str]]:
    """For each image: its detached data, and any change of axes or unit on its way to the mesh."""
    for key, image in case.images.items():
        if data_files := detached_data(image.path):
            yield key + _DETACHED_DATA, _file_checksum(*data_files)

        stated = stated_space(image.path, image.pixel_size)
        matrix = case.placement.from_image(stated, image.space)
        if not np.array_equal(matrix, np.eye(3)):
            yield f"{key}.image's change of axes and unit", str((matrix + 0.0).tolist())


def _flattened(value: object, key: str, comm: MPI.Comm) -> Iterator[tuple[str, str]]:
    """Collective. Each dotted key within a value of the case, with its text."""
    if isinstance(value, Mapping):
        for name, entry in value.items():
            yield from _flattened(entry, f"{key}.{name}".lstrip("."), comm)
    elif key == "events" and isinstance(value, Sequence):
        for number, event in enumerate(value):
            yield from _flattened(event, f"events[{number}]", comm)
    elif key.endswith((".image", ".cells", ".table")) and on_root(
        comm, lambda: _is_file(str(value))
    ):
        yield key, on_root(comm, lambda: _file_checksum(str(value)))
    else:
        yield key, _shortened(str(value))


def _is_file(text: str) -> bool:
    return os.path.isabs(text) and os.path.isfile(text)


def _shortened(text: str) -> str:
    if len(text) < _LONGEST_TEXT:
        return text
    return f"{text[:40]}... (checksum {hashlib.sha256(text.encode()).hexdigest()[:12]})"


def _file_checksum(*paths: str | os.PathLike[str]) -> str:
    """Of the files' contents, one after the other."""
    digest = hashlib.sha256()
    for path in paths:
        with open(path, "rb") as file:
            hashlib.file_digest(file, lambda: digest)
    return f"a file with the checksum {digest.hexdigest()[:12]}"


def _cell_checksum(mesh: Mesh, cells: np.ndarray, values: np.ndarray) -> str:
    """Collective. Of values on these own cells: a sum of integers, so the same on any ranks."""
    bits = values.astype(float).view(np.uint64)
    bits = bits + mesh.original[cells].astype(np.uint64) * _INDEX_MULTIPLIER
    for _ in range(2):
        bits = (bits ^ (bits >> np.uint64(31))) * _MIXING_MULTIPLIER
    total = mesh.comm.allreduce(int(bits.sum())) % 2**64
    return f"one with the checksum {total >> 16:012x}"
