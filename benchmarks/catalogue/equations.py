"""A case file of the catalogue as the references read it, with nothing of fem_tumour's."""

import functools
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

type Formula = Callable[..., Any]
"""Takes x, y, z, t and the species by name. A coordinate that is left out is 0."""

_FUNCTIONS = {
    **{name: getattr(np, name) for name in ("sin", "cos", "tanh", "exp", "log", "sqrt", "abs")},
    "min": np.minimum,
    "max": np.maximum,
    "pulse": lambda t, start, end: 1.0 * (start <= t < end),
    "pi": np.pi,
}

_PAPER_PARAMETERS = {
    **{"d1": 0.01, "d2": 0.1, "d3": 1, "sigma0": 0.1, "sigma1": 0.5},
    **{"delta": 0.3, "beta": 0.4, "alpha": 0.5, "gamma": 0.5, "ell": 1},
}
_PAPER_SPECIES = {
    "u": {"diffusion": "d1", "reaction": "u*(1 - u - v)"},
    "v": {
        "diffusion": "d2",
        "taxis": {"w": "xi"},
        "reaction": "sigma0 + sigma1*w/(1 + w) - delta*v - beta*u*v",
    },
    "w": {"diffusion": "d3", "reaction": "alpha*u + gamma*u*v - ell*w"},
}


@dataclass(frozen=True)
class Equations:
    """The tables of a case file. Its formulas are run as Python, so the file must be trusted."""

    tables: Mapping[str, Any]

    @classmethod
    def read(cls, path: Path, parameters: Mapping[str, str]) -> Self:
        """`parameters` replace those of the file, such as a table by region."""
        tables = tomllib.loads(path.read_text())
        tables["parameters"] = {**tables.get("parameters", {}), **parameters}
        return cls.of(tables)

    @classmethod
    def of(cls, tables: Mapping[str, Any]) -> Self:
        """Tables without species stand for the paper's model."""
        if "species" in tables:
            return cls(tables)
        parameters = _PAPER_PARAMETERS | tables["parameters"]
        return cls({**tables, "species": _PAPER_SPECIES, "parameters": parameters})

    @property
    def species(self) -> list[str]:
        return list(self.tables["species"])

    @property
    def saved_times(self) -> list[float]:
        end, interval = self.tables["time"]["end"], self.tables["time"]["save_every"]
        return np.linspace(0, end, round(end / interval) + 1).round(12).tolist()

    @property
    def event_times(self) -> list[float]:
        return [float(t) for event in self.tables.get("events", []) for t in np.ravel(event["at"])]

    @property
    def starts_at_random(self) -> bool:
        return any("random()" in str(start) for start in self.tables["initial"].values())

    def formula(self, source: str | float) -> Formula:
        code = compile(str(source).replace("^", "**"), "<formula>", "eval")
        parameters = self.tables["parameters"]
        used = {
            name: self.formula(parameters[name]) for name in code.co_names if name in parameters
        }

        def evaluate(**given: Any) -> Any:
            names = {name: parameter(**given) for name, parameter in used.items()}
            return eval(code, _FUNCTIONS, {"x": 0.0, "y": 0.0, "z": 0.0, **given, **names})

        return evaluate

    @functools.cached_property
    def diffusion(self) -> list[Formula]:
        return [self.formula(terms.get("diffusion", 0)) for terms in self._terms]

    @functools.cached_property
    def reaction(self) -> list[Formula]:
        return [self.formula(terms.get("reaction", 0)) for terms in self._terms]

    @functools.cached_property
    def taxis(self) -> list[tuple[int, int, Formula]]:
        """Each species that moves, its signal, and the sensitivity."""
        return [
            (mover, self.species.index(signal), self.formula(sensitivity))
            for mover, terms in enumerate(self._terms)
            for signal, sensitivity in terms.get("taxis", {}).items()
        ]

    def conditions(self, wall: str) -> list[tuple[int, str, Formula]]:
        """Each species with a condition on a wall, `value` or `influx`, and the formula."""
        return [
            (self.species.index(name), kind, self.formula(source))
            for name, condition in self.tables.get("boundary", {}).get(wall, {}).items()
            for kind, source in condition.items()
        ]

    def named(self, fields: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(self.species, fields))

    def start(self, **place: np.ndarray) -> np.ndarray:
        """[species, ...] at some points."""
        starts = [self.formula(self.tables["initial"][name]) for name in self.species]
        return stacked([start(t=0.0, **place) for start in starts], place)

    def after_events(self, t: float, fields: np.ndarray, **place: np.ndarray) -> np.ndarray:
        for event in self.tables.get("events", []):
            if t in np.ravel(event["at"]):
                new = [self.formula(event["set"].get(name, name)) for name in self.species]
                fields = stacked([f(t=t, **place, **self.named(fields)) for f in new], place)
        return fields

    @property
    def _terms(self) -> list[Mapping[str, Any]]:
        return list(self.tables["species"].values())


def stacked(values: list[Any], place: Mapping[str, np.ndarray]) -> np.ndarray:
    """Numbers and arrays as one array, with a value at every point."""
    shape = np.broadcast_shapes(*(np.shape(coordinate) for coordinate in place.values()))
    return np.array([np.broadcast_to(value, shape) for value in values], dtype=float)
