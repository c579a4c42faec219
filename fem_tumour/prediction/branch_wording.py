"""What happens beyond an onset, in sentences."""

from fem_tumour.model.system import Model
from fem_tumour.prediction.analysis import Finding
from fem_tumour.prediction.unit_labels import with_unit
from fem_tumour.stability.branch import TOLERANCE, Branch
from fem_tumour.stability.cuboid_branch import mode_name
from fem_tumour.stability.planforms import Planforms
from fem_tumour.stability.threshold import Onset


def beyond_the_onset(model: Model, finding: Finding) -> str:
    """A paragraph on the branch and the planforms. It is empty if no mode starts to grow."""
    onset = finding.onset
    if onset is None or onset.at_start:
        return ""

    sentences = []
    if onset.branch:
        sentences.append(_branch(model, onset, onset.branch))
    if onset.branch_note:
        sentences.append(onset.branch_note)
    if onset.branch and onset.branch.rivals:
        sentences.append(_rivals(onset.branch.rivals))
    if finding.unbounded_onset and finding.unbounded_onset.planforms:
        sentences.append(_planforms(finding.unbounded_onset.planforms))
        if finding.equilibrium.conserved:
            sentences.append("There a conserved total may also gather over long distances.")
    return " ".join(sentences)


def _branch(model: Model, onset: Onset, branch: Branch) -> str:
    critical = f"{onset.parameter}_c"
    if branch.amplitude is None:
        return (
            f"The branch is transcritical: it crosses {critical}, and departs from the uniform "
            "state in proportion to the distance, not to its square root."
        )

    if branch.direction == "supercritical":
        opening = f"The branch is supercritical: the pattern grows gently {branch.side} {critical}."
        departure = "Its largest departure"
    else:
        opening = (
            f"The branch is subcritical: past {critical} the tissue jumps to a large pattern, "
            f"which can persist {branch.side} {critical}."
        )
        departure = "On the unstable branch there, the largest departure"

    sizes = [f"{with_unit(model, size, name)} in {name}" for name, size in branch.amplitude.items()]
    law = (
        f"{departure} from the uniform state is sqrt|{onset.parameter}/{critical} - 1| "
        f"times {_joined(sizes)}."
    )
    if branch.valid_within is not None:
        law += (
            f" That holds within about {100 * TOLERANCE:g} % up to "
            f"{_per_cent(branch.valid_within)} from the onset."
        )
    if branch.frequency_shift:
        change = "rises" if branch.frequency_shift > 0 else "falls"
        share = abs(branch.frequency_shift) / onset.frequency
        law += f" The frequency {change} at first by {share:.2g} % for each 1 %."
    return f"{opening} {law}"


def _rivals(rivals: tuple[Branch, ...]) -> str:
    parts = []
    for direction in ("supercritical", "subcritical"):
        modes = [mode_name(one.mode) for one in rivals if one.mode and one.direction == direction]
        if modes:
            parts.append(f"{_joined(modes)} {'are' if modes[1:] else 'is'} {direction}")
    return f"As pure modes, {'; '.join(parts)}."


def _planforms(planforms: Planforms) -> str:
    opening = "In a plane without bounds,"
    if planforms.selected is None:
        shapes = "plane wave" if "standing" in planforms.branches else "regular pattern"
        return f"{opening} no small {shapes} is found to be stable, so expect a jump."
    if planforms.selected in ("standing", "travelling"):
        other = "travelling" if planforms.selected == "standing" else "standing"
        return f"{opening} {planforms.selected} waves win over {other} ones."
    if not planforms.hexagons:
        return f"{opening} {planforms.selected} form."

    kinds = _joined([f"{kind} of {name}" for name, kind in planforms.hexagons.items()])
    sentence = f"{opening} hexagons form first, with {kinds}"
    if planforms.stripes_beyond is None:
        return f"{sentence}."
    distance = _per_cent(planforms.stripes_beyond)
    return f"{sentence}; stripes are stable from about {distance} past the onset."


def _per_cent(share: float) -> str:
    return f"{float(f'{100 * share:.1g}'):g} %"


def _joined(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
