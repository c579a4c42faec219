"""This project beside its peers."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from ladder import (
    Attempt,
    Contender,
    error_of,
    plot,
    print_ratio,
    print_table,
    rematch,
    timed,
    tolerances,
)
from peers import with_scipy
from peers.problem import Problem

import fem_tumour as ft

FOCI = Path(__file__).with_name("foci.toml")


def final(result: ft.Result) -> np.ndarray:
    return np.array([result[name] for name in result.species])


def ours(case: ft.Case, **settings: str) -> Attempt:
    def attempt(rtol: float) -> tuple[float, np.ndarray]:
        result = ft.run(replace(case, solver=ft.Solver(rtol=rtol, **settings)), quiet=True)
        return result.summary["seconds"]["solve"], final(result)

    # Compile first.
    ft.run(replace(case, end=1e-3, solver=ft.Solver(**settings)), quiet=True)
    return attempt


def converged(case: ft.Case) -> tuple[Problem, np.ndarray]:
    """The case for the peers, and its answer by BDF at a tight tolerance."""
    result = ft.run(replace(case, solver=ft.Solver(rtol=1e-9)), quiet=True)
    size, cells = case.domain.grid
    start = np.array(list(result.frame(0).values())).reshape(3, *cells)
    return Problem(start, size[0] / cells[0], case.model.constants["xi"], case.end), final(result)


def under_solve_ivp(problem: Problem, rate: with_scipy.Rate, method: str) -> Attempt:
    return lambda rtol: timed(partial(with_scipy.solve, problem, rate, method, rtol))


def foci(out: Path, data: Path | None) -> None:
    """foci.toml at 1 % error."""
    from peers import with_fipy, with_numba, with_pde

    case = ft.load_case(FOCI)
    problem, reference = converged(case)
    if data and (published := data.parent / "benchmark" / "foci_reference.npy").exists():
        print(
            f"The reference differs from {published.name} by {error_of(reference, np.load(published)):.1e}."
        )
    names = ("auto", "bdf", "bdf with ufl", "SciPy", "Numba", "py-pde", "FiPy")
    contenders = auto, bdf, ufl, scipy, numba, pde, fipy = [
        Contender(name, reference) for name in names
    ]
    auto.climb("rkc", ours(case, method="auto"), tolerances(1e-3))
    bdf.climb("bdf", ours(case), tolerances(1e-3))
    ufl.climb("bdf", ours(case, assembly="ufl"), tolerances(1e-3))

    brief = replace(problem, end=1e-3)
    with_numba.euler(brief, 1e-3), with_numba.rk23(brief, 1e-3)
    numba.climb(
        "own RK23", lambda rtol: timed(partial(with_numba.rk23, problem, rtol)), tolerances(1e-3)
    )
    numba.climb(
        "own Euler",
        lambda dt: timed(partial(with_numba.euler, problem, dt)),
        [1e-3 / 2**k for k in range(9)],
    )
    for method in ("RK23", "RK45"):
        numba.climb(
            method,
            under_solve_ivp(problem, with_numba.numba_rate(problem), method),
            tolerances(1e-3),
        )
        scipy.climb(
            method,
            under_solve_ivp(problem, with_scipy.numpy_rate(problem), method),
            tolerances(1e-3),
        )

    model = with_pde.Tumour(problem)
    for method in ("RK23", "runge-kutta", "euler"):
        pde.climb(
            method,
            lambda tol, m=method: timed(with_pde.compiled_run(model, m, tol)),
            tolerances(1e-3),
        )

    def with_steps(dt: float) -> tuple[float, np.ndarray]:
        steps = round(problem.end / dt)
        return timed(
            with_fipy.prepared_run(
                with_fipy.grid(problem), problem.start, problem.xi, problem.end, steps
            )
        )

    fipy.climb("BDF2", with_steps, [0.04 / 2**k for k in range(7)])
    rematch(contenders, 3)
    print_table(contenders)
    for first, second, target in (
        *((auto, scipy, 10), (auto, pde, 10), (auto, fipy, 50), (auto, numba, 2)),
        *((bdf, scipy, 1), (bdf, ufl, 2)),
    ):
        print_ratio(first, second, target)
    plot(contenders, "Immune foci on 128 × 128 cells", out / "work_precision.png")


def waves(out: Path, data: Path | None) -> None:
    """The paper's experiment 4 at 1.8 times the onset, at 1 % error."""
    case = ft.Case(
        ft.TumourImmune(xi=1.8 * 12.478675518727), ft.Interval(10, cells=256), end=40, save_every=40
    )
    problem, reference = converged(case)
    contenders = bdf, scipy = [Contender(name, reference) for name in ("bdf", "SciPy")]
    bdf.climb("bdf", ours(case), tolerances(1e-3))
    scipy.climb(
        "BDF, sparse",
        under_solve_ivp(problem, with_scipy.numpy_rate(problem), "BDF"),
        tolerances(1e-4),
    )
    rematch(contenders, 15)
    print_table(contenders)
    print_ratio(bdf, scipy, 5)
    plot(contenders, "Moving peaks on 256 cells", out / "work_precision_1d.png")


def brain_case(data: Path, end: float) -> ft.Case:
    initial = {"u": "exp(-((x + 2.3)^2 + (y + 2.3)^2 + (z - 1.3)^2))", "v": "sigma0/delta", "w": 0}
    return ft.Case(
        ft.TumourImmune(xi=17.47),
        ft.MeshFile(data / "ernie.xdmf", scale=0.1),
        initial=initial,
        end=end,
    )


def brain(out: Path, data: Path | None) -> None:
    """The first four units of time on the brain mesh. FiPy takes as many steps as `bdf` did."""
    if data is None:
        print("Skipped: set FEM_TUMOUR_TEST_DATA to the folder of ernie.xdmf.")
        return
    from peers import with_fipy

    case = replace(brain_case(data, 4), save_every=4)
    result, (ufl, _) = ft.run(case, quiet=True), ours(case, assembly="ufl")(1e-5)
    seconds, steps = result.summary["seconds"]["solve"], result.summary["steps"]
    start, mesh = (
        np.array(list(result.frame(0).values())),
        with_fipy.tetrahedra(result.points, result.cells),
    )
    with_fipy.prepared_run(mesh, start, 17.47, 1e-3, 1)()
    fipy, fields = timed(with_fipy.prepared_run(mesh, start, 17.47, case.end, steps))
    print(f"{steps} steps: bdf {seconds:.1f} s, with ufl {ufl:.1f} s, FiPy {fipy:.1f} s")
    print(
        f"FiPy, whose fluxes have no correction for skewed cells, differs by {error_of(fields, final(result)):.1%}"
    )
    print(f"bdf is {ufl / seconds:.1f} times as fast as with ufl (target 4)")
    print(f"bdf is {fipy / seconds:.1f} times as fast as FiPy (target 5)")
