"""The run-time values of a model's slots, kept up to date as time passes."""

import numpy as np

from fem_tumour.discretisation.cell_values import CellValues
from fem_tumour.discretisation.reduced_model import Terms
from fem_tumour.model.switches import HELD, held
from fem_tumour.model.system import Model


class Coefficients:
    """`scalars` and `fields` are changed in place, so compiled code may keep pointers to them."""

    def __init__(self, model: Model, terms: Terms, values: CellValues, cells: int) -> None:
        self.scalars = np.zeros(len(terms.scalars))
        self.fields = np.zeros((cells, len(terms.fields)))
        self.version = 0
        """Rises whenever a value changes."""
        self._values, self._times = values, {"t": 0.0, HELD: 0.0}
        self._within = (-np.inf, np.inf)
        targets = [self.scalars[i : i + 1] for i in range(len(terms.scalars))] + list(self.fields.T)
        slots = [
            (slot, held(slot.formula), target)
            for slot, target in zip(terms.scalars + terms.fields, targets)
        ]
        self._switched = [entry for entry in slots if model.varies_in_time(entry[0].formula.names)]
        self._flowing = [entry for entry in self._switched if model.varies_in_time(entry[1].names)]
        self._ceilings = {
            i: int(s.ceiling.value[1:])
            for i, s in enumerate(terms.species)
            if s.ceiling is not None
        }
        self._update(slots)
        for slot, _, target in slots:
            values.check(
                target if slot in terms.fields else target[0], f"{slot.place}: {slot.written}"
            )

    @property
    def are_steady(self) -> bool:
        """Whether nothing changes between one jump and the next."""
        return not self._flowing

    def hold(
        self, t: float, middle: float, within: tuple[float, float] = (-np.inf, np.inf)
    ) -> None:
        """Begin a stretch at t. Until the next call, pulses and comparisons keep their value at `middle`.

        All else sees no time outside `within`, and so stays on the near side of a jump at either end.
        """
        self._within = within
        self._times = {"t": self._seen(t), HELD: middle}
        self._update(self._switched)

    def move_to(self, t: float) -> None:
        if self._flowing and (t := self._seen(t)) != self._times["t"]:
            self._times["t"] = t
            self._update(self._flowing)

    def _seen(self, t: float) -> float:
        return min(max(t, self._within[0]), self._within[1])

    @property
    def ceilings(self) -> dict[int, float]:
        return {species: float(self.scalars[slot]) for species, slot in self._ceilings.items()}

    def raise_ceilings(self, levels: np.ndarray) -> None:
        for species, slot in self._ceilings.items():
            self.scalars[slot] = max(self.scalars[slot], levels[species])
        self.version += 1

    def _update(self, slots: list) -> None:
        for slot, formula, target in slots:
            target[:] = self._values.evaluate(formula, slot.place, self._times)
        self.version += bool(slots)
