"""The ways in which XDMF may point to its numbers."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from running import python, succeeded
from specimens import info, refusal, without_child_processes

import fem_tumour as ft

HYPERSLAB = Path(__file__).with_name("mesh_faults") / "11-hyperslab.xdmf"
# A rectangle of 3 by 1.
POINTS = '<DataItem Dimensions="4 2">0 0  3 0  3 1  0 1</DataItem>'
CELLS = '<DataItem Dimensions="2 3" NumberType="Int">0 1 2  0 2 3</DataItem>'


def document(folder, points=POINTS, cells=CELLS, more="", before="", topology="Triangle"):
    (folder / "a.xdmf").write_text(
        f'<Xdmf xmlns:xi="http://www.w3.org/2001/XInclude"><Domain>{before}<Grid>'
        f'<Topology TopologyType="{topology}">{cells}</Topology>'
        f'<Geometry GeometryType="XY">{points}</Geometry>{more}</Grid></Domain></Xdmf>'
    )
    return folder / "a.xdmf"


def part(kind, choice, shape, numbers, number_type="Float"):
    return (
        f'<DataItem ItemType="{kind}"><DataItem NumberType="Int">{choice}</DataItem>'
        f'<DataItem Dimensions="{shape}" NumberType="{number_type}">{numbers}</DataItem></DataItem>'
    )


def test_a_hyperslab_of_hdf5():
    found = info(HYPERSLAB)
    assert (found["measure"], found["cells"]) == (approx(3), 2)


@pytest.mark.parametrize(
    "pieces",
    [
        {"points": part("HyperSlab", "0 0 1 2 4 2", "4 3", "0 9 0  3 9 0  3 9 1  0 9 1")},
        {"points": part("HyperSlab", "1 0 0 1 1 1 1 4 2", "2 4 2", "7 " * 8 + "0 0 3 0 3 1 0 1")},
        {"points": part("Coordinates", "0 0 2 0 2 1 0 1", "3", "0 1 3")},
        {"cells": part("HyperSlab", "0 1 1 1 2 3", "2 4", "9 0 1 2  9 0 2 3", "Int")},
        {"points": '<DataItem Reference="XML">/Xdmf/Domain/DataItem</DataItem>', "before": POINTS},
        {"points": '<DataItem Format="Binary" NumberType="UChar" Dimensions="4 2">b</DataItem>'},
    ],
)
def test_each_way_to_give_the_numbers(tmp_path, pieces):
    np.array([0, 0, 3, 0, 3, 1, 0, 1], np.uint8).tofile(tmp_path / "b")
    with without_child_processes():
        found = info(document(tmp_path, **pieces))
    assert (found["measure"], found["bounds"]) == (approx(3), [[0, 3], [0, 1]])


def test_tags_may_be_a_hyperslab(tmp_path):
    tags = part("HyperSlab", "1 0 1 1 1 2", "2 2", "0 0  5 6", "Int")
    path = document(tmp_path, more=f'<Attribute Name="a" Center="Cell">{tags}</Attribute>')
    with without_child_processes():
        assert info(path)["regions"] == approx({"5": 1.5, "6": 1.5})


def test_a_hyperslab_beyond_its_data_is_damage(tmp_path):
    path = document(tmp_path, part("HyperSlab", "1 0 1 1 4 2", "4 2", "0 0 3 0 3 1 0 1"))
    with without_child_processes():
        assert "reaches beyond" in refusal(path)


@pytest.mark.parametrize(
    "pieces, name",
    [
        (
            {"points": f'<DataItem Type="Function" Function="$0">{POINTS}</DataItem>'},
            "Function",
        ),
        ({"points": '<DataItem Format="Binary" Compression="Zlib">b</DataItem>'}, "Zlib"),
        ({"topology": "2DSMesh", "cells": ""}, "2DSMesh"),
        ({"before": '<xi:include href="other.xmf"/>'}, "other.xmf"),
    ],
)
def test_what_is_not_supported_is_named(tmp_path, pieces, name):
    with without_child_processes():
        message = refusal(document(tmp_path, **pieces))
    assert name in message and "not supported" in message and "cut short" not in message


def test_a_hyperslab_is_refused_by_name_in_parallel():
    domain = ft.MeshFile(HYPERSLAB, parallel=True)
    with without_child_processes(), pytest.raises(ft.InputError, match="HyperSlab.*not supported"):
        ft.simulate(ft.TumourImmune(), domain, end=1)


# One process does all that needs h5py, before DOLFINx loads its own HDF5.
WITH_HDF5 = """
import json
import meshio
import numpy as np
from specimens import SQUARE, info, without_child_processes
from fem_tumour.formats.xdmf_layout import CELLS, read_layout
from pathlib import Path

arrays = {"domain.parallel": [0, 1], "grade": [3, 3], "material": [10, 20]}
cell_data = {name: [np.array(values)] for name, values in arrays.items()}
mesh = meshio.Mesh(SQUARE[:, :2], [("triangle", [[0, 1, 2], [0, 2, 3]])], cell_data=cell_data)
mesh.write("a.xdmf", compression=None)
with without_child_processes():
    path = Path("a.xdmf").absolute()
    chosen = [read_layout(path, name).tags[CELLS][1] for name in (None, "grade")]
    print(json.dumps([chosen, info(path.with_name("slab.xdmf"))["measure"]]))
"""


def test_parallel_reading_picks_the_same_array_and_xdmf_3_has_slabs_of_its_own(tmp_path):
    shutil.copy(HYPERSLAB.with_suffix(".h5"), tmp_path)
    address = "11-hyperslab.h5:/points|1 0:1 1:4 2:5 3"
    points = f'<DataItem Format="HDF" Dimensions="4 2">{address}</DataItem>'
    document(tmp_path, points).rename(tmp_path / "slab.xdmf")

    done = python("-c", WITH_HDF5, cwd=tmp_path, env={"PYTHONPATH": HYPERSLAB.parents[2]})
    assert json.loads(succeeded(done).stdout) == [["material", "grade"], approx(3)]
