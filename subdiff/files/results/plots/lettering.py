"""Users' names are drawn as they are written, whatever Matplotlib would read into them."""

import re
import textwrap
from typing import Any

_LINE = 44  # characters that fit along a panel
_MOST_LINES = 3
_INVISIBLE = "\u200b"


def literal(name: str) -> str:
    """Dollars would enclose mathematics, and a legend skips a label that begins with an underscore."""
    if max(map(len, name.splitlines()), default=0) > _LINE:
        name = textwrap.fill(name, _LINE, max_lines=_MOST_LINES, placeholder=" …")
    return _INVISIBLE * name.startswith("_") + re.sub(r"(?<!\\)\$", r"\\$", name)


def set_literal(text: Any) -> None:
    """The same for one of Matplotlib's texts. A user who rewrites it later may still use mathematics."""
    text.set(text=literal(text.get_text()), parse_math=True, usetex=False)
