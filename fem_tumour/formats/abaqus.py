"""Abaqus input files, flat or as an assembly of parts.

Element sets become regions, and surfaces become boundaries. meshio reads one part only, and few
types of element.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.formats.abaqus_cards import Card, read_cards
from fem_tumour.formats.abaqus_element_types import FACES, KIND_OF_FACE, element_type
from fem_tumour.formats.elements import Block, Elements, Group, damaged
from fem_tumour.formats.tags import places_of

# Keywords that make or move nodes and elements by a rule.
_GENERATORS = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy")
# gmsh gives every entity a set, beside those of its physical groups.
_GMSH_ENTITY_SET = re.compile(r"(Line|Surface|Volume)\d+")


@dataclass
class _Scope:
    """A part, an instance of one, or the file's top level. Each has its own numbers and sets."""

    name: str = ""
    cards: list[Card] = field(default_factory=list)
    placement: str = ""
    """The data lines of *Instance."""


class _Numbering(NamedTuple):
    """The elements of a scope: the row of the first, and the file's numbers for them all."""

    first_row: int
    numbers: np.ndarray


class _SurfacePart(NamedTuple):
    """A data line of *Surface: one face, such as S2, of each of some elements."""

    surface: str
    rows: np.ndarray
    face: str


def read_abaqus(path: Path) -> Elements:
    assembly = _Assembly()
    for scope in _scopes(read_cards(path)):
        assembly.add(scope)
    return assembly.finish()


def _scopes(cards: Iterator[Card]) -> list[_Scope]:
    """The instances, or the parts where there is no assembly, and last the top level."""
    parts: dict[str, _Scope] = {}
    instances = []
    top_level = _Scope()
    current = top_level
    for card in cards:
        if card.keyword == "part":
            current = _Scope(card.options["name"])
            parts[current.name.lower()] = current
        elif card.keyword == "instance":
            name = card.options["name"]
            part = parts[card.options["part"].lower()]
            current = _Scope(name, list(part.cards), placement=card.data)
            instances.append(current)
        elif card.keyword in ("endpart", "endinstance"):
            current = top_level
        else:
            _refuse_generator(card)
            current.cards.append(card)

    if current is not top_level:
        raise damaged(f"{current.name} has no *End")
    return [*(instances or parts.values()), top_level]


def _refuse_generator(card: Card) -> None:
    changes_coordinates = card.keyword == "system" and card.data.strip()
    if card.keyword in _GENERATORS or changes_coordinates:
        raise InputError(
            f"it uses *{card.keyword.upper()}, which is not supported. Export the mesh written out."
        )


class _Assembly:
    """Gathers scopes into one mesh. Names are looked up in lower case, as Abaqus ignores case."""

    def __init__(self) -> None:
        self.points = np.zeros((0, 3))
        self.blocks: list[Block] = []
        self.element_count = 0
        self.numberings: dict[str, _Numbering] = {}
        self.sets: dict[tuple[str, str], np.ndarray] = {}
        """The rows of each (scope, set)."""
        self.group_rows: dict[str, list[np.ndarray]] = defaultdict(list)
        """The sets and surfaces that the user sees, merged over the scopes, as first spelt."""
        self.instances: list[Group] = []
        self.surface_parts: list[_SurfacePart] = []

    def add(self, scope: _Scope) -> None:
        """Take in a scope. Its sets may refer to those that came before."""
        scope_name = scope.name.lower()
        tables = [_node_table(card) for card in scope.cards if card.keyword == "node"]
        nodes = np.vstack([np.zeros((0, 4)), *tables])
        node_numbers = nodes[:, 0].astype(np.int64)

        first_row = self.element_count
        numbers = [np.zeros(0, dtype=np.int64)]
        for card in scope.cards:
            if card.keyword == "element":
                numbers.append(self._add_elements(scope_name, card, node_numbers))
        self.numberings[scope_name] = _Numbering(first_row, np.concatenate(numbers))
        self.points = np.vstack([self.points, _placed(nodes[:, 1:], scope.placement)])
        if scope.name:
            self.instances.append(Group(scope.name, None, np.arange(first_row, self.element_count)))

        for card in scope.cards:
            if card.keyword == "elset":
                owner = card.options.get("instance", scope_name).lower()
                self._extend_set(scope_name, card, self._set_members(owner, card))
            elif card.keyword == "surface":
                self._add_surface(scope_name, card)

    def finish(self) -> Elements:
        """The mesh, with an element for each face of a surface."""
        # Without any sets, several instances are the regions.
        instances = self.instances if len(self.instances) > 1 and not self.group_rows else []
        self._add_faces()

        names = [name for name in self.group_rows if not _GMSH_ENTITY_SET.fullmatch(name)]
        groups = [
            Group(name, None, np.concatenate(self.group_rows[name]))
            for name in names or self.group_rows
        ]
        return Elements(self.points, self.blocks, groups + instances)

    def _add_elements(self, scope: str, card: Card, node_numbers: np.ndarray) -> np.ndarray:
        """Take in an *Element card, and return the numbers of its elements."""
        shape = element_type(card.options["type"])
        if shape is None:
            return np.zeros(0, dtype=np.int64)

        kind, node_count = shape
        table = card.integers().reshape(-1, 1 + node_count)
        # A three-node line lists its middle second.
        nodes = table[:, [1, 3, 2]] if shape == ("line", 3) else table[:, 1:]
        places = places_of(nodes, node_numbers)
        rows = self._add_block(kind, np.where(places < 0, -1, places + len(self.points)))
        self._extend_set(scope, card, rows)
        return table[:, 0]

    def _add_block(self, kind: str, nodes: np.ndarray) -> np.ndarray:
        rows = self.element_count + np.arange(len(nodes))
        self.blocks.append(Block(kind, nodes, rows))
        self.element_count += len(nodes)
        return rows

    def _add_surface(self, scope: str, card: Card) -> None:
        if card.options.get("type", "element").lower() != "element":
            return
        for line in filter(str.strip, card.data.splitlines()):
            member, face, *_ = [*line.split(","), ""]
            rows = self._rows_by_name(scope, member)
            self.surface_parts.append(
                _SurfacePart(card.options["name"], rows, face.strip().upper())
            )

    def _add_faces(self) -> None:
        cell_blocks = [block for block in self.blocks if block.kind in FACES]
        for part in self.surface_parts:
            face_number = re.fullmatch(r"[SE](\d)", part.face)
            if not face_number:
                continue
            for block in cell_blocks:
                cells = block.nodes[np.isin(block.rows, part.rows)]
                if len(cells) > 0:
                    corners = FACES[block.kind][int(face_number[1]) - 1]
                    rows = self._add_block(KIND_OF_FACE[len(corners)], cells[:, corners])
                    self.group_rows[part.surface].append(rows)

    def _extend_set(self, scope: str, card: Card, rows: np.ndarray) -> None:
        """Add the rows to the set that the card names, if it names one."""
        name = card.options.get("elset")
        if not name:
            return

        key = (scope, name.lower())
        self.sets[key] = np.concatenate([self.sets.get(key, rows[:0]), rows])
        if "internal" not in card.options:
            spellings = (known for known in self.group_rows if known.lower() == name.lower())
            self.group_rows[next(spellings, name)].append(rows)

    def _set_members(self, scope: str, card: Card) -> np.ndarray:
        """The rows that an *Elset card lists: by name, by number, or by ranges of numbers."""
        has_names = re.search(r"[^\d,\s]", card.data)
        if has_names:
            entries = filter(str.strip, re.split(r"[,\n]", card.data))
            return np.concatenate([self._rows_by_name(scope, entry) for entry in entries])
        if "generate" in card.options:
            numbers = _within_ranges(self.numberings[scope].numbers, card.data)
            return self._rows_by_number(scope, numbers)
        return self._rows_by_number(scope, card.integers())

    def _rows_by_number(self, scope: str, numbers: np.ndarray) -> np.ndarray:
        numbering = self.numberings[scope]
        places = places_of(numbers, numbering.numbers)
        return numbering.first_row + places[places >= 0]

    def _rows_by_name(self, scope: str, entry: str) -> np.ndarray:
        """The rows of a set or of one element, with or without the name of an instance in front."""
        entry = entry.replace('"', "").strip().lower()
        if (scope, entry) not in self.sets and "." in entry:
            scope, _, entry = entry.rpartition(".")
        if entry.isdigit():
            return self._rows_by_number(scope, np.array([int(entry)]))
        return self.sets.get((scope, entry), np.zeros(0, dtype=np.int64))


def _within_ranges(numbers: np.ndarray, ranges: str) -> np.ndarray:
    """Those `numbers` that a line of `ranges` covers, as "first, last" or "first, last, step"."""
    is_covered = np.zeros(len(numbers), dtype=bool)
    for line in ranges.splitlines():
        if entries := re.findall(r"\d+", line):
            first, last, step = map(int, [*entries, "1"][:3])
            is_covered |= (numbers >= first) & (numbers <= last) & ((numbers - first) % step == 0)
    return numbers[is_covered]


def _node_table(card: Card) -> np.ndarray:
    """Rows of a number and three coordinates. A line may give fewer, or a normal as well."""
    if card.options.get("system", "r").lower() != "r":
        raise InputError(
            "its nodes are in cylindrical or spherical coordinates. Export them as x, y and z."
        )

    rows = []
    # Fortran writes an exponent with D.
    for line in card.data.lower().replace("d", "e").splitlines():
        entries = line.rstrip(", \t\r").split(",")
        if len(entries) > 1:
            rows.append([float(entry.strip() or 0) for entry in [*entries, "0", "0"][:4]])
    return np.array(rows).reshape(-1, 4)


def _placed(points: np.ndarray, placement: str) -> np.ndarray:
    """Translate an instance, and then turn it by degrees about the axis through two points."""
    from scipy.spatial.transform import Rotation

    numbers = np.array(placement.replace(",", " ").split(), dtype=float)
    translation = numbers[:3]
    points = points + np.pad(translation, (0, 3 - len(translation)))
    if len(numbers) <= 3:
        return points

    pivot = numbers[3:6]
    axis = numbers[6:9] - pivot
    angle = numbers[9]
    rotation = Rotation.from_rotvec(angle * axis / np.linalg.norm(axis), degrees=True)
    return pivot + rotation.apply(points - pivot)
