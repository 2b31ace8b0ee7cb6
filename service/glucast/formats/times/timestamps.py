"""Reads the many spellings of a date and a time, without deciding what the text leaves open."""

import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

from glucast.core.units import DAY_MS, HOUR_MS, MINUTE_MS, SECOND_MS, epoch_to_ms
from glucast.formats.cells import fold, parse_count
from glucast.formats.export import DateOrder
from glucast.formats.times.months import month_number

EPOCH = datetime(1970, 1, 1)
MILLISECOND = timedelta(milliseconds=1)
_EPOCH_UTC = EPOCH.replace(tzinfo=UTC)
# Outside these years a date is a device's placeholder, such as 01-01-0001.
_YEARS = range(1901, 2200)
_LONGEST_TIMESTAMP = 100
_SPREADSHEET_EPOCH_DAY = 25_569

# Abbreviations with two meanings, such as IST, BST and CST, are left out on purpose.
ZONE_HOURS = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2,
    "eet": 2, "eest": 3, "est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8,
    "pdt": -7, "jst": 9, "kst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13,
}  # fmt: skip
_FILLER = re.compile(
    r"t|st|nd|rd|th|at|of|um|uhr|de|a|kl|klo|h|r|g|u|[年月日년월일г]"
    r"|(?:mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?"
)
# With their accents folded away, so Turkish has oo and os.
_MORNING = r"a\.? ?m|π\.?μ|午前|上午|오전|vorm|oo"
_AFTERNOON = r"p\.? ?m|μ\.?μ|午後|下午|오후|nachm|os"
HALF_OF_DAY = re.compile(rf"(?:{_MORNING}|{_AFTERNOON})\.?")
_CLOCK = re.compile(
    r"(?:(?P<before>午前|午後|上午|下午|오전|오후) ?)?"
    r"(?:(?<![\d:])(?P<hour>\d\d?)[:h](?P<minute>\d\d?)(?::(?P<second>\d\d?)(?:[.,:](?P<part>\d+))?)?"
    r"|(?:^|(?<=[ t]))(?P<dotted>\d\d?[.-]\d\d(?:[.-]\d\d)?)(?=$| ?[ap]\.? ?m|z))"
    rf"(?: ?(?P<after>{_MORNING}|{_AFTERNOON})\b\.?)?"
    rf"(?: ?(?P<zone>{'|'.join(ZONE_HOURS)})(?![a-z]))?"
    r"(?: ?(?P<sign>[-+])(?P<hours>0?\d|1[0-4])(?::?-?(?P<minutes>[0-5]\d))?(?![\d/.-]))?"
    r"(?: ?[(\[].*[)\]]$)?"
)
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[t _-]?(\d\d)(\d\d)(\d\d)?(z|[-+]\d{4})?)?")

_COLONS = re.compile(r"(\d{4}):(\d\d):(\d\d)[: ](\d\d):(\d\d)(?::(\d\d))?(z)?")


class OpenDate(NamedTuple):
    """Three numbers whose order only the rest of the file can tell."""

    first: int
    second: int
    third: int
    separator: str

    def day(self, order: DateOrder) -> int | None:
        """Days since 1970 when read in this order, or None if there is no such date."""
        parts = dict(zip(order, (self.first, self.second, self.third), strict=True))
        return _day_number(parts["y"], parts["m"], parts["d"])

    def __str__(self) -> str:
        return self.separator.join(f"{n:02}" for n in (self.first, self.second, self.third))


class Timestamp(NamedTuple):
    day: int | OpenDate | None  # days since 1970; None for a time of day alone
    clock_ms: int | None  # None for a date alone
    offset_ms: int | None  # None for wall-clock time


def parse_timestamp(text: str) -> Timestamp | None:
    if len(text) > _LONGEST_TIMESTAMP:
        return None
    if len(text) >= 16 and text[4] == "-" and text[13] == ":" and (iso := _parse_iso(text)):
        return iso
    text = fold(text)
    if compact := _COMPACT.fullmatch(text) or _COLONS.fullmatch(text):
        year, month, day, hour, minute, second, zone = compact.groups("")
        text = f"{year}-{month}-{day}" + (hour and f" {hour}:{minute}:{second or 0}{zone}")
    elif (number := parse_count(text)) is not None:
        # A spreadsheet shows an epoch as 1.71051E+12, which has lost the time of day.
        return None if re.fullmatch(r"\d[.,]?\d{0,8}e.*", text) else parse_epoch(number)
    elif (whole_day := _parse_date(text)) is not None and not re.search(r":|\dh\d", text):
        return Timestamp(whole_day, None, None)
    clock = _CLOCK.search(text)
    rest = f"{text[: clock.start()]} {text[clock.end() :]}".strip() if clock else text
    found_day = _parse_date(rest)
    if found_day is None and (rest or not clock):
        return None
    if not clock:
        return None if ":" in text else Timestamp(found_day, None, None)
    clock_ms = _clock_ms(clock)
    return None if clock_ms is None else Timestamp(found_day, clock_ms, _offset_ms(clock))


def only_order(texts: Iterable[str]) -> DateOrder | None:
    """The one order that fits all the dates among these texts, such as a title's cells."""
    days = [timestamp.day for timestamp in map(parse_timestamp, texts) if timestamp]
    dates = [day for day in days if isinstance(day, OpenDate)]
    orders = [order for order in DateOrder if all(day.day(order) is not None for day in dates)]
    return orders[0] if len(orders) == 1 else None


def parse_epoch(number: float) -> Timestamp | None:
    """Epoch seconds down to nanoseconds, or a spreadsheet's day number, told apart by size."""
    if 30_000 <= number < 70_000:
        day, fraction = divmod(number, 1)
        clock_ms = round(fraction * DAY_MS / SECOND_MS) * SECOND_MS
        return Timestamp(int(day) - _SPREADSHEET_EPOCH_DAY, clock_ms or None, None)
    for _ in range(2):
        number = number / 1000 if number >= 1e14 else number
    # Smaller numbers are counters or elapsed time, not moments before 1980.
    if not (3.2e8 <= number < 7e9 or 3.2e11 <= number < 7e12):
        return None
    return Timestamp(*divmod(epoch_to_ms(number), DAY_MS), 0)


def _parse_iso(text: str) -> Timestamp | None:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        return None
    if moment.year not in _YEARS:
        return None
    if moment.tzinfo:
        return Timestamp(*divmod((moment - _EPOCH_UTC) // MILLISECOND, DAY_MS), 0)
    return Timestamp(*divmod((moment - EPOCH) // MILLISECOND, DAY_MS), None)


def _clock_ms(clock: re.Match[str]) -> int | None:
    parts = re.split("[.-]", clock["dotted"]) if clock["dotted"] else clock.group(2, 3, 4)
    hour, minute, second = (int(part or 0) for part in (*parts, 0)[:3])
    if (half := clock["before"] or clock["after"]) and hour <= 12:
        hour = hour % 12 + (12 if re.match(_AFTERNOON, half) else 0)
    clock_ms = hour * HOUR_MS + minute * MINUTE_MS + second * SECOND_MS
    if minute > 59 or second > 60 or clock_ms > DAY_MS:
        return None
    return clock_ms + int((clock["part"] or "").ljust(3, "0")[:3])


def _offset_ms(clock: re.Match[str]) -> int | None:
    if clock["sign"]:
        size_ms = int(clock["hours"]) * HOUR_MS + int(clock["minutes"] or 0) * MINUTE_MS
        return size_ms if clock["sign"] == "+" else -size_ms
    return ZONE_HOURS[clock["zone"]] * HOUR_MS if clock["zone"] else None


@lru_cache(maxsize=4096)
def _parse_date(text: str) -> int | OpenDate | None:
    digits = re.findall(r"\d+", text)
    if any(len(part) not in (1, 2, 4) or part.startswith("000") for part in digits):
        return None
    numbers = [int(part) for part in digits]
    words = [word for word in re.findall(r"[^\W\d_]+", text) if not _FILLER.fullmatch(word)]
    if len(words) == 1 and len(numbers) == 2:
        month = month_number(words[0], text) or 0
        year, day = numbers if numbers[0] > 31 else numbers[::-1]
        return _day_number(year, month, day)
    if words or len(numbers) != 3:
        return None
    if len(digits[0]) == 4:
        return _day_number(*numbers)
    separator = next((mark for mark in "/-." if mark in text), " ")
    open_date = OpenDate(numbers[0], numbers[1], numbers[2], separator)
    return open_date if any(open_date.day(order) is not None for order in DateOrder) else None


def _day_number(year: int, month: int, day: int) -> int | None:
    if year < 100:
        year += 2000 if year < 60 else 1900
    try:
        return (date(year, month, day) - EPOCH.date()).days if year in _YEARS else None
    except ValueError:
        return None
