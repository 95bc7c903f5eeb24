"""Headers of curves as engineers write them: a word for the quantity, then perhaps its unit."""

import re
import unicodedata
from functools import lru_cache

from hydrouc.formats.table import fold
from hydrouc.formats.table.cells import TYPED, UNCALCULATED
from hydrouc.formats.table.units import contradicts, measure, unit_in_name

_FLOW = "flow|discharge|q|debit|vazao"
# In English, French and Portuguese, without accents.
_WORDS = {
    "volume_hm3": "volume|storage",
    "level_m": "level|elevation|niveau|cote|nivel|cota",
    "outflow_m3s": f"outflow|defluencia|{_FLOW}",
    "flow_m3s": _FLOW,
    "head_m": "net head|head|h|chute nette|chute|queda liquida|queda",
    "efficiency": "efficiency|values|eta|\u03b7|rendement|rendimento",
    "capacity_m3s": "capacity|capacite|capacidade",
    "shaft_mw": "shaft|shaft power",
    "rise_m": "rise",
    "low_m3s": "low",
    "high_m3s": "high",
}
_BRACKETED = re.compile(r"(.*?) ?[(\[](.*)[)\]]|(.*?) ?(%)")
_NUMBER = re.compile(rf"[{TYPED}{UNCALCULATED}].*|[-+\u2212]?[.,]?\d[\d\s.,'\u2019eE+%-]*")
_PERCENT = ("%", "percent", "per cent", "pct")
_FRACTION = ("", "-", "\u2013", "pu", "p.u.", "fraction")


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(unicodedata.normalize("NFKC", cell).strip()))


def _plain(text: str) -> str:
    return "".join(it for it in unicodedata.normalize("NFD", fold(text)) if not unicodedata.combining(it))


@lru_cache(maxsize=4096)
def split_header(header: str) -> tuple[str, str]:
    """The quantity, and the unit or an empty text."""
    text = _plain(header[:200])
    if found := _BRACKETED.fullmatch(text):
        return found[1] or found[3] or "", found[2] or found[4] or ""
    words, _, last = text.rpartition(" ")
    if words and (measure(last) or last in _PERCENT):
        return re.sub(r",$| (in|en|em)$", "", words), last
    return text, ""


def names(header: str, key: str) -> bool:
    return split_header(header)[0] in _WORDS[key].split("|")


def named_axes(text: str) -> list[str]:
    """Which of head_m and flow_m3s a corner cell speaks of, in its order."""
    found = {key: re.search(rf"\b({_WORDS[key]})s?\b", _plain(text)) for key in ("head_m", "flow_m3s")}
    return [key for _, key in sorted((match.start(), key) for key, match in found.items() if match)]


def is_percent(unit: str) -> bool:
    return fold(unit).strip("[]() ") in _PERCENT


def suits(unit: str, key: str) -> bool:
    if (own := unit_in_name(key)) is None:
        return is_percent(unit) or fold(unit).strip("[]() ") in _FRACTION
    return not contradicts(unit, own)
