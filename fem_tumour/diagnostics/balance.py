"""The mass balance of each species, and the lowest value that it has had.

Transport only moves mass, so mass changes by what reactions, boundaries and events supply. These
are the paper's mass identities (3.8)-(3.10) and its positivity diagnostic (3.13).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fem_tumour.stepping.statistics import Statistics


@dataclass
class MassBalance:
    """The record of a run so far, with one number for each species.

    The names of the fields are keys of a checkpoint.
    """

    expected: list[float]
    """The initial mass, plus all that was supplied up to the stepper's last restart."""
    largest: list[float]
    """The largest mass over all accepted steps."""
    lowest: list[float]
    """The lowest value in any cell over all accepted steps."""

    @classmethod
    def opened(cls, statistics: Statistics) -> MassBalance:
        """The record at the start of a run."""
        return cls(expected=statistics.mass, largest=statistics.mass, lowest=statistics.lowest)

    def note(self, statistics: Statistics) -> None:
        """Update the extremes after an accepted step."""
        self.largest = list(map(max, self.largest, statistics.mass))
        self.lowest = list(map(min, self.lowest, statistics.lowest))

    def credited(self, masses: list[float]) -> MassBalance:
        """The record once these masses have been supplied too."""
        expected = [before + supplied for before, supplied in zip(self.expected, masses)]
        return MassBalance(expected, self.largest, self.lowest)

    def balances(self, statistics: Statistics) -> list[float]:
        """The mass that nothing accounts for, as a share of the largest mass so far."""
        return [
            abs(mass - expected) / largest if largest > 0 else 0.0
            for mass, expected, largest in zip(statistics.mass, self.expected, self.largest)
        ]
