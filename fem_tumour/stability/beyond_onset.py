"""What lies beyond one onset. Nothing is worked out until it is asked for."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fem_tumour.stability.branch import Branch
from fem_tumour.stability.branch_scope import NoBranch, check_terms, cuboid_size
from fem_tumour.stability.critical_point import CriticalPoint
from fem_tumour.stability.cuboid_branch import cuboid_branch
from fem_tumour.stability.linear import Mode
from fem_tumour.stability.modes import Modes
from fem_tumour.stability.planforms import Planforms, planforms_at, unbounded_branch
from fem_tumour.stability.power_series import Series


@dataclass(frozen=True, eq=False)
class BeyondOnset:
    """The weakly nonlinear analysis where the mode `critical` starts to grow."""

    point: CriticalPoint
    critical: Mode
    modes: Modes

    @cached_property
    def branch_and_note(self) -> tuple[Branch | None, str | None]:
        try:
            branch, caveat = self._branch()
        except NoBranch as reason:
            return None, reason.note
        return branch, caveat or None

    @cached_property
    def planforms(self) -> Planforms | None:
        if not (self.modes.continuous and self.critical.mu):
            return None
        try:
            check_terms(self.point.uniform)
            return planforms_at(self.point, self.critical.mu)
        except NoBranch:
            return None

    def _branch(self) -> tuple[Branch, str]:
        point, mu = self.point, self.critical.mu
        check_terms(point.uniform)
        size = None if self.modes.continuous else cuboid_size(self.modes.domain)
        if not mu and not self.critical.frequency:
            return _invasion(point), "The branch is one of uniform states, and no pattern."
        if size:
            return cuboid_branch(point, size, mu)

        branch = unbounded_branch(point, mu)
        caveats = []
        if mu:
            shape = "a standing plane wave" if self.critical.frequency else "stripes"
            caveats.append(f"Without bounds, the branch is that of {shape}; see the planforms.")
        if point.conserved.any():
            caveats.append("A conserved total may also gather over long distances.")
        return branch, " ".join(caveats)


def _invasion(point: CriticalPoint) -> Branch:
    """The branch of uniform states on which a species that was absent is present."""
    rates, vectors = np.linalg.eig(point.dispersion.jacobian)
    neutral = abs(rates).argmin()
    right = vectors[:, neutral].real
    invades = (point.state == 0) & (abs(right) > 1e-8)
    if invades.any() and not point.conserved.any():
        left = np.linalg.pinv(vectors)[neutral].real
        with np.errstate(all="ignore"):
            terms = point.terms([Series(np.array([0, part, 0])) for part in right], 0.0)
        curvatures = [f.terms[2] if isinstance(f, Series) else 0 for f in terms.reactions]
        is_quadratic = abs(left @ curvatures) > 1e-8 * (abs(left) @ np.abs(curvatures))
        if is_quadratic and terms.nearest_kink > 0:
            return Branch("transcritical", point.value)
    raise NoBranch("the uniform state ends here or meets another, and no pattern starts")
