"""The factor that takes a column into the case's units. A unit that is in doubt is asked for."""

import re
from fractions import Fraction
from typing import NoReturn, TypeAlias

from subdiff.errors import warn
from subdiff.files.tables.headings import Heading
from subdiff.files.tables.table import Table
from subdiff.units import Units, powers, time_unit

Conversion: TypeAlias = tuple[Fraction, str, str]  # the factor, the table's unit, and ours if it converts
# A length with its datum or its medium, as in cm NAP, ft bgs, masl and mm Water Level
_QUALIFIED = re.compile(r"(mm|cm|m|ft|feet|met(?:er|re)s)(?:\.| (?!Hg)\S.*|(?i:bgs|asl|h2o|aod|ahd|nap|taw))")
_LOGARITHM = re.compile(r"-?(?:(?i:log(?:10|2)?|ln|lg)(?![A-Za-z]{2})|(?:log|ln|lg)[A-Z])")
_INFLOW = re.compile(r"(?i)([cpqtu]|conc|flow|flux|temp)[ _]in")


def time_conversion(table: Table, place: int, heading: Heading, units: Units) -> Conversion:
    unit = heading.time_unit
    if unit is not None:
        factor, own = units.conversion([(unit, 1)])
        return factor, unit.symbol, own if units.time else ""
    unknown = heading.unit or "".join(re.findall(r"months?\b", heading.name))
    if units.time is None:
        return Fraction(1), unknown, ""
    if unknown:
        how = table.choices.spelled_unit(table.reference(place), "UNIT")
        raise table.error(
            f"{unknown!r} is no unit of time that is known. Give that of the times with {how}, where UNIT is "
            "s, min, h, day or year"
        )
    if place not in table.given_units:
        for doubt, spelling in _possible_time_units(table, place, heading):
            if time_unit(spelling) not in (None, units.time):
                _ask(table, place, doubt, spelling)
    return Fraction(1), "", units.time.symbol


def _possible_time_units(table: Table, place: int, heading: Heading) -> list[tuple[str, str]]:
    """For a column that states none: each with what speaks for it."""
    found = [(f"may be in {unit}, which stands above the data", unit) for unit in table.stray_units]
    found += [(f"may be in {word}", word) for word in re.findall(r"[^\W\d_]{3,}", heading.name)]
    if heading.names_day:
        found.append(("holds plain numbers, which may count days", "day"))
    if re.fullmatch(r"1[0-9]{9}(\.[0-9]*)?", table.grid.cell(table.layout.first, place)):
        found.append(("may hold seconds since 1970", "s"))
    return found


def value_conversion(table: Table, place: int, heading: Heading, units: Units) -> Conversion:
    """Only a unit made of lengths and times is converted, since the case has no others."""
    in_capitals = heading.marked and heading.unit.isupper() and time_unit(heading.unit.lower()) is None
    spelling = heading.unit.lower() if in_capitals else heading.unit
    factors = powers(spelling) or []
    if _LOGARITHM.match(heading.text) and place not in table.given_units:
        inner = re.split(r"[(\[]", spelling)[-1].strip(")] ")
        if units.conversion(powers(inner) or [])[0] != 1:
            raise table.error(
                f"{table.label(place)!r} seems a logarithm, which no factor converts from {inner}. Give "
                f"{table.choices.spelled_unit(table.reference(place), '')} to take it as written"
            )
    dimensions = {unit.dimension for unit, _ in factors}
    is_ratio = all(sum(p for unit, p in factors if unit.dimension == d) == 0 for d in dimensions)
    if not factors and place not in table.given_units:
        for doubt, possible in _possible_units(table, heading):
            if not time_unit(possible) and units.conversion(powers(possible) or [])[0] != 1:
                _ask(table, place, doubt, possible)
    if not heading.marked and (dimensions != {"length"} or _INFLOW.fullmatch(heading.text)):  # as in C_s
        return Fraction(1), "", ""
    if is_ratio or not any(getattr(units, dimension) for dimension in dimensions):
        _warn_of_a_rate(table, place, heading, units)
        return Fraction(1), heading.unit if heading.marked or len(heading.unit) > 2 else "", ""
    factor, own = units.conversion(factors)
    is_a_time = time_unit(heading.unit) is not None  # as in Level (min) and Well (a)
    doubtful = is_a_time or heading.unit == "in" or (not heading.marked and len(heading.unit) == 1)
    doubtful |= in_capitals and not re.search("CM|FT|KM", heading.unit)  # M and MM/S may be molar
    if doubtful and factor != 1 and place not in table.given_units:
        _ask(table, place, f"has {heading.unit!r}, which may be a unit to convert", spelling)
    return factor, heading.unit, own


def _possible_units(table: Table, heading: Heading) -> list[tuple[str, str]]:
    if match := _QUALIFIED.fullmatch(heading.unit or heading.text):
        return [(f"may be in {match[1]}", match[1])]
    stray = [] if heading.unit else table.stray_units
    return [(f"may be in {unit}, which stands above the data", unit) for unit in stray]


def _ask(table: Table, place: int, doubt: str, unit: str) -> NoReturn:
    either, neither = (table.choices.spelled_unit(table.reference(place), u) for u in (unit, ""))
    raise table.error(
        f"{table.label(place)!r} {doubt}. Give {either} to convert the column, or {neither} to take it as "
        "written"
    )


def _warn_of_a_rate(table: Table, place: int, heading: Heading, units: Units) -> None:
    per = [time_unit(word) for word in re.findall(r"\b[a-z]+\b", heading.unit.partition("/")[2])]
    for unit in per if units.time and place not in table.given_units else ():
        if unit and units.time and unit != units.time:
            how = table.choices.spelled_unit(table.reference(place), f"1/{unit.symbol}")
            warn(
                f"{table.path}: {table.label(place)!r} is taken as written, per {unit.symbol}, though the "
                f"case counts in {units.time.symbol}. To convert its time, give {how}"
            )
