"""This project beside its peers, on three cases, at equal accuracy in time.

A slow contender begins at the setting that it is known to need, by the method that is known to be
its best, and shows that the next looser setting fails. `--thorough` searches them all.
"""

import math
from dataclasses import replace
from functools import cache, partial

import numpy as np
from bench import Bench, percent
from cases import FOCI, TUMOUR_CENTRE, XI_IN_TISSUE, ball_file, case_of, fields_of
from ladder import (
    HEADER,
    Attempt,
    Contender,
    error_of,
    plot,
    rematch,
    standings,
    timed,
    tolerances,
)
from peers import with_scipy
from peers.problem import DELTA, SIGMA0, Problem

import fem_tumour as ft

ONSET_ON_INTERVAL = 12.478675518727
TOLERANCES = tolerances(1e-2)
DEFAULT_RTOL = ft.Solver().relative_tolerance
# Those of fixed steps to the end. Every second one is twice as many.
STEP_COUNTS = (10, 14, 20, 28, 40, 57, 80, 113, 160, 226, 320)


def with_fem_tumour(case: ft.Case, **settings: str) -> Attempt:
    def attempt(rtol: float) -> tuple[float, np.ndarray]:
        result = ft.run(replace(case, solver=ft.Solver(rtol=rtol, **settings)), quiet=True)
        return result.summary["seconds"]["solve"], fields_of(result)

    # Compile first.
    ft.run(replace(case, end=1e-6, solver=ft.Solver(**settings)), quiet=True)
    return attempt


def ours(
    bench: Bench, case: ft.Case, tight: ft.Result, known: float, with_ufl: bool = True
) -> list[Contender]:
    """`bdf` and `auto` at the target, the same at the default tolerance, and the UFL assembly."""
    contender = partial(Contender, reference=fields_of(tight), volumes=tight.volumes)
    at_target, by_default = [], []
    for method in ("bdf", "auto"):
        attempt = with_fem_tumour(case, method=method)
        climber = contender("fem_tumour")
        at_target.append(climber.climb(f"`{method}`", attempt, TOLERANCES, _start(bench, known)))
        default = contender("fem_tumour, default `rtol`")
        by_default.append(default.climb(f"`{method}`", attempt, [DEFAULT_RTOL]))
    if not with_ufl:
        return [*at_target, *by_default]

    # It solves the same equations in the same steps.
    ufl = contender('fem_tumour, `assembly = "ufl"`')
    ufl.climb("`bdf`", with_fem_tumour(case, assembly="ufl"), [at_target[0].best.setting])
    return [*at_target, *by_default, ufl]


def _start(bench: Bench, known: float) -> float | None:
    return None if bench.is_thorough else known


def with_solve_ivp(problem: Problem, method: str) -> Attempt:
    rate = with_scipy.numpy_rate(problem)
    return lambda rtol: timed(partial(with_scipy.solve, problem, rate, method, rtol))


def problem_and_tight_run(case: ft.Case) -> tuple[Problem, ft.Result]:
    """The case for the peers, and its answer by BDF at a tight tolerance."""
    result = ft.run(replace(case, solver=ft.Solver(rtol=1e-9)), quiet=True)
    size, cells = case.domain.grid
    problem = Problem(
        start=fields_of(result, 0).reshape(3, *cells),
        spacing=size[0] / cells[0],
        xi=case.model.constants["xi"],
        end=case.end,
    )
    return problem, result


def foci(bench: Bench) -> None:
    """foci.toml at 1 % error."""
    case = ft.load_case(FOCI, bench.size({}, {"domain.cells": [24, 24], "time.end": 2}))
    problem, tight = problem_and_tight_run(case)
    reference = fields_of(tight)
    published = bench.data and bench.data.parent / "benchmark" / "foci_reference.npy"
    if published and published.exists() and not bench.is_tiny:
        difference = error_of(reference, np.load(published))
        print(f"The reference differs from {published.name} by {difference:.1e}.")

    bdf, auto, *others = ours(bench, case, tight, known=1e-3)
    peers = [
        *_numba_scripts(bench, problem, reference),
        _scipy_script(bench, problem, reference),
        _pde_script(bench, problem, reference),
        _fipy_script(problem, reference),
    ]
    contenders = [bdf, auto, *others, *peers]
    rematch(contenders, rounds=bench.size(3, 1))
    bench.table(HEADER, standings(contenders, bdf, auto))
    plot([bdf, auto, *peers], "Immune foci on 128 × 128 cells", bench.out / "work_precision.png")


def _numba_scripts(bench: Bench, problem: Problem, reference: np.ndarray) -> list[Contender]:
    from peers import with_numba

    steppers = {"RKC": with_numba.rkc, "RK23": with_numba.rk23}
    if bench.is_thorough:
        steppers["Euler"] = with_numba.euler

    contenders = []
    for method, stepper in steppers.items():
        # Compile first.
        stepper(replace(problem, end=1e-3), 1e-3)

        def attempt(setting: float, stepper: object = stepper) -> tuple[float, np.ndarray]:
            return timed(partial(stepper, problem, setting))

        settings = [1e-3 / 2**k for k in range(9)] if method == "Euler" else tolerances(1e-3)
        contenders.append(Contender("Numba", reference).climb(method, attempt, settings))

    width = min(with_numba.vector_widths(problem))
    if width == 1:
        raise RuntimeError("Numba did not vectorise the stencil, so the comparison is not fair.")
    bench.note(f"Numba's stencil takes {width} cells at once.")
    return contenders


def _scipy_script(bench: Bench, problem: Problem, reference: np.ndarray) -> Contender:
    contender = Contender("NumPy and SciPy", reference)
    for method in ("RK23", "RK45") if bench.is_thorough else ("RK23",):
        contender.climb(method, with_solve_ivp(problem, method), TOLERANCES, _start(bench, 1e-4))
    return contender


def _pde_script(bench: Bench, problem: Problem, reference: np.ndarray) -> Contender:
    from peers import with_pde

    model = with_pde.Tumour(problem)

    def attempt(method: str, tolerance: float) -> tuple[float, np.ndarray]:
        return timed(with_pde.compiled_run(model, method, tolerance))

    contender = Contender("py-pde", reference)
    for method in ("RK23", "runge-kutta", "euler") if bench.is_thorough else ("RK23",):
        contender.climb(method, partial(attempt, method), TOLERANCES[3:], _start(bench, 1e-4))
    return contender


def _fipy_script(problem: Problem, reference: np.ndarray) -> Contender:
    from peers import with_fipy

    def attempt(dt: float) -> tuple[float, np.ndarray]:
        mesh = with_fipy.grid(problem)
        steps = round(problem.end / dt)
        return timed(with_fipy.prepared_run(mesh, problem.start, problem.xi, problem.end, steps))

    return Contender("FiPy", reference).climb("BDF2", attempt, [0.04 / 2**k for k in range(7)])


def waves(bench: Bench) -> None:
    """The paper's experiment 4 at 1.8 times the onset, at 1 % error."""
    from peers import with_numba

    model = ft.TumourImmune(xi=1.8 * ONSET_ON_INTERVAL)
    end = bench.size(40, 2)
    case = ft.Case(model, ft.Interval(10, cells=256), end=end, save_every=end)
    problem, tight = problem_and_tight_run(case)
    reference = fields_of(tight)

    def lsoda(rate: object, rtol: float) -> tuple[float, np.ndarray]:
        return timed(partial(with_scipy.banded_lsoda, problem, rate, rtol))

    # Compile first.
    with_scipy.banded_lsoda(replace(problem, end=1e-3), with_numba.line_rate, 1e-3)

    bdf, auto, *others = ours(bench, case, tight, known=1e-3, with_ufl=False)
    scripts = [
        ("Numba and SciPy", "Banded LSODA", partial(lsoda, with_numba.line_rate), 1e-3),
        ("NumPy and SciPy", "Banded LSODA", partial(lsoda, with_scipy.line_rate), 1e-3),
        ("NumPy and SciPy", "Sparse BDF", with_solve_ivp(problem, "BDF"), 1e-4),
    ]
    peers = [
        Contender(name, reference).climb(method, attempt, tolerances(loosest))
        for name, method, attempt, loosest in scripts
    ]
    contenders = [bdf, auto, *others, *peers]
    rematch(contenders, rounds=bench.size(5, 1))
    bench.table(HEADER, standings(contenders, bdf, auto))
    plot([bdf, auto, *peers], "Moving peaks on 256 cells", bench.out / "work_precision_1d.png")


def brain(bench: Bench) -> None:
    """The first four units of time on the brain mesh, at 1 % error in time."""
    tissue = ball_file(bench.out, mesh_size=2) if bench.is_tiny else bench.data
    if tissue is None:
        bench.note("Skipped: set FEM_TUMOUR_TEST_DATA to the folder of ernie.xdmf.")
        return
    from peers import with_fenics, with_fipy
    from tissue_reference import RADII, true_means

    case = case_of(tissue, end=bench.size(4, 0.5))
    tight = ft.run(replace(case, solver=ft.Solver(rtol=1e-6)), quiet=True)
    points, cells, volumes = tight.points, tight.cells, tight.volumes
    truth = true_means(points, cells, case.end, bench.size(RADII, RADII[:1]))

    def fenics(steps: int) -> tuple[float, np.ndarray]:
        script = with_fenics.Script(points, cells, XI_IN_TISSUE)
        return timed(partial(script.run, tumour_at, case.end, steps))

    fipy_mesh = with_fipy.tetrahedra(points, cells)

    def fipy(corrects: bool, steps: int) -> tuple[float, np.ndarray]:
        start = fields_of(tight, 0)
        run = with_fipy.prepared_run(fipy_mesh, start, XI_IN_TISSUE, case.end, steps, corrects)
        return timed(run)

    # FiPy finds its geometry during the first solve.
    fipy(False, 1)

    bdf, auto, *others = ours(bench, case, tight, known=4.6e-3)
    scripts = {
        "FEniCSx, linear elements": fenics,
        "FiPy": partial(fipy, False),
        "FiPy, corrected for skewed cells": partial(fipy, True),
    }
    contenders = [bdf, auto, *others]
    for name, run in scripts.items():
        if peer := _with_fixed_steps(name, run, case.end, volumes, bench.size(40, 10)):
            contenders.append(peer)
        else:
            bench.note(f"{name}: it diverges.")

    rematch(contenders[:4], rounds=bench.size(3, 1))
    contenders.sort(key=lambda each: (not each.meets_target, each.best.seconds))
    rows = standings(contenders, bdf, auto)
    for row, contender in zip(rows, contenders):
        fields = contender.best.fields
        row += [percent(error_of(fields, truth, volumes)), f"{fields.min():.2g}"]
    header = ["Error in time" if title == "Error" else title for title in HEADER]
    bench.table([*header, "True error", "Lowest mean"], rows)


def tumour_at(points: np.ndarray) -> np.ndarray:
    """[species, point]: the start of `cases.tumour_in`, at points that are [axis, point]."""
    tumour = np.exp(-np.sum((points.T - TUMOUR_CENTRE) ** 2, axis=1))
    return np.array([tumour, np.full_like(tumour, SIGMA0 / DELTA), np.zeros_like(tumour)])


def _with_fixed_steps(
    name: str, run: Attempt, end: float, volumes: np.ndarray, steps: int
) -> Contender | None:
    """A peer with its own scheme in space, or None if it diverges.

    Its answer without error in time is extrapolated from `steps` and twice as many.
    """
    run = cache(run)
    reference = (4 * run(2 * steps)[1] - run(steps)[1]) / 3
    if not math.isfinite(reference.sum()):
        return None
    lengths = [end / count for count in STEP_COUNTS]
    contender = Contender(name, reference, volumes)
    return contender.climb("BDF2", lambda dt: run(round(end / dt)), lengths, end / steps)
