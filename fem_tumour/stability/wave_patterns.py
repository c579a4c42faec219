"""The patterns that can branch off at an onset, each a sum of plane waves of equal height.

A pattern is periodic in a few phases, each of the form k . x + m omega t. A wave is
exp(i n . phases) plus its conjugate, for a tuple n of whole numbers.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Pattern:
    wavevectors: np.ndarray
    """(phases, axes): the k of each phase."""
    turns: Sequence[int]
    """The m of each phase: 1 if it advances in time, and otherwise 0."""
    waves: Sequence[tuple[int, ...]]
    """The n of each wave. All have the same wavelength and frequency."""

    @property
    def oscillates(self) -> bool:
        return any(self.turns)


def cosine_mode(wavenumbers: Sequence[float], *, oscillates: bool) -> Pattern:
    """The product of cos(k x) over the axes. If it oscillates, it is a standing wave."""
    varying = [k for k in wavenumbers if k]
    wavevectors = np.diag(varying) if varying else np.zeros((0, 1))
    turns = [0] * len(varying)
    if oscillates:
        wavevectors = np.vstack([wavevectors, np.zeros(wavevectors.shape[1])])
        turns.append(1)
    signs = itertools.product((1, -1), repeat=len(turns) - 1)
    return Pattern(wavevectors, turns, [(*others, 1) for others in signs])


def travelling_wave(wavenumber: float) -> Pattern:
    return Pattern(np.array([[wavenumber]]), [1], [(1,)])


def squares(wavenumber: float) -> Pattern:
    return Pattern(wavenumber * np.eye(2), [0, 0], [(1, 0), (0, 1)])


def hexagons(wavenumber: float) -> Pattern:
    directions = np.array([[1, 0], [-1 / 2, math.sqrt(3) / 2]])
    return Pattern(wavenumber * directions, [0, 0], [(1, 0), (0, 1), (1, 1)])
