"""`solve`: one problem from start to end, into memory or into a folder that it can resume from."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from enum import Enum
from pathlib import Path
from typing import Any, Never, TypeAlias

from numpy.typing import ArrayLike

from subdiff import checks
from subdiff.arrays import Array
from subdiff.engines.choice import engine_for
from subdiff.engines.inverted import inverted
from subdiff.engines.settings import Settings, check_settings
from subdiff.errors import InputError, warn
from subdiff.files.case import Case
from subdiff.files.results import checkpoint
from subdiff.files.results.folder import Folder, PathLike
from subdiff.integrate.integrator import numerics
from subdiff.model.problem import Problem, Scalar
from subdiff.progress import Progress, reporting, silent
from subdiff.studies.adapting import Adapted, adapted, warn_of_mesh
from subdiff.studies.collecting import Run
from subdiff.studies.result import Result
from subdiff.studies.storing import StoredRun, as_stored

Exact: TypeAlias = Scalar | Mapping[str, Scalar | Mapping[str, Scalar]]


class NotGiven(Enum):
    """The default of an option that a case may set. None cannot serve, since it overrides the case."""

    NOT_GIVEN = "<not given>"

    def __repr__(self) -> str:
        return self.value


NOT_GIVEN = NotGiven.NOT_GIVEN


def solve(
    problem: Problem | Case,
    end: float | None = None,
    *,
    step: float | NotGiven | None = NOT_GIVEN,
    steps: int | NotGiven | None = NOT_GIVEN,
    grading: float | NotGiven | None = NOT_GIVEN,
    method: str | NotGiven | None = NOT_GIVEN,
    corrected: bool | NotGiven = NOT_GIVEN,
    rtol: float | NotGiven = NOT_GIVEN,
    atol: float | NotGiven | None = NOT_GIVEN,
    breaks: ArrayLike | NotGiven = NOT_GIVEN,
    history: str | NotGiven = NOT_GIVEN,
    engine: str | NotGiven = NOT_GIVEN,
    linear: str | NotGiven = NOT_GIVEN,
    times: ArrayLike | Mapping[str, object] | NotGiven | None = NOT_GIVEN,
    frames: int | Sequence[float] | Array | NotGiven = NOT_GIVEN,
    probes: Mapping[str, ArrayLike] | NotGiven = NOT_GIVEN,
    flux: bool | NotGiven = NOT_GIVEN,
    exact: Exact | NotGiven | None = NOT_GIVEN,
    series: Mapping[str, str | Callable[..., object]] | NotGiven = NOT_GIVEN,
    checkpoint_seconds: float | NotGiven = NOT_GIVEN,
    out: PathLike | None = None,
    resume: bool = False,
    progress: Progress | bool | None = None,
    **unknown: Never,
) -> Result:
    """Solve a problem or a case by finite elements.

    The options from `step` to `checkpoint_seconds` are the keys of a case's [time], [solver] and [output].
    One that is not given has the case's value, or else the default named below. One that is given overrides
    the case, also if it is None: ``step=None`` takes a case's fixed step away.

    Parameters
    ----------
    problem : Problem or Case
        What to solve. A case comes from `load_case`.
    end : float, optional
        The last time. A `Problem` needs it; for a case, None keeps the case's own.
    step : float or None, optional
        A fixed step. By default the steps are chosen by `rtol` and `atol`.
    steps : int or None, optional
        The number of L1 steps on the grid end·(n/steps)^grading, in place of `step`.
    grading : float or None, optional
        1 or more. The default is (2 − α)/α, which gives L1 the order 2 − α, kept between 1 and 20. α is the
        highest order of a sum, and the lowest such among regions and species. With an order above 1 it is 1.
    method : {'gl', 'l1', 'bdf2', 'qia', 'radau'} or None, optional
        The default is 'l1' with `step` or `steps`. Otherwise it is 'radau', the only adaptive method.
    corrected : bool, optional
        Whether 'bdf2' corrects its start. The default is False.
    rtol : float, optional
        Adaptive steps keep the time error of u near rtol·|u| + atol. The default is 1e-6.
    atol : float or None, optional
        The default is 1e-9 of the size of u.
    breaks : array_like, optional
        Times at which the data jump, for adaptive steps. Most are found without this.
    history : {'fast', 'direct'}, optional
        'direct' is the plain sum over all fixed steps. The default is 'fast'.
    engine : {'auto', 'step', 'krylov'}, optional
        'krylov' projects a linear problem whose coefficients do not change in time, and 'step' takes any
        problem. The default, 'auto', projects where that is allowed and pays. The accuracy is the same.
    linear : {'auto', 'lu', 'amg'}, optional
        The linear solver. The default, 'auto', chooses by the size of the problem.
    times : array_like or dict or None, optional
        The times of the series, or a dict with `count`, `spacing` ('linear' or 'log') and `start`. The
        default is 201 times, or up to 1,001 fixed steps.
    frames : int or sequence of float, optional
        The times at which the whole field is kept, or their count. The default is 20.
    probes : dict, optional
        Points by name. The value of u at each becomes a column of the series.
    flux : bool, optional
        Whether the frames also hold the mean of −k∇u over each cell. The default is False.
    exact : coefficient or dict or None, optional
        The exact solution, of x, y, z and t. It adds the column `error`, the L² norm of u minus it. It may
        be a dict by region. With species it is a dict by their names, and the columns are `NAME.error`.
    series : dict, optional
        Further columns by name, each a formula of the others, in which start(NAME) is the value at t = 0. A
        function names the columns that it takes, with _ for a dot, and may take `start`, a dict of them.
    checkpoint_seconds : float, optional
        The time between checkpoints in `out`. The default is 60.
    out : path, optional
        The folder for the result files. Without it, none are written.
    resume : bool, optional
        Whether to continue from the checkpoint in `out`.
    progress : bool or callable, optional
        Whether to show a bar, or a function to call now and then with the fraction that is done. By default
        only a notebook shows a bar.
    **unknown
        Any other keyword raises `InputError`, which names the nearest option.

    Returns
    -------
    Result
        The times `t` and the `series` by column; the `nodes`, of shape (nodes, 3), and the last field `u`;
        the `frames` by time and their `flux`, of shape (cells, 3), unless they went to `out`; `stats`; the
        `engine` that was used, with the reason for a `fallback` to stepping, or a projection's estimate of
        its error, `krylov_error`. With species, `u` and each frame are dicts by their names. Its methods
        are `at`, `plot`, `plot_series`, `to_dataframe` and `to_meshio`.

    Examples
    --------
    >>> import subdiff
    >>> mesh = subdiff.make_mesh("interval", cells=20, element="p2")
    >>> problem = subdiff.Problem(mesh, 0.5, initial="sin(pi*x)", boundary={"all": {"value": 0}})
    >>> result = subdiff.solve(problem, 1, times=[1], probes={"centre": [0.5]})
    >>> print(f"{result.series['centre'][-1]:.4f}")  # E_½(−π²)
    0.0569
    """
    began, described = time.perf_counter(), dict[str, Any]()
    arguments = {
        "end": NOT_GIVEN if end is None else end,
        "step": step,
        "steps": steps,
        "grading": grading,
        "method": method,
        "corrected": corrected,
        "rtol": rtol,
        "atol": atol,
        "breaks": breaks,
        "history": history,
        "engine": engine,
        "linear": linear,
        "times": times,
        "frames": frames,
        "probes": probes,
        "flux": flux,
        "exact": exact,
        "series": series,
        "checkpoint_seconds": checkpoint_seconds,
        **unknown,
    }
    options = {name: value for name, value in arguments.items() if value is not NOT_GIVEN}
    if isinstance(problem, Case):
        options = problem.options | options
    elif not isinstance(problem, Problem):
        raise InputError(f"solve takes a Problem, or a case from load_case, not {checks.shown(problem)}")
    if resume and out is None:
        raise InputError("resume needs the folder out")
    folder = None if out is None else Folder(out, "run")
    with numerics(), reporting(progress, "solve") as report:
        settings = check_settings(
            options, (problem.problem if isinstance(problem, Case) else problem).derivatives
        )
        if isinstance(problem, Case):
            problem.check_tables(settings.stepping.end)
            described = {"case": problem.data, "tables": problem.tables, "maps": problem.maps}
            problem = problem.problem
        if folder and problem.maps:
            folder.check_spares(Path(file) for own in problem.maps.values() for file in own.data.files)
        if folder is None:
            return _reported(_in_memory(problem, settings, None, began, report))
        state = checkpoint.load(folder) if resume else None
        halvings, stopped = list[Array](), None
        if state:
            problem, halvings = as_stored(problem, state)
        elif problem.tolerance:  # the frames are only formed once the mesh is known
            found = _in_memory(problem, settings, None, began, report, keeps_frames=False)
            problem, halvings, stopped = found.problem, found.halvings, found.stopped
            del found
        writer = checkpoint.writer(state) if state else None
        chosen = engine_for(problem, settings, writer=writer, traced=problem.estimate)
        result = StoredRun(chosen, began, folder, described, state, halvings).finish(report)
        return _reported(Adapted(problem, result, stopped=stopped))


def series_of(case: Case, columns: Sequence[str] | None = None, depth: float = 1.0, **options: Any) -> Result:
    """Only the series, as the studies of many runs need it. `depth` may lower the default atol's."""
    return _reported(adapted_series(case.problem, case, columns, depth, **options))


def adapted_series(
    problem: Problem, case: Case, columns: Sequence[str] | None = None, depth: float = 1.0, **options: Any
) -> Adapted:
    """The same from this problem's mesh on. It leaves all warnings of the mesh to its caller."""
    with numerics():
        return _in_memory(
            problem, _for_series(problem, case, depth, options), columns, time.perf_counter(), silent
        )


def series_on(
    problem: Problem,
    case: Case,
    columns: Sequence[str] | None = None,
    depth: float = 1.0,
    progress: Progress = silent,
    **options: Any,
) -> Result:
    """The same on just this problem's mesh, whose error is not estimated."""
    began = time.perf_counter()
    with numerics():
        engine = engine_for(problem, _for_series(problem, case, depth, options), columns)
        return Run(engine, began).finish(progress)


def inverted_series(
    problem: Problem, case: Case, columns: Sequence[str], depth: float = 1.0, **options: Any
) -> dict[str, Array] | None:
    """The same by a shortcut, where that applies. Its caller must confirm what it relies on."""
    with numerics():
        return inverted(problem, _for_series(problem, case, depth, options), columns)


def _for_series(problem: Problem, case: Case, depth: float, options: dict[str, Any]) -> Settings:
    """Beside the options of a case, there may be `max_steps`."""
    options = case.options | {"frames": 0} | options
    limit = {"max_steps": options.pop("max_steps")} if "max_steps" in options else {}
    settings = check_settings(options, problem.derivatives)
    stepping = replace(settings.stepping, depth=min(depth, settings.stepping.depth), **limit)
    return replace(settings, stepping=stepping)


def _in_memory(
    problem: Problem,
    settings: Settings,
    columns: Sequence[str] | None,
    began: float,
    progress: Progress,
    keeps_frames: bool = True,
) -> Adapted:
    def attempt(own: Problem) -> tuple[Run, Result]:
        run = Run(engine_for(own, settings, columns, traced=own.estimate), began, keeps_frames)
        return run, run.finish(progress)

    if problem.tolerance is None:
        return Adapted(problem, attempt(problem)[1])
    return adapted(problem, attempt)


def _reported(found: Adapted) -> Result:
    for message in found.warnings:
        warn(message)
    warn_of_mesh(found)
    return found.result
