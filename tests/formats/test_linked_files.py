"""A sweep tells its points apart by all the files that their cases read."""

import pytest

import fem_tumour as ft
from fem_tumour.studies.sweep.point_folders import PointFolders

NRRD = "NRRD0005\ntype: uint8\ndimension: 2\nsizes: 1 1\nencoding: raw\ndata file: my data"


@pytest.mark.parametrize(
    "files",
    [
        {"a.nhdr": NRRD},
        {"a.xdmf": '<DataItem Format="HDF">\n  my data:/Mesh/points\n</DataItem>'},
        {
            "a.xdmf": '<xi:include href="b.xml"/>',
            "b.xml": '<DataItem Format="Binary">my data</DataItem>',
        },
        {"a.pvtu": '<Piece Source="my data"/>'},
        {
            "a.inp": "*Include, input=b.txt",
            "b.txt": '*NODE, INPUT="my data"\n*Include, input=a.inp',
        },
    ],
)
def test_a_change_in_a_linked_file_makes_another_point(tmp_path, files):
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    case = ft.Case(ft.TumourImmune(), ft.MeshFile(tmp_path / next(iter(files))))

    def checksum_with(data):
        (tmp_path / "my data").write_text(data)
        return PointFolders(tmp_path, stability=True).checksum(case)

    assert checksum_with("1") == checksum_with("1") != checksum_with("2")
