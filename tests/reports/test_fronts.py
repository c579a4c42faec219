"""The speed of a front and its linear spreading speed, against closed forms."""

import math
import re

import numpy as np
import pytest
from reports.parsed_page import ParsedPage

import fem_tumour as ft
from fem_tumour.diagnostics.cells import Cells
from fem_tumour.diagnostics.front import snapshot, stages
from fem_tumour.prediction.spreading import NoSpreadingSpeed, linear_spreading
from fem_tumour.reports.front_section import add_fronts, spreading_of
from fem_tumour.reports.page import Page
from fem_tumour.reports.run_kind import RunKind

D, R = 0.3, 1.7
FISHER_SPEED = 2 * math.sqrt(D * R)
STEEPNESS = math.sqrt(R / D)


def invasion(domain, end, *, start="x < 2", frames=20, out=None, **parameters):
    """Fisher's equation by default. All its variants share one compiled code."""
    species = {"diffusion": "D*(1 - q + q*n)", "reaction": "r*n*(1 - n)*(a + b*n)"}
    model = ft.Model(
        {"n": species}, parameters={"D": D, "r": R, "q": 0, "a": 1, "b": 0} | parameters
    )
    settings = {"end": end, "save_every": end / frames, "out": out, "quiet": True}
    return ft.simulate(model, domain, initial={"n": start}, **settings)


def measured(result):
    kind = RunKind.of(result)
    (front,) = kind.fronts
    return front, spreading_of(result, kind, front)


def pulled_speed(stage, dimension):
    """The mean speed of a front at c t - (d + 2)/(2 lambda) log t."""
    delay = (dimension + 2) / (2 * STEEPNESS) * math.log(stage.end / stage.start)
    return FISHER_SPEED - delay / (stage.end - stage.start)


@pytest.fixture(scope="module")
def fisher(tmp_path_factory):
    """It reaches the far wall at about t = 30, and then fills the tissue."""
    return invasion(ft.Interval(42, cells=420), end=40, out=tmp_path_factory.mktemp("fisher"))


def test_fishers_front_is_measured_before_it_meets_the_wall(fisher):
    front, spreading = measured(fisher)
    assert spreading == pytest.approx((FISHER_SPEED, STEEPNESS), rel=1e-4)
    assert front.late.speed == pytest.approx(pulled_speed(front.late, 1), rel=0.01)
    assert front.sizes[[0, -1]] == pytest.approx([2, 42])


def test_the_report_on_a_front_speaks_of_no_pattern(fisher):
    text = ParsedPage(ft.report(fisher.folder)).text
    assert f"Linear spreading speed{FISHER_SPEED:.4g}\nagrees" in text
    assert not re.search(r"(?i)pattern|wavelength|foci|treatment|\bxi\b", text)


def test_a_round_front_has_the_same_speed_all_along_its_edge():
    square = ft.Rectangle((16, 16), cells=(72, 72))
    front, spreading = measured(invasion(square, end=11, start="x^2 + y^2 < 1", frames=11))
    assert spreading.speed == pytest.approx(FISHER_SPEED)
    assert front.late[2:] == pytest.approx([pulled_speed(front.late, 2)] * 3, rel=0.04)

    # The area of a quarter of a disk tells the same speed.
    radii = np.interp(front.late[:2], front.times, np.sqrt(4 * front.sizes / np.pi))
    assert front.late.speed == pytest.approx(np.ptp(radii) / np.ptp(front.late[:2]), rel=0.01)


@pytest.mark.parametrize(
    ("parameters", "exact", "reason"),
    [
        ({"a": -0.2, "b": 1}, math.sqrt(2 * D * R) * (0.5 - 0.2), "does not grow"),
        ({"a": 0, "b": 1}, math.sqrt(D * R / 2), "does not grow"),
        ({"q": 1}, math.sqrt(D * R / 2), "does not diffuse"),
    ],
)
def test_a_bistable_or_degenerate_front_has_no_linear_speed(parameters, exact, reason):
    front, spreading = measured(invasion(ft.Interval(16, cells=200), end=18, **parameters))
    assert front.late.speed == pytest.approx(exact, rel=0.01)
    assert spreading.startswith("none") and reason in spreading


def test_a_pushed_front_differs_from_its_linear_speed():
    result = invasion(ft.Interval(40, cells=400), end=16, b=8)
    front, spreading = measured(result)
    assert front.late.speed == pytest.approx((2 + 8) * math.sqrt(D * R / (2 * 8)), rel=0.01)
    assert spreading.speed == pytest.approx(FISHER_SPEED)
    page = Page("")
    add_fronts(page, result, RunKind.of(result))
    assert re.search("differs.*pushed", page.html())


def test_a_tumour_invades_effector_cells_at_the_speed_that_they_leave_it():
    model = ft.TumourImmune(xi=2, d1=0.02, sigma0=0.12, delta=0.3)
    start = {"u": "0.5*(x < 1)", "v": 0.2, "w": 0}
    line = ft.Interval(30, cells=300)
    result = ft.simulate(model, line, initial=start, end=70, save_every=5, quiet=True)
    _, spreading = measured(result)
    assert spreading.speed == pytest.approx(2 * math.sqrt(0.02 * (1 - 0.12 / 0.3)), rel=1e-3)
    assert not RunKind.of(result).is_pattern


def test_no_linear_speed_is_given_where_the_growth_varies_in_space():
    _, spreading = measured(invasion(ft.Interval(20, cells=100), end=8, r="1 + x/20"))
    assert spreading.startswith("not worked out: the reaction of n depends on r")


@pytest.mark.parametrize("parameters", [{"r": 0}, {"start": "0.001*random()"}])
def test_diffusion_alone_and_growth_everywhere_are_no_fronts(parameters):
    kind = RunKind.of(invasion(ft.Interval(20, cells=100), end=5, **parameters))
    assert (kind.fronts, kind.is_pattern) == ([], False)


def test_an_edge_that_leaves_by_one_end_and_returns_by_the_other_keeps_its_speed():
    points = np.column_stack([np.linspace(0, 20, 201), np.zeros((201, 2))])
    line = Cells.whole(1, points, np.add.outer(np.arange(200), [0, 1]), np.full(200, 0.1))
    distance = abs((line.centroids[:, 0] - 3.3 + 10) % 20 - 10)
    snapshots = [snapshot(line, t, 0.7 * t - distance, level=0) for t in range(1, 10)]
    assert [stage.speed for stage in stages(snapshots)] == pytest.approx([0.7] * 8)


def test_cells_that_either_go_or_grow_spread_as_one_system():
    # The matrix is [[lambda^2 D - r, r], [r, 0]], whose eigenvalue has a closed form.
    moving = {"diffusion": D, "reaction": f"{R}*(p - m)"}
    growing = {"reaction": f"{R}*p*(1 - p - m) + {R}*(m - p)"}
    model = ft.Model({"m": moving, "p": growing})
    steepness = np.linspace(0.1, 10, 100_000)
    diagonal = steepness**2 * D - R
    speeds = (diagonal / 2 + np.sqrt(diagonal**2 / 4 + R**2)) / steepness

    spreading = linear_spreading(model, "p", {"m": 0.0, "p": 0.0}, {"m": 1, "p": 1})
    assert spreading.speed == pytest.approx(speeds.min(), rel=1e-6)


def test_gompertz_growth_has_no_linear_speed():
    model = ft.Model({"n": {"diffusion": D, "reaction": "n*log(2/n)"}})
    with pytest.raises(NoSpreadingSpeed, match="no limit"):
        linear_spreading(model, "n", {"n": 0.0}, {"n": 2})
