"""The experiments in section 4 of Wang, Xiao and Zou."""

import math
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from subdiff import checks
from subdiff.analysis.decay import decay_index, rms
from subdiff.arrays import Array
from subdiff.errors import SolveError, SubdiffWarning
from subdiff.files.results.folder import Folder
from subdiff.files.results.plots import figure, legend, log_axes, shared_legend
from subdiff.integrate.fode import Solution, solve_fode
from subdiff.integrate.integrator import numerics
from subdiff.integrate.system import Stats
from subdiff.progress import Progress, silent
from subdiff.studies.decay import plot_decay, run_all
from subdiff.studies.indices import IndexRow, index_rows, write_indices
from subdiff.studies.square import DecayJob, DecayRun, Square
from subdiff.studies.verdict import guarantees

ALPHAS = (0.3, 0.6, 0.9, 0.99)
# Each holds (c₁, c₂, c₃), the scheme, the step, the end and the initial values.
LORENZ: tuple[Any, ...] = (
    ((0.25, 1.0, 0.25), "gl", 0.2, 100, [(2, 1, 2), (-2, 3, -2), (-1, -4, -3)]),
    ((5.0, 6.0, 5.0), "bdf2", 0.4, 200, [(0.3, 0.3, 0.3), (-0.3, 0.3, -0.3), (-0.3, -0.3, -0.3)]),
)
ABM_STEPS = {0.9: (4e-2, 5e-2), 0.7: (1e-2, 2e-2), 0.5: (3e-3, 4e-3), 0.3: (5e-5, 1e-4), 0.1: (1e-13, 2e-13)}


@dataclass(frozen=True)
class Listing:
    title: str
    header: list[str]
    rows: list[list[Any]]


@dataclass
class Paper:
    """The experiments add their findings to this, and their figures to the folder."""

    folder: Folder
    indices: list[IndexRow] = field(default_factory=list)
    listings: list[Listing] = field(default_factory=list)
    stats: Stats = field(default_factory=lambda: Stats(0))

    def solve(
        self, f: Any, end: float, y0: Any, alpha: float, method: str, dt: float, **options: Any
    ) -> Solution:
        solution = solve_fode(f, (0, end), y0, alpha, method, dt, **options)
        self.stats.add(solution.stats)
        return solution

    def report(self, name: str, title: str, header: list[str], rows: list[list[Any]]) -> None:
        self.listings.append(Listing(title, header, rows))
        self.folder.write_csv(f"{name}.csv", header, rows)


def lorenz_system(c1: float, c2: float, c3: float) -> Callable[[float, Array], list[float]]:
    return lambda t, x: [x[2] + (x[1] - c1) * x[0], 1 - c2 * x[1] - x[0] ** 2, -x[0] - c3 * x[2]]


def _square(paper: Paper) -> None:
    with numerics():
        square = Square(DecayJob(method=("l1", "qia"), frames=0))
    runs: list[DecayRun] = []
    run_all(square, paper.folder, runs, silent, prefix="square_")
    paper.indices += [row for run in runs for row in run.rows]
    paper.stats.add(square.stats)


def _lorenz(paper: Paper) -> None:
    rows = []
    for number, (c, method, dt, end, starts) in enumerate(LORENZ, 1):
        b = min(c[0], c[1] - 0.5, c[2])
        radius = math.sqrt(0.5 / b)
        with figure(paper.folder, f"lorenz_{number}.png", 3, projection="3d") as panels:
            for axes, alpha in zip(panels, ALPHAS[:3], strict=True):
                orbits = [paper.solve(lorenz_system(*c), end, y0, alpha, method, dt).y for y0 in starts]
                late = max(float(np.linalg.norm(y[:, y.shape[1] // 2 :], axis=0).max()) for y in orbits)
                proved = guarantees(method, alpha, dt, a=0.5, b=b).radius
                rows.append([number, method, alpha, late, radius, proved or "not guaranteed"])
                _draw_orbits(
                    axes, orbits, radius, f"{method.upper()}, α = {alpha}, ball of radius {radius:.3g}"
                )
            shared_legend(panels[0])
    header = ["set", "method", "alpha", "largest late norm", "exact ball", "guaranteed ball"]
    paper.report("lorenz", "Lorenz system: the orbits' second halves, and the absorbing balls", header, rows)


def _draw_orbits(axes: Any, orbits: list[Array], radius: float, title: str) -> None:
    around, up = np.meshgrid(np.linspace(0, 2 * np.pi, 25), np.linspace(0, np.pi, 13))
    ball = radius * np.array([np.cos(around) * np.sin(up), np.sin(around) * np.sin(up), np.cos(up)])
    axes.plot_wireframe(*ball, color="0.6", linewidth=0.3)
    for y in orbits:
        axes.plot(*y, marker="o", markevery=[0], label="from ({:g}, {:g}, {:g})".format(*y[:, 0]))
    axes.set(title=title, xlabel="x₁", ylabel="x₂", zlabel="x₃", aspect="equal")


def abm_limit(f: Any, y0: Any, alpha: float, steps: int = 500) -> float:
    """The step at which F-ABM begins to blow up within so many steps, to 1%: by doubling, then bisection."""

    def bounded(scale: float) -> bool:
        dt = scale ** (1 / alpha)
        try:
            return bool(abs(solve_fode(f, (0, steps * dt), y0, alpha, "abm", dt).y).max() < 1e3)
        except SolveError:
            return False

    low, high = 0.01, 0.02  # of h^α
    while bounded(high):
        low, high = high, 2 * high
    while (high / low) ** (1 / alpha) > 1.01:
        middle = math.sqrt(low * high)
        low, high = (middle, high) if bounded(middle) else (low, middle)
    return high ** (1 / alpha)


def _abm(paper: Paper) -> None:
    rows, (c, *_, starts) = [], LORENZ[0]
    for alpha, (stable, blown) in ABM_STEPS.items():
        limit = min(abm_limit(lorenz_system(*c), y0, alpha) for y0 in starts)
        rows.append([alpha, limit, stable, blown, limit - blown, limit**alpha, blown**alpha])
    header = [
        "alpha",
        "limit",
        "published stable",
        "published blow-up",
        "difference",
        "limit^alpha",
        "published^alpha",
    ]
    paper.report("abm", "F-ABM on the Lorenz system: the step at which it blows up", header, rows)
    with figure(paper.folder, "abm.png", 2) as (limits, on_square):
        for column, label in ((1, "found here"), (3, "published")):
            limits.plot(list(ABM_STEPS), [row[column] for row in rows], "o-", label=label)
        limits.set(title="Lorenz system", xlabel="α", ylabel="step at which F-ABM blows up")
        _abm_on_the_square(paper, on_square)
        for axes in (limits, on_square):
            log_axes(axes, "y")
            legend(axes)


def _abm_on_the_square(paper: Paper, axes: Any) -> None:
    with numerics():
        square = Square(DecayJob())
    system, y0, rows = square.system, square.starts[1].y, []
    options = {"jac": system.jacobian(0.0, y0), "mass": system.stores.mass}
    for method, dt in (("abm", 0.2), ("abm", 1e-14), ("l1", 0.2)):
        try:
            y = paper.solve(system.rhs, 500 * dt, y0, 0.3, method, dt, **options).y
        except SolveError as error:
            y = error.solution.y
        sizes = rms(y)
        rows.append([method, dt, len(sizes) - 1, sizes[-1], "stable" if sizes[-1] < sizes[0] else "blows up"])
        axes.plot(np.where(sizes < 1e12, sizes, np.nan)[:60], ".-", label=f"{method.upper()}, h = {dt:g}")
    axes.set(title="Unit square, α = 0.3", xlabel="step", ylabel="norm of v")
    header = ["method", "dt", "steps", "last norm", "outcome"]
    paper.report("abm_square", "F-ABM beside L1 on the square, α = 0.3", header, rows)


def _cubic(paper: Paper) -> None:
    def pair(end: float, alpha: float, method: str, dt: float) -> list[Solution]:
        return [paper.solve(lambda t, x: -(x**3) - x, end, x0, alpha, method, dt) for x0 in (2, -1)]

    curves = []
    for method in ("gl", "bdf2"):
        for alpha in ALPHAS:
            x, y = pair(5000, alpha, method, 0.5)
            curves.append((method, alpha, decay_index(x.t, x.y - y.y), 0.0))
            paper.indices += index_rows("cubic", *curves[-1][:3], as_published=True)
    plot_decay(paper.folder, "cubic_decay.png", curves)
    with figure(paper.folder, "cubic_solutions.png") as (axes,):
        for i, alpha in enumerate(ALPHAS):
            x, y = pair(100, alpha, "gl", 0.2)
            axes.plot(x.t, x.y[0], f"C{i}", label=f"α = {alpha}")
            axes.plot(y.t, y.y[0], f"C{i}")
        axes.set(title="D^α x = −x³ − x from 2 and −1 (GL)", xlabel="t", ylabel="x")
        legend(axes)


def _coupled(paper: Paper) -> None:
    def solve(end: float, alpha: float, dt: float) -> Solution:
        return paper.solve(coupled_system, end, (-6, 1), alpha, "l1", dt)

    curves = []
    for alpha in ALPHAS:
        solution = solve(5000, alpha, 0.5)
        curves.append(("l1", alpha, decay_index(solution.t, solution.y), 0.0))
        paper.indices += index_rows("coupled", *curves[-1][:3], as_published=True)
    plot_decay(paper.folder, "coupled_decay.png", curves, of="‖(x, y)‖")
    with figure(paper.folder, "coupled_solutions.png", 2) as panels:
        for axes, (title, end, dt) in zip(
            panels, [("Initial layer", 0.01, 1e-4), ("Long steps", 20, 0.2)], strict=True
        ):
            solution = solve(end, 0.6, dt)
            axes.plot(solution.t, solution.y.T)
            axes.set(title=f"{title} (L1, α = 0.6, h = {dt:g})", xlabel="t", ylabel="solution")
            legend(axes, ["x", "y"])


def coupled_system(t: float, z: Array) -> list[float]:
    x, y = z.tolist()
    return [-10 * x * y * y - x, 10 * x * x * y - y]


EXPERIMENTS = {"square": _square, "lorenz": _lorenz, "abm": _abm, "cubic": _cubic, "coupled": _coupled}


def reproduce(names: Sequence[str], out: Path, progress: Progress = silent) -> Paper:
    names = list(
        dict.fromkeys(checks.choice("the experiment", name, EXPERIMENTS) for name in names or EXPERIMENTS)
    )
    began, paper = time.perf_counter(), Paper(Folder(out, "paper"))
    paper.folder.clear()
    for done, name in enumerate(names):
        progress(done / len(names))
        with warnings.catch_warnings():  # the paper's steps are long on purpose
            warnings.filterwarnings("ignore", "the step is too long", SubdiffWarning)
            EXPERIMENTS[name](paper)
        write_indices(paper.folder, paper.indices)
    paper.stats.seconds = time.perf_counter() - began
    paper.folder.write_summary("done", {"experiments": names}, paper.stats)
    return paper
