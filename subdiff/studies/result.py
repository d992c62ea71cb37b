"""What `solve` returns: a run's series and fields, which evaluate, draw and convert themselves."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

import meshio
import numpy as np
from numpy.typing import ArrayLike

from subdiff import checks, reprs
from subdiff.arrays import Array
from subdiff.engines.engine import Snapshot
from subdiff.errors import InputError
from subdiff.files.results.frames import Grid
from subdiff.files.results.plots.fields import draw_frames, telling_times
from subdiff.files.results.plots.figures import pyplot_figure
from subdiff.files.results.plots.series import Meanings, draw_columns, draw_series
from subdiff.integrate.system import Stats
from subdiff.studies.fields import Fields
from subdiff.units import NO_UNITS

if TYPE_CHECKING:
    from pandas import DataFrame

Values: TypeAlias = Array | dict[str, Array]  # with species, by their names


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The series and the fields of a run. See `at`, `plot`, `plot_series`, `to_dataframe` and `to_meshio`."""

    t: Array
    series: dict[str, Array]  # the columns of series.csv, by name
    nodes: Array  # shape (nodes, 3)
    u: Values | None  # at the nodes, at the end; None if the solve failed
    frames: dict[float, Values]  # u by time; empty if the frames went to a folder
    stats: Stats
    krylov_error: float | None = None  # the projection's estimate of its relative error
    engine: str = "step"  # the one that gave the result: step or krylov
    fallback: str | None = None  # why the run stepped, if it first tried to project
    flux: dict[float, Values] = field(default_factory=dict)  # −k∇u in the cells of each frame, if asked for
    error_names: tuple[str, ...] = ()  # the columns that compare with an exact solution
    space_error: float | None = None  # the estimate of the largest relative error from the mesh
    space_error_in: str | None = None  # the column or the place that has it, and the time
    derived_names: tuple[str, ...] = ()  # the columns of output.series
    _fields: Fields | None = None
    _meanings: Meanings = field(default_factory=Meanings)

    def __repr__(self) -> str:
        fields, stats = self._fields, self.stats
        whose = reprs.listed(fields.spaces) if fields else "u"
        frames = np.array(sorted(fields.frames if fields else self.frames))
        error = "" if self.space_error is None else f", error from the mesh about {self.space_error:.1e}"
        return (
            f"<Result{' of a solve that failed' * (self.u is None)}: series at {reprs.times(self.t)}\n"
            f"  columns: {reprs.listed(self.series)}\n"
            f"  fields: {whose} on {reprs.counted(len(self.nodes), 'node')}, at {reprs.times(frames)}\n"
            f"  engine {self.engine}, {reprs.counted(stats.steps, 'step')}, {stats.seconds:.3g} s{error}>"
        )

    def at(self, points: ArrayLike, t: float | None = None) -> Values:
        """The solution at any points of the mesh, as probes there would show it.

        Parameters
        ----------
        points : array_like
            Of shape (n, dimension), or (n, 3). A flat list is n points in 1D, and otherwise one point.
        t : float, optional
            The time of a frame. The default is the end. Nothing is interpolated in time.

        Returns
        -------
        ndarray or dict
            One value for each point. With species, a dict of these by their names.
        """
        values = self._known().at(points, self._time(t))
        return values.get("u", values)

    def plot(
        self, t: ArrayLike | None = None, *, species: str | Sequence[str] | None = None, ax: Any = None
    ) -> Any:
        """Draw the field: as profiles in 1D, in colours in 2D, and cut in half in 3D.

        Parameters
        ----------
        t : float or sequence of float, optional
            The times of frames. The default is the end, and in 1D some frames before it too.
        species : str or sequence of str, optional
            By default all of them.
        ax : Axes or sequence of Axes, optional
            One for each species, and in 2D and 3D for each of its times. By default pyplot makes a figure.
            Of a body, plain axes show just the cut.

        Returns
        -------
        Axes, or an array of them if there are several
        """
        fields = self._known()
        names = _chosen("species", species, list(fields.spaces))
        if t is None:
            self._time(None)
            times = telling_times(sorted(fields.frames), fields.space.mesh.dimension)
        else:
            times = sorted({fields.time(own) for own in checks.reals("t", t)})
        if not times:
            raise InputError("t needs at least one time")
        if len(names) > 1 and ax is not None and np.size(ax) == 1:
            raise InputError(f"one ax has room for one species: give species={names[0]!r}, or an ax for each")
        nodal = {own: fields.at_nodes(own) for own in times}
        frames = {own: {name: u[name] for name in names} for own, u in nodal.items()}
        return _one_or_all(draw_frames(partial(pyplot_figure, ax), fields.space, frames, fields.units))

    def plot_series(self, names: str | Sequence[str] | None = None, *, ax: Any = None) -> Any:
        """Draw columns of the series over time, with a panel for each quantity.

        Parameters
        ----------
        names : str or sequence of str, optional
            By default all columns. On a single `ax` the default is the probes and the regions' means; if
            there are none, the first derived column, or else the integral.
        ax : Axes or sequence of Axes, optional
            One for all the columns, or one for each panel. By default pyplot makes a figure.

        Returns
        -------
        Axes, or an array of them if there are several
        """
        units = self._fields.units if self._fields else NO_UNITS
        meanings = self._meanings
        single = ax is not None and np.size(ax) == 1
        usual = meanings.foremost(list(self.series)) if single else meanings.telling(self.t, self.series)
        chosen = usual if names is None else _chosen("column", names, list(self.series))
        series = {name: self.series[name] for name in chosen}
        if not single:
            canvas = partial(pyplot_figure, ax)
            return _one_or_all(draw_series(canvas, self.t, series, units, meanings, gaps=ax is None))
        with pyplot_figure(ax) as (axes,):
            draw_columns(axes, self.t, series, units, meanings)
        return axes

    def to_dataframe(self) -> "DataFrame":
        """The series as a pandas DataFrame. Its first column is t, as in series.csv."""
        return as_dataframe({"t": self.t, **self.series})

    def to_meshio(self) -> meshio.Mesh:
        """The mesh with the last field, the regions and any flux, as a VTU frame has them."""
        fields = self._known()
        last = fields.frames[self._time(None)]
        assert isinstance(last, Snapshot)
        return Grid(fields.space).with_data(last.u, last.flux).copy()

    def _known(self) -> Fields:
        if self._fields is None:
            raise InputError("this result has no mesh, since solve did not make it")
        return self._fields

    def _time(self, t: float | None) -> float:
        fields = self._known()
        if t is not None:
            return fields.time(t)
        if self.u is None:
            last = f" Its last frame has t={max(fields.frames):.12g}" if fields.frames else ""
            raise InputError(f"the solve failed, so it has no field at the end.{last}")
        return max(fields.frames)


def _chosen(noun: str, given: str | Sequence[str] | None, valid: list[str]) -> list[str]:
    names = valid if given is None else list(dict.fromkeys(np.ravel(np.array(given, object))))
    checks.known("the result", noun, names, valid)
    if not names:
        raise InputError(f"name at least one {noun}: {reprs.listed(valid)}")
    return names


def _one_or_all(axes: list[Any]) -> Any:
    """As pyplot's `subplots` returns them."""
    return axes[0] if len(axes) == 1 else np.array(axes, object)


def as_dataframe(columns: dict[str, Array]) -> "DataFrame":
    try:
        from pandas import DataFrame
    except ImportError:
        raise InputError("to_dataframe needs pandas: pip install pandas") from None
    return DataFrame(columns)
