"""Abaqus input files, flat or as an assembly of parts.

Element sets become regions, and surfaces become boundaries. meshio reads one part only, and few
types of element.
"""

import logging
import re
from collections import defaultdict
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fem_tumour.formats.abaqus_cards import Card, read_cards
from fem_tumour.formats.abaqus_element_types import KIND_OF_FACE, element_type, is_structural
from fem_tumour.formats.abaqus_surfaces import Surfaces
from fem_tumour.formats.elements import Block, Elements, Group, damaged, not_supported
from fem_tumour.formats.tags import places_of

_log = logging.getLogger("fem_tumour")

# Keywords that make or move nodes and elements by a rule.
_GENERATORS = (
    *("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy"),
    *("import", "symmetricmodelgeneration"),
)
_WRITE_OUT = "Export the mesh written out"
# Keywords that join nodes, as those of a periodic mesh are.
_JOINERS = ("equation", "mpc", "tie", "periodic", "cyclicsymmetrymodel")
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


def read_abaqus(path: Path) -> Elements:
    cards = list(read_cards(path))
    assembly = _Assembly()
    for scope in _scopes(cards):
        assembly.add(scope)
    _warn_of_constraints(cards)
    return assembly.finish()


def _scopes(cards: list[Card]) -> list[_Scope]:
    """The instances, or the parts where there is no assembly, and last the top level."""
    parts: dict[str, _Scope] = {}
    instances = []
    top_level = _Scope()
    current = top_level
    for card in cards:
        _refuse_generator(card)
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
            current.cards.append(card)

    if current is not top_level:
        raise damaged(f"{current.name} has no *End")
    return [*(instances or parts.values()), top_level]


def _refuse_generator(card: Card) -> None:
    """Refuse a card that leaves it to Abaqus to work out the mesh."""
    changes_coordinates = card.keyword == "system" and card.data.strip()
    if card.keyword in _GENERATORS or changes_coordinates:
        raise not_supported(f"*{card.keyword.upper()}", _WRITE_OUT)
    if card.keyword == "instance" and "part" not in card.options and "instance" in card.options:
        raise not_supported("an instance from an earlier analysis", _WRITE_OUT)
    if card.keyword in ("node", "element", "elset", "surface", "instance"):
        for text in (card.data, *card.options.values()):
            if parameter := re.search(r"<\w+>", text):
                raise not_supported(f"the *PARAMETER {parameter[0]} in its mesh", _WRITE_OUT)


def _warn_of_constraints(cards: list[Card]) -> None:
    keywords = sorted({f"*{card.keyword.upper()}" for card in cards if card.keyword in _JOINERS})
    if keywords:
        _log.warning(
            "The file has constraints that are not supported (%s). Periodic or tied sides are "
            "not joined, unless their nodes coincide.",
            ", ".join(keywords),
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
        self.surfaces = Surfaces()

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
        for card in scope.cards:
            if card.keyword == "surface":
                self.surfaces.add(scope_name, card, partial(self._rows_by_name, scope_name))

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
        if is_structural(card.options["type"]):
            self.surfaces.structural_rows.append(rows)
        return table[:, 0]

    def _add_block(self, kind: str, nodes: np.ndarray) -> np.ndarray:
        rows = self.element_count + np.arange(len(nodes))
        self.blocks.append(Block(kind, nodes, rows))
        self.element_count += len(nodes)
        return rows

    def _add_faces(self) -> None:
        for surface, nodes in self.surfaces.faces(list(self.blocks)):
            self.group_rows[surface].append(self._add_block(KIND_OF_FACE[nodes.shape[1]], nodes))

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
        """The rows of a set or of one element, with or without the name of an instance in front.

        A blank name stands for all the elements.
        """
        entry = entry.replace('"', "").strip().lower()
        if not entry:
            return np.arange(self.numberings[scope].first_row if scope else 0, self.element_count)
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
        raise not_supported(
            "a cylindrical or spherical system of coordinates", "Export the nodes as x, y and z"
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
