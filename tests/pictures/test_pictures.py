import itertools

import numpy as np
import pytest
from matplotlib.text import Text
from PIL import Image, ImageSequence
from running import python, succeeded

import fem_tumour as ft
from fem_tumour.plotting.raster import nearest_triangles
from fem_tumour.plotting.scenes import Stage


def linear(x=0, y=0, z=0):
    return 20 + x + 2 * y + 3 * z


def shown(axes):
    """Each pixel's two coordinates, and the value that a reader gets from the colour bar: NaN where it is blank."""
    image, bar = axes.images[0], axes.child_axes[0]
    pixels, (left, right, bottom, top) = (
        np.asarray(image.get_array())[..., :3].astype(int),
        image.get_extent(),
    )
    rows, columns = np.indices(pixels.shape[:2]) + 0.5
    colours, index = np.unique(pixels @ [65536, 256, 1], return_inverse=True)
    scale = bar.collections[-1].cmap(np.arange(256), bytes=True)[:, :3].astype(int) @ [
        65536,
        256,
        1,
    ]
    values = dict(zip(scale, np.linspace(*bar.get_ylim(), 256)))
    read = np.array([values.get(colour, np.nan) for colour in colours])[index]
    return (
        left + columns * (right - left) / read.shape[1],
        bottom + rows * (top - bottom) / len(read),
        read,
    )


def texts(figure):
    return {text.get_text() for text in figure.findobj(Text)}


@pytest.mark.parametrize(
    ("name", "area", "error"), [("grid", 6, 0.05), ("triangles", 4 * np.pi, 0.3)]
)
def test_a_map_shows_each_value_in_its_place(runs, name, area, error):
    x, y, values = shown(ft.plot(runs(name), frame=0).axes[0])
    assert np.nanmax(abs(values - linear(x, y))) < error
    assert np.isfinite(values).sum() * (x[0, 1] - x[0, 0]) * (y[1, 0] - y[0, 0]) == pytest.approx(
        area, rel=0.005
    )


@pytest.mark.parametrize(("name", "error"), [("bricks", 0.5), ("tetrahedra", 1.2)])
def test_slices_show_the_values_on_their_planes(runs, name, error):
    through = {"x": 0.5, "y": 0.9, "z": 0.25}
    for axes, normal in zip(
        ft.plotting.plot_slices(runs(name), frame=0, through=[0.5, 0.9, 0.25]).axes, "zyx"
    ):
        across, up, values = shown(axes)
        assert axes.get_title() == f"{normal} = {through[normal]}"
        assert (
            np.nanmax(
                abs(values - linear(**through | {axes.get_xlabel(): across, axes.get_ylabel(): up}))
            )
            < error
        )
        if name == "tetrahedra":
            pixel = (across[0, 1] - across[0, 0]) * (up[1, 0] - up[0, 0])
            assert np.isfinite(values).sum() * pixel == pytest.approx(
                np.pi * (2.25 - through[normal] ** 2), rel=0.02
            )


def test_the_cut_away_shows_what_a_ray_meets_first(runs):
    result, through = runs("bricks"), np.array([1.25, 1.1, 0.8])
    (view,) = Stage(result, through).views
    (left, right, bottom, top), (rows, columns) = view.extent, view.cell.shape
    row, column = np.random.default_rng(0).integers([rows, columns], size=(500, 2)).T
    screen = np.column_stack(
        [
            left + (column + 0.5) * (right - left) / columns,
            bottom + (row + 0.5) * (top - bottom) / rows,
        ]
    )
    rays = (screen @ view.camera.basis[:2])[:, None] + np.linspace(5, -5, 4000)[
        :, None
    ] * view.camera.basis[2]
    removed = ((rays - through) * view.camera.basis[2] > 0).all(axis=2)
    solid = ((rays > 0) & (rays < [3, 2, 2])).all(axis=2) & ~removed
    hit, cell = solid.any(axis=1), view.cell[row, column]
    assert np.array_equal(hit, cell >= 0)
    met = rays[np.arange(len(rays)), solid.argmax(axis=1)][hit]
    assert (
        abs(met - result.centroids[cell[hit]]) < np.divide([3, 2, 2], [36, 28, 32]) + 0.003
    ).all()
    assert ((met > 0.01) & (met < [2.99, 1.99, 1.99])).all(axis=1).sum() > 50


def test_two_views_of_a_curved_tissue_show_every_cell(runs):
    result = runs("tube")
    front, back = Stage(result).views
    assert set(np.append(front.cell, back.cell)) == {-1, *range(len(result.cells))}
    assert front.cell[front.cell >= 0].size == pytest.approx(
        back.cell[back.cell >= 0].size, rel=0.01
    )


def test_the_nearer_of_two_crossing_triangles_is_seen():
    rising, level = [[0, 0, 0], [20, 0, 20], [0, 20, 0]], [[0, 0, 5], [20, 0, 5], [0, 20, 5]]
    seen, _ = nearest_triangles(np.array([rising, level, [[0, 0, 9]] * 3], float), (2, 10))
    assert seen.tolist() == [[1] * 5 + [0] * 5] * 2


def test_a_curve_is_unrolled(runs):
    distance, values = ft.plot(runs("arc"), frame=0).axes[0].lines[0].get_data()
    angle = distance if values[0] > values[-1] else np.pi - distance
    np.testing.assert_allclose(values, linear(x=np.cos(angle), z=np.sin(angle)), atol=0.005)


def test_profiles_and_the_space_time_plot_hold_the_frames(runs):
    result = runs("mode")
    x, values = ft.plot(result, frame=7, species="v").axes[0].lines[0].get_data()
    np.testing.assert_allclose(
        [x, values], [result.centroids[:, 0], result.frame(7)["v"]], rtol=1e-14
    )
    mesh = ft.plotting.plot_evolution(result.folder, species="v").axes[0].collections[0]
    np.testing.assert_array_equal(mesh.get_array(), result.frames("v"))


def test_a_nearly_uniform_field_is_shown_as_its_departure_from_a_stated_value(runs):
    axes = ft.plot(runs("strip"), species="v").axes[0]
    base, field = float(axes.child_axes[0].get_ylabel().split()[-1]), runs("strip")["v"]
    assert np.ptp(field) < 1e-6
    np.testing.assert_allclose(
        base + shown(axes)[2].T.ravel(), field, rtol=0, atol=np.ptp(field) / 50
    )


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


@pytest.mark.parametrize(
    ("name", "picture"),
    [
        *itertools.product(["mode", "physical", "strip", "tower", "slab", "tube"], ["plot"]),
        *itertools.product(
            ["mode"], ["plot_evolution", "plot_species", "plot_measures", "plot_checks"]
        ),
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


def test_every_rank_of_a_script_may_write_the_same_file(tmp_path):
    script = "from fem_tumour.reports.page import Page\nfor _ in range(300): Page('x' * 9999).write('page.html')"
    succeeded(python("-c", script, ranks=2, cwd=tmp_path))
    assert [path.name for path in tmp_path.iterdir()] == ["page.html"]
    assert (tmp_path / "page.html").read_text().count("x" * 9999) == 2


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
