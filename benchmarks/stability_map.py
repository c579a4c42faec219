"""Time 200 x 200 stability maps against one batched eigenvalue call.

With --mesh, time the onset on that mesh instead.
"""

import argparse
import os
import resource
import time
from collections.abc import Callable

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

import fem_tumour as ft

XI = np.linspace(0, 40, 200)
SIGMA1 = np.linspace(0, 2, 200)
DELTA = np.linspace(0.11, 0.6, 200)
MAPS = {
    "xi, sigma1 on (0, 10)": (ft.Interval(10), {"xi": XI, "sigma1": SIGMA1}),
    "delta, sigma1 on (0, 10)": (ft.Interval(10), {"delta": DELTA, "sigma1": SIGMA1}),
    "delta, sigma1 on (0, 100)^2": (ft.Rectangle((100, 100)), {"delta": DELTA, "sigma1": SIGMA1}),
}


def seconds(action: Callable[..., object], *arguments: object, repeats: int) -> float:
    """The least processor time of several calls."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        action(*arguments)
        times.append(time.process_time() - start)
    return min(times)


def time_maps(repeats: int) -> None:
    matrices = np.random.default_rng(0).standard_normal((40_000, 20, 3, 3))
    budget = seconds(np.linalg.eigvals, matrices, repeats=repeats)
    print(f"{'eigvals, 40,000 x 20 of 3 x 3':32}{budget:6.2f} s")

    for title, (domain, axes) in MAPS.items():
        model = ft.TumourImmune(xi=17)
        taken = seconds(ft.stability.stability_map, model, domain, axes, repeats=repeats)
        print(f"{title:32}{taken:6.2f} s  {taken / budget:5.2f} of that")


def time_onset(file: str, scale: float) -> None:
    start = time.process_time()
    onset = ft.stability.onset(ft.TumourImmune(), ft.MeshFile(file, scale=scale))
    taken = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024e-9
    print(f"xi_c = {onset.value:.6f} at mu = {onset.mu:.4f}: {taken:.1f} s, {peak:.2f} GB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--mesh", metavar="FILE", help="time the onset on this mesh in place of the maps"
    )
    parser.add_argument("--scale", type=float, default=1.0, help="multiply the mesh's coordinates")
    parser.add_argument("--repeats", type=int, default=3, help="how often to time each map")
    options = parser.parse_args()

    if options.mesh:
        time_onset(options.mesh, options.scale)
    else:
        time_maps(options.repeats)
