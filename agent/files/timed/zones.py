"""Time zones as headings and time stamps name them."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from models.local_time import HOUR_SECONDS

_OFFSET = re.compile(r"(?:UTC|GMT)? ?([-+])(\d\d?):?(\d\d)?")
_MOST_HOURS_AHEAD = 14
_HOURS_AHEAD = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2},
    **{"EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
}
"""CST and IST each name several zones, so they are read only where the file's zone uses them."""
_REGIONS = {
    "CET": "Europe/Brussels",
    "MEZ": "Europe/Berlin",
    "EET": "Europe/Helsinki",
    "WET": "Europe/Lisbon",
}
"""In a heading, the markets write CET for the clocks of central Europe, in summer too."""
_IN_HEADING = re.compile(
    r"(?P<fixed>(?:UTC|GMT) ?[-+]\d\d?(?::?\d\d)?)|(?P<utc>UTC|GMT|(?<![a-z])utc(?![a-z]))"
    rf"|(?<![A-Z])(?P<region>{'|'.join(_REGIONS)})(?![A-Z])|(?P<name>[A-Z][a-z]+(?:/[A-Z][A-Za-z_]+)+)"
)


def heading_zone(heading: str) -> tzinfo | None:
    """The zone that a heading such as "MTU (CET/CEST)" or "Time (UTC+1)" names."""
    for found in _IN_HEADING.finditer(heading):
        if found["fixed"] and (ahead := _written_offset(found["fixed"])) is not None:
            return timezone(timedelta(seconds=ahead))
        if found["utc"]:
            return UTC
        with suppress(ZoneInfoNotFoundError, OSError):  # "Date/Time" is no zone
            return ZoneInfo(_REGIONS.get(found["region"], found[0]))
    return None


def marked_offset(mark: str, wall: datetime, zone: tzinfo) -> float | None:
    """The seconds by which a time that is marked "+01:00" or "CEST" is ahead of UTC; None if unknown."""
    if (ahead := _written_offset(mark)) is not None:
        return ahead
    for fold in (0, 1):
        local = wall.replace(tzinfo=zone, fold=fold)
        if local.tzname() == mark:
            return (local.utcoffset() or timedelta()).total_seconds()
    return _HOURS_AHEAD[mark] * HOUR_SECONDS if mark in _HOURS_AHEAD else None


def _written_offset(mark: str) -> float | None:
    found = _OFFSET.fullmatch(mark)
    if not found or int(found[2]) > _MOST_HOURS_AHEAD:
        return None
    return (-1 if found[1] == "-" else 1) * (int(found[2]) * HOUR_SECONDS + int(found[3] or 0) * 60)
