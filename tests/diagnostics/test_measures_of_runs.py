"""The pattern measures of real runs: in their diagnostics, and from `measure_pattern`."""

from dataclasses import replace

import numpy as np
import pytest

import fem_tumour as ft


@pytest.mark.parametrize("name", ["mode", "physical", "slab", "grid", "tetrahedra", "tube", "arc"])
@pytest.mark.parametrize("frame", [1, -1])
def test_the_call_on_a_result_gives_the_columns_of_its_run(runs, name, frame):
    result = runs(name)
    measures = ft.measure_pattern(result, frame)
    recorded = [result.diagnostics[key][frame] for key in measures]
    np.testing.assert_allclose(np.array(list(measures.values()), float), recorded, rtol=1e-8)


@pytest.mark.parametrize("species", "uvw")
def test_a_seeded_mode_has_its_wavelength_and_the_period_of_its_eigenvalue(runs, species):
    u, v, w = 0.53105106, 0.46894894, 0.39004345
    mu = (0.6 * np.pi) ** 2
    xi = 1.6 * 12.4786755
    # The paper's mode matrix (6.1), at the baseline.
    matrix = [
        [-u - 0.01 * mu, -u, 0],
        [-0.4 * v, -0.3 - 0.4 * u - 0.1 * mu, 0.5 / (1 + w) ** 2 + xi * v * mu],
        [0.5 + 0.5 * v, 0.5 * u, -1 - mu],
    ]
    measures = ft.measure_pattern(runs("mode"), species=species)
    assert measures["wavelength"] == pytest.approx(10 / 3)
    frequency = np.linalg.eigvals(matrix).imag.max()
    assert measures["period"] == pytest.approx(2 * np.pi / frequency, rel=0.005)


@pytest.mark.parametrize(("options", "density"), [({}, 5e6), ({"hot_level": 2}, 2e7)])
def test_the_hot_level_is_a_share_of_r_over_kappa(runs, options, density):
    result = runs("physical")
    masses = result.volumes * result["T"]
    share = masses[result["E"] >= density].sum() / masses.sum()
    assert 0 < share < 1
    assert ft.measure_pattern(result, **options)["hot_share"] == pytest.approx(share)


def test_a_resumed_run_has_the_measures_of_an_unbroken_one(runs, tmp_path):
    whole = runs("mode")
    ft.run(replace(whole.case, end=20), tmp_path, quiet=True)
    resumed = ft.run(whole.case, tmp_path, resume=True, quiet=True)
    assert np.isfinite(whole.diagnostics["period"][41:]).all()
    for key in ft.measure_pattern(tmp_path):
        np.testing.assert_allclose(
            resumed.diagnostics[key], whole.diagnostics[key], rtol=0.01, err_msg=key
        )


def test_another_model_has_no_tumour_columns(runs):
    result = runs("grid")
    assert not {"tumour_burden", "hot_share"} & {*result.diagnostics, *ft.measure_pattern(result)}
    with pytest.raises(ft.InputError, match="hot_level"):
        ft.measure_pattern(result, hot_level=1)
