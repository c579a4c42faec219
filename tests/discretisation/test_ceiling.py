"""Taxis into a cell fades out over the last thousandth of the room under a ceiling."""

import numpy as np
import pytest
from operators import operator_of, rate_of
from pytest import approx

import fem_tumour as ft

CHI, CEILING, WIDTH = 0.7, 2.5, 0.4
MODEL = ft.Model({"n": {"taxis": {"s": CHI}, "ceiling": CEILING}, "s": {}})


@pytest.mark.parametrize("assembly", ["compiled", "ufl"])
def test_the_flux_is_scaled_by_the_room_in_the_receiving_cell(assembly):
    operator = operator_of(MODEL, ft.Interval(2 * WIDTH, cells=2), assembly=assembly)
    # The giving cell is all but full too, which must not matter.
    giver = CEILING * (1 - 1e-4)
    rise = 0.3
    unhindered = CHI * rise / WIDTH * giver / WIDTH

    factors_by_room = {0.5: 1, 2e-3: 1, 1e-3: 1, 7e-4: 0.7, 2e-4: 0.2, 0: 0, -1e-3: 0}
    for room, factor in factors_by_room.items():
        state = np.array([[giver, 1], [CEILING * (1 - room), 1 + rise]])
        for cells in ([0, 1], [1, 0]):
            rate = rate_of(operator, state[cells])[cells, 0]
            assert rate == approx(factor * unhindered * np.array([-1, 1]), rel=1e-11), room


def test_a_species_fills_up_to_its_ceiling_and_keeps_its_mass():
    initial = {"n": 0.4 * CEILING, "s": "x"}
    result = ft.simulate(MODEL, ft.Interval(1, cells=10), initial=initial, end=30, quiet=True)
    # The last cell to fill has an ever emptier neighbour to draw on, and so fills slowly.
    assert result["n"] == approx(CEILING * (result.centroids[:, 0] > 0.6), abs=1e-4)
    assert result.diagnostics["n_max"].max() <= CEILING * (1 + 1e-7)
    assert result.diagnostics["n_mass"] == approx(0.4 * CEILING, rel=1e-9)
