"""The one place that turns an input file into text.

Nearly any bytes are valid cp1252, so only spelling can tell Western text from another code page. Statistical
detectors need more text than the few names that our files hold.
"""

import codecs
import re
from collections.abc import Collection
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

from hydrouc.errors import InputError
from hydrouc.formats.base import size_limits
from hydrouc.formats.base.inputs import note_read
from hydrouc.formats.base.journal import recover
from hydrouc.formats.base.problems import NoRowsError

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
_WORD_TEXT = re.compile("[A-Za-z\x80-\x9f\xa1-\uffff]+")  # a no-break space ends it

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
    """Tell whether one language could have each run of accented letters in this word."""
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


def _first_foreign(text: str) -> tuple[int, str] | None:
    """Find the first word that no Western language would have, and its line (from 1)."""
    seen = set[str]()
    for number, line in enumerate(text.split("\n"), 1):
        for word in () if line.isascii() else _WORD_TEXT.findall(line):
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


def _other_readings(words: Collection[bytes]) -> dict[str, bytes]:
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


ZIP_SIGNATURE = b"PK\x03\x04"
# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_SIGNATURES = {
    ZIP_SIGNATURE: "a spreadsheet workbook (xlsx, ods) or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook of the old kind (xls), or one with a password",
    b"\x1f\x8b": "a gzip archive",
    b"%PDF-": "a PDF document",
}
_SAVE = "Save the file with the UTF-8 encoding."
_WORD = re.compile(rb"[A-Za-z\x80-\x9f\xa1-\xff]+")
_CUBIC = re.compile(rb"(?:[mM]|ft)\xb3")  # a unit in cp1252, whose sign is a letter in cp1250
_TOML_STRING = "|".join(
    (
        r'"""(?:[^"\\]|\\[\s\S]|"(?!""))*+"{0,5}',
        r"'''[\s\S]*?(?:'{3,5}|\Z)",
        r'"(?:[^"\\\n]|\\.)*+"?',
        r"'[^'\n]*+'?",
    )
)
# By a file's suffix. A string, closed or not, is matched only to pass over any # in it.
_COMMENTS = {
    ".toml": re.compile(rf"(?P<kept>{_TOML_STRING})|#.*"),
    ".ini": re.compile(r"(?P<kept>^[ \t]*+)(?:[;#]|//).*", re.MULTILINE),
}


def read_bytes(path: Path, most_bytes: int) -> bytes:
    """Read an input file of limited size, and record it among the run's inputs."""
    try:
        recover(path)
        if path.is_dir():
            raise InputError(f"{path}: this is a folder. Give the path of a file.")
        if path.stat().st_size <= most_bytes:
            with path.open("rb") as file:  # a pipe tells no size
                if len(data := file.read(most_bytes + 1)) <= most_bytes:
                    note_read(path, data)
                    return data
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the path.") from None
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read: {error.strerror}. Check the path and its rights."
        ) from None
    except ValueError:
        raise InputError(f"{str(path)!r} is not a valid path. Remove its control characters.") from None
    raise InputError(
        f"{path}: the file is larger than the limit of {most_bytes / size_limits.MEGABYTE:g} MB. "
        "Check the path, or split the file."
    )


def _unmarked_encoding(data: bytes) -> str:
    """Guess the encoding of bytes that have no byte-order mark."""
    # Digits and separators have a zero byte in UTF-16, always on the same side.
    even, odd = data[:4000:2].count(0), data[1:4000:2].count(0)
    if max(even, odd) > max(min(len(data), 4000) / 8, 4 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    if data.isascii():
        return "utf-8"
    text = data.decode("utf-8", "replace")
    invalid = text.count("\ufffd") - data.count("\ufffd".encode())
    accented = len(text) - len(text.encode("ascii", "ignore")) - invalid
    # A code page hardly ever makes valid UTF-8 by chance, so a mixture is damaged UTF-8.
    return "cp1252" if invalid > accented else "utf-8"


def _line_feeds(text: str) -> str:
    """Turn every line end into a line feed."""
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _without_comments(path: Path, text: str) -> str:
    comments = _COMMENTS.get(path.suffix.lower())
    return comments.sub(lambda found: found["kept"] or "", text) if comments else text


def _guessed(path: Path, data: bytes, encoding: str, remedy: str) -> str:
    """Decode a file that seems to be UTF-8 or cp1252, and refuse it if its words look foreign."""
    if encoding == "utf-8":
        with suppress(UnicodeDecodeError):
            return data.decode(encoding)
    text = _line_feeds(data.decode("cp1252", "replace"))
    foreign = _first_foreign(text)
    if encoding == "cp1252" and foreign is None:
        return text
    # A comment cannot be misread. But once anything else is beyond ASCII, a comment tells its code page.
    if (bare := _without_comments(path, text)).isascii():
        return re.sub(r"[^\0-\x7f]", "\ufffd", text)
    if encoding == "utf-8" or foreign is None:
        return data.decode(encoding)  # its error names the stray byte
    line, word = _first_foreign(bare) or foreign
    raise InputError(
        f"{path}, line {line}: the file is not UTF-8, and not Western text (cp1252) either: that would read "
        f"{word[:40]!r} here. {remedy}"
    )


def decode(path: Path, data: bytes, encoding: str | None = None, remedy: str = _SAVE) -> str:
    """Turn a file's bytes into text with line feeds. A byte-order mark outranks `encoding`."""
    for signature, kind in _SIGNATURES.items():
        if data.startswith(signature):
            raise InputError(f"{path}: this is {kind}, not text. Save it as UTF-8 text (CSV for a table).")
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is not None and codecs.lookup(encoding).name == "utf-16":
        encoding = None  # the bytes tell which end comes first
    stated = marked or encoding
    encoding = stated or _unmarked_encoding(data)
    not_text = f"{path}: this is binary data, not text. Check the path, or save the file as UTF-8 text."
    try:
        guessed = not stated and b"\0" not in data
        text = _guessed(path, data, encoding, remedy) if guessed else data.decode(encoding)
    except UnicodeDecodeError as error:
        if not encoding.startswith(("utf-16", "utf-32")) and b"\0" in data:
            raise InputError(not_text) from None
        line = _line_feeds(data[: error.start].decode(encoding, "replace")).count("\n") + 1
        raise InputError(
            f"{path}, line {line}: byte 0x{data[error.start]:02x} is not valid {encoding.upper()}. {remedy}"
        ) from None
    except UnicodeError:
        raise InputError(f"{path}: this is not valid {encoding.upper()}. {remedy}") from None
    if "\0" in text:
        raise InputError(not_text)
    # Old Windows programs end a file with Ctrl-Z.
    text = _line_feeds(text.lstrip("\ufeff").removesuffix("\x1a"))
    if not text or text.isspace():
        raise NoRowsError(f"{path}: the file is empty. Check the path, or save the file again.")
    return text


def encoding_doubt(data: bytes, remedy: str) -> str | None:
    """Return a warning if `decode`, given no encoding, takes as cp1252 what may be another code page."""
    if data.startswith((*_SIGNATURES, *(mark for mark, _ in _MARKS))) or _unmarked_encoding(data) != "cp1252":
        return None
    lines = b" ".join(line for line in data.splitlines() if not line.isascii())
    words = [word for word in dict.fromkeys(_WORD.findall(_CUBIC.sub(b" ", lines))) if not word.isascii()]
    if not (pages := _other_readings(words)):
        return None
    others = ", and ".join(
        f"{word[:40].decode('cp1252', 'replace')!r} would be {word[:40].decode(page, 'replace')!r} with "
        f'encoding = "{page}"'
        for page, word in pages.items()
    )
    return f'the file does not state its encoding and was read as "cp1252", but {others}. {remedy}'


def read_text(path: Path) -> str:
    """Read a text file in UTF-8, UTF-16 or Western cp1252, as Notepad saves them."""
    return decode(path, read_bytes(path, size_limits.TEXT_BYTES))
