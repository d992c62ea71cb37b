"""What was taken from a table, in words, and whether it suits the run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from subdiff.errors import warn
from subdiff.files.tables.values import Column

HARDLY = 0.1  # of the run, or of the table


@dataclass(frozen=True)
class Report:
    """`first` and `last` are times of the case."""

    file: str
    sheet: str
    time: Column
    origin: str  # the date or clock time at which t = 0
    origin_given: bool  # by start; otherwise it is the earliest row
    values: tuple[Column, ...]
    first: float
    last: float
    rows: int
    left_out: dict[str, int] = field(default_factory=dict)  # rows, by the reason
    cells_left_out: dict[str, int] = field(default_factory=dict)  # of rows that are used

    def __str__(self) -> str:
        sheet = f", sheet {self.sheet!r}" if self.sheet else ""
        origin = f", from t = 0 at {self.origin}" if self.origin else ""
        time = described(self.time, "taken as the case's unit since it has no units.time")
        time = time if self.time.name else "as given"
        values = " and ".join(map(described, self.values))
        span = f"t = {self.first:.10g} to {self.last:.10g} {self.time.converted_to}".strip()
        return f"Table {self.file}{sheet}: times {time}{origin}; values {values}; rows {self.rows:,}, {span}"

    @property
    def unconverted(self) -> bool:
        """Whether the table states a unit of time, and the case none."""
        return bool(self.time.unit) and not self.time.converted_to

    def warn_of_overlap(self, end: float, consequence: str) -> None:
        if self.unconverted:
            remedy = (
                f"Its times are in {self.time.unit}: give the case's own unit as units.time to convert them"
            )
        elif self.first > end or self.origin:
            remedy = "Check the column of the times, and give start for the table's time at which t = 0"
        else:
            remedy = "Check the column of the times, and that they have the case's unit"
        warn(
            f"the table {self.file} and the run hardly overlap: the table covers t = {self.first:.10g} to "
            f"{self.last:.10g}, and the run 0 to {end:g}. {consequence}{remedy}"
        )


def described(column: Column, unconverted: str = "as written") -> str:
    unit = f"in {column.unit}" if column.unit not in column.name else ""
    if column.unit and column.converted_to not in ("", column.unit):
        unit = f"converted from {column.unit} to {column.converted_to}"
    elif column.unit and not column.converted_to:
        unit = ", ".join(filter(None, (unit, unconverted)))
    notes = ", ".join(filter(None, (unit, column.remark)))
    return f"{column.name!r} ({notes})" if notes else repr(column.name)


def left_out_note(counts: Mapping[str, int], noun: str = "rows") -> str:
    reasons = "; ".join(f"{count:,} for {reason}" for reason, count in counts.items() if count)
    return f"{noun} left out: {reasons or 'none'}"


def warn_of_different_clocks(reports: Sequence[Report]) -> None:
    units = {report.time.unit: report.file for report in reports if report.unconverted}
    if len(units) > 1:
        found = " and ".join(f"{file} in {unit}" for unit, file in units.items())
        warn(f"the tables count time in different units, {found}. Give units.time to convert them")
    origins = {report.origin: report.file for report in reports if report.origin}
    if len(origins) > 1 and not all(report.origin_given for report in reports if report.origin):
        found = " and ".join(f"{file} at {origin}" for origin, file in origins.items())
        warn(f"the tables put t = 0 at different times, {found}. Give each the same start to line them up")
