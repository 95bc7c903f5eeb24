"""Units of measure as people write them."""

import re
from dataclasses import dataclass
from typing import Literal

from hydrouc.formats.table.names import fold

Kind = Literal["flow", "level", "volume", "power", "energy", "duration"]


@dataclass(frozen=True)
class Measure:
    name: str
    kind: Kind
    factor: float  # to m3/s, m, hm3, MW, MWh or hours
    spellings: str = ""


_FOOT_M = 0.3048
_ACRE_FOOT_HM3 = 43_560 * _FOOT_M**3 / 1e6
MEASURES = (
    Measure("m3/s", "flow", 1.0, "m3s m3s-1 m3/sec cms cumec cumecs mc/s"),
    Measure("m3/h", "flow", 1 / 3600),
    Measure("l/s", "flow", 1e-3),
    Measure("cfs", "flow", _FOOT_M**3, "ft3/s cusec cusecs pi3/s"),
    Measure("kcfs", "flow", 1e3 * _FOOT_M**3),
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
    Measure("h", "duration", 1.0, "hr hrs hour hours heures horas"),
    Measure("min", "duration", 1 / 60, "minutes"),
)
_BY_SPELLING = {word.casefold(): each for each in MEASURES for word in (each.name, *each.spellings.split())}
PRICE = "currency per MWh"
_NOT_A_PRICE = re.compile(r"[kg]wh?|[^mkg]wh|/mw(?!h)|\xa2|cent|^(ct?s?|p|k[^r/]\w*)/")


def _plain(text: str) -> str:
    return re.sub(r"[\s\[\]()^*.\xb7]", "", fold(text)).replace("\u2212", "-")


def measure(text: str) -> Measure | None:
    return _BY_SPELLING.get(_plain(text))


def unit_in_name(column: str) -> str | None:
    """The unit that one of hydrouc's own column names carries."""
    if column in ("price", "hours"):
        return PRICE if column == "price" else "h"
    found = measure(column.rpartition("_")[2]) if "_" in column else None
    return found.name if found else None


def contradicts(written: str, unit: str) -> bool:
    """A unit that is not recognised contradicts too: it may be any multiple of the one expected."""
    plain = _plain(written)
    if not plain.strip("-\u2013\u2014"):
        return False
    if unit == PRICE:
        return bool(_NOT_A_PRICE.search(plain)) or measure(written) not in (None, measure("MWh"))
    return measure(written) != measure(unit)
