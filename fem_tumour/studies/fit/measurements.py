"""The measurements of a fit: their values, their noise, and what a run must give for them."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.simulation.sensitivity import Observation
from fem_tumour.studies.fit.likelihood import NoiseGroup, NoiseKind


@dataclass(frozen=True, eq=False)
class Extent:
    """Where the tissue lies, in the case's coordinates."""

    lowest: np.ndarray
    highest: np.ndarray
    inside: Callable[[np.ndarray], np.ndarray]
    """Collective. Which of (points, 3) lie in it."""

    @property
    def axes(self) -> int:
        """How many coordinates a place needs."""
        return int(np.flatnonzero(self.highest > self.lowest).max()) + 1


@dataclass(frozen=True, eq=False)
class Series:
    """The measurements of one quantity in one file."""

    quantity: str
    file: str
    kind: str
    """One of "points", "tissue" (one number for all of it), "image" and "cells"."""
    where: np.ndarray
    """(measurements, 4) t, x, y and z. A number for the whole tissue has NaN for its place."""
    measured: np.ndarray
    noise: NoiseKind
    sigma: float | None
    observations: tuple[Observation, ...]
    size: int
    """How many numbers the observations give."""
    picks: np.ndarray
    """Which of those each measurement is compared with."""
    factor: float = 1.0
    """From the run's numbers to the measured ones."""


class Measurements:
    """All series, end to end."""

    def __init__(self, series: Sequence[Series]) -> None:
        self.series = tuple(series)
        counts = [len(each.measured) for each in series]
        self.rows = np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1])
        self.where = np.concatenate([each.where for each in series])
        self.measured = np.concatenate([each.measured for each in series])
        self.observations = [entry for each in series for entry in each.observations]

        offsets = np.cumsum([0, *(each.size for each in series)])
        self._picks = np.concatenate([each.picks + at for each, at in zip(series, offsets)])
        self._factors = np.repeat([each.factor for each in series], counts)

    def matched(self, numbers: np.ndarray) -> np.ndarray:
        """A row for each measurement, from the values or the derivatives of the observations."""
        return (numbers[self._picks].T * self._factors).T

    @cached_property
    def groups(self) -> list[tuple[Series, NoiseGroup]]:
        """Files of one quantity and one kind share its noise. Each group has its first series."""
        members: dict[tuple[object, ...], list[int]] = {}
        for index, each in enumerate(self.series):
            members.setdefault((each.quantity, each.kind, each.noise, each.sigma), []).append(index)

        groups = []
        for indices in members.values():
            first = self.series[indices[0]]
            rows = np.concatenate([self.rows[index] for index in indices])
            groups.append((first, NoiseGroup(rows, self.measured[rows], first.noise, first.sigma)))
        return groups

    def check_noise_can_be_estimated(self, parameters: int) -> None:
        for series, group in self.groups:
            if group.sigma is None and len(group.rows) <= parameters:
                raise InputError(
                    f"{series.quantity} has too few measurements ({len(group.rows)}) to estimate "
                    "its noise as well as the parameters. Give its sigma in [[fit.data]]."
                )

    def checksum(self) -> str:
        digest = hashlib.sha256(self.where.tobytes() + self.measured.tobytes())
        for each in self.series:
            digest.update(repr((each.quantity, each.noise, each.sigma, each.factor)).encode())
        return digest.hexdigest()[:12]
