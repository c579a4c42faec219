"""What mesh files hold besides clean simplices, and the faults for which they are refused."""

import numpy as np
import pytest
from pytest import approx
from specimens import SQUARE, bricks, gmsh_session, info, msh, refusal, two_boxes

import fem_tumour as ft

# gmsh's element types. An element below is its type, its tag and its points.
POINT = 15
LINE, TRIANGLE, QUAD, TETRAHEDRON, HEXAHEDRON, WEDGE, PYRAMID = range(1, 8)

# The two triangles of SQUARE.
LOWER = (0, 1, 2)
UPPER = (0, 2, 3)
HALVES = [(TRIANGLE, 0, LOWER), (TRIANGLE, 0, UPPER)]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.msh"


def hexahedra(cells):
    return [(HEXAHEDRON, 0, cell) for cell in cells]


@pytest.mark.parametrize("tags", [(0, 5), (-3, 2), (-1, -2), (1, 2_000_000_000)])
def test_any_tag_names_a_region(path, tags):
    msh(path, SQUARE, [(TRIANGLE, tags[0], LOWER), (TRIANGLE, tags[1], UPPER)])
    assert info(path)["regions"] == approx({str(tag): 0.5 for tag in tags})


def test_overlapping_groups_count_each_cell_once(path):
    elements = [
        (TRIANGLE, 1, LOWER),
        (TRIANGLE, 1, UPPER),
        (TRIANGLE, 2, UPPER),
        (LINE, 1, (0, 1)),
        (LINE, 2, (1, 0)),
    ]
    names = [(2, 1, "organ"), (2, 2, "tumeur é"), (1, 1, "skin")]
    found = info(msh(path, SQUARE, elements, names))
    assert found["cells"] == 2
    assert found["measure"] == approx(1)
    assert found["regions"] == approx({"organ": 1, "tumeur é": 0.5})
    assert found["boundaries"] == approx({"skin": 1, "2": 1})


def test_stray_elements_unused_points_and_gaps_in_numbers_are_passed_over(path, caplog):
    elements = [(POINT, 8, (4,)), (LINE, 7, (0, 2)), *HALVES, (LINE, 6, (3, 4))]
    found = info(msh(path, [*SQUARE, (9, 9, 9)], elements, numbers=[70, 3, 10**9, 12, 5]))
    assert found["measure"] == approx(1)
    assert found["points"] == 4
    assert found["bounds"] == [[0, 1], [0, 1]]
    assert "not on the tissue's outside" in caplog.text


def test_duplicate_points_are_merged(path, caplog):
    points = np.vstack([SQUARE[list(LOWER)], SQUARE[list(UPPER)] + [1e-13, 0, 0]])
    found = info(msh(path, points, [(TRIANGLE, 0, (0, 1, 2)), (TRIANGLE, 0, (5, 4, 3))]))
    assert found["pieces"] == 1
    assert found["boundaries"] == approx({"boundary": 4})
    assert "2 duplicate points" in caplog.text


def test_separate_pieces_are_kept(path):
    points = np.vstack([SQUARE, SQUARE + [3, 0, 0]])
    found = info(msh(path, points, [(QUAD, 0, range(4)), (QUAD, 0, range(4, 8))]))
    assert found["pieces"] == 2
    assert found["measure"] == approx(2)


@pytest.mark.parametrize("size, offset", [(1e-6, 0), (1e6, 0), (1, 1e8), (1e-6, 1)])
def test_units_and_distance_from_the_origin_do_not_matter(path, size, offset):
    points, cells = bricks(3)
    found = info(msh(path, points * size + offset, hexahedra(cells)), scale=1 / size)
    assert found["measure"] == approx(1, rel=1e-6)
    assert found["boundaries"]["boundary"] == approx(6, rel=1e-6)
    assert found["points"] == 64


def test_a_flat_mesh_loses_z_and_a_folded_sheet_keeps_it(path):
    flat = ft.MeshFile(msh(path, SQUARE, HALVES)).tissue()
    assert flat.points.shape == (4, 2)

    folded = info(msh(path, [*SQUARE[:3], (0.5, 0.5, 1)], HALVES))
    assert folded["dimension"] == 2
    assert len(folded["bounds"]) == 3
    assert folded["measure"] == approx(0.5 + 0.5**0.5)


def test_a_concave_quadrilateral_is_cut_inside(path):
    dart = [(0, 0, 0), (2, 1, 0), (0, 2, 0), (1, 1, 0)]
    found = info(msh(path, dart, [(QUAD, 0, range(4))]))
    assert found["measure"] == approx(1)


@pytest.mark.parametrize("shake", [0, 0.2, 0.3])
def test_hexahedra_in_any_numbering_are_split_conformingly(path, shake):
    random = np.random.default_rng(2)
    points, cells = bricks(5)
    may_move = (points > 0) & (points < 1)
    points += may_move * random.uniform(-shake, shake, points.shape) / 5

    neighbours_of_corner = [
        (1, 3, 4),
        (2, 0, 5),
        (3, 1, 6),
        (0, 2, 7),
        (7, 5, 0),
        (4, 6, 1),
        (5, 7, 2),
        (6, 4, 3),
    ]
    edges_at_corner = points[cells[:, neighbours_of_corner]] - points[cells][:, :, None]
    assert np.linalg.det(edges_at_corner).min() > 0, "no corner is inverted"

    order = random.permutation(len(points))
    found = info(msh(path, points[order], hexahedra(np.argsort(order)[cells])))
    assert found["measure"] == approx(1)
    assert found["boundaries"] == approx({"boundary": 6})


def test_a_hexahedron_with_a_straight_corner_gives_no_flat_cell(path):
    base = np.array([(0, 0, 0), (1, 0, 0), (2, 0, 0), (1, 1, 0)])
    points = np.vstack([base, base + [0, 0, 1]])
    found = info(msh(path, points, [(HEXAHEDRON, 0, range(8)), (QUAD, 2, range(4))]))
    assert found["measure"] == approx(1)
    assert found["boundaries"] == approx({"2": 1})
    assert found["quality"]["min"] > 0.1


def test_hexahedra_with_repeated_corners_are_the_cells_that_they_stand_for(path):
    points = [*SQUARE[:3], *(SQUARE[:3] + [0, 0, 1]), (1, 0, 2)]
    wedge = (0, 1, 2, 2, 3, 4, 5, 5)
    tetrahedron = (3, 4, 5, 5, 6, 6, 6, 6)
    found = info(msh(path, points, hexahedra([wedge, tetrahedron])))
    assert found["cells"] == 4
    assert found["pieces"] == 1
    assert found["measure"] == approx(1 / 2 + 1 / 6)


def test_hexahedra_wedges_pyramids_and_tetrahedra_join_up(path):
    with gmsh_session(MeshSizeMax=0.4, SaveAll=1, RecombinationAlgorithm=0) as gmsh:
        # A square of triangles and quadrilaterals, with layers above it and tetrahedra below.
        occ = gmsh.model.occ
        occ.addRectangle(0, 0, 0, 1, 1)
        occ.extrude([(2, 1)], 0, 0, 1, [2], recombine=True)
        occ.extrude([(2, 1)], 0, 0, -1)
        occ.synchronize()
        gmsh.model.mesh.setSize([(0, 1)], 0.13)
        gmsh.model.mesh.setRecombine(2, 1)
        gmsh.model.mesh.generate(3)
        assert set(gmsh.model.mesh.getElementTypes(3)) == {TETRAHEDRON, HEXAHEDRON, WEDGE, PYRAMID}
        gmsh.write(str(path))

    found = info(path)
    assert found["measure"] == approx(2)
    assert found["boundaries"] == approx({"boundary": 10})
    assert found["pieces"] == 1


@pytest.mark.parametrize(
    "points, elements, words",
    [
        ([*SQUARE, (2, 0, 0)], [*HALVES, (TRIANGLE, 0, (0, 1, 4))], "zero area"),
        (SQUARE, [(TETRAHEDRON, 0, range(4))], "zero volume"),
        (SQUARE, [(POINT, 0, (0,))], "no cells"),
        ([*SQUARE[:3], (np.nan, 1, 0)], HALVES, "NaN"),
        ([*SQUARE[:3], (0.8, 0.2, 0)], HALVES, "tangled"),
        ([*SQUARE, (0, 0, 1)], [*HALVES, (TRIANGLE, 0, (0, 2, 4))], "non-manifold"),
        (SQUARE, [(LINE, 0, (0, k)) for k in (1, 2, 3)], "branch points"),
        (
            [*SQUARE, (0.5, 0.5, 0)],
            [HALVES[0], (TRIANGLE, 0, (0, 4, 3)), (TRIANGLE, 0, (4, 2, 3))],
            "hanging nodes",
        ),
    ],
)
def test_an_unsound_mesh_is_refused_with_its_fault(path, points, elements, words):
    message = refusal(msh(path, points, elements))
    assert words in message
    assert str(path) in message


@pytest.mark.parametrize(
    "name, version, binary",
    [("a.msh", 1, 0), ("a.msh", 2.2, 1), ("a.msh", 4.1, 0), ("a.msh", 4.1, 1), ("a.mesh", 2.2, 0)],
)
def test_a_file_that_is_cut_anywhere_is_refused(tmp_path, name, version, binary):
    path = two_boxes(tmp_path / name, MshFileVersion=version, Binary=binary)
    content = path.read_bytes()
    for length in np.linspace(20, len(content) - 12, 40).astype(int):
        path.write_bytes(content[:length])
        assert "cut short" in refusal(path)


@pytest.mark.parametrize("name, binary", [("a.msh", 0), ("a.msh", 1), ("a.mesh", 0), ("a.inp", 0)])
def test_damaged_bytes_give_a_message_or_a_sound_mesh(tmp_path, name, binary):
    path = two_boxes(tmp_path / name, Binary=binary)
    content = np.fromfile(path, np.uint8)
    random = np.random.default_rng(0)
    refused = 0
    for _ in range(60):
        damaged = content.copy()
        damaged[random.integers(20, len(content), 3)] = random.choice(list(b"-09 \n\xff"), 3)
        damaged.tofile(path)
        try:
            assert info(path)["quality"]["min"] > 0
        except ft.InputError:
            refused += 1
    assert refused > 20


def test_a_gmsh_script_is_never_run(tmp_path):
    (tmp_path / "a.msh").write_text(f'Printf("ran") > "{tmp_path / "trace"}";\n')
    assert "not what its name says" in refusal(tmp_path / "a.msh")
    assert not (tmp_path / "trace").exists()
