"""What `check` can foresee about history from the site file alone."""

import math
import re

from agent.files.site import SiteFile
from agent.history.flow import outbox_room
from agent.history.schema import LOGS, Total
from models.schema import shown

OUTBOX_SAMPLE_BYTES = 15
"""A noisy sample as compressed line protocol."""
_MISREAD_BY_INFLUXDB_3 = re.compile(r"\\[ ,]")


def history_caveats(site: SiteFile) -> list[str]:
    if site.history.url is None:
        return []
    caveats, signals = [], site.signals()
    names = (site.site.name, *site.areas, *site.products, *site.utilities, *site.history.tags)
    if name := next(filter(_MISREAD_BY_INFLUXDB_3.search, names), None):
        caveats.append(
            f"history: InfluxDB 3 misreads a backslash before a space or comma, as in {shown(name)}"
        )
    tags = sum(not signal.output for signal in signals)
    if site.opcua is not None and tags:
        hourly = tags * OUTBOX_SAMPLE_BYTES * 3.6e6 / site.opcua.sampling_ms
        limit, wanted = site.history.max_bytes, site.history.outage_hours
        hours = outbox_room(dict.fromkeys(LOGS, Total()), limit, limit) / hourly
        if hours < wanted:
            caveats.append(
                f"history.max_disk_mb: if all {tags:,} tags change at every sample, the store holds only "
                f"{hours:.1f} h of an InfluxDB outage; {wanted:g} h would need about "
                f"{math.ceil(site.history.max_disk_mb * wanted / hours):,} MB"
            )
    return caveats
