"""Tables as people save them give the clean file's numbers, or a message that names the cause."""

import gzip
import sys
import zipfile

import h5py
import numpy as np
import pytest

from fem_tumour.errors import InputError
from fem_tumour.formats import delimited_text, tables
from fem_tumour.formats.cell_tables import cells_info, read_cells
from fem_tumour.formats.tables import read_table
from fem_tumour.model.table_values import FromCells

CLEAN = "X µm,Class\n1234.5,Tumor\n-2.25,CD3: CD8\n7,Tumor\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def saved(folder, content, name="table.csv"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


@pytest.fixture(params=["whole", "in blocks"])
def either_way(request, monkeypatch):
    """A large file is read in blocks, some columns at a time."""
    if request.param == "in blocks":
        monkeypatch.setattr(tables, "_MOST_BYTES_READ_WHOLE", 0)
        monkeypatch.setattr(delimited_text, "_CHARACTERS_AT_ONCE", 5)


VARIANTS = {
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": '"X µm" Class\n1234.5  Tumor\n -2.25 "CD3: CD8"\n7 Tumor',
    "decimal commas": GERMAN,
    "points between thousands": GERMAN.replace("1234", "1.234"),
    "spaces between thousands": GERMAN.replace("1234", "1\u202f234"),
    "commas between thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "typographic minus": CLEAN.replace("-", "−"),
    "UTF-8 with a mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Windows": CLEAN.encode("cp1252"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "titles": "sep=;\nSlide 4, exported\n;\n" + GERMAN,
    "empty rows": CLEAN.replace("Tumor\n", "Tumor\n,\n\n , \n"),
    "a separator at the end": CLEAN.replace("\n", ",\n"),
    "a line break in an entry": CLEAN.replace("CD3: CD8", '"CD3,\n""CD8"""'),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_a_variant_gives_the_clean_files_result(name, tmp_path, either_way):
    table = read_table(saved(tmp_path, VARIANTS[name]))
    assert table.numbers(" x µM").tolist() == [1234.5, -2.25, 7]
    assert table.select({"class": "tumor"}, "where").numbers("X µm").tolist() == [1234.5, 7]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x;n\n1,234;5\n2;6\n", "row 2 has '1,234'.*between thousands"),
        ("x\tn\n2\t5\n1.234\t6\n", "row 3 has '1.234'.*between thousands"),
        ('x,n\n"1,234",5\n', "row 2 has '1,234'.*between thousands"),
        ("x;n\n975;0.5\n1.025;6\n", "row 3 has '1.025'.*between thousands"),
        ("x;n\n1,5;5\n2.5;6\n", "decimal point, but row 2"),
        ("x,n\n1,2\n1,5,6\n3,4\n", "row 3 has 3 entries"),
        ("x,n,m\n1,2,3\n1,5,6\n3,4", "row 4 has 2 entries"),
        ('x,n\n1,a\n2,"b\n3,c\n', "row 3 has a quotation mark"),
        ("name,x\na,1\nb,2\nTotal,3\n", "row 4 says 'Total'"),
        ("x,n\n1,2\n\nabout 3,4\n", "row 4 has 'about 3' in the column x"),
        ("x,n\n1,2\ninf,4\n", "row 3 has 'inf'"),
        ("x,x\n1,2\n", "several columns are named x"),
        ("1,2\n3,4\n", "column names"),
        ("x,n\n", "no rows"),
        (b"PK\x03\x04\0\0\xff\xfe\x80abcdefgh", "not text"),
    ],
)
def test_a_doubtful_table_is_refused_with_the_cause(content, message, tmp_path, either_way):
    with pytest.raises(InputError, match=message):
        read_table(saved(tmp_path, content)).numbers("x")


def test_another_column_settles_the_decimal_mark(tmp_path, either_way):
    assert read_table(saved(tmp_path, "x;n\n1,234;0,5\n")).numbers("x") == 1.234
    assert read_table(saved(tmp_path, "x;n\n1,234;0.5\n", "other.csv")).numbers("x") == 1234


def test_missing_values_keep_their_rows(tmp_path, either_way):
    content = gzip.compress(b"Title\nx,n\n1.5,a\n#N/A,b\n\n,c\n")
    table = read_table(saved(tmp_path, content, "table.csv.gz"))
    np.testing.assert_array_equal(table.numbers("x"), [1.5, np.nan, np.nan])
    assert table.row_numbers.tolist() == [3, 4, 6]


def test_where_takes_numbers_lists_and_patterns_and_refuses_what_is_absent(tmp_path):
    table = read_table(saved(tmp_path, "k,c\n5000.0,CD8+\n5000,CD4 [a]\n1,CK+\n"))
    assert len(table.select({"k": 5000}, "where")) == 2
    assert table.select({"c": ["CK+", "* [a]"]}, "where").row_numbers.tolist() == [3, 4]
    with pytest.raises(InputError, match=r"no row has 'CD8' .* 'CD8\+' \(1\), 'CD4"):
        table.select({"c": ["CK+", "CD8"]}, "where")


def workbook(folder):
    """The least that is an xlsx file: a title, a header, and numbers as such and as text."""
    rows = {1: ["Assay"], 3: ["x", "n"], 4: [1.234, "2,5"], 6: [3, 4]}

    def cell(entry):
        if isinstance(entry, str):
            return f'<c t="inlineStr"><is><t>{entry}</t></is></c>'
        return f"<c><v>{entry}</v></c>"

    data = "".join(f'<row r="{r}">{"".join(map(cell, row))}</row>' for r, row in rows.items())
    schema = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    link = '<Relationships><Relationship Id="a" Type="{}/{}" Target="{}"/></Relationships>'
    parts = {
        "_rels/.rels": link.format(schema, "officeDocument", "xl/workbook.xml"),
        "xl/_rels/workbook.xml.rels": link.format(schema, "worksheet", "worksheets/s.xml"),
        "xl/workbook.xml": f'<workbook xmlns:r="{schema}"><sheets>'
        '<sheet name="s" sheetId="1" r:id="a"/></sheets></workbook>',
        "xl/worksheets/s.xml": f"<worksheet><sheetData>{data}</sheetData></worksheet>",
    }
    with zipfile.ZipFile(folder / "book.xlsx", "w") as book:
        for name, text in parts.items():
            book.writestr(name, text)
    return folder / "book.xlsx"


def test_a_workbook_is_read(tmp_path):
    table = read_table(workbook(tmp_path))
    assert table.numbers("x").tolist() == [1.234, 3]
    assert table.numbers("n").tolist() == [2.5, 4]
    assert table.row_numbers.tolist() == [4, 6]


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(InputError, match=r"python-calamine.*fem-tumour\[tables\]"):
        read_table(workbook(tmp_path))


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("Centroid X µm,Centroid Y µm,Area,Size", "um"),
        ("CENTROID X PX,CENTROID Y PX,Area,Size", "px"),
        ("Centroid.X.Âµm,Centroid.Y.Âµm,Area,Size", "um"),
        ("Centroid X µm,Centroid Y µm,Centroid X px,Centroid Y px", "um"),
        ("Cell X Position,Cell Y Position,Nucleus Area (pixels),Size", "px"),
        ("Cell X Position,Cell Y Position,Nucleus Area (square microns),Size", "um"),
        ("x_centroid,y_centroid,XMin,YMin", None),
    ],
)
def test_the_coordinates_and_their_unit_are_found(header, unit, tmp_path):
    cells = read_cells(FromCells(saved(tmp_path, f"{header}\n1,2,3,4\n")))
    assert (cells.places.tolist(), cells.coordinates.unit) == ([[1, 2]], unit)


def test_a_bounding_box_gives_its_middle_and_a_row_without_one_is_named(tmp_path, caplog):
    cells = read_cells(FromCells(saved(tmp_path, "XMin,XMax,YMin,YMax\n1,2,4,8\n1,,4,8\n")))
    assert (cells.places.tolist(), cells.coordinates.unit) == ([[1.5, 6]], "px")
    assert "left out: 3 (1 in all)" in caplog.text


def test_two_sets_of_coordinates_need_a_choice(tmp_path):
    path = saved(tmp_path, "x,y,X_centroid,Y_centroid\n1,2,3,4\n")
    with pytest.raises(InputError, match="Choose with `columns`"):
        read_cells(FromCells(path))
    assert read_cells(FromCells(path, columns=("y", "x"))).places.tolist() == [[2, 1]]


def test_several_images_need_a_choice(tmp_path):
    path = saved(tmp_path, "Image,x,y\na.tif,1,2\nb.tif,3,4\n")
    with pytest.raises(InputError, match="several images: 'a.tif' .1., 'b.tif'"):
        read_cells(FromCells(path))
    assert read_cells(FromCells(path, (("image", ("b*",)),))).places.tolist() == [[3, 4]]
    assert len(read_cells(FromCells(path, (("image", ("*",)),))).places) == 2


@pytest.mark.parametrize("layout", ["records", "__categories", "groups"])
def test_anndata_is_read_in_each_layout(layout, tmp_path):
    codes = np.array([1, 0, 1, -1], np.int8)
    places = np.arange(8.0).reshape(4, 2)
    with h5py.File(tmp_path / "cells.h5ad", "w") as file:
        if layout == "records":
            file["obs"] = np.rec.fromarrays([[b"a"] * 4, codes], names=["index", "type"])
            file["uns/type_categories"] = ["T", "Tumor"]
            file["obsm"] = np.array([(place,) for place in places], [("spatial", float, 2)])
        else:
            is_new = layout == "groups"
            file["obs/_index"] = list("abcd")
            file["obs/type/codes" if is_new else "obs/type"] = codes
            file["obs/type/categories" if is_new else "obs/__categories/type"] = ["T", "Tumor"]
            file["obs"].attrs["column-order"] = ["type"]
            file["obsm/spatial"] = places
    info = cells_info(FromCells(tmp_path / "cells.h5ad"))
    assert info["box"] == [[0, 6], [1, 7]]
    assert info["classes"] == {"type": {"Tumor": 2, "T": 1, "": 1}}
