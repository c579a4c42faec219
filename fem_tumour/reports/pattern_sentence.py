"""Words the name of a run's pattern."""

from fem_tumour.plotting.labels import Labels
from fem_tumour.reports.page import Page
from fem_tumour.results.measures import followed_species
from fem_tumour.results.result import Result

_SHAPES = {
    "uniform": "is uniform",
    "front": "forms a front",
    "mixed": "has a mixed pattern, of no single shape",
}
_MOTIONS = {
    "steady": "it is steady",
    "standing": "it is a standing oscillation",
    "travelling": "it is travelling",
    "irregular": "its motion is irregular",
    None: "the frames do not tell its motion: they are too few, or it has not settled",
}


def add_pattern_name(page: Page, result: Result) -> None:
    """Older results have no name, and nor have runs that did not finish."""
    pattern = result.summary.get("pattern") or {}
    if shape := pattern.get("shape"):
        species = Labels.of(result).name(followed_species(result))
        page.paragraph(
            f"At the end, the field of {species} {_SHAPES.get(shape, f'forms {shape}')}. "
            f"Over the last third of the run, {_MOTIONS[pattern['motion']]}."
        )
