"""Label images become meshes that overlay them, and any image can be sampled."""

import nibabel
import nrrd
import numpy as np
import PIL.Image
import pytest
from pytest import approx
from scipy.spatial.transform import Rotation
from specimens import (
    cell_measures,
    centre_of_mass,
    centroids,
    info,
    refusal,
    without_child_processes,
)

import fem_tumour as ft
from fem_tumour.meshing.placement import Placement
from fem_tumour.meshing.sampling import sample_image
from fem_tumour.model.values import FromImage

# Thick slices, mirrored, turned and far from the origin.
AFFINE = np.eye(4)
AFFINE[:3, :3] = Rotation.from_rotvec([0.3, -0.5, 0.9]).as_matrix() * [-1, 1, 2]
AFFINE[:3, 3] = [120, -80, 45]
VOXEL_VOLUME = 2


def nifti(path, voxels, affine=AFFINE):
    nibabel.save(nibabel.Nifti1Image(voxels, affine), path)
    return path


def picture(path, pixels):
    PIL.Image.fromarray(pixels).save(path)
    return path


def nested_labels():
    """Label 7, off centre inside label 2."""
    i, j, k = np.indices((20, 18, 10))
    from_outer_centre = np.sqrt((i - 9) ** 2 + (j - 8) ** 2 + (2 * k - 9) ** 2)
    from_inner_centre = np.sqrt((i - 11) ** 2 + (j - 8) ** 2 + (2 * k - 9) ** 2)
    return np.select([from_inner_centre < 4, from_outer_centre < 8], [7, 2]).astype(np.uint8)


def assert_overlays(tissue, voxels, name, label):
    """The region has the volume and the centre of the label's voxels."""
    voxel_centres = nibabel.affines.apply_affine(AFFINE, np.argwhere(voxels == label))
    inside = np.isin(tissue.cell_regions, tissue.regions[name])
    volumes = cell_measures(tissue)[inside]
    centre = np.average(centroids(tissue)[inside], axis=0, weights=volumes)

    assert volumes.sum() == approx(VOXEL_VOLUME * len(voxel_centres), rel=0.01)
    assert centre == approx(voxel_centres.mean(axis=0), abs=0.25)


@without_child_processes()
def test_labels_become_regions_that_overlay_an_oblique_scan(tmp_path):
    voxels = nested_labels()
    # As scanners' software may save labels: with an axis of time, and as floats that are a bit off.
    stored = voxels[..., None] * np.float32(1.002)
    domain = ft.MeshFile(nifti(tmp_path / "a.nii.gz", stored), mesh_size=2.5)
    tissue = domain.tissue()
    for label in (2, 7):
        assert_overlays(tissue, voxels, str(label), label)

    found = ft.mesh_info(domain)
    assert found["pieces"] == 1
    assert found["quality"]["min"] > 0.1

    labels = FromImage(nifti(tmp_path / "b.nii", voxels))
    sampled = sample_image(labels, Placement(), centroids(tissue))
    agreeing_share = np.average(sampled == tissue.cell_regions, weights=cell_measures(tissue))
    assert agreeing_share > 0.9


@without_child_processes()
def test_one_segment_of_a_slicer_file_keeps_its_name(tmp_path):
    header = {
        "space": "left-posterior-superior",
        "space directions": AFFINE[:3, :3].T,
        "space origin": AFFINE[:3, 3],
        "Segment0_LabelValue": "7",
        "Segment0_Name": "tumour",
    }
    nrrd.write(str(tmp_path / "a.seg.nrrd"), nested_labels(), header)

    tissue = ft.MeshFile(tmp_path / "a.seg.nrrd", label=7, mesh_size=2).tissue()
    assert list(tissue.regions) == ["tumour"]
    assert_overlays(tissue, nested_labels(), "tumour", 7)


@without_child_processes()
def test_segments_that_overlap_in_layers_become_regions(tmp_path):
    layers = np.zeros((2, 40, 30, 1), dtype=np.uint8)
    layers[0, 10:20, 10:20] = 1
    layers[1, 2:38, 2:28] = 1
    header = {"space dimension": 3, "space directions": np.vstack([[np.nan] * 3, np.eye(3)])}
    for n, name in enumerate(("tumour", "liver")):
        header[f"Segment{n}_Name"] = name
        header[f"Segment{n}_Layer"] = str(n)
        header[f"Segment{n}_LabelValue"] = "1"
    nrrd.write(str(tmp_path / "a.seg.nrrd"), layers, header)

    found = info(tmp_path / "a.seg.nrrd", mesh_size=3)
    assert found["regions"] == approx({"tumour": 100, "liver": 836}, rel=0.01)


@without_child_processes()
def test_labels_that_meet_along_lines_and_fill_the_image_keep_their_volumes(tmp_path):
    i, j, k = np.indices((10, 10, 6))
    octants = (1 + (i > 3) + 2 * (j > 4) + 4 * (k > 2)).astype(np.int16)
    volumes = {str(label): VOXEL_VOLUME * (octants == label).sum() for label in range(1, 9)}

    found = info(nifti(tmp_path / "a.nii", octants), mesh_size=2.5)
    assert found["regions"] == approx(volumes, rel=0.01)
    assert found["pieces"] == 1
    assert found["quality"]["min"] > 0.03


def test_a_mask_has_y_upward_and_gives_the_same_mesh_each_time(tmp_path):
    mask = np.zeros((40, 60), dtype=bool)
    mask[2:12, 30:56] = True
    # The two meshes come from different processes.
    first = ft.MeshFile(picture(tmp_path / "a.png", mask), pixel_size=0.5).tissue()
    with without_child_processes():
        second = ft.MeshFile(picture(tmp_path / "a.tif", mask), pixel_size=0.5).tissue()

    assert first.points.shape[1] == 2
    assert 2_000 < len(first.cells) < 20_000
    assert cell_measures(first).sum() == approx(65, rel=1e-3)
    assert centre_of_mass(first) == approx([21.5, 16.5], rel=1e-3)
    assert np.array_equal(first.points, second.points)
    assert np.array_equal(first.cells, second.cells)


@without_child_processes()
def test_a_satellite_keeps_its_own_area_on_a_coarse_mesh(tmp_path):
    mask = np.zeros((60, 80), dtype=np.uint8)
    mask[5:55, 5:55] = 1
    mask[20:24, 70:75] = 1

    tissue = ft.MeshFile(picture(tmp_path / "a.png", mask), pixel_size=1, mesh_size=10).tissue()
    in_satellite = centroids(tissue)[:, 0] > 62
    assert cell_measures(tissue)[in_satellite].sum() == approx(20, rel=0.01)


@without_child_processes()
def test_colours_become_regions_and_a_thin_rim_survives_a_coarse_mesh(tmp_path, caplog):
    radius = np.hypot(*np.mgrid[-50:50, -50:50])
    core = radius < 40
    rim = (radius >= 40) & (radius < 42)
    pixels = np.full((100, 100, 3), 255, dtype=np.uint8)
    pixels[core] = (255, 0, 0)
    pixels[rim] = (0, 0, 255)

    found = info(picture(tmp_path / "a.png", pixels), mesh_size=10)
    assert found["regions"] == approx({"ff0000": core.sum(), "0000ff": rim.sum()}, rel=0.01)
    assert "no pixel size" in caplog.text


@pytest.mark.parametrize(
    "voxels, options, words",
    [
        (
            nested_labels(),
            {"label": 3},
            "label 3 is empty: no voxel has that value. Choose from: 2, 7",
        ),
        (0 * nested_labels(), {}, "the image is empty"),
        (nested_labels() / 3, {}, "not a label image"),
        (np.random.default_rng(0).integers(0, 200, (9, 9, 9), dtype=np.uint8), {}, "intensities"),
        (np.ones((4, 4, 4, 3), dtype=np.uint8), {}, "several times, layers or colours"),
        (nested_labels(), {"mesh_size": 1e-9}, "FEM_TUMOUR_MAX_CELLS"),
    ],
)
def test_an_image_that_cannot_serve_is_refused(tmp_path, voxels, options, words):
    assert words in refusal(nifti(tmp_path / "a.nii", voxels), **options)


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz", "a.nrrd", "a.png"])
def test_an_image_that_is_cut_short_is_refused(tmp_path, name):
    path = tmp_path / name
    voxels = np.random.default_rng(0).integers(0, 2, (30, 30, 30), dtype=np.uint8)
    if name == "a.nrrd":
        nrrd.write(str(path), voxels)
    elif name == "a.png":
        picture(path, voxels.reshape(90, -1))
    else:
        nifti(path, voxels.reshape(90, -1))

    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    assert "cut short" in refusal(path)


@pytest.mark.parametrize("kind", [bool, np.uint8, np.uint16])
def test_whole_numbers_are_sampled_without_blending(tmp_path, kind):
    path = picture(tmp_path / "a.png", np.array([[1, 0], [0, 0]]).astype(kind))
    around_the_centre = np.array([[1.9, 2.1, 0], [2.1, 2.1, 0], [1.9, 1.9, 0]])
    assert sample_image(FromImage(path, 2), Placement(), around_the_centre).tolist() == [1, 0, 0]


def test_sampling_outside_an_image_is_refused(tmp_path):
    labels = FromImage(nifti(tmp_path / "a.nii", nested_labels()))
    with pytest.raises(ft.InputError, match="does not cover the tissue"):
        sample_image(labels, Placement(), np.zeros((1, 3)))
