"""The commands and their flags. Nothing heavy is imported here, so that help comes at once."""

import argparse
import re
from pathlib import Path
from typing import Any, NoReturn

from subdiff import __version__


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"-\.?\d|-inf")  # argparse takes -1e-3 for a flag

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message}. See {self.prog} --help.\n")


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog="subdiff", description="Finite elements for time-fractional diffusion.")
    top.add_argument("--version", action="version", version=f"subdiff {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, out: str | None = None) -> Any:
        """Returns the function that adds a flag. Commands whose folder is named after a CASE read one."""
        add = commands.add_parser(name, help=summary, description=summary).add_argument
        if out and "CASE" in out:
            add("case", type=Path, metavar="CASE.toml")
            add(
                "--set",
                action="extend",
                nargs="+",
                default=[],
                metavar="KEY=VALUE",
                help="change a key of the case, as in model.alpha=0.5; an empty value removes it",
            )
        if out:
            add("--out", type=Path, metavar="DIR", help=f"the folder for the results (default: {out})")
        return add

    _decay(command("decay", "The main job: two solutions on the unit square, e(t) and p_α.", "output"))
    add = command("paper", "The experiments of Wang, Xiao and Zou.", "output/paper")
    add("names", nargs="*", metavar="NAME", help="square, lorenz, abm, cubic or coupled (default: all)")
    command("new", "Write a commented case that runs as it is.")("case", type=Path, metavar="CASE.toml")
    add = command("mesh", "Show what a mesh holds.")
    add("file", type=Path, metavar="FILE")
    add("--json", action="store_true", help="print JSON")
    add = command("run", "Solve a case.", "output/CASE")
    add("--resume", action="store_true", help="continue from the checkpoint in the folder")
    command("converge", "Refine a case in space and time, and estimate its errors.", "output/CASE-converge")
    add = command("sweep", "Run a case for many values, into one table.", "output/CASE-sweep")
    add("--vary", action="extend", nargs="+", required=True, metavar="KEY=A,B,C", help="a key and its values")
    add("--jobs", type=int, default=1, metavar="N", help="local processes (default: 1)")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler, in place of local processes")
    _fit(command("fit", "Fit values of a case to measurements.", "output/CASE-fit"))
    return top


def _decay(add: Any) -> None:
    add("--method", nargs="+", help="the schemes (default: l1 qia gl bdf2)")
    add("--alpha", nargs="+", type=float, help="the orders, in (0, 1] (default: 0.3 0.6 0.9 0.99)")
    add("--cells", type=int, help="along each side of the square (default: 32)")
    add("--element", help="q1, q2, p1 or p2 (default: q1, or what the mesh's cells are)")
    add("--mesh", type=Path, metavar="FILE", help="a mesh in place of the square")
    add("--diffusivity", type=float, help="k (default: 1)")
    add("--dt", type=float, help="the step, which must reach t = 1 exactly (default: 0.2)")
    add("--t-end", type=float, help="the last time (default: 100)")
    add("--history", help="fast or direct (default: fast)")
    add("--engine", help="step; krylov, which is much faster on large meshes; or auto (default: step)")
    add("--linear", help="auto, lu or amg (default: auto)")
    add("--frames", type=int, help="VTU frames for each run; 0 for none (default: 20)")


def _fit(add: Any) -> None:
    many = {"action": "extend", "nargs": "+", "default": []}
    add("data", type=Path, nargs="+", metavar="DATA", help="a table of measurements; several make one fit")
    add("--free", **many, metavar="KEY", help="the values to fit; the case gives their start")
    add("--each", **many, metavar="KEY", help="values to fit for each table on its own")
    add("--given", **many, metavar="KEY=A,B", help="a known value for each table; t=A,B gives their times")
    add("--position", **many, metavar="COLUMN", help="the coordinates of each row, with --match u=COLUMN")
    add("--time", metavar="COLUMN", help="the column of the times, if the table leaves a choice")
    add("--start", metavar="TIME", help="the table's time at which t = 0, as in 2024-03-01T09:00:00")
    add(
        "--match",
        **many,
        metavar="SERIES=COLUMN",
        help="what to compare (default: columns named like the series)",
    )
    add(
        "--residual",
        default="linear",
        metavar="linear|log",
        help="model − data, or ln(model/data) (default: linear)",
    )
    add("--window", nargs=2, type=float, metavar=("FROM", "TO"), help="use only these times")
    add(
        "--sigma", **many, metavar="SERIES=COLUMN", help="standard deviations: a column's name, or one number"
    )
    add("--bounds", **many, metavar="KEY=LOW,HIGH", help="limits for a free value; inf for none")
    add("--sheet", metavar="NAME", help="the sheet of a workbook that has several")
    add("--header", type=int, metavar="LINE", help="the line of the columns' names; 0 for none")
    add(
        "--dates", metavar="dmy|mdy|ymd", help="the order of day, month and year, if the table leaves it open"
    )
    add("--decimal", metavar="MARK", help="the decimal mark, . or , if the table leaves it open")
    add("--missing", nargs="*", type=float, metavar="CODE", help="the numbers that stand for no value")
    add("--units", **many, metavar="COLUMN=UNIT", help="a column's unit, in place of the header's")
    add("--jobs", type=int, metavar="N", help="local processes (default: some, if the solves are slow)")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler, in place of local processes")
