"""The account of each species' mass, and the lowest value that it has had."""

from dataclasses import dataclass

from fem_tumour.stepping.statistics import Statistics


@dataclass
class MassBalance:
    """One number for each species."""

    expected: list[float]
    """The initial mass, plus all that was supplied up to the stepper's last restart."""
    largest: list[float]
    lowest: list[float]

    @classmethod
    def opened(cls, statistics: Statistics) -> "MassBalance":
        return cls(statistics.mass, statistics.mass, statistics.lowest)

    def note(self, statistics: Statistics) -> None:
        self.largest, self.lowest = (
            list(map(max, self.largest, statistics.mass)),
            list(map(min, self.lowest, statistics.lowest)),
        )

    def credited(self, masses: list[float]) -> "MassBalance":
        return MassBalance(
            [old + new for old, new in zip(self.expected, masses)], self.largest, self.lowest
        )

    def balances(self, statistics: Statistics) -> list[float]:
        """The mass that nothing accounts for, over the largest mass so far."""
        entries = zip(statistics.mass, self.expected, self.largest)
        return [
            abs(mass - expected) / largest if largest > 0 else 0.0
            for mass, expected, largest in entries
        ]
