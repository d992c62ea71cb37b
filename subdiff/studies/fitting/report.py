"""What a fit returns, and the files that hold it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from subdiff.arrays import Array
from subdiff.files.case import Case
from subdiff.files.results.folder import Folder
from subdiff.files.results.plots import figure, pyplot_figure
from subdiff.files.tables.report import Report
from subdiff.reprs import clipped, counted
from subdiff.studies.fitting.classical import Classical
from subdiff.studies.fitting.comparison import Comparison
from subdiff.studies.fitting.picture import Picture
from subdiff.studies.fitting.uncertainty import Estimate
from subdiff.studies.result import as_dataframe

_MOST_LISTED = 20  # values in a repr


@dataclass(frozen=True)
class File:
    """The part that one data file has in a fit."""

    name: str
    given: dict[str, Any]
    rows: int
    rms: float


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    parameters: dict[str, Estimate]
    correlation: Array
    rms: float  # of the residuals, without weights
    rows: int
    left_out: dict[str, int]  # rows, by the reason
    classical: Classical | None  # None if the case is classical itself, or cannot be solved so
    warnings: list[str]
    solves: int
    seconds: float
    case: Case  # with the fitted values; of the first file
    tables: list[Report] = field(default_factory=list)  # what was taken from the data and the boundary tables
    mesh_shifts: dict[str, float] = field(default_factory=dict)  # what a finer mesh would add to each value
    converged: bool = True
    verdict: str = ""  # on the fractional model against the classical one
    files: list[File] = field(default_factory=list)
    cases: list[Case] = field(default_factory=list)  # of each file
    _columns: dict[str, Array] = field(default_factory=dict)
    _picture: Picture | None = None

    def __repr__(self) -> str:
        width = max(map(len, self.parameters))
        values = [f"  {name:<{width}} = {own!r}" for name, own in self.parameters.items()]
        if len(values) > _MOST_LISTED:
            values[_MOST_LISTED - 1 :] = [f"  and {len(values) - _MOST_LISTED + 1} more"]
        files = f" of {len(self.files)} files" * (len(self.files) > 1)
        files += f" ({sum(self.left_out.values()):,} left out)" * bool(self.left_out)
        head = f"Fit to {counted(self.rows, 'row')}{files}, with an rms residual of {self.rms:.3g}"
        notes = [f"Warning: {clipped(message, 100)}" for message in self.warnings[:3]]
        notes += [f"and {counted(len(self.warnings) - 3, 'more warning')}"] * (len(self.warnings) > 3)
        return "\n".join(
            [head + ": not converged" * (not self.converged), *values, *filter(None, [self.verdict]), *notes]
        )

    def plot(self, ax: Any = None) -> Any:
        """Draw the data, the models and the residuals, as in fit.png.

        Parameters
        ----------
        ax : Matplotlib axes, optional
            One for each panel, with room below it for the residuals. By default, those of a new figure.

        Returns
        -------
        Matplotlib axes
            One, or an array of several.
        """
        assert self._picture is not None
        panels = self._picture.draw(partial(pyplot_figure, ax), self.converged)
        return panels[0] if len(panels) == 1 else np.array(panels)

    def to_dataframe(self) -> Any:
        """The data, the models and the residuals, as in fit.csv. It needs pandas.

        Returns
        -------
        pandas.DataFrame
            With a row for each measurement.
        """
        return as_dataframe(self._columns)


def columns(comparison: Comparison, models: Mapping[str, Array]) -> dict[str, Array]:
    """Of fit.csv."""
    parts, counts = comparison.parts, [len(part.curve.t) for part in comparison.parts]
    found = {
        "series": np.repeat([part.curve.series for part in parts], counts),
        "t": np.concatenate([part.curve.t for part in parts]),
        "data": comparison.data,
        **models,
        "residual": comparison.residuals(models["fit"]),
    }
    for part in parts:
        for name, values in zip(
            "xyz", () if part.curve.places is None else part.curve.places.T, strict=False
        ):
            found.setdefault(name, np.full(sum(counts), np.nan))[part.rows] = values
    if len(comparison.experiments) > 1:
        found["file"] = np.repeat([part.file + 1 for part in parts], counts)
    return found


def case_files(result: Fit) -> dict[str, Case]:
    """By name. No file can hold a case with Python's objects."""
    cases = {"fitted.toml": result.case}
    if any(case.data != result.case.data for case in result.cases):
        cases |= {f"fitted-{i}.toml": case for i, case in enumerate(result.cases, 1)}
    return {name: case for name, case in cases.items() if case.is_plain}


def write(folder: Folder, result: Fit) -> None:
    assert result._picture is not None
    folder.clear()
    for name, case in case_files(result).items():
        folder.write_text(name, case.text_for(folder.path))
    public = {key: value for key, value in vars(result).items() if not key.startswith(("_", "case"))}
    folder.write_json("fit.json", public)
    rows = zip(*(column.tolist() for column in result._columns.values()), strict=True)
    folder.write_csv("fit.csv", list(result._columns), rows)
    result._picture.draw(partial(figure, folder, "fit.png"), result.converged)
