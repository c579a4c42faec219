"""Abaqus input files, flat or as an assembly of parts. meshio reads one part only, and few types of element."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.formats.abaqus_cards import FACES, Card, element_type, read_cards
from fem_tumour.formats.elements import KINDS, Block, Elements, Group, damaged
from fem_tumour.formats.tags import places_of


@dataclass
class _Body:
    """An instance of a part, or the file's own level. Each numbers its nodes and elements by itself."""

    name: str = ""
    cards: list[Card] = field(default_factory=list)
    placement: str = ""


def read_abaqus(path: Path) -> Elements:
    mesh = _Assembly()
    for body in _bodies(read_cards(path)):
        mesh.add(body)
    return mesh.elements()


def _bodies(cards: Iterator[Card]) -> list[_Body]:
    """The instances, or the parts where there is no assembly, and last the file's own level."""
    parts: dict[str, _Body] = {}
    instances, top = [], _Body()
    current = top
    for card in cards:
        if card.keyword == "part":
            current = parts[card.options["name"].lower()] = _Body(card.options["name"])
        elif card.keyword == "instance":
            current = _Body(
                card.options["name"], list(parts[card.options["part"].lower()].cards), card.data
            )
            instances.append(current)
        elif card.keyword in ("endpart", "endinstance"):
            current = top
        elif card.keyword in ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy") or (
            card.keyword == "system" and card.data.strip()
        ):
            raise InputError(
                f"it uses *{card.keyword.upper()}, which is not supported. Export the mesh written out."
            )
        else:
            current.cards.append(card)
    if current is not top:
        raise damaged(f"{current.name} has no *End")
    return [*(instances or parts.values()), top]


class _Assembly:
    def __init__(self) -> None:
        self.points = np.zeros((0, 3))
        self.blocks: list[Block] = []
        self.count = 0
        self.numbering: dict[str, tuple[int, np.ndarray]] = {}
        """For each body, the row of its first element and the numbers of them all."""
        self.sets: dict[tuple[str, str], np.ndarray] = {}
        """The rows of each (body, set), by names in lower case."""
        self.titles: dict[str, list[np.ndarray]] = defaultdict(list)
        self.instances: list[Group] = []
        self.surfaces: list[tuple[str, np.ndarray, str]] = []

    def add(self, body: _Body) -> None:
        name = body.name.lower()
        tables = [_nodes(card) for card in body.cards if card.keyword == "node"]
        nodes = np.vstack([np.zeros((0, 4)), *tables])
        first, numbers = self.count, [np.zeros(0, dtype=np.int64)]
        for card in body.cards:
            if card.keyword == "element" and (found := element_type(card.options["type"])):
                kind, width = found
                table = card.numbers(np.int64).reshape(-1, 1 + width)
                # A three-node line lists its middle second.
                listed = table[:, [1, 3, 2]] if (kind, width) == ("line", 3) else table[:, 1:]
                places = places_of(listed, nodes[:, 0].astype(np.int64))
                rows = self._append(kind, np.where(places < 0, -1, places + len(self.points)))
                numbers.append(table[:, 0])
                self._extend_set(name, card, rows)
        self.numbering[name] = first, np.concatenate(numbers)
        self.points = np.vstack([self.points, _placed(nodes[:, 1:], body.placement)])
        if body.name:
            self.instances.append(Group(body.name, None, np.arange(first, self.count)))
        for card in body.cards:
            if card.keyword == "elset":
                self._extend_set(
                    name, card, self._members(card.options.get("instance", name).lower(), card)
                )
            elif (
                card.keyword == "surface"
                and card.options.get("type", "element").lower() == "element"
            ):
                for member, side, *_ in (
                    line.split(",") + [""] for line in card.data.splitlines() if line.strip()
                ):
                    self.surfaces.append(
                        (card.options["name"], self._named(name, member), side.strip().upper())
                    )

    def _append(self, kind: str, nodes: np.ndarray) -> np.ndarray:
        self.blocks.append(Block(kind, nodes, self.count + np.arange(len(nodes))))
        self.count += len(nodes)
        return self.blocks[-1].rows

    def _extend_set(self, body: str, card: Card, rows: np.ndarray) -> None:
        if title := card.options.get("elset"):
            key = body, title.lower()
            self.sets[key] = np.concatenate([self.sets.get(key, rows[:0]), rows])
            if "internal" not in card.options:
                self.titles[
                    next((old for old in self.titles if old.lower() == key[1]), title)
                ].append(rows)

    def _members(self, body: str, card: Card) -> np.ndarray:
        if re.search(r"[^\d,\s]", card.data):
            entries = filter(str.strip, re.split(r"[,\n]", card.data))
            return np.concatenate([self._named(body, entry) for entry in entries])
        if "generate" not in card.options:
            return self._numbered(body, card.numbers(np.int64))
        known, ranges = (
            self.numbering[body][1],
            [re.findall(r"\d+", line) for line in card.data.splitlines()],
        )
        chosen = np.zeros(len(known), dtype=bool)
        for start, stop, step in (map(int, [*entries, "1"][:3]) for entries in ranges if entries):
            chosen |= (known >= start) & (known <= stop) & ((known - start) % step == 0)
        return self._numbered(body, known[chosen])

    def _numbered(self, body: str, numbers: np.ndarray) -> np.ndarray:
        first, known = self.numbering[body]
        places = places_of(numbers, known)
        return first + places[places >= 0]

    def _named(self, body: str, entry: str) -> np.ndarray:
        """The rows of a set or of one element, with or without the name of an instance in front."""
        entry = entry.replace('"', "").strip().lower()
        if (body, entry) not in self.sets and "." in entry:
            body, _, entry = entry.rpartition(".")
        if entry.isdigit():
            return self._numbered(body, np.array([int(entry)]))
        return self.sets.get((body, entry), np.zeros(0, dtype=np.int64))

    def elements(self) -> Elements:
        cells = list(self.blocks)
        instances = self.instances if len(self.instances) > 1 and not self.titles else []
        for title, rows, side in self.surfaces:
            face = re.fullmatch(r"[SE](\d)", side)
            for block in cells:
                if face and block.kind in FACES and (chosen := np.isin(block.rows, rows)).any():
                    corners = FACES[block.kind][int(face[1]) - 1]
                    kind = next(kind for kind, (_, count) in KINDS.items() if count == len(corners))
                    self.titles[title].append(self._append(kind, block.nodes[chosen][:, corners]))
        # gmsh gives every entity a set, beside those of its physical groups.
        chosen_titles = [
            title for title in self.titles if not re.fullmatch(r"(Line|Surface|Volume)\d+", title)
        ]
        groups = [
            Group(title, None, np.concatenate(self.titles[title]))
            for title in chosen_titles or self.titles
        ]
        return Elements(self.points, self.blocks, groups + instances)


def _nodes(card: Card) -> np.ndarray:
    """Rows of a number and three coordinates. A line may give fewer, or a normal as well."""
    if card.options.get("system", "r").lower() != "r":
        raise InputError(
            "its nodes are in cylindrical or spherical coordinates. Export them as x, y and z."
        )
    lines = [
        line.rstrip(", \t\r").split(",")
        for line in card.data.lower().replace("d", "e").splitlines()
    ]
    rows = [
        [float(entry.strip() or 0) for entry in (line + ["0"] * 2)[:4]]
        for line in lines
        if len(line) > 1
    ]
    return np.array(rows).reshape(-1, 4)


def _placed(points: np.ndarray, placement: str) -> np.ndarray:
    """An instance's translation, and then its rotation by degrees about the axis through two points."""
    from scipy.spatial.transform import Rotation

    numbers = np.array(placement.replace(",", " ").split(), dtype=float)
    points = points + np.pad(numbers[:3], (0, 3 - len(numbers[:3])))
    if len(numbers) > 3:
        start, axis = numbers[3:6], numbers[6:9] - numbers[3:6]
        turn = Rotation.from_rotvec(numbers[9] * axis / np.linalg.norm(axis), degrees=True)
        points = start + turn.apply(points - start)
    return points
