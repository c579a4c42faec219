"""The paper's a priori bounds on the tumour's density and on the masses of the other two species.

The equations keep these bounds, so a run that breaks one is not accurate.
"""

import math
from collections.abc import Iterator

from fem_tumour.model.system import Model
from fem_tumour.model.tumour_immune import PaperModel

_BOUNDED_QUANTITIES = ("the highest value", "the mass", "the mass")


class Bounds:
    """The bounds of one run, worked out in the nondimensional u, v and w.

    Args:
        model: A model that the bounds `apply_to`, in either form.
        measure: The tissue's length, area or volume.
        tumour: The tumour's highest initial value.
        masses: The initial masses of the three species.
    """

    def __init__(self, model: Model, measure: float, tumour: float, masses: list[float]) -> None:
        assert isinstance(model, PaperModel)
        self._names = list(model.species)
        self._parameters = model.groups(model.constants)

        scales = model.scales(model.constants)
        self._time_scale = scales["time"]
        self._u_scale, self._v_scale, w_scale = (scales[name] for name in self._names)

        # Divided by these, the bounded quantities are max u, mean v and mean w.
        self._units = [self._u_scale, self._v_scale * measure, w_scale * measure]
        self._start = [value / unit for value, unit in zip((tumour, *masses[1:]), self._units)]

    @staticmethod
    def apply_to(model: Model) -> bool:
        """Whether the terms are the paper's, with constant parameters and no events or influx."""
        if not isinstance(model, PaperModel) or not model.has_paper_terms:
            return False
        if model.events or model.conditions:
            return False
        return model.constants.keys() >= {*model.positive, *model.non_negative}

    def reaction_rate(self, highest: list[float]) -> float:
        """The reactions' part of the bound (3.19) on an explicit step, from each species' peak."""
        p = self._parameters
        max_u = max(1, highest[0] / self._u_scale)
        max_v = highest[1] / self._v_scale
        rate = max(max_u + max_v, p["delta"] + p["beta"] * max_u, p["ell"])
        return float(rate / self._time_scale)

    def at(self, t: float) -> list[float]:
        """The most that the tumour's density and the two masses can be, in the model's units."""
        p = self._parameters
        u_start, v_start, w_start = self._start

        def relaxed(start: float, level: float, rate: float) -> float:
            return level + (start - level) * math.exp(-rate * t / self._time_scale)

        u_bound = max(1, u_start)  # (A.1)

        v_level = (p["sigma0"] + p["sigma1"]) / p["delta"]
        v_bound = relaxed(v_start, v_level, p["delta"])  # (A.3)
        v_bound_for_all_time = max(v_start, v_level)  # (A.4)

        w_level = u_bound * (p["alpha"] + p["gamma"] * v_bound_for_all_time) / p["ell"]
        w_bound = relaxed(w_start, w_level, p["ell"])  # (A.6)

        bounds = (u_bound, v_bound, w_bound)
        return [float(bound * unit) for bound, unit in zip(bounds, self._units)]

    def broken(
        self, t: float, tumour: float, masses: list[float], slack: float
    ) -> Iterator[tuple[str, str]]:
        """The name of each species that is over its bound, and a warning.

        Args:
            t: The time.
            tumour: The tumour's highest value.
            masses: The masses of the three species.
            slack: The excess that passes, as a share of the bound, or of its unit if that is more.
        """
        values = (tumour, *masses[1:])
        for name, quantity, value, bound, unit in zip(
            self._names, _BOUNDED_QUANTITIES, values, self.at(t), self._units
        ):
            if value > bound + slack * max(bound, unit):
                warning = (
                    f"at t = {t:g}, {quantity} of {name} is {value:.7g}, "
                    f"over its a priori bound of {bound:.7g}. "
                    "The result is not accurate: take shorter steps, or tighten solver.rtol."
                )
                yield name, warning
