"""A warning where a table gives values for only a part of the tissue."""

from collections.abc import Iterator

from fem_tumour.model.table_values import FromTable
from fem_tumour.parallel import together
from fem_tumour.simulation.preparation import Prepared

_MOST_BEYOND = 0.1


def on_table_reach(prepared: Prepared) -> Iterator[str]:
    """Collective. Another unit of length is the likeliest cause."""
    case = prepared.case
    mesh = prepared.mesh
    own = slice(mesh.owned)
    for table, values in {case.model.table: case.model.parameters, "initial": case.start}.items():
        for name, value in values.items():
            if not isinstance(value, FromTable):
                continue
            with together(mesh.comm):
                is_far = prepared.scheme.values.profile(value).is_far(mesh.centroids[own])
            share = mesh.comm.allreduce(mesh.volumes[own][is_far].sum()) / prepared.measure
            if share > _MOST_BEYOND:
                yield (
                    f"{table}.{name}: {share:.0%} of the tissue lies beyond the points of "
                    f"{value.path.name}, and takes the nearest one's value. "
                    "Are they in the case's unit of length?"
                )
