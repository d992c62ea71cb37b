"""The problem of the main job: its flags, its assembly, and one run of it for a scheme and an order."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg
from scipy.special import rgamma

from subdiff import checks
from subdiff.analysis.decay import DecayIndex, decay_index, rms
from subdiff.analysis.theorems import Guarantees
from subdiff.arrays import Array
from subdiff.engines.budget import choose_linear
from subdiff.engines.choice import choose_engine
from subdiff.engines.settings import ENGINES, MAX_FRAMES, MAX_TIMES
from subdiff.errors import InputError, SolveError
from subdiff.fem.discrete import Discretization
from subdiff.files.meshes import read_mesh
from subdiff.integrate.krylov.inputs import OutOfReach
from subdiff.integrate.multigrid import FACTORIZERS
from subdiff.integrate.stepping import plan, steps_in
from subdiff.integrate.system import Start, Stats
from subdiff.memory.schemes import SCHEMES
from subdiff.mesh.shapes import make_mesh
from subdiff.model.problem import Problem
from subdiff.progress import Progress
from subdiff.studies.indices import IndexRow, index_rows
from subdiff.studies.pairs import PAIRS
from subdiff.studies.verdict import smallest_eigenvalue


@dataclass(frozen=True)
class DecayJob:
    """The flags of the main job."""

    method: Sequence[str] = ("l1", "qia", "gl", "bdf2")
    alpha: Sequence[float] = (0.3, 0.6, 0.9, 0.99)
    cells: int = 32
    element: str | None = None
    mesh: Path | None = None
    diffusivity: float = 1.0
    dt: float = 0.2
    t_end: float = 100.0
    history: str = "fast"
    engine: str = "step"
    linear: str = "auto"
    frames: int = 20


@dataclass(frozen=True, eq=False)
class Trace:
    """One run, before it is set beside the theory."""

    method: str
    alpha: float
    index: DecayIndex
    factorizations: int
    error: float | None
    spectrum: tuple[float, float] | None  # see `Square._analyse`; only the first run has it
    picture: dict[str, Array] = field(default_factory=dict)  # fields by their titles, if it is the one shown


@dataclass(frozen=True, eq=False)
class DecayRun:
    method: str
    alpha: float
    index: DecayIndex
    rows: list[IndexRow]
    verdict: Guarantees
    tail: float  # e(t) tends to tail·t^−α


class Square:
    """The assembled problem, with the paper's two initial values at its nodes."""

    def __init__(self, job: DecayJob) -> None:
        self.job = job = _checked(job)
        names = {"dt": "--dt", "history": "--history"}
        self.steppings = {
            m: plan(0.0, job.t_end, m, job.dt, history=job.history, names=names) for m in job.method
        }
        mesh = read_mesh(job.mesh) if job.mesh else make_mesh("rectangle", 1.0, job.cells, job.element)
        problem = Problem(
            replace(mesh, boundaries={}),
            1.0,
            diffusivity=job.diffusivity,
            boundary={"all": {"value": 0.0}},
            element=job.element,
        )
        stepping = self.steppings[job.method[0]]
        linear = choose_linear(mesh, int(problem.element[1]), stepping, job.linear, job.engine, copies=2)
        self.discrete = discrete = Discretization(problem)
        engine = choose_engine(
            problem, job.engine, stepping, linear, 0, runs=2 * len(job.method) * len(job.alpha)
        )
        self.job = replace(job, element=problem.element, linear=linear, engine=engine)
        self._held = discrete.equations[0].held
        self.system = discrete.system.without_gauges()
        x, y, _ = discrete.space.nodes
        self.initial = np.array(
            [np.sin(2 * np.pi * x) * np.sin(2 * np.pi * y), 10 * x * y * (1 - x) * (1 - y)]
        )
        if abs(self.initial[0] - self.initial[1])[self._held.free].max() < 1e-12:
            raise InputError("the two initial values agree on this mesh: it must extend in both x and y")
        self.starts = [Start(discrete.start({"u": u}).y) for u in self.initial]
        self.times = np.array([stepping.time(n) for n in range(stepping.count + 1)])
        self.stats = Stats(self.system.size)
        self.error: float | None = None  # the largest estimate of what a projection added
        factorizer = FACTORIZERS[linear](self.system)
        self._pair = PAIRS[engine](factorizer, self.starts, discrete.space.size, max(job.alpha))
        self.runs = [(method, alpha) for method in job.method for alpha in job.alpha]

    def follow(
        self, number: int, shown: Array, show: Callable[[float, Array], None], progress: Progress
    ) -> Trace:
        """One of the `runs`. `show` gets the two fields at each of the times `shown`."""
        (method, alpha), wanted = self.runs[number], set(shown.tolist())

        def keep(t: float, pair: Callable[[], Sequence[Array]]) -> None:
            if t in wanted:
                show(t, np.array([self._held.field(t, y) for y in pair()]))

        if 0 in wanted:
            show(0.0, self.initial)
        try:
            distances = self._pair.follow(alpha, self.steppings[method], keep, progress)
        except OutOfReach as cause:
            raise SolveError(f"The projection was given up, since {cause}. Use --engine step.") from None
        index = decay_index(self.times, np.r_[rms(self.initial[0] - self.initial[1]), distances.e])
        spectrum = None if number else self._analyse(distances.shift, distances.solve)
        return Trace(method, alpha, index, distances.factorizations, distances.error, spectrum)

    def concluded(self, traces: list[Trace]) -> list[DecayRun]:
        """Beside the theory, which needs the first run to be among them. Their work is counted."""
        if not traces or traces[0].spectrum is None:
            return []
        job, (lowest, amplitude), runs = self.job, traces[0].spectrum, []
        for trace in traces:
            method, alpha = trace.method, trace.alpha
            self.stats.add(Stats(self.system.size, self.steppings[method].count, 0, trace.factorizations))
            if trace.error is not None:
                self.error = max(self.error or 0.0, trace.error)
            verdict = Guarantees(method, alpha, job.dt, -lowest, scalar=True)
            rows = index_rows("square", method, alpha, trace.index, job.mesh is None and job.diffusivity == 1)
            runs.append(DecayRun(method, alpha, trace.index, rows, verdict, amplitude * rgamma(1 - alpha)))
        return runs

    def _analyse(self, shift: float, solve: Callable[[Array], Array]) -> tuple[float, float]:
        """The smallest eigenvalue and ‖K⁻¹M(u₀ − v₀)‖, from the existing factors of shift·M + K."""
        system, (u, v) = self.system, (start.y for start in self.starts)
        stiffness = -system.jacobian(0.0, u)
        preconditioner = LinearOperator(stiffness.shape, solve, dtype=float)
        limit, failed = cg(stiffness, system.stores.mass @ (u - v), rtol=1e-8, M=preconditioner)
        amplitude = math.nan if failed else float(rms(self._held.field(1.0, limit)))
        return smallest_eigenvalue(system, shift, solve), amplitude


def _checked(job: DecayJob) -> DecayJob:
    dt, end = checks.positive("--dt", job.dt), checks.positive("--t-end", job.t_end)
    if end / dt > MAX_TIMES:
        raise InputError(
            f"--dt {dt:g} takes more than the limit of {MAX_TIMES:,} steps, each of which is recorded"
        )
    if dt > 1 or not steps_in(1.0, dt):
        raise InputError(
            f"--dt {dt:g} does not reach t = 1 exactly, where p takes its reference: use 1/n for a whole n"
        )
    if end <= 1 or not steps_in(end, dt):
        raise InputError(f"--t-end must be greater than 1 and a whole number of steps, not {end:g}")
    return replace(
        job,
        method=list(dict.fromkeys(checks.choice("--method", method, SCHEMES) for method in job.method)),
        alpha=list(dict.fromkeys(checks.order("--alpha", alpha) for alpha in job.alpha)),
        cells=checks.whole("--cells", job.cells, 1),
        diffusivity=checks.positive("--diffusivity", job.diffusivity),
        engine=checks.choice("--engine", job.engine, ENGINES),
        frames=checks.whole("--frames", job.frames, 0, MAX_FRAMES),
    )
