"""Dates, times of day and durations in a table's cells, as seconds."""

import datetime
import re

import numpy as np

from trslds.arrays import Floats
from trslds.errors import InputError
from trslds.readers.faults import quoted
from trslds.readers.recording import Array
from trslds.readers.tables import cells

_DAY = 86400
_MONTHS = {
    name: str(at)
    for at, name in enumerate(["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"], 1)
}
_DURATION = re.compile(r"(?:(\d+) days? )?(\d+):(\d\d)(?::(\d\d(?:\.\d+)?))? ?(?:([ap])\.?m\.?)?")
_DATE = re.compile(r"(\d{1,4})[-/. ](\d\d?|[a-z]{3})[-/. ](\d{1,4})(?:\.? +(.+)|t(.+))?")


def clock_seconds(column: Array, name: str) -> Floats | None:
    """Seconds from durations such as 0:01:02.5, or from the earliest of some dates. None for any other text."""
    import pandas as pd

    texts = [" ".join(cells.tidy(cell).replace(",", ".").split()) for cell in column]
    try:
        if all(re.match(r"\d{4}-\d\d-\d\d(?![^m]*[ap]\.?m)", text, re.IGNORECASE) for text in texts):
            moments = pd.to_datetime(texts, format="ISO8601", utc=True)
            return np.asarray((moments - moments.min()).total_seconds(), np.float64)
        # Alone, 10:30 may be hours and minutes or minutes and seconds.
        if all(text.count(":") == 2 and _DURATION.fullmatch(text.lower()) for text in texts):
            return _past_midnight(np.array([_of_day(text.lower()) for text in texts]))
        dates = [found for text in texts if (found := _DATE.fullmatch(text.lower()))]
        if len(dates) < len(texts):
            return None
        of_day = np.array([_of_day(date[4] or date[5] or "0:00") for date in dates])
    except (ValueError, OverflowError):
        return None
    days = [(date[1], date[2], date[3]) for date in dates]
    orders = (own for day_first in (True, False) if (own := _days(days, day_first)) is not None)
    readings = [times - times.min() for times in ((own - own.min()) * _DAY + of_day for own in orders)]
    if len(readings) == 2 and not np.array_equal(*readings):
        # The wrong order leaps by a month at each midnight.
        readings = [times for times in readings if np.diff(np.sort(times)).max() <= _DAY]
        if len(readings) != 1:
            raise InputError(
                f"the dates in {quoted(name)}, such as {quoted(texts[0])}, may have the day or the month first; "
                "write them as 2021-03-25, or set `time` to 'none' to take the rows as they come",
                "time",
            )
    return readings[0] if readings else None


def _of_day(text: str) -> float:
    if (found := _DURATION.fullmatch(text)) is None:
        raise ValueError(text)
    days, hours, minutes, seconds = (float(part or 0) for part in found.groups()[:4])
    hours = hours % 12 + 12 * (found[5] == "p") if found[5] else hours
    return days * _DAY + hours * 3600 + minutes * 60 + seconds


def _past_midnight(times: Floats) -> Floats:
    """A clock that goes from 23:59 to 00:00 has gone on by a minute."""
    turned = (np.diff(times, prepend=times[0]) < -0.95 * _DAY) & (times.max() < _DAY)
    return np.asarray(times + _DAY * np.cumsum(turned))


def _days(dates: list[tuple[str, str, str]], day_first: bool) -> Floats | None:
    """Each date's day in a running count, unless some date cannot be read in this order."""
    known = {}
    for first, second, last in set(dates):
        if len(first) == 4:
            year, month, day = first, second, last
        else:
            year, (day, month) = last, (first, second) if day_first or second in _MONTHS else (second, first)
        try:
            known[first, second, last] = datetime.date(
                int(year) + 2000 * (len(year) < 3), int(_MONTHS.get(month, month)), int(day)
            )
        except ValueError:
            return None
    return np.array([known[each].toordinal() for each in dates], np.float64)
