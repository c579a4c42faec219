"""What an onset is: the first value of a parameter at which a mode grows, (6.3) in the paper."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from fem_tumour.stability.linear import Dispersion, Mode
from fem_tumour.stability.modes import Modes
from fem_tumour.stability.uniform import Uniform

if TYPE_CHECKING:
    from fem_tumour.stability.beyond_onset import BeyondOnset
    from fem_tumour.stability.branch import Branch
    from fem_tumour.stability.planforms import Planforms


@dataclass(frozen=True)
class Onset(Mode):
    """The mode that grows first, and the value of the parameter at which it starts to.

    Attributes:
        mu: The eigenvalue of that critical mode. It also gives the `wavelength`.
        growth: Its growth rate, which is 0 unless `at_start`.
        frequency: Its angular frequency, omega* in Proposition 6.2. It also gives the `period`.
        parameter: The name of the parameter.
        value: The critical value, such as xi_c.
        kind: `oscillatory` (Hopf) or `stationary` (Turing). It is `diffusion` where a mode grows
            from the start without any taxis.
        at_start: Whether modes grow at the start of the range already. The mode is then the fastest
            one there.
        state: The uniform state at that value, in the order of the model's species.
    """

    parameter: str
    value: float
    kind: str
    at_start: bool
    state: tuple[float, ...]

    @property
    def branch(self) -> Branch | None:
        """The small patterns that start here, or None where `branch_note` says why not."""
        return self._beyond.branch_and_note[0] if self._beyond else None

    @property
    def branch_note(self) -> str | None:
        """Why there is no `branch`, or a caveat on it, such as that modes share the onset."""
        if self._beyond:
            return self._beyond.branch_and_note[1]
        if self.at_start:
            return "No branch is given, since modes grow at the start of the range already."
        return "No branch is given, since this onset does not come from a search."

    @property
    def planforms(self) -> Planforms | None:
        """Stripes, squares and hexagons, or waves. Only an onset without a domain has them."""
        return self._beyond.planforms if self._beyond else None

    def _repr_html_(self) -> str:
        from fem_tumour.stability.onset_html import onset_html

        return onset_html(self)

    @cached_property
    def _beyond(self) -> BeyondOnset | None:
        if self.at_start or "_origin" not in vars(self):
            return None
        from fem_tumour.stability.beyond_onset import BeyondOnset
        from fem_tumour.stability.critical_point import CriticalPoint

        uniform, modes = vars(self)["_origin"]
        critical = uniform.changed({self.parameter: self.value})
        point = CriticalPoint(critical, self.parameter, np.array(self.state))
        return BeyondOnset(point, Mode(self.mu, self.growth, self.frequency), modes)


def with_origin(onset: Onset, uniform: Uniform, modes: Modes) -> Onset:
    """A copy that knows its model and its domain, and so can work out its branch when asked."""
    other = replace(onset)
    # They are not fields, so that an onset still compares, prints and converts as plain numbers.
    vars(other)["_origin"] = uniform, modes
    return other


def growing_mode(dispersion: Dispersion, modes: Modes) -> Mode | None:
    """The fastest mode, if it grows. It may be the uniform one."""
    uniform_mode = dispersion.mode(0)
    best = modes.best(dispersion.growth, dispersion.grid, floor=max(uniform_mode.growth, 0))
    if best:
        mu, _ = best
        return dispersion.mode(mu)
    return uniform_mode if uniform_mode.growth > 0 else None


def onset_at_crossing(
    parameter: str, value: float, state: np.ndarray, *, mu: float, frequency: float
) -> Onset:
    """The onset where the growth rate of the mode `mu` passes through 0."""
    return Onset(
        mu=mu,
        growth=0.0,
        frequency=frequency,
        parameter=parameter,
        value=float(value),
        kind="oscillatory" if frequency else "stationary",
        at_start=False,
        state=tuple(state.tolist()),
    )


def onset_at_start(
    parameter: str, value: float, state: np.ndarray, *, fastest: Mode, dispersion: Dispersion
) -> Onset:
    """The onset where modes grow at the first value already.

    Proposition 6.2 (ii) takes it that diffusion alone destabilises nothing. That holds at the
    baseline, but not for all parameters of the paper's model.
    """
    transport = dispersion.transport
    has_taxis = (transport - np.diag(transport.diagonal())).any()
    if dispersion.growth(0) <= 0 and not has_taxis:
        kind = "diffusion"
    else:
        kind = "oscillatory" if fastest.frequency else "stationary"

    return Onset(
        mu=fastest.mu,
        growth=fastest.growth,
        frequency=fastest.frequency,
        parameter=parameter,
        value=float(value),
        kind=kind,
        at_start=True,
        state=tuple(state.tolist()),
    )
