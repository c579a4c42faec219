"""Pictures show the right values in the right places, with labels that fit."""

import itertools

import numpy as np
import pytest
from matplotlib.text import Text
from PIL import Image, ImageSequence

import fem_tumour as ft
from fem_tumour.plotting.field_plotter import FieldPlotter
from fem_tumour.plotting.raster import nearest_triangles


def linear(x=0, y=0, z=0):
    return 20 + x + 2 * y + 3 * z


def packed(colours):
    """One integer for each RGB or RGBA colour."""
    return np.asarray(colours)[..., :3].astype(int) @ [65536, 256, 1]


def shown(axes):
    """Each pixel's two coordinates, and its value as read off the colour bar: NaN where blank."""
    bar = axes.child_axes[0]
    bar_colours = packed(bar.collections[-1].cmap(np.arange(256), bytes=True))
    value_of = dict(zip(bar_colours, np.linspace(*bar.get_ylim(), 256)))

    image = axes.images[0]
    colours, index = np.unique(packed(image.get_array()), return_inverse=True)
    values = np.array([value_of.get(colour, np.nan) for colour in colours])[index]
    across, up = centres(image.get_extent(), values.shape, *np.indices(values.shape))
    return across, up, values


def centres(extent, shape, row, column):
    """The two coordinates of these pixels of an image."""
    left, right, bottom, top = extent
    across = left + (column + 0.5) * (right - left) / shape[1]
    up = bottom + (row + 0.5) * (top - bottom) / shape[0]
    return across, up


def covered_area(across, up, values):
    pixel = (across[0, 1] - across[0, 0]) * (up[1, 0] - up[0, 0])
    return np.isfinite(values).sum() * pixel


def texts(figure):
    return {text.get_text() for text in figure.findobj(Text)}


@pytest.mark.parametrize(
    ("name", "area", "error"), [("grid", 6, 0.05), ("triangles", 4 * np.pi, 0.3)]
)
def test_a_map_shows_each_value_in_its_place(runs, name, area, error):
    x, y, values = shown(ft.plot(runs(name), frame=0).axes[0])
    assert np.nanmax(abs(values - linear(x, y))) < error
    assert covered_area(x, y, values) == pytest.approx(area, rel=0.005)


@pytest.mark.parametrize(("name", "error"), [("bricks", 0.5), ("tetrahedra", 1.2)])
def test_slices_show_the_values_on_their_planes(runs, name, error):
    through = {"x": 0.5, "y": 0.9, "z": 0.25}
    figure = ft.plotting.plot_slices(runs(name), frame=0, through=list(through.values()))
    for axes, normal in zip(figure.axes, "zyx"):
        across, up, values = shown(axes)
        position = through | {axes.get_xlabel(): across, axes.get_ylabel(): up}
        assert axes.get_title() == f"{normal} = {through[normal]}"
        assert np.nanmax(abs(values - linear(**position))) < error
        if name == "tetrahedra":
            disk = np.pi * (1.5**2 - through[normal] ** 2)
            assert covered_area(across, up, values) == pytest.approx(disk, rel=0.02)


def test_the_cut_away_shows_what_a_ray_meets_first(runs):
    result = runs("bricks")
    size = np.array([3, 2, 2])
    through = np.array([1.25, 1.1, 0.8])
    (view,) = FieldPlotter(result, through).views

    # Points along a ray through each of 500 pixels, away from the viewer.
    row, column = np.random.default_rng(0).integers(view.cell.shape, size=(500, 2)).T
    on_screen = np.column_stack(centres(view.extent, view.cell.shape, row, column))
    towards_viewer = view.camera.basis[2]
    depths = np.linspace(5, -5, 4000)[:, None] * towards_viewer
    rays = (on_screen @ view.camera.basis[:2])[:, None] + depths

    is_removed = ((rays - through) * towards_viewer > 0).all(axis=2)
    is_solid = ((rays > 0) & (rays < size)).all(axis=2) & ~is_removed
    hits = is_solid.any(axis=1)
    cell = view.cell[row, column]
    assert np.array_equal(hits, cell >= 0)

    first_met = rays[np.arange(len(rays)), is_solid.argmax(axis=1)][hits]
    half_a_cell = size / [18, 14, 16] / 2
    assert (abs(first_met - result.centroids[cell[hits]]) < half_a_cell + 0.003).all()
    is_on_a_cut = ((first_met > 0.01) & (first_met < size - 0.01)).all(axis=1)
    assert is_on_a_cut.sum() > 50


def test_two_views_of_a_curved_tissue_show_every_cell(runs):
    result = runs("tube")
    front, back = FieldPlotter(result).views
    assert set(np.unique([front.cell, back.cell])) == {-1, *range(len(result.cells))}
    assert (front.cell >= 0).sum() == pytest.approx((back.cell >= 0).sum(), rel=0.01)


def test_the_nearer_of_two_crossing_triangles_is_seen():
    rising = [[0, 0, 0], [20, 0, 20], [0, 20, 0]]
    level = [[0, 0, 5], [20, 0, 5], [0, 20, 5]]
    without_area = [[0, 0, 9]] * 3
    seen, _ = nearest_triangles(np.array([rising, level, without_area], float), (2, 10))
    assert seen.tolist() == [[1] * 5 + [0] * 5] * 2


def test_a_curve_is_unrolled(runs):
    distance, values = ft.plot(runs("arc"), frame=0).axes[0].lines[0].get_data()
    angle = distance if values[0] > values[-1] else np.pi - distance
    np.testing.assert_allclose(values, linear(x=np.cos(angle), z=np.sin(angle)), atol=0.005)


def test_profiles_and_the_space_time_plot_hold_the_frames(runs):
    result = runs("mode")
    x, values = ft.plot(result, frame=7, species="v").axes[0].lines[0].get_data()
    np.testing.assert_allclose(x, result.centroids[:, 0], rtol=1e-14)
    np.testing.assert_allclose(values, result.frame(7)["v"], rtol=1e-14)

    mesh = ft.plotting.plot_evolution(result.folder, species="v").axes[0].collections[0]
    np.testing.assert_array_equal(mesh.get_array(), result.frames("v"))


def test_a_nearly_uniform_field_is_shown_as_its_departure_from_a_stated_value(runs):
    axes = ft.plot(runs("strip"), species="v").axes[0]
    base = float(axes.child_axes[0].get_ylabel().split()[-1])
    _, _, departure = shown(axes)
    field = runs("strip")["v"]
    assert np.ptp(field) < 1e-6
    np.testing.assert_allclose(base + departure.T.ravel(), field, rtol=0, atol=np.ptp(field) / 50)


def test_axes_and_colour_bars_carry_names_and_units(runs):
    result = runs("physical")
    assert texts(ft.plot(result)) >= {
        "x (mm)",
        "y (mm)",
        "t = 1 day",
        "tumour T (cells/cm³)",
        "chemokine A (nM)",
    }
    assert texts(ft.plotting.plot_measures(result)) >= {
        "time t (day)",
        "mean area of a focus (mm²)",
    }


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "picture"),
    [
        *((name, "plot") for name in ("mode", "physical", "strip", "tower", "slab", "tube")),
        ("mode", "plot_evolution"),
        ("mode", "plot_species"),
        ("mode", "plot_measures"),
        ("mode", "plot_checks"),
        ("slab", "plot_slices"),
        ("tetrahedra", "plot_evolution"),
    ],
)
def test_no_panel_is_cut_off_or_overlaps_another(runs, name, picture):
    figure = getattr(ft.plotting, picture)(runs(name))
    figure.canvas.draw()
    boxes = [axes.get_tightbbox() for axes in figure.axes]
    assert all(figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max) for box in boxes)
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


@pytest.mark.parametrize(("name", "suffix", "count"), [("mode", "gif", 7), ("grid", "webp", 3)])
def test_an_animation_has_distinct_frames(runs, tmp_path, name, suffix, count):
    with Image.open(ft.animate(runs(name), tmp_path / f"run.{suffix}", frames=7)) as film:
        # Below the title, which would differ in any case.
        frames = [
            np.asarray(frame.convert("RGB"))[50:].tobytes()
            for frame in ImageSequence.Iterator(film)
        ]
    assert len(frames) == count and len(set(frames[-3:])) == 3


def test_a_result_in_memory_gives_the_picture_of_its_folder(runs, tmp_path):
    ft.plot(ft.run(runs("grid").case, quiet=True), tmp_path / "memory.png")
    ft.plot(runs("grid").folder, tmp_path / "folder.png")
    assert (tmp_path / "memory.png").read_bytes() == (tmp_path / "folder.png").read_bytes()


@pytest.mark.parametrize(
    ("name", "picture", "options", "words"),
    [
        ("grid", "plot", {"species": "m"}, "not a species"),
        ("grid", "plot", {"frame": 3}, "index into the 3 saved times"),
        ("grid", "plot", {"through": (1, 1, 0)}, "3D"),
        ("grid", "plot", {"path": "figure.doc"}, ".png"),
        ("grid", "plot", {"path": "no/such/folder.png"}, "no folder"),
        ("grid", "plot_slices", {}, "3D"),
        ("grid", "animate", {"path": "film.mp4"}, ".gif"),
        ("bricks", "plot_slices", {"through": (1, 5, 1)}, "0 < y < 2"),
    ],
)
def test_bad_requests_are_refused(runs, name, picture, options, words):
    with pytest.raises(ft.InputError, match=words):
        getattr(ft.plotting, picture)(runs(name), **options)
