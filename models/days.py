"""Plant days, which run from one `day_start` to the next, and what maintenance leaves of a span of time."""

from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta

import numpy as np

from models.network import MOMENT, Array
from models.schema import in_zone
from models.site import Site

HOUR = timedelta(hours=1)
DAY = timedelta(days=1)


def day_begins(site: Site, day: date) -> datetime:
    """The instant, in UTC, at which the plant day named `day` begins.

    A `day_start` that comes twice counts the first time. One that the clocks skip falls an hour later.
    """
    return datetime.combine(day, site.site.day_start, site.zone).astimezone(UTC)


def plant_day(site: Site, moment: datetime) -> date:
    """The plant day that holds `moment`. It is named by the local date on which it begins."""
    day = moment.astimezone(site.zone).date() + DAY
    while day_begins(site, day) > moment:
        day -= DAY
    return day


def day_hours(site: Site, day: date) -> float:
    """The length of a plant day: 24 hours, or 23 or 25 across a clock change."""
    return (day_begins(site, day + DAY) - day_begins(site, day)) / HOUR


def maintenance_shares(site: Site, edges: Sequence[datetime]) -> tuple[Array, Array]:
    """The least share of capacity left at any time between successive `edges`.

    Returns (area by step, utility by step), with 1 where there is no maintenance.
    """
    stamps = np.array([edge.timestamp() for edge in edges])
    areas = np.ones((len(site.areas), len(edges) - 1))
    utilities = np.ones((len(site.utilities), len(edges) - 1))
    for work in site.maintenance:
        start, end = (in_zone(moment, site.zone).timestamp() for moment in (work.start, work.end))
        touched = (stamps[:-1] < end - 3600 * MOMENT) & (stamps[1:] > start + 3600 * MOMENT)
        if work.area is not None:
            row = areas[list(site.areas).index(work.area)]
        else:
            row = utilities[list(site.utilities).index(str(work.utility))]
        row[touched] = np.minimum(row[touched], work.available)
    return areas, utilities
