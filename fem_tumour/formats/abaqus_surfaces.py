"""The surfaces of an Abaqus file, as "Element-based surface definition" in its manual gives them.

A surface is a set of *sides*, each a number that stands for an element's row and one of its faces.
"""

import logging
import re
from collections.abc import Callable, Iterator, Sequence
from functools import reduce

import numpy as np

from fem_tumour.formats.abaqus_cards import Card
from fem_tumour.formats.abaqus_element_types import FACES
from fem_tumour.formats.elements import KINDS, Block

_log = logging.getLogger("fem_tumour")

# A side is _SIDES * row + face, where the face 0 is the element itself.
_SIDES = 7
_ITSELF = np.array([0])
_ALL_FACES = np.arange(1, _SIDES)
_NONE = np.zeros(0, dtype=np.int64)
_COMBINATIONS: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "union": np.union1d,
    "intersection": np.intersect1d,
    "difference": np.setdiff1d,
}


class Surfaces:
    """Gathers *Surface cards. Names are looked up in lower case, as Abaqus ignores case."""

    def __init__(self) -> None:
        self.structural_rows = [_NONE]
        """Those of shells, beams and the like."""
        self._sides: dict[tuple[str, str], np.ndarray] = {}
        """By (scope, surface)."""
        self._spellings: dict[str, str] = {}
        self._ignored: list[str] = []

    def add(self, scope: str, card: Card, rows_by_name: Callable[[str], np.ndarray]) -> None:
        """`rows_by_name` gives the elements of a set, or all of them for a blank name."""
        name = card.options["name"]
        if card.options.get("type", "element").lower() != "element" or "crop" in card.options:
            self._ignored.append(name)
            return

        if "combine" in card.options:
            entries = [entry for line in card.lines() for entry in line if entry]
            combine = _COMBINATIONS[card.options["combine"].lower() or "union"]
            parts = [reduce(combine, [self._named(scope, entry) for entry in entries])]
        else:
            lines = ([*line, ""] for line in card.lines())
            parts = [self._sides_of(rows_by_name(member), face) for member, face, *_ in lines]

        key = (scope, name.lower())
        self._sides[key] = np.concatenate([self._sides.get(key, _NONE), *parts])
        self._spellings.setdefault(name.lower(), name)

    def faces(self, blocks: Sequence[Block]) -> Iterator[tuple[str, np.ndarray]]:
        """A surface's name and the (faces, corners) points of some of its faces, in turn."""
        if self._ignored:
            _log.warning(
                "These surfaces are ignored, since only those made of elements' faces are "
                "supported: %s.",
                ", ".join(dict.fromkeys(self._ignored[:12])),
            )
        dimension = max((block.dimension for block in blocks if len(block.rows)), default=0)
        for (_, name), sides in self._sides.items():
            rows, faces = np.divmod(sides, _SIDES)
            for block in blocks:
                for face, corners in _faces_on_the_outside(block, dimension).items():
                    nodes = block.nodes[np.isin(block.rows, rows[faces == face])]
                    if len(nodes):
                        yield self._spellings[name], nodes[:, corners]

    def _sides_of(self, rows: np.ndarray, face: str) -> np.ndarray:
        """Without a face, a solid element gives its free faces, and a shell gives itself.

        All faces stand for the free ones: a boundary keeps only those on the tissue's outside.
        """
        face = face.upper()
        if numbered := re.fullmatch(r"(?:S|E|END)([1-6])", face):
            return _SIDES * rows + int(numbered[1])
        if not face:
            is_structural = np.isin(rows, np.concatenate(self.structural_rows))
            solid_sides = _sides(rows[~is_structural], _ALL_FACES)
            return np.concatenate([solid_sides, _sides(rows[is_structural], _ITSELF)])
        faces = {"EDGE": _ALL_FACES, "SPOS": _ITSELF, "SNEG": _ITSELF}
        return _sides(rows, faces.get(face, _NONE))

    def _named(self, scope: str, entry: str) -> np.ndarray:
        """The sides of a surface, with or without the name of an instance in front."""
        entry = entry.replace('"', "").lower()
        if (scope, entry) not in self._sides and "." in entry:
            scope, _, entry = entry.rpartition(".")
        return self._sides.get((scope, entry), _NONE)


def _sides(rows: np.ndarray, faces: np.ndarray) -> np.ndarray:
    return (_SIDES * rows[:, None] + faces).ravel()


def _faces_on_the_outside(block: Block, dimension: int) -> dict[int, tuple[int, ...]]:
    """The corners of each face that may bound a tissue of this dimension."""
    if block.dimension == dimension:
        return dict(enumerate(FACES[block.kind], 1))
    if block.dimension == dimension - 1:
        return {0: tuple(range(KINDS[block.kind].corners or 0))}
    return {}
