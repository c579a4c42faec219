"""The paper's a priori bounds: on the tumour's density, and on the masses of immune cells and chemokine."""

import math
from collections.abc import Iterator

from fem_tumour.model.system import Model
from fem_tumour.model.tumour_immune import PaperModel


class Bounds:
    """They hold for the paper's terms with constant parameters, no events and no flux through the boundary."""

    @staticmethod
    def apply_to(model: Model) -> bool:
        if (
            not isinstance(model, PaperModel)
            or not model.has_paper_terms
            or model.events
            or model.conditions
        ):
            return False
        return model.constants.keys() >= {*model.positive, *model.non_negative}

    def __init__(self, model: Model, measure: float, tumour: float, masses: list[float]) -> None:
        """`tumour` is its highest initial value, and `masses` are the three initial ones."""
        assert isinstance(model, PaperModel)
        self._p, scales = model.groups(model.constants), model.scales(model.constants)
        self._names, self._time = list(model.species), scales["time"]
        self._sizes = [scales[name] for name in self._names]
        self._units = [size * extent for size, extent in zip(self._sizes, (1, measure, measure))]
        self._start = [value / unit for value, unit in zip((tumour, *masses[1:]), self._units)]

    def reaction_rate(self, highest: list[float]) -> float:
        """The reactions' part of the paper's bound on an explicit step."""
        p, u, v = self._p, max(1, highest[0] / self._sizes[0]), highest[1] / self._sizes[1]
        return float(max(u + v, p["delta"] + p["beta"] * u, p["ell"]) / self._time)

    def at(self, t: float) -> list[float]:
        """The most that the tumour's density and the two masses can be."""
        p, (u, v, w) = self._p, self._start

        def relaxed(start: float, level: float, rate: float) -> float:
            return level + (start - level) * math.exp(-rate * t / self._time)

        most_u, level_v = max(1, u), (p["sigma0"] + p["sigma1"]) / p["delta"]
        level_w = most_u * (p["alpha"] + p["gamma"] * max(v, level_v)) / p["ell"]
        bounds = most_u, relaxed(v, level_v, p["delta"]), relaxed(w, level_w, p["ell"])
        return [float(bound * unit) for bound, unit in zip(bounds, self._units)]

    def broken(
        self, t: float, tumour: float, masses: list[float], slack: float
    ) -> Iterator[tuple[str, str]]:
        """Each species over its bound by more than the share `slack` of its unit, with a warning."""
        quantities = ("the highest value", "the mass", "the mass")
        for name, quantity, value, bound, unit in zip(
            self._names, quantities, (tumour, *masses[1:]), self.at(t), self._units
        ):
            if value > bound + slack * max(bound, unit):
                yield (
                    name,
                    (
                        f"at t = {t:g}, {quantity} of {name} is {value:.7g}, over its a priori bound of {bound:.7g}. "
                        "The result is not accurate: take shorter steps, or tighten solver.rtol."
                    ),
                )
