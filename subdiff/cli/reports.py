"""Each study's result, as the terminal shows it."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import astuple
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from subdiff.cli.terminal import say, shown, table
from subdiff.files.tables.report import Report, left_out_note

if TYPE_CHECKING:
    from subdiff.analysis.theorems import Guarantees
    from subdiff.studies.collecting import Result
    from subdiff.studies.converge import Accuracy, ExactAccuracy
    from subdiff.studies.fitting.report import Fit
    from subdiff.studies.indices import IndexRow
    from subdiff.studies.paper import Paper
    from subdiff.studies.sweep import SweepRun

_MOST_CORRELATED = 8  # values whose table fits a terminal


def indices(rows: list[IndexRow]) -> None:
    for (experiment, method), group in groupby(rows, lambda row: (row.experiment, row.method)):
        own, lines = list(group), list[Any]()
        for _, same_order in groupby(own, lambda row: row.alpha):
            for row in same_order:
                numbers = (shown(value, ".4f") for value in (row.p, row.p_shifted, row.slope, row.published))
                lines.append([row.alpha, row.t, shown(row.e, ".4e"), *numbers, shown(row.difference, "+.4f")])
            lines.append(None)
        index = "q" if experiment == "coupled" else "p"
        header = ["α", "t", "e(t)", index, f"{index}_shifted", "slope", "published", "difference"]
        width = 6 if all(math.isnan(row.published) for row in own) else 8
        table(
            f"{method.upper()} ({experiment})", header[:width], (line and line[:width] for line in lines[:-1])
        )
    if any(row.experiment == "square" for row in rows):
        say(
            "p is the paper's definition; its tables for the square match p_shifted, which reads e "
            "one step earlier."
        )
    if any(math.isnan(row.p) for row in rows):
        say("An index is left empty for t ≤ 1, and where e(t) has underflowed.")


def verdicts(found: list[Guarantees]) -> None:
    print()
    say(f"What the theorems guarantee, with λ = {found[0].lam:.6g} from the smallest eigenvalue:")
    for verdict in found:
        say(f"  {verdict.method.upper():>4}, α = {verdict.alpha:<4g}: {verdict}")


def paper(found: Paper) -> None:
    for listing in found.listings:
        table(listing.title, listing.header, ([shown(cell, ".3g") for cell in row] for row in listing.rows))
    indices(found.indices)


def mesh(found: dict[str, Any]) -> None:
    measures = ["points", "length", "area", "volume"]
    say(
        f"{found['dimension']}D mesh of {found['cells']:,} {found['type']} cells and {found['nodes']:,} nodes"
    )
    box = ", ".join(
        f"{a:.6g} ≤ {c} ≤ {b:.6g}" for c, (a, b) in zip("xyz", found["bounds"], strict=True) if a or b
    )
    say(f"{measures[found['dimension']]} {found['measure']:.10g}, within {box}")
    print()
    for drop, kind in enumerate(("regions", "boundaries")):
        if found[kind]:
            table(kind.capitalize(), ["name", measures[found["dimension"] - drop]], found[kind].items())
        else:
            say(f"It names no {kind}; 'all' stands for the whole {('mesh', 'boundary')[drop]}.")
    if not found["boundaries"]:
        say('A case can name a part of the boundary by a condition, as in where = "x < 1e-6".')
    if found["points"]:
        rows = ([name, *point] for name, at in found["points"].items() for point in np.reshape(at, (-1, 3)))
        table("Points", ["name", *"xyz"], rows)
    if found["unused"]:
        table("Other names", ["name", "what it is"], found["unused"].items())


def tables(found: Iterable[Report | str]) -> None:
    for report in found:
        say(f"{report}.")


def run(result: Result) -> None:
    picked = np.unique(np.linspace(0, len(result.t) - 1, 5).round().astype(int))
    header = ["t", *(shown(t) for t in result.t[picked])]
    table("Series", header, ([name, *values[picked]] for name, values in result.series.items()))
    stats = result.stats
    say(
        f"Unknowns {stats.unknowns:,}, steps {stats.steps:,}, factorisations {stats.factorizations:,}, "
        f"seconds {stats.seconds:.2f}."
    )
    if result.space_error is not None:
        say(f"The mesh adds a relative error of about {result.space_error:.1e}, in {result.space_error_in}.")
    if result.krylov_error is not None:
        say(f"The Krylov projection adds a relative error that is estimated below {result.krylov_error:.1e}.")
    if result.fallback:
        say(f"The run stepped: {result.fallback}.")


def convergence(found: dict[str, Accuracy]) -> None:
    from subdiff.studies.converge import ExactAccuracy

    exact = {name: own for name, own in found.items() if isinstance(own, ExactAccuracy)}
    _estimates({name: own for name, own in found.items() if name not in exact})
    for name, own in exact.items():
        print()
        _levels(name, own)
    if exact:
        say("Mesh and steps both add to each error, so an order shows only while its part is the larger.")


def _levels(name: str, accuracy: ExactAccuracy) -> None:
    rows: list[list[Any] | None] = []
    for _, levels in groupby(accuracy.levels, lambda level: level.refined):
        rows += [
            list(map(shown, astuple(level), ["", "", "", ".3e", "z.2f", ".3e", "z.2f"])) for level in levels
        ]
        rows.append(None)
    header = ["refined", "cells", "steps", f"at t = {accuracy.t[-1]:.6g}", "order", "largest", "order"]
    table(f"Convergence of {name}, the L² distance from output.exact", header, rows[:-1])


def _estimates(accuracies: dict[str, Accuracy]) -> None:
    header = [
        "column",
        "t",
        "value",
        "error",
        "digits",
        "limited by",
        "mesh error",
        "order",
        "time error",
        "order",
    ]
    forms = [".6g", ".8g", ".1e", "", "", ".1e", ".2f", ".1e", ".2f"]

    def row(name: str, i: int) -> list[str]:
        return [name, *map(shown, accuracies[name].row(i), forms)]

    table("At the last output time", header, (row(name, -1) for name in accuracies))
    if any(len(accuracy.t) > 1 for accuracy in accuracies.values()):
        table(
            "Where the error is largest",
            header,
            (row(name, int(a.error.argmax())) for name, a in accuracies.items()),
        )
    say(
        "Limited by mesh: raise mesh.refine. Limited by time: shorten time.step, raise time.steps, or "
        "lower time.rtol."
    )


def sweep(runs: list[SweepRun]) -> None:
    from subdiff.fem.series import leading

    names = leading([name for run in runs for name in run.series], 4)
    rows = (
        [*run.values.values(), run.status.partition(":")[0], *run.t[-1:]]
        + [run.series[name][-1] if name in run.series else None for name in names]
        for run in runs
    )
    table("At the last output time", [*runs[0].values, "status", "t", *names], rows)
    for run in runs:
        if run.status != "done":
            say(f"{run.label} {run.status}")


def fit(result: Fit) -> None:
    from subdiff.studies.fitting.uncertainty import interval_text

    classical, keys = result.classical, list(result.parameters)
    rows = [
        [
            key,
            p.value,
            shown(p.stderr, ".2g"),
            interval_text(p),
            classical and (classical.parameters | classical.orders).get(key, ""),
        ]
        for key, p in result.parameters.items()
    ]
    rows.append(["rms residual", shown(result.rms, ".4g"), "", "", classical and shown(classical.rms, ".4g")])
    width = 5 if classical else 4
    table(
        "Fit" if result.converged else "Where the search ended, without converging",
        ["key", "value", "std. error", "95% interval", "classical"][:width],
        (row[:width] for row in rows),
    )
    if 1 < len(keys) <= _MOST_CORRELATED:
        below = (
            [keys[i], *(shown(c, ".3f") for c in result.correlation[i, :i])] for i in range(1, len(keys))
        )
        table("Correlations", ["", *keys[:-1]], below)
    if len(result.files) > 1:
        rows = [
            [i, own.name, *own.given.values(), own.rows, shown(own.rms, ".4g")]
            for i, own in enumerate(result.files, 1)
        ]
        table("Files", ["", "name", *result.files[0].given, "rows", "rms residual"], rows)
    if result.verdict:
        say(result.verdict)
    tables(result.tables)
    say(f"Rows used: {result.rows:,}; {left_out_note(result.left_out)}.")
    say(f"Solves {result.solves}, seconds {result.seconds:.1f}.")
