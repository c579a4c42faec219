"""This project beside its peers, on three cases."""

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
ONSET_ON_INTERVAL = 12.478675518727
XI_ON_BRAIN = 17.47


def fields_of(result: ft.Result, frame: int = -1) -> np.ndarray:
    """[species, cell]."""
    return np.array(list(result.frame(frame).values()))


def with_fem_tumour(case: ft.Case, **settings: str) -> Attempt:
    def attempt(rtol: float) -> tuple[float, np.ndarray]:
        result = ft.run(replace(case, solver=ft.Solver(rtol=rtol, **settings)), quiet=True)
        return result.summary["seconds"]["solve"], fields_of(result)

    # Compile first.
    ft.run(replace(case, end=1e-3, solver=ft.Solver(**settings)), quiet=True)
    return attempt


def with_solve_ivp(problem: Problem, rate: with_scipy.Rate, method: str) -> Attempt:
    return lambda rtol: timed(partial(with_scipy.solve, problem, rate, method, rtol))


def problem_and_reference(case: ft.Case) -> tuple[Problem, np.ndarray]:
    """The case for the peers, and its answer by BDF at a tight tolerance."""
    result = ft.run(replace(case, solver=ft.Solver(rtol=1e-9)), quiet=True)
    size, cells = case.domain.grid
    problem = Problem(
        start=fields_of(result, 0).reshape(3, *cells),
        spacing=size[0] / cells[0],
        xi=case.model.constants["xi"],
        end=case.end,
    )
    return problem, fields_of(result)


def foci(out: Path, data: Path | None) -> None:
    """foci.toml at 1 % error."""
    case = ft.load_case(FOCI)
    problem, reference = problem_and_reference(case)
    if data and (published := data.parent / "benchmark" / "foci_reference.npy").exists():
        difference = error_of(reference, np.load(published))
        print(f"The reference differs from {published.name} by {difference:.1e}.")

    names = ("auto", "bdf", "bdf with ufl", "SciPy", "Numba", "py-pde", "FiPy")
    contenders = [Contender(name, reference) for name in names]
    auto, bdf, ufl, scipy, numba, pde, fipy = contenders

    auto.climb("rkc", with_fem_tumour(case, method="auto"), tolerances(1e-3))
    bdf.climb("bdf", with_fem_tumour(case), tolerances(1e-3))
    ufl.climb("bdf", with_fem_tumour(case, assembly="ufl"), tolerances(1e-3))
    _climb_numba(numba, problem)
    _climb_runge_kutta(scipy, problem, with_scipy.numpy_rate(problem))
    _climb_pde(pde, problem)
    _climb_fipy(fipy, problem)

    rematch(contenders, rounds=3)
    print_table(contenders)
    print_ratio(auto, scipy, target=10)
    print_ratio(auto, pde, target=10)
    print_ratio(auto, fipy, target=50)
    print_ratio(auto, numba, target=2)
    print_ratio(bdf, scipy, target=1)
    print_ratio(bdf, ufl, target=2)
    plot(contenders, "Immune foci on 128 × 128 cells", out / "work_precision.png")


def _climb_runge_kutta(contender: Contender, problem: Problem, rate: with_scipy.Rate) -> None:
    for method in ("RK23", "RK45"):
        contender.climb(method, with_solve_ivp(problem, rate, method), tolerances(1e-3))


def _climb_numba(contender: Contender, problem: Problem) -> None:
    from peers import with_numba

    def rk23(rtol: float) -> tuple[float, np.ndarray]:
        return timed(partial(with_numba.rk23, problem, rtol))

    def euler(dt: float) -> tuple[float, np.ndarray]:
        return timed(partial(with_numba.euler, problem, dt))

    # Compile first.
    brief = replace(problem, end=1e-3)
    with_numba.euler(brief, 1e-3)
    with_numba.rk23(brief, 1e-3)

    contender.climb("own RK23", rk23, tolerances(1e-3))
    contender.climb("own Euler", euler, [1e-3 / 2**k for k in range(9)])
    _climb_runge_kutta(contender, problem, with_numba.numba_rate(problem))


def _climb_pde(contender: Contender, problem: Problem) -> None:
    from peers import with_pde

    model = with_pde.Tumour(problem)

    def attempt(method: str, tolerance: float) -> tuple[float, np.ndarray]:
        return timed(with_pde.compiled_run(model, method, tolerance))

    for method in ("RK23", "runge-kutta", "euler"):
        contender.climb(method, partial(attempt, method), tolerances(1e-3))


def _climb_fipy(contender: Contender, problem: Problem) -> None:
    from peers import with_fipy

    def attempt(dt: float) -> tuple[float, np.ndarray]:
        mesh = with_fipy.grid(problem)
        steps = round(problem.end / dt)
        return timed(with_fipy.prepared_run(mesh, problem.start, problem.xi, problem.end, steps))

    contender.climb("BDF2", attempt, [0.04 / 2**k for k in range(7)])


def waves(out: Path, data: Path | None) -> None:
    """The paper's experiment 4 at 1.8 times the onset, at 1 % error."""
    model = ft.TumourImmune(xi=1.8 * ONSET_ON_INTERVAL)
    case = ft.Case(model, ft.Interval(10, cells=256), end=40, save_every=40)
    problem, reference = problem_and_reference(case)

    bdf = Contender("bdf", reference)
    bdf.climb("bdf", with_fem_tumour(case), tolerances(1e-3))
    scipy = Contender("SciPy", reference)
    sparse_bdf = with_solve_ivp(problem, with_scipy.numpy_rate(problem), "BDF")
    scipy.climb("BDF, sparse", sparse_bdf, tolerances(1e-4))

    contenders = [bdf, scipy]
    rematch(contenders, rounds=15)
    print_table(contenders)
    print_ratio(bdf, scipy, target=5)
    plot(contenders, "Moving peaks on 256 cells", out / "work_precision_1d.png")


def brain_case(data: Path, end: float) -> ft.Case:
    tissue = ft.MeshFile(data / "ernie.xdmf", scale=0.1)
    initial = {"u": "exp(-((x + 2.3)^2 + (y + 2.3)^2 + (z - 1.3)^2))", "v": "sigma0/delta", "w": 0}
    return ft.Case(ft.TumourImmune(xi=XI_ON_BRAIN), tissue, initial=initial, end=end)


def brain(out: Path, data: Path | None) -> None:
    """The first four units of time on the brain mesh. FiPy takes as many steps as `bdf` did."""
    if data is None:
        print("Skipped: set FEM_TUMOUR_TEST_DATA to the folder of ernie.xdmf.")
        return
    from peers import with_fipy

    case = replace(brain_case(data, end=4), save_every=4)
    result = ft.run(case, quiet=True)
    bdf = result.summary["seconds"]["solve"]
    steps = result.summary["steps"]
    ufl, _ = with_fem_tumour(case, assembly="ufl")(1e-5)

    start = fields_of(result, 0)
    mesh = with_fipy.tetrahedra(result.points, result.cells)
    warm_up = with_fipy.prepared_run(mesh, start, XI_ON_BRAIN, end=1e-3, steps=1)
    warm_up()
    fipy, fields = timed(with_fipy.prepared_run(mesh, start, XI_ON_BRAIN, case.end, steps))
    difference = error_of(fields, fields_of(result))

    print(f"{steps} steps: bdf {bdf:.1f} s, with ufl {ufl:.1f} s, FiPy {fipy:.1f} s")
    print(f"FiPy, whose fluxes have no correction for skewed cells, differs by {difference:.1%}")
    print(f"bdf is {ufl / bdf:.1f} times as fast as with ufl (target 4)")
    print(f"bdf is {fipy / bdf:.1f} times as fast as FiPy (target 5)")
