"""Whether text that was read as cp1252 is Western, or the bytes of another code page.

Nearly any bytes are valid cp1252, so only spelling can tell. Other scripts come out as heaps of accents and
signs. Statistical detectors need more text than the few names that our files hold.
"""

import re
from collections.abc import Collection
from itertools import pairwise

# Each language's letters beyond ASCII. Only the northern ones may make a whole word by themselves.
_NORTHERN = ("æøå", "åäöõü", "äöüß")
_ALPHABETS = (
    *_NORTHERN,
    *("àâæçéèêëîïôœùûüÿ", "àáâãçéêíóôõúü", "áéíñóúü", "àçèéíïòóúü", "áæðéíóöøúýþ"),
    *("äöõšüž", "áäåéíšúýž"),  # Estonian; Sami and Czech, as far as cp1252 has them
)
_LONGEST_RUN = 4  # the Estonian jäääär

_SMALL, _CAPITAL = "ß-öø-ÿšœž", "À-ÖØ-ÞŠŒŽŸ"
_ACCENTED = f"[{_SMALL}{_CAPITAL}]"
_LETTER = f"[A-Za-z{_SMALL}{_CAPITAL}]"
_QUOTES = "\u2018\u2019\u201c\u201d\u201e\u2039\u203a«»"
_JOINTS = "\u2019\xb4\u2013\u2014\u2026\xad·"  # apostrophes, dashes and dots
_SIGN = f"[^\\0-\x7f{_SMALL}{_CAPITAL}{_QUOTES}{_JOINTS}]"
_WORD = re.compile("[A-Za-z\x80-\x9f\xa1-\uffff]+")  # a no-break space ends it

# What Western text does with signs. It is taken out before the rest is judged.
_USUAL = re.compile(
    "|".join(
        (
            "(?:[mMs]|ft)[²³]|s¯[¹²]|µ(?=[A-Za-z])|\xd7Ø$",  # units, and a count of pipes
            "(?:(?<![^A-Za-z])|(?<=[¼½¾]))[°ºª€\xd7](?![^A-Za-z\u2019\u201d»·])",  # °C, nº, k€, a product
            f"(?<=[A-Za-z]){_ACCENTED}[¹²³®™](?!{_LETTER})",  # a footnote or a trade mark
            f"^[{_QUOTES}]?[¿¡•©]{{1,2}}(?={_LETTER}{{1,2}}[A-Za-z]|[A-Za-z]|É$)|^±(?=[¼½¾])",
            "(?<=[A-Za-z])\u2019[\u201c«]|(?:^[dlDLO]|(?<=[A-Za-z])[a-z])\u2018",  # elisions
        )
    )
)
_UNUSUAL = re.compile(
    "|".join(
        (
            "[\ufffd\u0192]",  # no character of cp1252; and the florin, with which katakana begin
            f"{_LETTER}(?:{_SIGN}|(?![{_JOINTS}])[{_QUOTES}])+{_LETTER}",
            f"{_SIGN}{_ACCENTED}|{_ACCENTED}{_SIGN}|({_SIGN})(?!\\1){_SIGN}",
            f"[\u02c6\u02dc¨¬\xb8¶¦]{_LETTER}|{_LETTER}[\u02c6\u02dc¨¬\xb8¶¦]|^[£¥¯¹³](?=[a-z{_SMALL}]{{2}})",
            f"[{_SMALL}][{_CAPITAL}](?![a-z]{{2}})|[a-z][ŠŒŽŸ]",
            f"[{_JOINTS}]{_SIGN}|{_SIGN}[\u2018\u2019\u201c\xb4\xad«·]",
        )
    )
)


def _is_spelt(letters: str) -> bool:
    """Whether one language could have each run of accented letters in this word."""
    for run in re.findall(f"{_ACCENTED}{{2,}}", letters):
        small, alone = run.lower(), len(run) == len(letters)
        if alone and any(set(small) <= set(each) for each in _NORTHERN):
            continue
        if len(run) > _LONGEST_RUN or (alone and not re.fullmatch("þ[áæéóú]|[áæíó]ð|çà", small)):
            return False
        if not all(any({*pair} <= set(each) for each in _ALPHABETS) for pair in pairwise(small)):
            return False
    return True


def _is_western(word: str) -> bool:
    plain = _USUAL.sub("x", word)
    return not _UNUSUAL.search(plain) and all(map(_is_spelt, re.findall(f"{_LETTER}+", plain)))


def first_foreign(text: str) -> tuple[int, str] | None:
    """The line, from 1, and the first word that no Western language would have."""
    seen = set[str]()
    for number, line in enumerate(text.split("\n"), 1):
        for word in () if line.isascii() else _WORD.findall(line):
            if not word.isascii() and word not in seen:
                if not _is_western(word):
                    return number, word
                seen.add(word)
    return None


_VOWEL = "[aeiouyáéíóúý\u011b\u016f\u0101\u0113\u012b\u016b\u0117]"
# Languages whose code page gives other letters that cp1252 also has: the page, the letters beyond ASCII, and
# spellings that are usual in the language but rare in what a Western word would turn into.
_NEIGHBOURS = (
    (
        "cp1250",  # Czech and Slovak
        "áäčďéěíĺľňóôŕřšťúůýž",
        f"[čďľ]({_VOWEL}|[kn])|{_VOWEL}[čďňřľ]$|ř[aeiíáé]|{_VOWEL}ř|[bdmnptv]ě.|ň[^aeiouáéíóú]|.ů.|[^o]ů$",
    ),
    ("cp1250", "ąćęłńóśźż", "[ąę][bcdgkpzżł]|ię|[aeiouy][ćłńż]$|ń[cks]|ś[clmnw]|^[łśżź].|ł[aeouy]"),  # Polish
    ("cp1250", "čćđšž", "[čćđ][aeiou]|[aeiou][čć]([kn]|$)"),  # Croatian, Serbian and Slovene
    ("cp1250", "áéíóöőúüű", "ő(?!es)|ű"),  # Hungarian
    ("cp1250", "ăâîşţ", "ă(?![oe])|ş[a-zăâî]|[aeiouă]ş|ţ"),  # Romanian
    ("cp1254", "âçğ\u0131îöşûü\u0307", "[ğ\u0131ş\u0307]"),  # Turkish; the dot is what lower() leaves of İ
    ("cp1257", "ąčęėįšųūž", "[šž]|č[ie]|[^aeiouy]ė|[^j]ų$|^į.|ū[^t]"),  # Lithuanian
    ("cp1257", "āčēģīķļņšūž", "[šž]|[ģļņ][aeiuāēī]|ā[^t]|ē[^aou]|ī[^lnt]"),  # Latvian
)


def other_readings(words: Collection[bytes]) -> dict[str, bytes]:
    """Return each other code page in which these words could be one language, and a word that suggests it."""
    found: dict[str, bytes] = {}
    for page, alphabet, usual in _NEIGHBOURS:
        readings = {word: word.decode(page, "replace") for word in words}
        changed = {
            word: text.lower() for word, text in readings.items() if text != word.decode("cp1252", "replace")
        }
        letters = {letter for text in readings.values() for letter in text.lower() if letter.isalpha()}
        telling = [word for word, text in changed.items() if re.search(usual, text)]
        if telling and all(letter.isascii() or letter in alphabet for letter in letters):
            found.setdefault(page, telling[0])
    return found
