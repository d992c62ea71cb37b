"""The command line: flags in, one study called, its result printed."""

import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from subdiff.cli.arguments import parser
from subdiff.errors import InputError, SolveError, SubdiffWarning


def main(argv: Sequence[str] | None = None) -> int:
    """The exit status: 0 done, 1 the solve failed, 2 bad input, 130 interrupted."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # not every terminal has Greek letters
            stream.reconfigure(errors="replace")
    arguments, said = parser().parse_args(argv), set[str]()

    def say(kind: str, message: object) -> None:
        if (line := f"{kind}: {printable(str(message))}") not in said:
            said.add(line)
            print(line, file=sys.stderr)

    def show_warning(message: Any, *details: Any, **more: Any) -> None:
        say("warning", message)

    try:
        with warnings.catch_warnings(action="always", category=SubdiffWarning):
            warnings.showwarning = show_warning
            from subdiff.cli.commands import COMMANDS

            COMMANDS[arguments.command](arguments)
            sys.stdout.flush()
    except InputError as error:
        say("error", error)
        return 2
    except SolveError as error:
        say("error", error)
        return 1
    except MemoryError:
        say("error", "The memory ran out. Use fewer cells, or solver.linear = amg.")
        return 1
    except BrokenPipeError:  # the reader has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        say("error", f"Cannot write the results: {error}. What was written before is intact.")
        return 1
    except KeyboardInterrupt:
        advice = {"run": "Add --resume to continue.", "sweep": "Run the same command to continue."}
        say("interrupted", advice.get(arguments.command, "The results are incomplete."))
        return 130
    return 0


def printable(text: str) -> str:
    """With control characters spelled out, so that a user's name cannot steer the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
