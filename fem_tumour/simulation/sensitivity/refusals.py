"""What has no derivative by a fitted parameter, and is refused before any trial."""

from collections.abc import Iterator, Sequence

from fem_tumour.case import Case
from fem_tumour.discretisation.conductivity import diffusivity_factors
from fem_tumour.errors import InputError, suggestion
from fem_tumour.model.expression import COMPARISONS, INTEGRALS, Expression, number
from fem_tumour.model.parameter_expansion import is_inlined
from fem_tumour.model.system import Model
from fem_tumour.model.values import formulas_of, names_in
from fem_tumour.model.varied import is_varied, with_those_behind

_SMOOTH_STEP = "(1 + tanh((a - b)/width))/2 in place of a > b, with a small width"


def check_choice(case: Case, names: Sequence[str]) -> None:
    """Refuse parameters that are not plain numbers, and methods that cannot be followed."""
    model = case.model
    values = [*case.start.values(), *(formula for _, formula in model.formulas())]
    used = model.parameters_behind(name for value in values for name in names_in(value))
    for name in names:
        place = f"{model.table}.{name}"
        if name not in model.parameters:
            raise InputError(f"{place} is not a parameter. {suggestion(name, model.parameters)}")
        value = model.expanded[name]
        if not isinstance(value, Expression) or not value.names <= model.predicted_names:
            raise InputError(
                f"{place} cannot be fitted, since it is not one number. "
                "Make a parameter of each number in it, and fit those."
            )
        if name not in used:
            raise InputError(f"{place} cannot be fitted, since no formula of the run holds it.")
        if names.count(name) > 1:
            raise InputError(f"{place} is fitted twice.")
    if case.end is None:
        raise InputError("time.end is missing. Say when the run ends, as in end = 20.")
    if case.solver.method not in ("bdf", "auto"):
        raise InputError(
            f"solver.method = {case.solver.method!r} cannot be fitted, since the derivatives need "
            'steps under error control. Use "bdf" or "auto".'
        )


def check_derivatives(case: Case) -> None:
    """Refuse jumps that move with the parameters. The case is a trial's, as the user wrote it."""
    model = case.model.substituted(case.model.derived_in_species)
    signals = {signal for species in model.species.values() for signal in species.taxis}
    terms = [
        *model.equation_formulas(),
        *((f"derived.{name}", each) for name, each in model.derived.items() if name in signals),
    ]
    for place, formula in terms:
        for step in _steps(formula, model):
            _check_step_in_space(step, place, model)
            _check_threshold(step, place, model)

    for name, value in case.start.items():
        for step in (step for formula in formulas_of(value) for step in _steps(formula, model)):
            _check_step_in_space(step, f"initial.{name}", model)

    for i, event in enumerate(model.events):
        moves = event.when is not None or any(is_varied(time, model) for time in event.at)
        for name, formula in event.changes.items():
            place = f"events[{i}].set.{name}"
            if moves and "random" in formula.names:
                raise InputError(
                    f"{place} cannot be fitted: random() draws anew whenever the event's time "
                    "changes. Make the random field a parameter."
                )
            for step in _steps(_without_wholes(formula, model), model):
                _check_step_in_space(step, place, model)
                _check_threshold(step, place, model)

    # A measure sees the steps in its own formula between the cells, but not those in a table.
    for name, value in model.expanded.items():
        for formula in () if is_inlined(value) else formulas_of(value):
            for step in _steps(formula, model):
                _check_step_in_space(step, f"{model.table}.{name}", model)

    for name, measure in model.measures.items():
        if any(is_varied(coordinate, model) for coordinate in measure.at):
            raise InputError(f"measures.{name}.at cannot hold a fitted parameter. Give numbers.")


def check_multipoint(model: Model) -> None:
    """That flux builds the boundary data and the jumps of a diffusivity into its own equations."""
    formulas = [(condition.place, condition.formula) for condition in model.conditions]
    for name in model.species:
        has_influx = any(each.species == name and not each.fixes_value for each in model.conditions)
        for factor, _ in diffusivity_factors(model, name):
            if has_influx or not factor.names <= {*model.species, "t"}:
                formulas.append((f"species.{name}.diffusion", factor))
    for place, formula in formulas:
        if is_varied(formula, model):
            raise InputError(
                f"{place} cannot hold a fitted parameter on this mesh, whose squeezed cells need "
                "the multipoint flux. Use more regular cells."
            )


def _steps(formula: Expression, model: Model) -> Iterator[Expression]:
    """The pulses and comparisons in a formula, and in the parameters behind it."""
    for each in with_those_behind(formula, model):
        yield from (node for node in each.walk() if node.kind in ("pulse", *COMPARISONS))


def _without_wholes(formula: Expression, model: Model) -> Expression:
    """At one instant, a comparison of numbers of the whole tissue is all true or all false."""

    def rule(node: Expression) -> Expression | None:
        is_compartment = node.kind == "name" and node.value in model.compartments
        return number(1) if is_compartment or node.kind in INTEGRALS else None

    return formula.rewrite(rule)


def _check_step_in_space(step: Expression, place: str, model: Model) -> None:
    unknowns = {*model.species, *model.compartments, "t"}
    if is_varied(step, model) and not model.expand(step).names <= unknowns:
        _refuse(step, place, "a fitted parameter moves this sharp edge from cell to cell")


def _check_threshold(step: Expression, place: str, model: Model) -> None:
    """A compartment without a rate changes only at events, and may be compared with numbers."""
    names = model.expand(step).names
    switches = {name for name, rate in model.compartments.items() if rate == number(0)}
    if not names <= switches and not names.isdisjoint({*model.species, *model.compartments}):
        _refuse(step, place, "it jumps where the solution passes a level")


def _refuse(step: Expression, place: str, reason: str) -> None:
    raise InputError(f"{place}: {step} has no derivative, since {reason}. Write {_SMOOTH_STEP}.")
