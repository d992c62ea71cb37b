"""What each command calls. A study is imported only by the command that needs it."""

import json
import re
from argparse import Namespace
from collections.abc import Callable
from dataclasses import fields
from importlib.resources import files
from pathlib import Path
from typing import Any

from subdiff.cli import reports
from subdiff.cli.terminal import progress_bar, say
from subdiff.errors import InputError, SolveError, warn
from subdiff.files.case import Case, read_case
from subdiff.files.keys import parse_value


def _out(arguments: Namespace, suffix: str = "") -> Path:
    return arguments.out or Path("output", arguments.case.stem + suffix)


def _case(arguments: Namespace) -> Case:
    changes = {
        key: parse_value(text) for key, text in _pairs("--set KEY=VALUE", arguments.set, repeats=True).items()
    }
    return read_case(arguments.case, changes)


def _pairs(form: str, texts: list[str], repeats: bool = False) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in texts:
        key, equals, value = (part.strip() for part in text.partition("="))
        if not key or not equals:
            raise InputError(f"{text!r} does not have the form {form}")
        if key in pairs and not repeats:
            raise InputError(f"{form.split()[0]} names {key} twice")
        pairs[key] = value
    return pairs


def _lists(form: str, texts: list[str]) -> dict[str, list[Any]]:
    return {key: _values(text) for key, text in _pairs(form, texts).items()}


def _values(text: str) -> list[Any]:
    """Split at the commas outside brackets and quotes."""
    parts, depth = [""], 0
    for token in re.findall(r"\"[^\"]*\"|'[^']*'|.", text):
        depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
        if token == "," and not depth:
            parts.append("")
        else:
            parts[-1] += token
    return [parse_value(part) for part in parts if part.strip()]


def _decay(arguments: Namespace) -> None:
    from subdiff.studies.decay import DecayJob, decay

    given = {f.name: value for f in fields(DecayJob) if (value := getattr(arguments, f.name)) is not None}
    out = arguments.out or Path("output")
    with progress_bar("decay") as progress:
        runs = decay(DecayJob(**given), out, progress)
    reports.indices([row for run in runs for row in run.rows])
    reports.verdicts([run.verdict for run in runs])
    say(f"Results are in {out}.")


def _paper(arguments: Namespace) -> None:
    from subdiff.studies.paper import reproduce

    out = arguments.out or Path("output", "paper")
    with progress_bar("paper") as progress:
        paper = reproduce(arguments.names, out, progress)
    reports.paper(paper)
    say(f"Results are in {out}.")


def _new(arguments: Namespace) -> None:
    path = arguments.case
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("xb") as file:
            file.write(files("subdiff.files").joinpath("template.toml").read_bytes())
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {'it exists already' if path.exists() else error.strerror}."
        ) from None
    say(f"Wrote {path}. Solve it with: subdiff run {path}")


def _mesh(arguments: Namespace) -> None:
    from subdiff.fem.elements import describe
    from subdiff.files.meshes import read_mesh
    from subdiff.mesh.periodic import warn_of_links

    mesh = read_mesh(arguments.file)
    warn_of_links(mesh)
    found = describe(mesh)
    if arguments.json:
        print(json.dumps(found, indent=2))
    else:
        reports.mesh(found)


def _run(arguments: Namespace) -> None:
    from subdiff.studies.run import solve

    case, out = _case(arguments), _out(arguments)
    with progress_bar("run") as progress:
        result = solve(case, out=out, resume=arguments.resume, progress=progress)
    reports.run(result)
    reports.tables([*case.tables, *case.maps])
    say(f"Results are in {out}.")


def _converge(arguments: Namespace) -> None:
    from subdiff.studies.converge import converge

    case, out = _case(arguments), _out(arguments, "-converge")
    with progress_bar("converge") as progress:
        accuracies = converge(case, out=out, progress=progress)
    reports.convergence(accuracies)
    reports.tables([*case.tables, *case.maps])
    say(f"Results are in {out}.")


def _sweep(arguments: Namespace) -> None:
    from subdiff.studies.sweep import sweep

    case, out = _case(arguments), _out(arguments, "-sweep")
    vary = _lists("--vary KEY=A,B,C", arguments.vary)
    with progress_bar("sweep") as progress:
        runs = sweep(
            case, vary, jobs=arguments.jobs, scheduler=arguments.scheduler, out=out, progress=progress
        )
    reports.sweep(runs)
    reports.tables(case.tables_read)
    say(f"Results are in {out}.")
    failed = sum(run.status != "done" for run in runs)
    if failed == len(runs):
        raise SolveError(f"Every run failed. The first {runs[0].status}")
    if failed:
        warn(f"{failed} of {len(runs)} runs failed; sweep.csv gives the reasons")


def _fit(arguments: Namespace) -> None:
    from subdiff.studies.fitting.fit import fit
    from subdiff.studies.fitting.report import case_files

    case, out = _case(arguments), _out(arguments, "-fit")
    sigma = {
        name: value if isinstance(value := parse_value(text), float | int) else text
        for name, text in _pairs("--sigma SERIES=COLUMN", arguments.sigma).items()
    }
    with progress_bar("fit") as progress:
        result = fit(
            case,
            arguments.data if len(arguments.data) > 1 else arguments.data[0],
            arguments.free,
            position=arguments.position,
            given=_lists("--given KEY=A,B", arguments.given),
            each=arguments.each,
            time=arguments.time,
            start=arguments.start,
            sheet=arguments.sheet,
            header=arguments.header,
            dates=arguments.dates,
            decimal=arguments.decimal,
            missing=arguments.missing,
            units=_pairs("--units COLUMN=UNIT", arguments.units),
            match=_pairs("--match SERIES=COLUMN", arguments.match),
            residual=arguments.residual,
            window=arguments.window,
            sigma=sigma,
            bounds=_lists("--bounds KEY=LOW,HIGH", arguments.bounds),
            jobs=arguments.jobs,
            scheduler=arguments.scheduler,
            out=out,
            progress=progress,
        )
    reports.fit(result)
    first, *others = case_files(result)
    cases = f"cases in {others[0]} to {others[-1]}" if others else f"case in {first}"
    say(f"Results are in {out}, with the fitted {cases}.")


COMMANDS: dict[str, Callable[[Namespace], None]] = {
    command.__name__.lstrip("_"): command
    for command in (_decay, _paper, _new, _mesh, _run, _converge, _sweep, _fit)
}
