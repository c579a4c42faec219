"""The account of each species' mass, and the lowest value that it has had."""

from dataclasses import dataclass

from fem_tumour.stepping.watch import Survey


@dataclass
class Ledger:
    """One number for each species."""

    expected: list[float]
    """The initial mass, plus all that was supplied up to the stepper's last restart."""
    largest: list[float]
    lowest: list[float]

    @classmethod
    def opened(cls, survey: Survey) -> "Ledger":
        return cls(survey.mass, survey.mass, survey.lowest)

    def note(self, survey: Survey) -> None:
        self.largest, self.lowest = (
            list(map(max, self.largest, survey.mass)),
            list(map(min, self.lowest, survey.lowest)),
        )

    def credited(self, masses: list[float]) -> "Ledger":
        return Ledger([old + new for old, new in zip(self.expected, masses)], self.largest, self.lowest)

    def balances(self, survey: Survey) -> list[float]:
        """The mass that nothing accounts for, over the largest mass so far."""
        entries = zip(survey.mass, self.expected, self.largest)
        return [abs(mass - expected) / largest if largest > 0 else 0.0 for mass, expected, largest in entries]
