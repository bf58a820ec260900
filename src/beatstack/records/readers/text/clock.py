"""Clock times, with or without a date, as seconds."""

import re
from contextlib import suppress
from datetime import datetime

_DATE = r"\d{1,4}[-./ ]\w{1,3}[-./ ]\d{1,4}"
CLOCK = re.compile(
    rf"\[?(?:(?:({_DATE})|(\d+) days?)[T_, ]+)?(?:(\d+):)?(\d+):(\d\d?)(?:[.,:](\d+))?"
    rf" ?([AaPp][Mm])? ?(?:Z|UTC|([-+]\d\d):?(\d\d)?)?(?: ({_DATE}))?\]?"
)
_ORDERS = ("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%d %b %Y", "%d %b %y")
DAY_S = 86400


class Clock:
    """Reads one column from the top down, since midnight shows only in the order of the rows."""

    def __init__(self) -> None:
        self._date, self._origin_s, self._last_s = "", 0, 0

    def seconds(self, cell: str) -> float | None:
        if not (match := CLOCK.fullmatch(cell)):
            return None
        before, days, hour, minute, second, fraction, half, zone, zone_min, after = match.groups()
        hours = int(hour or 0)
        if half:
            hours = hours % 12 + (12 if half.upper() == "PM" else 0)
        whole = (int(days or 0) * 24 + hours) * 3600 + int(minute) * 60 + int(second)
        if zone:
            whole -= int(zone) * 3600 + int(zone[0] + (zone_min or "0")) * 60
        if date := before or after:
            if date != self._date:
                self._origin_s += DAY_S * _days_between(self._date or date, date)
                self._date = date
        else:
            period = DAY_S if hour else 3600
            if self._last_s - whole > 0.9 * period:
                self._origin_s += period
        self._last_s = whole
        return self._origin_s + whole + float(f"0.{fraction or 0}")


def _days_between(first: str, second: str) -> int:
    """Whether 01/02 is in January matters only here, and the reading with the least step wins."""
    steps = []
    for order in _ORDERS:
        with suppress(ValueError):
            a, b = (datetime.strptime(re.sub(r"\W", " ", day), order) for day in (first, second))
            steps.append((b - a).days)
    return min(steps, key=abs, default=int(first != second))
