"""Warnings about a run that is allowed, but is unlikely to be what was meant."""

from collections.abc import Iterator

from fem_tumour.model.expression import COMPARISONS
from fem_tumour.model.values import PerCell
from fem_tumour.simulation.advice.image_spaces import on_image_spaces
from fem_tumour.simulation.advice.length_scales import on_length_scales
from fem_tumour.simulation.advice.small_sources import on_small_sources
from fem_tumour.simulation.advice.squeezed_cells import on_squeezed_cells
from fem_tumour.simulation.advice.strong_fibres import on_strong_fibres
from fem_tumour.simulation.advice.table_reach import on_table_reach
from fem_tumour.simulation.preparation import Prepared
from fem_tumour.simulation.warning_log import warn


def give_advice(prepared: Prepared) -> None:
    """Collective."""
    texts = [
        *on_image_spaces(prepared),
        *on_table_reach(prepared),
        *on_length_scales(prepared),
        *on_squeezed_cells(prepared.scheme),
        *on_strong_fibres(prepared),
        *_on_unreached_events(prepared),
        *_on_thresholds(prepared),
        *prepared.doses.warnings,
        *on_small_sources(prepared),
        *(v.warning for v in prepared.case.start.values() if isinstance(v, PerCell) and v.warning),
    ]
    for text in texts:
        warn(prepared.mesh.comm, text)


def _on_unreached_events(prepared: Prepared) -> Iterator[str]:
    if times := prepared.timeline.unreached:
        yield (
            f"the run ends at t = {prepared.timeline.end:g}, "
            f"so the events from t = {min(times):g} on do not act."
        )


def _on_thresholds(prepared: Prepared) -> Iterator[str]:
    """For a reaction that jumps at some level of its own species."""
    for name, species in prepared.case.model.species.items():
        thresholds = [
            node
            for node in species.reaction.walk()
            if node.kind in ("pulse", *COMPARISONS) and name in node.names
        ]
        if thresholds:
            yield (
                f"species.{name}.reaction jumps with {thresholds[0]}. If {name} comes to rest on "
                "that threshold, the steps become tiny. A smooth switch avoids that, such as "
                f"(1 + tanh(({name} - 0.5)/0.01))/2."
            )
