"""The period of signals whose answer is known."""

import numpy as np
import pytest

from fem_tumour.diagnostics.period import current_period


def period_of(signal, end, interval):
    times = np.append(np.arange(0, end, interval), end)
    return current_period([{"t": t, "s": s} for t, s in zip(times, signal(times))], "s")


@pytest.mark.parametrize("growth", [-0.2, 0, 0.27])
@pytest.mark.parametrize(("interval", "error"), [(1.3, 0.02), (0.4, 0.002), (0.002, 1e-3)])
def test_a_growing_steady_or_decaying_oscillation_gives_its_period(growth, interval, error):
    def signal(t):
        return 0.47 + 1e-3 * np.exp(growth * t) * np.cos(2 * np.pi * t / 6.35 + 1)

    assert period_of(signal, end=25, interval=interval) == pytest.approx(6.35, rel=error)


def test_a_train_of_spikes_gives_its_period():
    period = period_of(lambda t: np.exp(4 * np.cos(2 * np.pi * t / 5)), end=30, interval=0.3)
    assert period == pytest.approx(5, rel=0.01)


def test_the_period_is_the_latest():
    period = period_of(lambda t: np.sin(np.where(t < 20, 3 * t, t)), end=50, interval=0.1)
    assert period == pytest.approx(2 * np.pi, rel=1e-3)


@pytest.mark.parametrize(
    "signal",
    [
        pytest.param(lambda t: 1 + 0 * t, id="constant"),
        pytest.param(lambda t: np.exp(-t), id="monotone"),
        pytest.param(lambda t: np.sin(t / 6), id="one cycle"),
        pytest.param(lambda t: np.sin(5 * t), id="saved too seldom"),
        pytest.param(lambda t: np.sin(np.minimum(t, 25)), id="stopped"),
        pytest.param(lambda t: 1 + 1e-14 * np.sin(t), id="rounding"),
        pytest.param(lambda t: np.random.default_rng(0).random(len(t)), id="noise"),
    ],
)
def test_there_is_no_period_without_a_regular_oscillation(signal):
    assert period_of(signal, 40, 0.5) is None
