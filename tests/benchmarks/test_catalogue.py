"""A quick sample of the catalogue: what runs say of their error, against the true one."""

import pytest
from accuracy import measure
from catalogue import PROBLEMS


@pytest.mark.parametrize(
    ("name", "resolution"),
    [("keller-segel-1d", 1), ("bistable-1d", 0.5), ("keller-segel-2d", 1), ("bolus-ball", 0.5)],
)
def test_a_run_over_ten_per_cent_off_is_not_resolved(name, resolution):
    run = measure(PROBLEMS[name], resolution)
    assert run.error > 0.1
    assert run.verdict in ("doubtful", "unresolved")


@pytest.mark.parametrize(
    ("name", "resolution"),
    [("turing-1d", 4), ("haptotaxis-1d", 4), ("barenblatt-2d", 2), ("barenblatt-triangles", 2)],
)
def test_a_run_under_half_a_per_cent_off_is_resolved(name, resolution):
    run = measure(PROBLEMS[name], resolution)
    assert run.error < 0.005
    assert run.verdict == "resolved"


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "accuracy"),
    [
        ("noise-1d", 0.01),
        ("bistable-1d", 0.01),
        ("narrow-source-1d", 0.01),
        ("keller-segel-2d", 0.01),
        ("keller-segel-triangles", 0.01),
        ("bistable-tetrahedra", 0.03),
    ],
)
def test_a_run_keeps_its_accuracy_and_knows_its_error(name, accuracy):
    run = measure(PROBLEMS[name], 0.5, accuracy=accuracy)
    assert run.verdict == "resolved"
    assert run.faults(accuracy) == [], run
