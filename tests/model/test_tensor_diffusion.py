"""Diffusion tensors, against closed forms."""

import gmsh
import nibabel
import numpy as np
import pytest
from operators import operator_of, rate_of, relative_error, shell_product
from pytest import approx
from running import cli, succeeded
from scipy.special import erf

import fem_tumour as ft
from fem_tumour.case.writing import case_text

D = np.array([[1, 0.6], [0.6, 0.5]])
SQUARE = ft.Rectangle((2, 2), (9, 8))
DISK = ft.Disk(1, mesh_size=0.3)


def run(diffusion, domain, start, end, boundary=None, **solver):
    model = ft.Model({"n": {"diffusion": diffusion}}, boundary=boundary)
    settings = {"end": end, "save_every": end, "solver": ft.Solver(**solver), "quiet": True}
    return ft.simulate(model, domain, initial={"n": start}, **settings)


def covariance(result, frame):
    weights = result.volumes * np.maximum(result.frame(frame)["n"], 0)
    return np.cov(result.centroids.T, aweights=weights, ddof=0)


def error_of(result, true):
    return np.sqrt(result.volumes @ (result["n"] - true) ** 2 / (result.volumes @ true**2))


def test_a_gaussian_spreads_by_2_d_t_at_order_2_and_the_verdict_knows_its_error():
    errors = []
    for cells in (48, 96):
        square = ft.Rectangle((8, 8), (cells, cells))
        result = run(D, square, "exp(-((x - 4)^2 + (y - 4)^2)/0.4)", end=0.2)
        spread = 0.2 * np.eye(2) + 2 * D * 0.2
        offsets = result.centroids[:, :2] - 4
        exponent = np.vecdot(offsets, offsets @ np.linalg.inv(spread)) / 2
        errors.append(error_of(result, 0.2 / np.sqrt(np.linalg.det(spread)) * np.exp(-exponent)))
        assert 0.5 < result.summary["resolution"]["error"] / errors[-1] < 2

    assert np.log2(errors[0] / errors[1]) == approx(2, abs=0.2)
    assert covariance(result, -1)[:2, :2] == approx(spread, abs=1e-4)


@pytest.mark.parametrize("method", ["bdf", "euler"])
def test_a_step_across_pure_fibres_keeps_its_sign_and_its_mass(method):
    fibres = [[0.8, 0.4], [0.4, 0.2]]
    result = run(fibres, ft.Rectangle((2, 2), (20, 20)), "(x < 1)*(y < 1)", 0.1, method=method)
    assert result["n"].min() > -1e-10
    assert result.volumes @ result["n"] == approx(1, rel=1e-9)
    assert any("over 100 times as large" in text for text in result.summary["warnings"])


def test_no_mode_grows_in_a_corner_under_fibres_that_turn():
    mixed = "cos(a)*sin(a)"
    species = {"n": {"diffusion": [["0.01 + cos(a)^2", mixed], [mixed, "0.01 + sin(a)^2"]]}}
    model = ft.Model(species, parameters={"a": "3*x + 2*y"})
    operator = operator_of(model, ft.Rectangle((2, 2), (10, 10)))
    jacobian = [rate_of(operator, 1 + 1e-3 * unit[:, None])[:, 0] / 1e-3 for unit in np.eye(100)]
    assert np.linalg.eigvals(jacobian).real.max() < 1e-8


def test_triangles_converge_at_order_2_and_claim_no_estimate():
    # With these numbers, div(D grad n) is 0.
    steady = "3 + 0.5*x^2 + 1.25*x*y - 2.5*y^2"
    errors = []
    for size in (0.2, 0.05):
        wall = {"boundary": {"n": {"value": steady}}}
        result = run(D, ft.Disk(1, mesh_size=size), 3, 50, wall)
        x, y, _ = result.centroids.T
        errors.append(error_of(result, 3 + 0.5 * x**2 + 1.25 * x * y - 2.5 * y**2))
    assert np.log2(errors[0] / errors[1]) / 2 > 1.7

    assert result.summary["resolution"]["verdict"] == "doubtful"
    assert result.summary["resolution"]["error"] is None
    assert any("error is not estimated" in text for text in result.summary["warnings"])


def test_a_diagonal_tensor_keeps_the_high_order():
    square = ft.Rectangle((8, 8), (48, 48))
    start = "exp(-((x - 4)^2 + (y - 4)^2)/0.4)"
    result = run([[1, 0], [0, 0.1]], square, start, 0.2, taxis_flux="high-order", rtol=1e-7)

    def means(along, variance):
        low, high = (erf((along - 4 + side / 12) / np.sqrt(2 * variance)) for side in (-1, 1))
        return np.sqrt(0.1 * np.pi) * (high - low) * 6

    x, y, _ = result.centroids.T
    assert error_of(result, means(x, 0.6) * means(y, 0.24)) < 1e-4


@pytest.fixture
def two_regions(tmp_path):
    """Triangles on two unit squares, which meet at x = 1."""
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    squares = [(2, gmsh.model.occ.addRectangle(x, 0, 0, 1, 1)) for x in (0, 1)]
    gmsh.model.occ.fragment(squares[:1], squares[1:])
    gmsh.model.occ.synchronize()
    for (_, tag), name in zip(squares, ("white", "grey")):
        gmsh.model.addPhysicalGroup(2, [tag], name=name)
    gmsh.option.setNumber("Mesh.MeshSizeMax", 0.25)
    gmsh.model.mesh.generate(2)
    gmsh.write(str(tmp_path / "two.msh"))
    gmsh.finalize()
    return ft.MeshFile(tmp_path / "two.msh")


@pytest.mark.parametrize(("white", "slope"), [(D.tolist(), (1 + 0.6 * 2) / 0.4), (1, 1 / 0.4)])
def test_a_kinked_plane_is_steady_across_a_jump_between_regions(two_regions, white, slope):
    # The slope in the grey matter carries on the flux that the white matter brings.
    profile = f"1000 + 2*y + min(x - 1, 0) + {slope}*max(x - 1, 0)"
    species = {"n": {"diffusion": {"white": white, "default": 0.4}}}
    model = ft.Model(species, boundary={"boundary": {"n": {"value": profile}}})
    operator = operator_of(model, two_regions)
    x, y, _ = operator.scheme.mesh.centroids.T
    state = 1000 + 2 * y + np.where(x < 1, 1, slope) * (x - 1)
    assert rate_of(operator, state[:, None]) == approx(0, abs=1e-5)


@pytest.mark.parametrize("domain", [SQUARE, DISK], ids=["grid", "triangles"])
def test_the_assemblies_agree_and_have_the_exact_jacobian(domain):
    tensor = [["2 + x", "0.6*cos(t + y)"], ["0.6*cos(t + y)", "0.5 + m"]]
    species = {"m": {"diffusion": 0.3}, "n": {"diffusion": tensor}}
    model = ft.Model(species, boundary={"boundary": {"n": {"value": 0.3}}})
    compiled, ufl = (operator_of(model, domain, assembly=each) for each in ("compiled", "ufl"))
    state, change = np.random.default_rng(0).random((2, *compiled.scheme.shape))
    assert relative_error(rate_of(compiled, state, 0.5), rate_of(ufl, state, 0.5)) < 1e-11

    above, below = (rate_of(compiled, state + step * change, 0.5) for step in (1e-7, -1e-7))
    product = shell_product(compiled, state, change, np.ones_like(state), shift=0, t=0.5)
    assert relative_error(product, (below - above) / 2e-7) < 1e-6


WORLD = np.array([[1, 0.3, -0.2], [0.3, 0.6, 0.1], [-0.2, 0.1, 0.4]])
FLIP = np.diag([-1, 1, 1])
SWAP = np.array([[0, 1, 0], [0, 0, 1], [1, 0, 0]])
UPPER = "xx xy xz yy yz zz"
SCAN_CASE = """
species.n.diffusion = { image = "dti.nii.gz", factor = "k" }
parameters.k = 2
domain = { shape = "box", size = [8, 8, 8], cells = [16, 16, 16] }
initial.n = "exp(-((x - 4)^2 + (y - 4)^2 + (z - 4)^2))"
time = { end = 0.05, save_every = 0.05 }
"""


def scan_case(folder, voxel_axes, component_axes, order=UPPER, intent=None):
    """A case whose image holds WORLD. The axes are the columns of their matrices."""
    tensor = component_axes.T @ WORLD @ component_axes
    voxel = [tensor["xyz".index(a), "xyz".index(b)] for a, b in order.split()]
    affine = np.eye(4)
    affine[:3, :3] = 3 * voxel_axes
    affine[:3, 3] = 4 - affine[:3, :3] @ np.full(3, 1.5)
    shape = (4, 4, 4, 1, 6) if intent else (4, 4, 4, 6)
    image = nibabel.Nifti1Image(np.broadcast_to(np.float32(voxel), shape), affine)
    if intent:
        image.header.set_intent(intent, (3,))
    nibabel.save(image, folder / "dti.nii.gz")
    (folder / "case.toml").write_text(SCAN_CASE)
    return folder / "case.toml"


@pytest.mark.parametrize(
    ("file", "keys"),
    [
        ((FLIP, FLIP), {}),
        ((SWAP, SWAP, "xx xy yy xz yz zz", "symmetric matrix"), {}),
        ((SWAP, SWAP @ FLIP), {"frame": "fsl"}),
        ((FLIP, np.eye(3), "xx yy zz xy xz yz"), {"frame": "world", "order": "xx yy zz xy xz yz"}),
    ],
)
def test_an_image_spreads_a_species_along_the_axes_of_the_domain(tmp_path, file, keys):
    settings = {f"species.n.diffusion.{key}": value for key, value in keys.items()}
    case = ft.load_case(scan_case(tmp_path, *file), settings)
    (tmp_path / "again.toml").write_text(case_text(case))
    result = ft.run(ft.load_case(tmp_path / "again.toml"), quiet=True)
    growth = covariance(result, -1) - covariance(result, 0)
    assert growth / (2 * 0.05) == approx(2 * WORLD, abs=0.05)


def test_an_image_in_another_order_is_refused(tmp_path):
    case = ft.load_case(scan_case(tmp_path, FLIP, FLIP, "xx yy zz xy xz yz"))
    with pytest.raises(ft.InputError, match="negative eigenvalue.* Check `order`"):
        ft.run(case, quiet=True)


@pytest.mark.long
def test_two_ranks_resume_what_one_began(tmp_path):
    path = scan_case(tmp_path, FLIP, FLIP)
    out = tmp_path / "out"
    ft.run(ft.load_case(path), out, quiet=True)
    succeeded(cli("run", path, "--out", out, "--resume", "--set", "time.end=0.1", ranks=2))
    whole = ft.run(ft.load_case(path, {"time.end": 0.1}), quiet=True)
    assert ft.load_result(out)["n"] == approx(whole["n"], abs=1e-4)


@pytest.mark.parametrize(
    ("diffusion", "message"),
    [
        ([1, 2], "must be a formula, or a square tensor"),
        ([[1]], "is a 1 x 1 tensor, and the domain lies in 2D"),
        ([[1, 0.5], [0, 1]], "It must be symmetric"),
        ("[[1, 2*t], [2*t, 1]]", "negative eigenvalue"),
        ([[1, 0], [0, "k"]], r"diffusion\[1\]\[1\]: k is not defined"),
        ({"a": [[1]], "b": D}, "tensors of different sizes"),
        ({"image": "dti.nii", "order": "xx yy"}, "must name each component once"),
    ],
)
def test_a_wrong_tensor_is_refused(diffusion, message):
    with pytest.raises(ft.InputError, match=message):
        run(diffusion, SQUARE, 1, 1)


def test_what_the_scheme_and_the_theory_cannot_serve_is_refused_by_name():
    species = {"n": {"taxis": {"s": 1}, "reaction": "1 - n"}, "s": {"diffusion": D}}
    with pytest.raises(ft.InputError, match="boundary.left.n lets n cross by taxis towards s"):
        operator_of(ft.Model(species, boundary={"left": {"n": {"value": 1}}}), SQUARE)
    with pytest.raises(ft.InputError, match="species.n.diffusion is a tensor"):
        ft.stability.dispersion(ft.Model({"n": {"diffusion": D, "reaction": "1 - n"}}))
