"""The units that a site's figures are shown in."""

from models.site.site import Site


def amount_unit(flow_unit: str | None) -> str | None:
    """The unit of an hour of a flow: MWh for MW, and t for t/h."""
    if flow_unit is None or flow_unit.endswith("/h"):
        return flow_unit and flow_unit.removesuffix("/h")
    return f"{flow_unit}h" if flow_unit.endswith("W") else f"{flow_unit} h"


def price_unit(site: Site, flow_unit: str | None) -> str:
    """As "EUR/MWh" for a flow in MW."""
    unit = amount_unit(flow_unit) or "unit"
    return f"{site.site.currency}/{unit}" if site.site.currency else f"per {unit}"


def flow_unit_of(site: Site, table: str, name: str) -> str | None:
    """`table` is "products" or "utilities"."""
    return f"{site.site.mass_unit}/h" if table == "products" else site.utilities[name].unit


def traded_unit(site: Site, name: str, key: str) -> str | None:
    """The flow's unit, for a name in a result's table. `key` is "buy", "sell", "demand" or "tank"."""
    return flow_unit_of(
        site, "utilities" if getattr(site.utilities.get(name), key, None) else "products", name
    )


def series_unit(site: Site, series: str) -> str | None:
    """From the first price or flow that names the series. A limit does not tell."""
    for key, name in site.series_used():
        if name == series and key[0] in ("products", "utilities"):
            unit = flow_unit_of(site, str(key[0]), str(key[1]))
            return price_unit(site, unit) if key[-1] in ("price", "shortfall_price") else unit
    return None
