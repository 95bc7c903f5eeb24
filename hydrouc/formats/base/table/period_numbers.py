"""Periods that are numbered within their day, as markets number them: hours 1 to 25, quarters 1 to 100."""

import re
from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Bools, Ints
from hydrouc.formats.base.table.dates import DAY, HOUR, MINUTE, SECOND
from hydrouc.formats.base.table.stamps import Distinct, StampError
from hydrouc.formats.base.table.zones import first_instants, offsets_at

_PREFIX = re.compile(r"(?:he|h|p|hour|hora|heure|period)[ _]?(?=\d)", re.IGNORECASE)
_QUARTER = re.compile(r"(\d\d?) ?q([1-4])", re.IGNORECASE)
_NUMBER = re.compile(r"(\d{1,3}) ?([abx*]?)", re.IGNORECASE)
# The greatest number of a day of 25 hours, for each length of period.
_LENGTHS = ((25, HOUR), (50, 30 * MINUTE), (100, 15 * MINUTE), (300, 5 * MINUTE))


def bare_clock(label: str) -> str:
    """Strip a period's label to its number or time of day: HE07 is 07, and H2Q1 the day's fifth quarter."""
    prefix = _PREFIX.match(label)
    text = label[prefix.end() :] if prefix else label
    quarter = _QUARTER.fullmatch(text)
    return str(4 * (int(quarter[1]) - 1) + int(quarter[2])) if quarter else text


@dataclass(frozen=True, eq=False)
class PeriodNumbers:
    """A column of whole numbers that count the periods of each day."""

    numbers: Ints  # [row]
    repeats: Ints  # [row]: 1 or 2 where a letter marks the pass of a repeated hour, and else 0
    length: int  # of a period, in microseconds

    @property
    def since_midnight(self) -> Ints:
        """[row]: the time of day that each number stands for on a day of 24 hours."""
        return self.numbers * self.length


def period_numbers(clocks: Distinct) -> PeriodNumbers | None:
    """Read times of day as numbers of periods. Returns None if they are anything else, such as 0830."""
    found = [_NUMBER.fullmatch(text) for text in clocks.texts]
    numbers = [int(each[1]) for each in found if each]
    if len(numbers) < len(found):
        return None
    greatest = max(numbers)
    # One mistyped hour must not shorten all the periods, so a finer count has to run through the numbers.
    if greatest > 25 and (greatest > _LENGTHS[-1][0] or not set(range(26, 45)) <= set(numbers)):
        return None
    length = next(length for most, length in _LENGTHS if greatest <= most)
    repeats = [{"": 0, "a": 1}.get(each[2].lower(), 2) for each in found if each]
    return PeriodNumbers(np.array(numbers)[clocks.of_row], np.array(repeats)[clocks.of_row], length)


def _counts_on(numbers: Ints, periods: int, usual: int, first: int) -> bool:
    """Tell whether a day's numbers count the periods that passed, rather than follow the clock."""
    last, is_unbroken = first + periods - 1, len(np.unique(numbers)) == len(numbers) == np.ptp(numbers) + 1
    if periods < usual:  # by the clock there would be a gap, and a last number as on other days
        return bool(
            is_unbroken and numbers.max() <= last and (numbers.min() == first or numbers.max() == last)
        )
    return bool(is_unbroken and (numbers.max() == last or (numbers.min() == first and numbers.max() < usual)))


def place_numbers(
    numbered: PeriodNumbers, days: Ints, zone: str | None, at_end: bool, is_blank: Bools
) -> tuple[Ints, Bools, Ints, Bools]:
    """Return each row's local time, whether the count fixes its offset, that offset, and whether it is spare.

    On a day of 23 or 25 hours, some markets count on from midnight and others follow the clock. The numbers
    of that day tell which; those that follow the clock are left for the zone to place. A spare row is a
    blank one past the day's end, in a layout that has room for the longest day.
    """
    wall = days + numbered.since_midnight
    is_counted, offsets = np.zeros(len(wall), dtype=bool), np.zeros(len(wall), dtype=np.int64)
    usual, first = DAY // numbered.length, int(at_end)
    is_spare = is_blank & (numbered.numbers >= first + usual)
    midnights = np.unique(days)
    lengths = np.full(len(midnights), DAY)
    if zone is not None:
        lengths = first_instants(midnights + DAY, zone) - first_instants(midnights, zone)
    for midnight, day_length in zip(midnights[lengths != DAY], lengths[lengths != DAY], strict=True):
        assert zone is not None
        periods = int(day_length // numbered.length)
        is_past_end = (days == midnight) & is_blank & (numbered.numbers >= first + periods)
        rows = np.flatnonzero((days == midnight) & ~is_past_end)
        if not len(rows) or numbered.repeats[rows].any():
            continue
        numbers = numbered.numbers[rows]
        if not _counts_on(numbers, periods, usual, first):
            continue
        if numbered.length == HOUR and periods > usual and _has_extra_hour_inside(numbers):
            numbers = np.sort(numbers)
        instants = first_instants(np.array([midnight]), zone) + numbers * numbered.length
        offsets[rows] = offsets_at(instants, zone)
        wall[rows] = instants + offsets[rows] * SECOND
        is_counted[rows] = True
        is_spare = (is_spare | is_past_end) & ~is_counted
    if len(beyond := np.flatnonzero(~is_counted & ~is_blank & (numbered.numbers > usual))):
        remedy = 'If the clocks go back that day, set time_zone; if the numbers begin at 1, stamp = "end".'
        raise StampError(int(beyond[0]), "is past the end of its day", remedy)
    return wall, is_counted, offsets, is_spare


def _has_extra_hour_inside(numbers: Ints) -> bool:
    """Tell the order 1, 2, 25, 3, in which 25 names the repeated hour and not the last one."""
    place = int(numbers.argmax())
    return 0 < place < 5 and bool((np.diff(np.delete(numbers, place)) == 1).all())
