"""All that linear theory says about a case, in the case's own units.

`wording` turns the result into text, and `document` into JSON.
"""

import math
from dataclasses import dataclass

import numpy as np

from fem_tumour.case import Case
from fem_tumour.mesh.domain import Domain
from fem_tumour.mesh.mesh_file import MeshFile
from fem_tumour.model.system import Model
from fem_tumour.prediction.resolve import resolved_model
from fem_tumour.stability.linear import Dispersion, Mode, linearised
from fem_tumour.stability.modes import Modes
from fem_tumour.stability.onset_search import find_onset
from fem_tumour.stability.parameter_path import ParameterPath, path_of, taxis_parameter
from fem_tumour.stability.search import Search
from fem_tumour.stability.sensitivity import elasticities
from fem_tumour.stability.spectra import COMPLETE, grid_eigenvalues
from fem_tumour.stability.state_choice import choose_from, stable_coexistence_states
from fem_tumour.stability.states import Equilibrium, EquilibriumList, list_equilibria
from fem_tumour.stability.threshold import Onset
from fem_tumour.stability.uniform import Uniform

_BAND_MARGIN = 1.2
"""The modes of a picked state are listed up to this multiple of the end of its unstable band."""


@dataclass(frozen=True, eq=False)
class Finding:
    """The analysis of one uniform state."""

    equilibrium: Equilibrium
    dispersion: Dispersion
    eigenvalues: np.ndarray
    """The domain's mu_k, from 0 to past the onset and the unstable band."""
    dominant: Mode
    """The fastest mode of the domain, at the case's parameters."""
    onset: Onset | None
    unbounded_onset: Onset | None
    """The onset over all real wavenumbers."""
    grid_onset: Onset | None
    """The onset of the scheme on the case's Cartesian cells."""
    sensitivities: dict[str, float] | None
    """d log(onset) / d log(parameter)."""

    def index_of(self, mode: Mode) -> int | None:
        """The place k of a mode among the eigenvalues, or None if it lies past them."""
        if mode.mu > self.eigenvalues[-1]:
            return None
        return int(abs(self.eigenvalues - mode.mu).argmin())


@dataclass(frozen=True, eq=False)
class Analysis:
    """The analysis of every uniform state of a case."""

    model: Model
    """The case's model, with numbers in place of `xi_c` and its like."""
    path: ParameterPath | None
    """Where onsets were looked for. It is None if there is no parameter to vary."""
    findings: list[Finding]
    picked: list[int]
    """The index of the state that the case picks, or else of every stable coexistence state."""
    complete: bool
    """Whether the model is known to have no other states."""
    notes: list[str]
    estimated_above: float | None
    """The eigenvalue of a mesh above which the listed ones are estimates."""


def analyse(case: Case) -> Analysis:
    """Find the uniform states of a case, and the modes and the onset of each. Not collective."""
    model = resolved_model(case.model, case.domain, case.search)
    path = path_of(model, case.search)
    modes = Modes(case.domain)
    uniform = Uniform(model)
    uniform.check_all()

    listing = list_equilibria(uniform, case.search.guess)
    equilibria = listing.equilibria
    picked = _picked(listing, case.search, model)

    # What needs no domain comes first, since it tells how many of the domain's modes matter.
    dispersions = [linearised(uniform, equilibrium.vector) for equilibrium in equilibria]
    unbounded_onsets = [
        find_onset(uniform, equilibrium, path, Modes(None)) if path else None
        for equilibrium in equilibria
    ]
    reaches = [dispersion.band_end for dispersion in dispersions]
    for index in picked:
        reaches[index] *= _BAND_MARGIN

    # An eigensolver affords only so many modes of a mesh. Asking for the lowest first keeps those
    # exact.
    critical_mu = [onset.mu for onset in unbounded_onsets if onset]
    for mu in sorted(reaches + critical_mu):
        modes.up_to(mu)

    findings = []
    for equilibrium, dispersion, unbounded, reach in zip(
        equilibria, dispersions, unbounded_onsets, reaches
    ):
        onset = grid_onset = None
        if path and unbounded:
            onset = find_onset(uniform, equilibrium, path, modes, unbounded)
            if grid_modes := _grid_modes(case.domain):
                grid_onset = find_onset(uniform, equilibrium, path, grid_modes, unbounded)

        dominant = dispersion.fastest(modes)
        # Where nothing damps short waves, the fastest mode is only the last that was looked at.
        fastest_mu = 0 if _is_undamped(dispersion) else dominant.mu
        highest_mu = max(reach, fastest_mu, onset.mu if onset else 0)
        findings.append(
            Finding(
                equilibrium,
                dispersion,
                eigenvalues=modes.up_to(highest_mu),
                dominant=dominant,
                onset=onset,
                unbounded_onset=unbounded,
                grid_onset=grid_onset,
                sensitivities=elasticities(uniform, onset) if onset else None,
            )
        )

    estimated_above = _estimated_above(case.domain, findings)
    notes = [
        *listing.notes,
        *_notes_on_model(model, path),
        *_notes_on_modes(findings, picked, estimated_above),
    ]
    return Analysis(model, path, findings, picked, listing.complete, notes, estimated_above)


def _picked(listing: EquilibriumList, search: Search, model: Model) -> list[int]:
    equilibria = listing.equilibria
    if search.equilibrium is not None or (search.guess and equilibria):
        chosen = [choose_from(listing, search, model)]
    else:
        chosen = stable_coexistence_states(equilibria, model)
    return [equilibria.index(equilibrium) for equilibrium in chosen]


def _grid_modes(domain: Domain) -> Modes | None:
    """The modes of the scheme, where the cells are Cartesian and more than one."""
    if domain.grid is None or domain.symmetry or domain.periodic:
        return None
    size, cells = domain.grid
    return Modes(grid_eigenvalues(size, cells)) if math.prod(cells) > 1 else None


def _is_undamped(dispersion: Dispersion) -> bool:
    """Whether waves grow however short they are."""
    return any(high == math.inf for _, high in dispersion.bands)


def _estimated_above(domain: Domain, findings: list[Finding]) -> float | None:
    if not isinstance(domain, MeshFile) or not findings:
        return None
    from fem_tumour.mesh.neumann_modes import computed_up_to

    last_computed = computed_up_to(domain.tissue())
    last_listed = max(finding.eigenvalues[-1] for finding in findings)
    return last_computed if last_listed > last_computed else None


def _notes_on_model(model: Model, path: ParameterPath | None) -> list[str]:
    notes = []
    if path is None:
        notes.append(
            f"The model does not use {taxis_parameter(model)}, so no onset was looked for. "
            "Name a parameter with stability.parameter and stability.range = [from, to]."
        )
    if model.events:
        notes.append("The events are left out: the analysis holds between them.")
    return notes


def _notes_on_modes(
    findings: list[Finding], picked: list[int], estimated_above: float | None
) -> list[str]:
    notes = []
    for index, finding in enumerate(findings):
        if _is_undamped(finding.dispersion):
            notes.append(
                f"About state {index}, waves grow however short they are. No list of modes passes "
                "that band, and in a run the cells would set the size of the pattern. "
                "More diffusion ends the band."
            )
        if index not in picked:
            continue

        if estimated_above is not None and finding.eigenvalues[-1] > estimated_above:
            count = np.count_nonzero(finding.eigenvalues <= estimated_above)
            notes.append(
                f"Past the first {count} modes of state {index}, "
                "eigenvalues are estimates from Weyl's law."
            )
        elif len(finding.eigenvalues) > COMPLETE:
            notes.append(
                f"Past the first {COMPLETE:,} modes of state {index}, "
                "the list may be only a dense sample."
            )
    return notes
