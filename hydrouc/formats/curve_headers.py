"""Headers of curves as engineers write them: a word for the quantity, then perhaps its unit."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

from hydrouc.formats.base.table import fold
from hydrouc.formats.base.table.cells import TYPED, UNCALCULATED
from hydrouc.formats.curve_units import is_unit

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
    "n11": "n11|n 11|n'1|n1'|unit speed",
    "q11": "q11|q 11|q'1|q1'|unit discharge",
}
# Longer names, which count only where no column has one of the words above.
_LEVEL = r"(water |water surface )?(level|elevation|elev\.?|stage)"
_LONGER = {
    "volume_hm3": "(pool |lake |reservoir |total )?(volume|storage|contents?|capacity)",
    "level_m": f"((pool|lake|reservoir|forebay|headwater) )?{_LEVEL}",
    "outflow_m3s": "(total|plant) (outflow|flow|discharge)",
    "flow_m3s": "turbine (flow|discharge)|flow rate",
    "capacity_m3s": "spillway (capacity|flow|discharge)",
    "efficiency": r"(turbine|unit|overall|hydraulic) efficiency|eff\.?",
}
_LONGER_BELOW_PLANT = _LONGER | {"level_m": f"((tailwater|tailrace) )?{_LEVEL}|tailwater"}
_BRACKETED = re.compile(r"(.*?) ?[(\[](.*)[)\]]|(.*?) ?(%)")
_NUMBER = re.compile(rf"[{TYPED}{UNCALCULATED}].*|[-+\u2212]?[.,]?\d[\d\s.,'\u2019eE+%-]*")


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
    if words and is_unit(last):
        return re.sub(r",$| (in|en|em)$", "", words), last
    return text, ""


def names(header: str, key: str) -> bool:
    return split_header(header)[0] in _WORDS[key].split("|")


def names_at_length(header: str, key: str, below_plant: bool) -> bool:
    """Tell whether the header is a longer name of the key, in a curve of the lake or below the plant."""
    pattern = (_LONGER_BELOW_PLANT if below_plant else _LONGER).get(key)
    return pattern is not None and re.fullmatch(pattern, split_header(header)[0]) is not None


def may_name_head(header: str) -> bool:
    return re.search(rf"\b({_WORDS['head_m']}|hn|hnet)\b", split_header(header)[0]) is not None


def named_axes(text: str, axes: Iterable[str]) -> list[str]:
    """Return those of the axes that a corner cell speaks of, in its order."""
    found = {key: re.search(rf"\b({_WORDS[key]})s?(?!\w)", _plain(text)) for key in axes}
    return [key for _, key in sorted((match.start(), key) for key, match in found.items() if match)]
