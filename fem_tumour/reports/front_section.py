"""The report's section on fronts: the invaded region, and its speed beside the linear one."""

from fem_tumour.diagnostics.front import SPEED_LIMIT, pulled_lag, speed_agreement
from fem_tumour.diagnostics.verdict import Agreement, Resolution
from fem_tumour.plotting.front_figure import front_figure
from fem_tumour.plotting.labels import Labels
from fem_tumour.prediction.spreading import NoSpreadingSpeed, Spreading, linear_spreading
from fem_tumour.reports.page import Mark, Page
from fem_tumour.reports.run_kind import RunKind
from fem_tumour.results.fronts import Front
from fem_tumour.results.result import Result


def spreading_of(result: Result, kind: RunKind, front: Front) -> Spreading | str:
    """The linear spreading speed into the tissue ahead of a front, or why none is given."""
    if kind.model is None:
        return "not worked out: the case no longer loads"
    sizes = {name: result.diagnostics[f"{name}_max"].max() for name in result.species}
    ahead = result.summary["parameters"] | front.ahead
    try:
        return linear_spreading(kind.model, front.species, ahead, sizes)
    except NoSpreadingSpeed as reason:
        return str(reason)


def add_fronts(page: Page, result: Result, kind: RunKind) -> None:
    """A table and a figure for each front."""
    labels = Labels.of(result)
    for front in kind.fronts:
        name = labels.name(front.species)
        spreading = spreading_of(result, kind, front)
        rows = _observed(result, front)
        if isinstance(spreading, str):
            rows.append(["Linear spreading speed", spreading])
        else:
            rows.append(["Linear spreading speed", labels.amount(spreading.speed, "speed")])
            rows += _comparison(result, kind, front, spreading)

        page.heading(f"The front of {name}")
        page.table([], rows)
        if (result.summary.get("resolution") or {}).get("verdict") != Resolution.RESOLVED:
            warning = (
                "The run is not known to be resolved, and coarse cells change a front's speed."
            )
            page.paragraph(Mark(warning, None))
        linear = None if isinstance(spreading, str) else spreading.speed
        page.figure(
            front_figure(result, kind.schedule, front, linear),
            f"The region that {name} has invaded, and the speed of its edge "
            "for as long as some tissue is empty.",
        )


def _observed(result: Result, front: Front) -> list[list[object]]:
    labels = Labels.of(result)
    late = front.late
    share = front.sizes[-1] / result.summary["measure"]
    size = (
        f"{labels.amount(front.sizes[-1], 'measure')} at {labels.moment(front.times[-1])}, "
        f"which is {100 * share:.3g} % of the tissue; "
        f"{labels.amount(front.sizes[0], 'measure')} at the start"
    )
    speed = (
        f"{labels.amount(late.speed, 'speed')}, "
        f"from {labels.moment(late.start)} to {labels.amount(late.end, 'time', 6)}"
    )
    if late.fastest - late.slowest > SPEED_LIMIT * abs(late.speed):
        speed += (
            f". That is the median along the edge; nine tenths of it move at {late.slowest:.3g} "
            f"to {labels.amount(late.fastest, 'speed', 3)}"
        )
    level = labels.amount(front.level, front.species, 3)
    return [
        ["Invaded region", f"where {front.species} ≥ {level}, which is half of its peak"],
        [f"Its {labels.size}", size],
        ["Speed of its edge", speed],
    ]


def _comparison(
    result: Result, kind: RunKind, front: Front, spreading: Spreading
) -> list[list[object]]:
    labels = Labels.of(result)
    late = front.late
    lag = pulled_lag(late, spreading.steepness, labels.body_dimension)
    agreement = speed_agreement(late.speed, spreading.speed, lag)
    changes = kind.schedule.changes

    text = f"The front has {100 * late.speed / spreading.speed:.3g} % of the linear speed. "
    if len(changes[changes <= late.end]):
        agreement = Agreement.UNDECIDED
        text += "Linear theory knows nothing of the events that have acted on it."
    elif agreement is Agreement.UNDECIDED:
        text += "It is too young to have settled. Give it more time, and more tissue."
    elif agreement is Agreement.DIFFERS and late.speed > spreading.speed:
        text += "It is pushed from behind, or its start has a long tail, or its cells are too wide."
    elif agreement is Agreement.DIFFERS:
        text += "Something that linear theory leaves out holds it back, such as a narrow tissue."
    else:
        text += (
            "One that is pulled by its leading edge nears that speed from below, "
            f"and at this age lags by about {100 * lag / spreading.speed:.2g} %."
        )
    return [[Mark(agreement, True if agreement is Agreement.AGREES else None), text]]
