"""What `check` and `run` say of a site's series files, and of tags that would do nothing."""

from collections.abc import Iterator
from datetime import UTC, datetime

from agent.files.site import SiteFile
from models.errors import InputError
from models.series import TimeSeries

_MEAN_SECONDS = 7 * 86_400.0
"""A series is judged by its mean over the coming week."""


def readable_series(site: SiteFile) -> dict[str, TimeSeries]:
    """Of a site from `load_site`."""
    found = {}
    for name, source in site.series.items():
        try:
            if source.values is not None:
                found[name] = source.values
        except InputError:
            continue
    return found


def series_means(site: SiteFile, now: datetime) -> dict[str, float]:
    week = [now.timestamp(), now.timestamp() + _MEAN_SECONDS]
    return {name: float(values.means(week)[0]) for name, values in readable_series(site).items()}


def series_caveats(site: SiteFile, now: datetime) -> Iterator[str]:
    for name, values in readable_series(site).items():
        if not values.covers(now.timestamp()):
            first, last = (local_time(site, edge) for edge in values.edges[[0, -1]])
            yield (
                f"series.{name}: its file runs from {first} to {last}, and has no value for the present. "
                "The nearest whole day stands in for today"
            )


def local_time(site: SiteFile, seconds: float) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC).astimezone(site.zone):%Y-%m-%d %H:%M}"


def unused_keys(site: SiteFile) -> Iterator[str]:
    used = {name for _, name in site.series_used()}
    for name in site.series:
        if name not in used:
            yield f"series.{name}: no price, limit or demand names it, so it has no effect"
    for name, area in site.areas.items():
        if area.swing and area.advice_tag:
            yield f"areas.{name}.advice_tag: it is never written, since the DCS moves a swing area itself"
