"""Figures that the page and the HMI nodes both work out from the site and a snapshot."""

from agent.console.snapshot import Snapshot
from agent.files.site import SiteFile
from models.days import HOUR, maintenance_shares
from models.schema import Series


def most_sales(site: SiteFile, product: str) -> float:
    """The top of the scale for a product's sales: its limit, or else what the site can make of it."""
    made = sum(
        flow.term.per_unit * area.max_rate
        for area in site.areas.values()
        for flow in area.flows()
        if (flow.side, flow.name) == ("outputs", product)
    )
    return site.products[product].max_sales or made


def planned_shares(site: SiteFile, now: Snapshot) -> Series:
    """By utility, what maintenance leaves in each hour from now. The agent's outlook leaves this out."""
    hours = site.dispatch.horizon_hours
    if not any(work.utility for work in site.maintenance):
        return {name: [1.0] * hours for name in site.utilities}
    _, shares = maintenance_shares(site, [now.time + hour * HOUR for hour in range(hours + 1)])
    return dict(zip(site.utilities, shares.tolist(), strict=True))
