"""Names as people retype them: in another case, with other spaces, or with accents encoded otherwise."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff\xad"))


def fold(name: str) -> str:
    """Normalise a name for comparing: no letter case, underscores, extra blanks or invisible characters."""
    plain = unicodedata.normalize("NFKC", name.translate(_INVISIBLE)).casefold().replace("\u2019", "'")
    return re.sub(r" ?\. ?", ".", " ".join(plain.replace("_", " ").split()))


def match_names(written: Iterable[str], known: Iterable[str]) -> dict[str, str]:
    """Map each written name to the one known name that it stands for. An exact match comes first."""
    names = dict.fromkeys(known)
    alike = defaultdict(list)
    for name in names:
        alike[fold(name)].append(name)
    found = {}
    for name in dict.fromkeys(written):
        if name in names:
            found[name] = name
        elif len(candidates := alike.get(fold(name), [])) == 1:
            found[name] = candidates[0]
    return found
