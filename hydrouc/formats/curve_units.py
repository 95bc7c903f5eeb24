"""The units of a curve's columns, and the factors that turn them into those of its keys."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from hydrouc.errors import InputError
from hydrouc.formats.base.table import fold
from hydrouc.formats.base.table.cells import shown
from hydrouc.formats.base.table.units import measure, unit_in_name

_PERCENT = ("%", "percent", "per cent", "pct")
_NONE = ("", "-", "\u2013", "\u2014")
_FRACTION = (*_NONE, "pu", "p.u.", "fraction")
_SCALED = re.compile(r"(1(?:,?000){0,3}) (.+)")  # 1 ft, 1000 acre-ft
# Unit quantities are for a runner of 1 m under a head of 1 m, so their units may go on with powers of m.
_UNIT_QUANTITIES = {
    "n11": {r"(rpm|(1|r|rev|tr|u)/min|min[-\u2212]1)(?!.*f)": 1.0},
    "q11": {r"(m3/?s|m(0[.,]5|1/2)/s)(?!.*f)": 1.0, r"l/s(?!.*f)": 1e-3},
}


@dataclass(frozen=True)
class StatedUnit:
    line: int
    text: str  # the whole cell
    key: str
    unit: str


def _bare(unit: str) -> str:
    return fold(unit).strip("[]() ")


def is_percent(unit: str) -> bool:
    return _bare(unit) in _PERCENT


def factor(unit: str, key: str) -> float | None:
    """Return what turns a value in `unit` into the key's unit, or None if it is no unit of that quantity."""
    bare = _bare(unit)
    if bare in _NONE:
        return 1.0
    if key in _UNIT_QUANTITIES:
        compact = re.sub(r"[\s^]", "", bare)
        return next((by for start, by in _UNIT_QUANTITIES[key].items() if re.match(start, compact)), None)
    if (own := measure(unit_in_name(key) or "")) is None:
        return 1.0 if bare in (*_PERCENT, *_FRACTION) else None
    found, scale = measure(bare), 1.0
    if found is None and (scaled := _SCALED.fullmatch(bare)):
        found, scale = measure(scaled[2]), float(scaled[1].replace(",", ""))
    return scale * found.factor / own.factor if found and found.kind == own.kind else None


def is_unit(text: str) -> bool:
    """Tell whether the text is a unit that some curve may have."""
    keys = ("level_m", "flow_m3s", "volume_hm3", "shaft_mw", *_UNIT_QUANTITIES)
    return _bare(text) not in _NONE and bool(
        is_percent(text) or measure(text) or any(factor(text, key) for key in keys)
    )


def unit_setting(key: str) -> str:
    example = unit_in_name(key) or {"n11": "rpm", "q11": "l/s"}[key]
    return f'units.{key} = "{example}", or another unit, beside the key file'


def conversion_factors(
    source: str, keys: Iterable[str], stated: Iterable[StatedUnit], settings: Mapping[str, str]
) -> dict[str, float]:
    """Return each key's factor. A setting may replace an unknown unit, but not contradict a known one."""
    factors = {key: factor(unit, key) or 1.0 for key, unit in settings.items()}
    origins = {key: f'units.{key} = "{unit}"' for key, unit in settings.items()}
    for each in stated:
        if _bare(each.unit) in _NONE:
            continue
        says = f"{source}, line {each.line}: the table says {shown(each.text)}"
        if (found := factor(each.unit, each.key)) is None:
            if each.key == "efficiency":
                raise InputError(
                    f"{says}, but efficiency is read in fractions or per cent. Correct the unit."
                )
            if each.key not in settings or is_unit(each.unit):
                raise InputError(
                    f"{says}, which is no known unit of {each.key}. Correct it, or set "
                    f"{unit_setting(each.key)}."
                )
        elif abs(factors.setdefault(each.key, found) / found - 1) > 1e-12:
            raise InputError(f"{says}, but also {origins[each.key]}. Correct one of them.")
        origins.setdefault(each.key, shown(each.text))
    converted = [key for key, value in factors.items() if value != 1 and unit_in_name(key)]
    unstated = [key for key in keys if key not in factors and unit_in_name(key)]
    if converted and unstated:  # beside levels in feet, a bare storage is hardly in hm3
        raise InputError(
            f"{source}: {converted[0]} is converted because of {origins[converted[0]]}, but {unstated[0]} "
            f"has no unit. Write it in the header, or set {unit_setting(unstated[0])}."
        )
    return factors
