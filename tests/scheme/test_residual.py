import numpy as np
import pytest
from operators import operator_of, paper_rate, rate_of

import fem_tumour as ft

PAPER = ft.TumourImmune(xi=17.0)
GRIDS = {
    "interval": ft.Interval(3, cells=17),
    "quadrilaterals": ft.Rectangle([3, 1.1], cells=[9, 13]),
    "hexahedra": ft.Box([3, 1.1, 2], cells=[5, 4, 6]),
}
MESHES = GRIDS | {"triangles": ft.Disk(1, mesh_size=0.3), "tetrahedra": ft.Ball(1, mesh_size=0.5)}
# Every kind of term at once: fields, time, nonlinear diffusion, two signals, a ceiling and both boundary conditions.
RICH = ft.Model(
    {
        "n": {
            "diffusion": "D*(1 + n)",
            "taxis": {"a": "chi/(1 + a)^2", "b": -0.7},
            "reaction": "n*(1 - n)",
            "ceiling": 2,
        },
        "a": {"diffusion": "1 + x^2", "reaction": "n*(1 + t) - sqrt(a)"},
        "b": {"diffusion": 0, "reaction": "exp(-a) - b"},
    },
    parameters={"D": 0.1, "chi": "3 + x"},
    boundary={"boundary": {"a": {"value": "1 + x^2"}, "b": {"influx": "0.1*n"}}},
)
CASES = [(PAPER, name, "upwind") for name in MESHES] + [(RICH, "triangles", "exponential")]


def random_state(operator, seed=0):
    return 0.2 + 0.6 * np.random.default_rng(seed).random(operator.scheme.shape)


@pytest.mark.parametrize("assembly", ["compiled", "ufl"])
@pytest.mark.parametrize("name", GRIDS)
def test_a_grid_gives_the_papers_formulas(name, assembly):
    operator = operator_of(PAPER, GRIDS[name], assembly=assembly)
    (size, cells), order = GRIDS[name].grid, operator.scheme.mesh.original
    fields = np.random.default_rng(1).random((3, *cells))
    expected = paper_rate(fields, np.divide(size, cells), PAPER.constants).reshape(3, -1).T[order]
    rate = rate_of(operator, np.ascontiguousarray(fields.reshape(3, -1).T[order]))
    assert np.abs(rate - expected).max() < 1e-13 * np.abs(expected).max()


@pytest.mark.parametrize(("model", "name", "flux"), CASES)
def test_the_assemblies_agree_and_their_jacobians_match_finite_differences(model, name, flux):
    compiled, ufl = (
        operator_of(model, MESHES[name], assembly=a, taxis_flux=flux) for a in ("compiled", "ufl")
    )
    state, change, weights = (random_state(compiled, seed) for seed in range(3))
    rate = rate_of(ufl, state, 0.3)
    assert np.abs(rate_of(compiled, state, 0.3) - rate).max() < 1e-11 * np.abs(rate).max()
    assert compiled.sources == pytest.approx(ufl.sources, rel=1e-11)

    step, blocks = 1e-7, []
    slope = (
        rate_of(ufl, state + step * change, 0.3) - rate_of(ufl, state - step * change, 0.3)
    ) / (2 * step)
    for operator in (compiled, ufl):
        rate_of(operator, state, 0.3)
        operator.linearise(2.0, weights)
        matrix = operator.create_matrix()
        given, out = matrix.createVecs()
        given.array[:] = change.ravel()
        operator.create_shell(matrix.sizes).mult(given, out)
        product = out.array.reshape(state.shape).copy()
        assert np.abs(product - weights * (2 * change - slope)).max() < 1e-6 * np.abs(slope).max()
        operator.fill(matrix)
        blocks.append(matrix.convert("dense").getDenseArray().copy())
    assert np.abs(blocks[0] - blocks[1]).max() < 1e-11 * np.abs(blocks[1]).max()
    if name in GRIDS:
        assert blocks[0] @ change.ravel() == pytest.approx(product.ravel(), rel=1e-9, abs=1e-9)
