"""One cell's date and time of day. Each function raises ValueError with the cause."""

import re
import unicodedata
from datetime import date
from typing import NamedTuple

from hydrouc.formats.base.table.settings import DateOrder

SECOND = 1_000_000  # times are counted in microseconds
MINUTE = 60 * SECOND
HOUR = 3600 * SECOND
DAY = 86_400 * SECOND
ORDERS: tuple[DateOrder, ...] = ("day-first", "month-first", "year-first")

_EPOCH_DAY = date(1970, 1, 1).toordinal()
_WORD = r"[^\W\d_]{3,10}\.?"
_WEEKDAYS = "mon|tue|wed|thu|fri|sat|sun|lun|mar|mer|jeu|ven|sam|dim|seg|ter\xe7?|qua|qui|sex|s\xe1b|dom"
DATE = (
    rf"(?:(?:{_WEEKDAYS})[a-z]*(?:-feira)?\.?,?\s+)?"
    rf"(\d{{4}}-?\d\d-?\d\d|\d{{1,4}}[-/.]\d\d?[-/.](?:\d{{4}}|\d\d?)|\d{{5}}(?:[.,]\d+)?"
    rf"|\d\d?[-/. ]*{_WORD}[-/, ]*(?:\d{{4}}|\d\d)|{_WORD} +\d\d?,? +\d{{4}})"
)
# A date, and all that follows it if that begins with a digit.
PARTS = re.compile(rf"{DATE}(?:(?:T|\.?,?\s+(?:klo?\.? ?|- (?=\d\d?:))?)(\d.*))?", re.IGNORECASE)
_PASS = r"(?:[abx](?![a-z.])|\*)"
_CLOCK = re.compile(
    rf"(?P<hour>\d\d?)(?P<hour_pass>{_PASS})?"
    r"(?:(?::|\.| ?h ?)?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d)(?:[.,](?P<decimals>\d+))?)?| ?h)?"
    rf"\s*(?:(?P<half>[ap])\.? ?m\.?|(?P<pass>{_PASS})|uhr)?"
    r"\s*\(?(?P<word>z|[a-z]{2,4}[tcz])?"
    r"(?:(?P<sign>[+-])(?P<hours>\d\d?)(?::?(?P<minutes>[0-5]\d)(?::?(?P<seconds>[0-5]\d))?)?)?\)?",
    re.IGNORECASE,
)
# English, French, Portuguese, Spanish and German, without accents.
_MONTHS = (
    "january janvier janeiro enero januar",
    "february fevrier fevereiro febrero februar",
    "march mars marco marzo marz mrz",
    "april avril abril",
    "may mai maio mayo",
    "june juin junho junio juni",
    "july juillet julho julio juli",
    "august aout agosto",
    "september septembre setembro septiembre",
    "october octobre outubro octubre oktober",
    "november novembre novembro noviembre",
    "december decembre dezembro diciembre dezember",
)
_SERIAL_1970 = {False: 25_569, True: 24_107}  # by whether days are counted from 1904


class StampError(Exception):
    """A row's cell is no stamp, or is no single instant."""

    def __init__(self, row: int, cause: str, remedy: str | None = None) -> None:
        self.row = row
        self.cause = cause
        self.remedy = remedy


def _month(word: str) -> int:
    """Return the number of the month that a name or abbreviation stands for."""
    plain = unicodedata.normalize("NFD", word.casefold()).encode("ascii", "ignore").decode()
    found = [at for at, names in enumerate(_MONTHS, 1) if f" {plain}" in f" {names}"]
    if len(found) != 1:
        raise ValueError(f"{word!r} is not a month")
    return found[0]


def _serial(text: str, from_1904: bool) -> int:
    """Convert a spreadsheet's serial date to microseconds since 1970."""
    whole, _, decimals = text.replace(",", ".").partition(".")
    if not 10_000 <= int(whole) <= 80_000:
        raise ValueError("it is too large or too small for a spreadsheet's date")
    seconds = float(f"0.{decimals}") * 86_400
    # Four decimals of a day leave the time in doubt by some seconds, so a whole minute is meant.
    doubt = min(max(43_200 * 10.0 ** -min(len(decimals), 9), 0.5), 5.0)
    minute = 60 * round(seconds / 60)
    rounded = minute if abs(seconds - minute) <= doubt else round(seconds)
    return (int(whole) - _SERIAL_1970[from_1904]) * DAY + rounded * SECOND


def is_serial(text: str) -> bool:
    """Tell whether a text looks like a spreadsheet's serial date, such as 45672.5."""
    return re.fullmatch(r"\d{5}([.,]\d+)?", text) is not None


def parse_date(text: str, order: DateOrder, from_1904: bool) -> int:
    """Read a date as microseconds since 1970. `order` applies only where the text leaves it open."""
    if is_serial(text):
        return _serial(text, from_1904)
    fields = re.findall(r"\d+", text)
    if word := re.search(r"[^\W\d_]+", text):
        (day, year), month = fields if len(fields) == 2 else ("", ""), str(_month(word[0]))
    elif len(digits := "".join(fields)) == 8 and len(fields) < 3:
        year, month, day = digits[:4], digits[4:6], digits[6:]
    elif len(fields[0]) > 2 or (order == "year-first" and len(fields[2]) < 4):
        year, month, day = fields
    elif order == "year-first":
        raise ValueError("the year is not first")
    else:
        day, month, year = fields if order == "day-first" else (fields[1], fields[0], fields[2])
    if len(year) not in (2, 4):
        raise ValueError("the year needs four digits")
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    return (date(century + int(year), int(month), int(day)).toordinal() - _EPOCH_DAY) * DAY


class TimeOfDay(NamedTuple):
    """What a stamp says after its date."""

    since_midnight: int
    offset_seconds: int | None = None  # from UTC
    abbreviation: str | None = None  # of a zone, like CEST
    repeat: int = 0  # 1 or 2, if it is marked as that pass of the hour that autumn repeats


def _offset_seconds(found: re.Match[str]) -> int:
    hours, minutes, seconds = (int(part or 0) for part in found.group("hours", "minutes", "seconds"))
    if hours > 23:
        raise ValueError("the offset is a day or more")
    return (3600 * hours + 60 * minutes + seconds) * (-1 if found["sign"] == "-" else 1)


def parse_clock(text: str) -> TimeOfDay:
    """Read a time of day, with its offset, zone or mark of a repeated hour. No text is midnight."""
    if not text:
        return TimeOfDay(0)
    if (found := _CLOCK.fullmatch(text)) is None:
        raise ValueError("the time of day is not like 14:30, 2:30 PM or 14:30:00-05:00")
    hour, minute, second = (int(part or 0) for part in found.group("hour", "minute", "second"))
    if half := found["half"]:
        if not 1 <= hour <= 12:
            raise ValueError("with AM or PM the hour is from 1 to 12")
        hour = hour % 12 + 12 * (half.lower() == "p")
    since = hour * HOUR + minute * MINUTE + second * SECOND + int((found["decimals"] or "")[:6].ljust(6, "0"))
    if minute > 59 or second > 59 or since > DAY:
        raise ValueError("the time of day is not from 00:00 to 24:00")
    mark = (found["hour_pass"] or found["pass"] or "").lower()
    repeat = 0 if not mark else 1 if mark == "a" else 2
    word = (found["word"] or "").upper()
    if found["sign"] or word in ("Z", "UTC", "GMT"):
        return TimeOfDay(since, _offset_seconds(found))
    return TimeOfDay(since, None, word or None, repeat)
