"""One cell's date and time of day. Each function raises ValueError with the cause."""

import re
import unicodedata
from datetime import date

from hydrouc.formats.table.settings import DateOrder

SECOND = 1_000_000  # times are counted in microseconds
DAY = 86_400 * SECOND
ORDERS: tuple[DateOrder, ...] = ("day-first", "month-first", "year-first")

_EPOCH_DAY = date(1970, 1, 1).toordinal()
_WORD = r"[^\W\d_]{3,10}\.?"
_WEEKDAYS = "mon|tue|wed|thu|fri|sat|sun|lun|mar|mer|jeu|ven|sam|dim|seg|ter\xe7?|qua|qui|sex|s\xe1b|dom"
PARTS = re.compile(
    rf"(?:(?:{_WEEKDAYS})[a-z]*(?:-feira)?\.?,?\s+)?"
    rf"(\d{{4}}-?\d\d-?\d\d|\d{{1,4}}[-/.]\d\d?[-/.](?:\d{{4}}|\d\d?)|\d{{5}}(?:[.,]\d+)?"
    rf"|\d\d?[-/. ]*{_WORD}[-/, ]*(?:\d{{4}}|\d\d)|{_WORD} +\d\d?,? +\d{{4}})"
    r"(?:(?:T|,?\s+)(\d.*))?",
    re.IGNORECASE,
)
_CLOCK = re.compile(
    r"(\d\d?)(?:(?::| ?h ?)?(\d\d)(?::?(\d\d)(?:[.,](\d+))?)?| ?h)?\s*(?:([ap])\.? ?m\.?)?"
    r"\s*(z|utc|gmt)?(?:([+-])(\d\d?)(?::?([0-5]\d)(?::?([0-5]\d))?)?)?",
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


def _month(word: str) -> int:
    plain = unicodedata.normalize("NFD", word.casefold()).encode("ascii", "ignore").decode()
    found = [at for at, names in enumerate(_MONTHS, 1) if f" {plain}" in f" {names}"]
    if len(found) != 1:
        raise ValueError(f"{word!r} is not a month")
    return found[0]


def _serial(text: str, from_1904: bool) -> int:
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
    return re.fullmatch(r"\d{5}([.,]\d+)?", text) is not None


def parse_date(text: str, order: DateOrder, from_1904: bool) -> int:
    """Since 1970. `order` applies only where the text leaves it open."""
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


def parse_clock(text: str) -> tuple[int, int | None]:
    """The time since midnight, and the offset from UTC in seconds if there is one."""
    if not text:
        return 0, None
    if (found := _CLOCK.fullmatch(text)) is None:
        raise ValueError("the time of day is not like 14:30, 2:30 PM or 14:30:00-05:00")
    hour, minute, second = (int(part or 0) for part in found.group(1, 2, 3))
    decimals, half, utc, sign = found.group(4, 5, 6, 7)
    if half:
        if not 1 <= hour <= 12:
            raise ValueError("with AM or PM the hour is from 1 to 12")
        hour = hour % 12 + 12 * (half.lower() == "p")
    since = (3600 * hour + 60 * minute + second) * SECOND + int((decimals or "")[:6].ljust(6, "0"))
    if minute > 59 or second > 59 or since > DAY:
        raise ValueError("the time of day is not from 00:00 to 24:00")
    if not sign:
        return since, 0 if utc else None
    hours, minutes, seconds = (int(part or 0) for part in found.group(8, 9, 10))
    if hours > 23:
        raise ValueError("the offset is a day or more")
    return since, (3600 * hours + 60 * minutes + seconds) * (-1 if sign == "-" else 1)
