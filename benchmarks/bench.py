"""What every part is given, and the tables that it writes, in the form of docs/performance.md."""

import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Bench:
    out: Path
    """The folder for the plots and the tables."""
    part: str
    is_tiny: bool = False
    """Whether to run tiny cases, which only show that the part works."""
    is_thorough: bool = False
    """Whether to try every method from the loosest setting, and more of the catalogue's runs."""

    @property
    def data(self) -> Path | None:
        """The folder of the brain mesh."""
        folder = os.environ.get("FEM_TUMOUR_TEST_DATA")
        return Path(folder).absolute() if folder else None

    @property
    def page(self) -> Path:
        return self.out / f"{self.part}.md"

    def size[T](self, full: T, tiny: T) -> T:
        return tiny if self.is_tiny else full

    def note(self, text: str) -> None:
        """Print a paragraph, and add it to the part's page."""
        print(f"\n{text}\n", flush=True)
        with self.page.open("a") as page:
            page.write(f"{text}\n\n")

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        self.note(markdown(header, rows))


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def figure(value: float, digits: int = 2) -> str:
    """With so many significant digits, or all of those before the point."""
    if value == 0 or not math.isfinite(value):
        return f"{value:g}"
    decimals = max(0, digits - 1 - math.floor(math.log10(abs(value))))
    return f"{value:,.{decimals}f}"


def percent(share: float) -> str:
    return f"{figure(100 * share)} %"
