"""All that linear theory says about a case, in the case's own units."""

import math
from dataclasses import dataclass

import numpy as np

from fem_tumour.case import Case
from fem_tumour.mesh.domain import Domain
from fem_tumour.mesh.mesh_file import MeshFile
from fem_tumour.model.expression import number
from fem_tumour.model.system import Model
from fem_tumour.model.values import names_in
from fem_tumour.prediction.resolve import predicted_values
from fem_tumour.stability.linear import Dispersion, Mode, linearised
from fem_tumour.stability.modes import Modes
from fem_tumour.stability.sensitivity import elasticities
from fem_tumour.stability.spectra import COMPLETE, grid_eigenvalues
from fem_tumour.stability.states import Equilibrium, candidates, list_equilibria, pick
from fem_tumour.stability.threshold import Onset, Path, find_onset, path_of, taxis_parameter
from fem_tumour.stability.uniform import Uniform


@dataclass(frozen=True, eq=False)
class Finding:
    """One uniform state and its modes."""

    equilibrium: Equilibrium
    dispersion: Dispersion
    eigenvalues: np.ndarray
    """The domain's, from 0 to past the onset and the unstable band."""
    dominant: Mode
    onset: Onset | None
    unbounded_onset: Onset | None
    """The onset over all real wavenumbers."""
    grid_onset: Onset | None
    """The onset of the scheme on the case's Cartesian cells."""
    sensitivities: dict[str, float] | None


@dataclass(frozen=True, eq=False)
class Analysis:
    model: Model
    """With numbers in place of `xi_c` and its like."""
    path: Path | None
    findings: list[Finding]
    picked: list[int]
    """The state that the case picks, or else every stable coexistence state."""
    complete: bool
    notes: list[str]
    estimated_above: float | None
    """The eigenvalue of a mesh above which the listed ones are estimates."""


def analyse(case: Case) -> Analysis:
    model, search = resolved_model(case), case.search
    uniform, path, modes = Uniform(model), path_of(model, search), Modes(case.domain)
    uniform.check_all()
    listing = list_equilibria(uniform, search.guess)
    found = listing.equilibria
    is_told = search.equilibrium is not None or bool(search.guess and found)
    picked = [
        found.index(one)
        for one in ([pick(listing, search, model)] if is_told else candidates(listing, model))
    ]

    relations = [linearised(uniform, one.vector) for one in found]
    unbounded = [find_onset(uniform, one, path, Modes(None)) if path else None for one in found]
    reaches = [
        relation.band_end * (1.2 if index in picked else 1)
        for index, relation in enumerate(relations)
    ]
    # An eigensolver affords only so many modes of a mesh. Asking for the lowest first keeps those exact.
    for mu in sorted([*reaches, *(onset.mu for onset in unbounded if onset)]):
        modes.up_to(mu)
    findings = []
    for one, relation, free, reach in zip(found, relations, unbounded, reaches):
        onset = find_onset(uniform, one, path, modes, free) if path and free else None
        on_grid = _grid_onset(uniform, one, path, case.domain, free) if path and free else None
        dominant = relation.fastest(modes)
        # Where nothing damps short waves, the fastest mode is only the last that was looked at.
        eigenvalues = modes.up_to(
            max(reach, onset.mu if onset else 0, 0 if _is_undamped(relation) else dominant.mu)
        )
        moves = elasticities(uniform, onset) if onset else None
        findings.append(Finding(one, relation, eigenvalues, dominant, onset, free, on_grid, moves))

    estimated_above = _estimated_above(case.domain, findings)
    notes = [*listing.notes, *_notes(model, path, findings, picked, estimated_above)]
    return Analysis(model, path, findings, picked, listing.complete, notes, estimated_above)


def resolved_model(case: Case) -> Model:
    """The case's model with the predicted values that its equations need. Those of the start do not matter here."""
    model, uniform = case.model, Uniform(case.model)
    formulas = [
        *uniform.reactions.values(),
        *uniform.movements.values(),
        *(one.formula for one in model.conditions),
    ]
    names = {name for formula in formulas for name in formula.names}
    names.update(*(names_in(model.parameters[name]) for name in model.parameters_behind(names)))
    values = predicted_values(model, case.domain, case.search, names & model.predicted_names)
    return model.substituted({name: number(value) for name, value in values.items()})


def _grid_onset(
    uniform: Uniform, equilibrium: Equilibrium, path: Path, domain: Domain, free: Onset
) -> Onset | None:
    if domain.grid is None or math.prod(domain.grid[1]) == 1:
        return None
    return find_onset(uniform, equilibrium, path, Modes(grid_eigenvalues(*domain.grid)), free)


def _is_undamped(relation: Dispersion) -> bool:
    return bool(relation.bands) and relation.bands[-1][1] == math.inf


def _estimated_above(domain: Domain, findings: list[Finding]) -> float | None:
    if not isinstance(domain, MeshFile) or not findings:
        return None
    from fem_tumour.mesh.neumann_modes import computed_up_to

    last = computed_up_to(domain.tissue())
    return last if any(finding.eigenvalues[-1] > last for finding in findings) else None


def _notes(
    model: Model, path: Path | None, findings: list[Finding], picked: list[int], last: float | None
) -> list[str]:
    notes = []
    if path is None:
        notes.append(
            f"The model does not use {taxis_parameter(model)}, so no onset was looked for. "
            "Name a parameter with stability.parameter and stability.range = [from, to]."
        )
    if model.events:
        notes.append("The events are left out: the analysis holds between them.")
    for index, finding in enumerate(findings):
        if _is_undamped(finding.dispersion):
            notes.append(
                f"About state {index}, waves grow however short they are. No list of modes passes that band, and in "
                "a run the cells would set the size of the pattern. More diffusion ends the band."
            )
        if index in picked and last is not None and finding.eigenvalues[-1] > last:
            count = np.count_nonzero(finding.eigenvalues <= last)
            notes.append(
                f"Past the first {count} modes of state {index}, eigenvalues are estimates from Weyl's law."
            )
        elif index in picked and len(finding.eigenvalues) > COMPLETE:
            notes.append(
                f"Past the first {COMPLETE:,} modes of state {index}, the list may be only a dense sample."
            )
    return notes
