"""The surfaces of Abaqus files, and what is valid in that and other formats but not supported."""

from pathlib import Path

import pytest
from pytest import approx
from specimens import info, refusal, without_child_processes

FAULTS = Path(__file__).with_name("mesh_faults")

# Two unit cubes in a row, with a membrane on the end x = 0.
NODES = "".join(
    f"{4 * x + n}, {x}, {y}, {z}\n"
    for x in range(3)
    for n, (y, z) in enumerate([(0, 0), (1, 0), (1, 1), (0, 1)], 1)
)
CUBES = f"""*Node
{NODES}*Element, type=C3D8, elset=Near
1, 1, 2, 3, 4, 5, 6, 7, 8
*Element, type=C3D8, elset="Far, cube"
2, 5, 6, 7, 8, 9, 10, 11, 12
*Element, type=M3D4, elset=Membrane
3, 1, 2, 3, 4
"""
SQUARE = """*Node
1, 0, 0
2, 1, 0
3, 1, 1
4, 0, 1
*Element, type={}, elset=Sheet
1, 1, 2, 3, 4
"""


def written(folder, text, name="a.inp"):
    (folder / name).write_text(text)
    return folder / name


def test_a_set_without_a_face_gives_its_free_faces():
    assert info(FAULTS / "07-free-surface.inp")["boundaries"] == approx({"SKIN": 6, "OUTSIDE": 6})


@pytest.mark.parametrize(
    "cards, area",
    [
        ("*Surface, name=S\nnear", 5),
        ('*Surface, name=S\n"Far, cube",', 5),
        ("*Surface, name=S\n2,\n1, S1", 6),
        ("*Surface, name=S\n,", 10),
        ("*Surface, name=S\nMembrane, SPOS", 1),
        ("*Surface, name=S\nMembrane,", 1),
        ("*Surface, name=S\nLater,\n*Elset, elset=Later\n1, 2", 10),
        ("*Surface, name=A\n1,\n*Surface, name=B\n2, S2\n*Surface, name=S, combine=union\nA, B", 6),
        (
            "*Surface, name=A\n1,\n*Surface, name=B\n1, S1\n"
            "*Surface, name=S, combine=DIFFERENCE\nA, b",
            4,
        ),
    ],
)
def test_each_way_to_define_a_surface(tmp_path, caplog, cards, area):
    assert info(written(tmp_path, CUBES + cards))["boundaries"]["S"] == approx(area)
    assert not caplog.text


@pytest.mark.parametrize(
    "kind, face, expected",
    [("CPS4", "", {"S": 4}), ("S4R", "EDGE", {"S": 4}), ("S4R", "", {"boundary": 4})],
)
def test_free_edges_of_a_sheet(tmp_path, kind, face, expected):
    found = info(written(tmp_path, f"{SQUARE.format(kind)}*Surface, name=S\nSheet, {face}"))
    assert found["boundaries"] == approx(expected)
    assert found["regions"] == approx({"Sheet": 1})


@pytest.mark.parametrize(
    "cards, words",
    [
        ("*Surface, name=Tips, type=NODE\n1,", "Tips"),
        ("*Equation\n2\n1, 11, 1., 9, 11, -1.", "not joined"),
    ],
)
def test_what_is_passed_over_gets_a_warning(tmp_path, caplog, cards, words):
    assert info(written(tmp_path, CUBES + cards))["measure"] == approx(2)
    assert words in caplog.text


def test_a_cylinder_is_not_taken_for_its_section():
    assert "axisymmetric elements (CAX4)" in refusal(FAULTS / "07-axisymmetric.inp")


@pytest.mark.parametrize("kind", ["CGAX4H", "DCAX4", "dccax4", "ACAX4", "CAXA41", "SAX1", "COHAX4"])
def test_every_axisymmetric_family_is_refused(tmp_path, kind):
    assert "axisymmetric" in refusal(written(tmp_path, SQUARE.format(kind)))


@pytest.mark.parametrize(
    "name, text",
    [
        ("a.inp", "*Parameter\nw = 1\n" + SQUARE.format("CPS4").replace("2, 1, 0", "2, <w>, 0")),
        ("a.inp", "*Assembly\n*Instance, library=old, instance=A\n*End Instance\n*End Assembly"),
        ("a.inp", "*Include, input=secret.inp, password=word"),
        ("a.bdf", "BEGIN BULK\nCTRIAX6,1,1,1,2,3,4,5,6\nENDDATA"),
        ("a.vtk", "# vtk DataFile Version 3.0\nA\nASCII\nDATASET TABLE\nROW_DATA 0\n"),
    ],
)
def test_what_is_valid_and_not_supported_is_not_called_damaged(tmp_path, name, text):
    with without_child_processes():
        message = refusal(written(tmp_path, text, name))
    assert "not supported" in message.rpartition(name)[2] and "cut short" not in message
