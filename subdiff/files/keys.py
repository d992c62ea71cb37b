"""Dotted keys into the nested tables of a case, and those tables as TOML text."""

import copy
import datetime
import json
import re
import tomllib
from collections.abc import Mapping
from typing import Any

from subdiff import checks
from subdiff.errors import InputError
from subdiff.files.objects import as_data


def path_of(data: Mapping[str, Any], key: str) -> list[Any]:
    """The names and list indices that a key such as model.alpha.1 or model.alpha[1] stands for.

    A parameter may go by its bare name. A name with a dot needs quotes, unless the case already has it.
    """
    tokens = re.findall(r'"([^"]*)"|\[(\d+)\]|([^.\[\]"]+)', str(key))
    words = [quoted or index or bare.strip() for quoted, index, bare in tokens]
    if len(words) == 1 and words[0] in data.get("parameters", {}):
        words.insert(0, "parameters")
    if len(words) < 2:
        example = checks.suggestion(key, data.get("parameters") or ["model.alpha"]).partition("Valid")[0]
        raise InputError(
            f"{checks.shown(key)} is not a key such as model.alpha or parameters.D. {example}".strip()
        )
    path: list[Any] = []
    place: Any = data
    while words:
        if isinstance(place, list):
            word = words.pop(0)
            if not (word.isdecimal() and int(word) < len(place)):
                raise InputError(f"{key}: the list has the indices 0 to {len(place) - 1}, not {word}")
            path.append(int(word))
            place = place[int(word)]
        elif isinstance(place, Mapping):
            length = next((n for n in range(len(words), 1, -1) if ".".join(words[:n]) in place), 1)
            path.append(".".join(words[:length]))
            place, words = place.get(path[-1], _inherited(data, path) or {}), words[length:]
        else:
            raise InputError(f"{key}: {'.'.join(map(str, path))} is a single value, which has no parts")
    return path


def _inherited(data: Mapping[str, Any], path: list[Any]) -> Any:
    """What a species that leaves this key out takes from [model]. None for any other key."""
    return data.get("model", {}).get(path[2]) if len(path) == 3 and path[0] == "species" else None


def value_at(data: Mapping[str, Any], path: list[Any]) -> Any:
    """None if the case leaves it out."""
    place: Any = data
    for depth, part in enumerate(path, 1):
        if place is None:
            break
        place = place[part] if isinstance(place, list) else place.get(part, _inherited(data, path[:depth]))
    return place


def with_values(data: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy with these keys set. None removes a key."""
    changed = copy.deepcopy(dict(data))
    for key, value in changes.items():
        *parents, last = path_of(changed, key)
        place: Any = changed
        known_species = list(changed.get("species", ()))
        for depth, part in enumerate(parents, 1):
            start = copy.deepcopy(_inherited(changed, parents[:depth])) or {}
            place = place[part] if isinstance(place, list) else place.setdefault(part, start)
        if (
            parents == ["parameters"]
            and last not in place
            and not re.search(rf"\b{re.escape(last)}\b", str(data))
        ):
            advice = (
                f"{checks.suggestion(last, place)} A new one belongs under [parameters] in the case itself"
            )
            raise InputError(f"the case has no parameter {last!r}. {advice}")
        if parents[0] == "species" and len(parents) > 1 and parents[1] not in known_species:
            advice = checks.suggestion(parents[1], known_species)
            raise InputError(f"{key}: the case has no species {parents[1]!r}. {advice}")
        place[last] = as_data(value, [*parents, last])
        if value is None:
            del place[last]
    return changed


def parse_value(text: str) -> Any:
    """A value from the command line: TOML if it is that, and otherwise text. Nothing stands for None."""
    try:
        return tomllib.loads(f"value = {text}")["value"] if text.strip() else None
    except (ValueError, RecursionError):
        return (
            float(text)
            if re.fullmatch(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*", text)
            else text.strip()
        )


def to_toml(data: Mapping[str, Any]) -> str:
    return "\n".join(line for section, table in data.items() for line in _lines([section], table))


def _lines(path: list[str], table: Mapping[str, Any]) -> list[str]:
    """Each species, boundary, point and map gets a title of its own. Any other table is written inline."""
    title = f"[{'.'.join(map(_name, path))}]"
    if path[-1] in ("species", "boundary", "points", "maps") and len(path) % 2:
        return [line for name, inner in table.items() for line in _lines([*path, name], inner)]
    nested = [
        key for key in ("boundary", "points") if path[0] == "species" and len(path) == 2 and key in table
    ]
    entries = (f"{_name(key)} = {inline(value)}" for key, value in table.items() if key not in nested)
    return [title, *entries, "", *(line for key in nested for line in _lines([*path, key], table[key]))]


def inline(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_name(key)} = {inline(entry)}" for key, entry in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(inline, value)) + "]"
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return json.dumps(value, ensure_ascii=False, default=str)


def _name(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else inline(key)
