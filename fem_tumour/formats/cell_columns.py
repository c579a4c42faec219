"""Which columns of a cell table hold the places, the images and the classes, by their names."""

import re
from dataclasses import dataclass

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.formats.length_units import unit_named
from fem_tumour.formats.table_layout import folded, is_word
from fem_tumour.formats.tables import Table

PIXELS = "px"

_WORDS_OF_PLACE = {
    *("cell", "centroid", "center", "centre", "position", "pos", "location"),
    *("coordinate", "coord", "spatial", "global"),
}
_NAMES_OF_IMAGES = {
    *("image", "imageid", "imagename", "imagelocation", "imagefilename", "imagenumber", "imagetag"),
    *("sample", "sampleid", "samplename", "deidentifiedsample", "slide", "slideid", "libraryid"),
}
_CLASS_NAME = re.compile("class|phenotype|cluster|leiden|louvain|type|category")
_SIZE_NAME = re.compile(r"\b(area|distance|region id) ?(\(|$)")
_MOST_CLASSES = 100


@dataclass(frozen=True)
class Coordinates:
    """Each axis has one column, or the two ends of a bounding box."""

    x: tuple[str, ...]
    y: tuple[str, ...]
    unit: str | None
    """A unit of length, `PIXELS`, or None where the table does not say."""

    @property
    def columns(self) -> list[str]:
        return [*self.x, *self.y]

    def of(self, table: Table) -> np.ndarray:
        """(rows, 2), with NaN where a row has none."""
        table.load([], self.columns)
        axes = [np.mean([table.numbers(end) for end in axis], axis=0) for axis in (self.x, self.y)]
        return np.column_stack(axes)


def find_coordinates(table: Table, given: tuple[str, ...] | None) -> Coordinates:
    """Centres come before bounding boxes, and a unit of length before pixels."""
    if given:
        x, y = (table.find(name) or name for name in given)
        return Coordinates((x,), (y,), _unit_in(_words(x)) or _unit_of_inform(table, x))

    pairs = _pairs(table, set())
    pairs = [pair for pair in pairs if pair.unit not in (None, PIXELS)] or pairs
    if not pairs:
        ends = zip(_pairs(table, {"min"}), _pairs(table, {"max"}))
        # HALO's boxes are in pixels, and do not say so.
        pairs = [Coordinates(a.x + b.x, a.y + b.y, a.unit or PIXELS) for a, b in ends]
    if not pairs:
        raise InputError(
            f"{table.path}: no columns of coordinates were found among "
            f'{", ".join(table.columns[:30])}. Name them, as in columns = ["X", "Y"].'
        )

    first, *others = pairs
    for other in others:
        if not np.allclose(first.of(table), other.of(table), rtol=1e-6, equal_nan=True):
            raise InputError(
                f"{table.path}: both {first.columns} and {other.columns} look like coordinates, "
                "and they differ. Choose with `columns`."
            )
    return first


def depth_columns(table: Table) -> list[str]:
    return [name for name in table.columns if _axis_of(name, set()) == "z"]


def image_columns(table: Table) -> list[str]:
    """Those that tell the images of one file apart."""
    return [name for name in table.columns if "".join(_words(name)) in _NAMES_OF_IMAGES]


def class_columns(table: Table, others: list[str]) -> list[str]:
    """Those of a few words, or of 0 and 1, as far as the first rows show."""

    def holds_classes(name: str) -> bool:
        sample = table.sample(name)
        texts = set(sample) - {"", "#N/A", "NA", "NaN"}
        if _SIZE_NAME.search(folded(name)):
            return False
        if _CLASS_NAME.search(folded(name)) and not any(re.match(r"\d+[.,]\d", t) for t in texts):
            return True
        is_identifier = len(texts) > _MOST_CLASSES or len(texts) == len(sample) > 20
        has_words = any(is_word(text.removesuffix("%").strip()) for text in texts)
        return (
            bool(texts) and not is_identifier and (has_words or texts <= {"0", "1", "0.0", "1.0"})
        )

    names = [name for name in table.columns if table.columns.count(name) == 1]
    return [name for name in names if name not in others and holds_classes(name)]


def _pairs(table: Table, marks: set[str]) -> list[Coordinates]:
    """The columns of x and y that are named alike, and have these words in their names."""
    pairs = []
    for x in table.columns:
        if _axis_of(x, marks) == "x":
            twin = ["y" if word == "x" else word for word in _words(x)]
            unit = _unit_in(twin) or _unit_of_inform(table, x)
            pairs += [Coordinates((x,), (y,), unit) for y in table.columns if _words(y) == twin]
    return pairs


def _axis_of(name: str, marks: set[str]) -> str | None:
    words = {word for word in _words(name) if not _unit_in([word])} - _WORDS_OF_PLACE - {"in"}
    return next((axis for axis in "xyz" if words == {axis, *marks}), None)


def _words(name: str) -> list[str]:
    """Those of "Centroid X µm", "CenterX_px", "XMin" and "XMIN" alike."""
    # A micro sign that has been through the wrong encoding, or through R.
    name = re.sub(r"Â[µμ]m|[?\ufffd]m|\.\.m\b", " um", name)
    name = folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    name = re.sub(r"(?<![a-z])([xyz])(?=min|max|cent|pos|coord)", r"\1 ", name)
    return re.findall(r"[^\W_]+", name)


def _unit_in(words: list[str]) -> str | None:
    if {"px", "pixel", "pixels"} & set(words):
        return PIXELS
    return next(filter(None, (unit_named(word) for word in words if word != "in")), None)


def _unit_of_inform(table: Table, x: str) -> str | None:
    """inForm names its unit only in the columns of areas and distances."""
    if _words(x) != ["cell", "x", "position"]:
        return None
    sizes = [words for words in map(_words, table.columns) if {"area", "distance"} & set(words)]
    units = set(map(_unit_in, sizes)) - {None}
    return units.pop() if len(units) == 1 else None
