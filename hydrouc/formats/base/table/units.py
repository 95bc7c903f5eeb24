"""Units of measure as people write them."""

import re
from dataclasses import dataclass
from typing import Literal

from hydrouc.formats.base.table.names import fold

Kind = Literal["flow", "level", "volume", "power", "energy", "duration"]


@dataclass(frozen=True)
class Measure:
    """A unit of measure: its name, what it measures, and its factor to the model's unit."""

    name: str
    kind: Kind
    factor: float  # to m3/s, m, hm3, MW, MWh or hours
    spellings: str = ""


_FOOT_M = 0.3048
_ACRE_FOOT_HM3 = 43_560 * _FOOT_M**3 / 1e6
MEASURES = (
    Measure("m3/s", "flow", 1.0, "m3s m3s-1 m3/sec cms cumec cumecs mc/s"),
    Measure("m3/h", "flow", 1 / 3600),
    Measure("m3/d", "flow", 1 / 86_400, "m3/day"),
    Measure("hm3/d", "flow", 1e6 / 86_400, "hm3/day Mm3/d Mm3/day"),
    Measure("l/s", "flow", 1e-3),
    Measure("l/min", "flow", 1e-3 / 60),
    Measure("ML/d", "flow", 1e3 / 86_400, "ML/day"),
    Measure("cfs", "flow", _FOOT_M**3, "ft3/s ft3/sec cusec cusecs pi3/s cubicfeetpersecond"),
    Measure("kcfs", "flow", 1e3 * _FOOT_M**3, "1000cfs"),
    Measure("mgd", "flow", 3785.411784 / 86_400),
    Measure("m", "level", 1.0, "metre metres meter meters metros m\xe8tres masl mamsl moh msnm mngf m\xfcm"),
    Measure("cm", "level", 0.01),
    Measure("ft", "level", _FOOT_M, "feet foot"),
    Measure("hm3", "volume", 1.0, "Mm3 mcm millionm3 106m3"),
    Measure("m3", "volume", 1e-6),
    Measure("dam3", "volume", 1e-3, "1000m3"),
    Measure("acre-feet", "volume", _ACRE_FOOT_HM3, "af acre-ft acre-foot acrefeet acreft ac-ft"),
    Measure("kaf", "volume", 1e3 * _ACRE_FOOT_HM3),
    Measure("MW", "power", 1.0, "megawatt megawatts mwmed"),
    Measure("kW", "power", 1e-3),
    Measure("GW", "power", 1e3),
    Measure("MWh", "energy", 1.0),
    Measure("kWh", "energy", 1e-3),
    Measure("GWh", "energy", 1e3),
    Measure("h", "duration", 1.0, "hr hrs hour hours heures horas"),
    Measure("min", "duration", 1 / 60, "minutes"),
)
_BY_SPELLING = {word.casefold(): each for each in MEASURES for word in (each.name, *each.spellings.split())}
PRICE = "currency per MWh"
# For each kind of rate: the kind of amount that it delivers, and how much a rate of 1 gives in an hour.
AMOUNTS: dict[Kind, tuple[Kind, float]] = {"power": ("energy", 1.0), "flow": ("volume", 0.0036)}
_BRACKETS = re.compile(r"[(\[]([^()\[\]]+)[)\]]")
_WORD = re.compile(r"(?:[^\s_,.-]|-(?=1|f(?:ee|oo)?t))+")
_LONGEST_UNIT = 4  # words, as in cubic feet per second
# The US Geological Survey heads a column with the code of its parameter.
_USGS_CODE = re.compile(r"(?:X|\d+)_(\d{5})(?:_\d{5})?")
_USGS_UNITS = {"00060": "cfs", "00061": "cfs", "72137": "cfs", "30208": "m3/s", "00054": "acre-feet"}
_USGS_UNITS |= dict.fromkeys(("00062", "00065", "62614", "62615"), "ft")
_PRICE_UNIT = re.compile(r"(?P<money>[^/]*)(?:/|per)(?P<energy>[km]wh)r?")
_CENTS = re.compile(
    r"\xa2|[\xf8\xf6o]re|p|pence|rp|snt|(?:eur|us|\u20ac)?(?:c|cts?|cents?)(?:eur|\u20ac|\$)?"
)
# Money per kWh without a slash, as in price_eur_kwh and "EUR per kWh".
_PER_KWH = re.compile(r"\b(eur|usd|cad|gbp|chf|[nsd][oek]k|cts?|cents?|[\xf8\xf6o]re) (?:per )?kwh\b")
_NOT_A_PRICE = re.compile(r"[kg]wh?|[^mkg]wh|/mw(?!h)|\xa2|cent|^(ct?s?|p|k[^r/]\w*)/")


def _plain(text: str) -> str:
    """Strip a unit's text of case, blanks, brackets and signs."""
    return re.sub(r"[\s\[\]()^*.\xb7]", "", fold(text)).replace("\u2212", "-")


def measure(text: str) -> Measure | None:
    """Look up the unit that a text spells, if it spells one."""
    return _BY_SPELLING.get(_plain(text))


def unit_in_name(column: str) -> str | None:
    """Return the unit that one of hydrouc's own column names carries."""
    if column in ("price", "hours"):
        return PRICE if column == "price" else "h"
    found = measure(column.rpartition("_")[2]) if "_" in column else None
    return found.name if found else None


def contradicts(written: str, unit: str) -> bool:
    """Tell whether a written unit is not the expected one. An unknown one may be any multiple of that."""
    plain = _plain(written)
    if not plain.strip("-\u2013\u2014"):
        return False
    if unit == PRICE:
        return bool(_NOT_A_PRICE.search(plain)) or measure(written) not in (None, measure("MWh"))
    return measure(written) != measure(unit)


def price_factor(unit: str) -> float | None:
    """Return what turns a price in a unit like EUR/kWh or c/kWh into whole currency per MWh."""
    if (found := _PRICE_UNIT.fullmatch(_plain(unit))) is None:
        return None
    return (1000.0 if found["energy"] == "kwh" else 1.0) / (100 if _CENTS.fullmatch(found["money"]) else 1)


def is_unit(cell: str) -> bool:
    """Tell whether a cell holds a known unit, or a price's, and nothing else."""
    is_price = " " not in cell and "(" not in cell[1:] and price_factor(cell) is not None
    return is_price or measure(cell) is not None


def unit_in_header(header: str) -> str | None:
    """Return the unit that another program's header names: by a code, in brackets, or among its words."""
    if code := _USGS_CODE.fullmatch(header):
        return _USGS_UNITS.get(code[1])
    if price := _PER_KWH.search(fold(header)):
        return f"{price[1]}/kWh"
    words = _WORD.findall(header)
    endings = [" ".join(words[-count:]) for count in range(min(len(words) - 1, _LONGEST_UNIT), 1, -1)]
    # Only these kinds have names that can mean nothing else, wherever they stand.
    anywhere = [word for word in words if (found := measure(word)) and found.kind in ("flow", "energy")]
    anywhere += [word for word in words if "/" in word]
    for text in (*_BRACKETS.findall(header)[::-1], *filter(measure, endings), *words[1:][-1:], *anywhere):
        if found := measure(text):
            return found.name
        if price_factor(text):
            return str(text)
    return None


def units_for(unit: str | None) -> list[Measure]:
    """List the measures in which a quantity of this unit may be given: its own kind, and a rate's amounts."""
    if (own := measure(unit or "")) is None:
        return []
    kinds = (own.kind, *AMOUNTS.get(own.kind, ())[:1])
    return [each for kind in kinds for each in MEASURES if each.kind == kind]
