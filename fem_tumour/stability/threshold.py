"""What an onset is: the first value of a parameter at which a mode grows, (6.3) in the paper."""

from dataclasses import dataclass

import numpy as np

from fem_tumour.stability.linear import Dispersion, Mode
from fem_tumour.stability.modes import Modes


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

    def _repr_html_(self) -> str:
        from fem_tumour.stability.onset_html import onset_html

        return onset_html(self)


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
