"""The site as the page draws it, in the site file's order. It names no tag or address."""

from typing import Any, Literal

from pydantic import Field

from agent.files.site import SiteFile
from agent.web.bodies import Reply
from models.network import Network
from models.site import Commodity
from models.site.areas import Side
from models.site.units import amount_unit, price_unit, series_unit


class AreaInfo(Reply):
    """The lists of flows include those of its routes."""

    name: str
    product: str | None
    inputs: list[str]
    outputs: list[str] = Field(description="The products that it makes, with `product` first.")
    utilities: list[str] = Field(description="The utilities that it uses.")
    utility_outputs: list[str]
    routes: list[str]
    unit: str = Field(description="Of its rate.")
    amount_unit: str = Field(description="Of an hour at that rate.")
    min_rate: float
    max_rate: float
    has_on_off: bool = Field(description="If not, 0 is a rate like any other.")
    startup_hours: float
    warmup_hours: float
    swing: str | None = Field(description="The utility whose balance the DCS closes with this area.")
    written: bool = Field(description="Whether the area, or a route of it, has an advice tag in the DCS.")
    multi_grade: bool


class TankInfo(Reply):
    min: float
    max: float
    band: tuple[float, float]


class CommodityInfo(Reply):
    name: str
    tank: TankInfo | None
    bought: bool
    outlet: Literal["vent", "sale"] | None = Field(description="What its `sell` is. A vent earns nothing.")
    has_demand: bool
    series: list[str] = Field(description="The series that its prices and amounts follow.")


class ProductInfo(CommodityInfo):
    sold: bool = Field(description="Whether it has a margin.")


class UtilityInfo(CommodityInfo):
    kind: Literal["continuous", "on_off"]
    capacity: float | None
    unit: str | None
    level_unit: str | None
    price_unit: str
    signal_unit: str | None
    expected_hours: float
    can_fall_short: bool = Field(description="False if it is only made. Predict one of its makers instead.")
    typical_flow: float


class SeriesInfo(Reply):
    name: str
    unit: str | None


class SiteReply(Reply):
    """The site as the page draws it, in the site file's order. It names no tag or address."""

    name: str
    timezone: str
    mass_unit: str
    currency: str | None
    horizon_hours: int
    areas: list[AreaInfo]
    products: list[ProductInfo]
    utilities: list[UtilityInfo]
    series: list[SeriesInfo]


def describe_site(site: SiteFile) -> SiteReply:
    net = Network(site)
    products = [
        ProductInfo(**_commodity(name, product), sold=product.margin is not None)
        for name, product in site.products.items()
    ]
    utilities = [
        UtilityInfo(
            **_commodity(name, utility),
            **utility.model_dump(include={"kind", "capacity", "unit", "expected_hours"}),
            level_unit=amount_unit(utility.unit),
            price_unit=price_unit(site, utility.unit),
            signal_unit=utility.signal_tag.unit if utility.signal_tag else None,
            can_fall_short=utility.why_not_at(0) is None,
            typical_flow=flow,
        )
        for (name, utility), flow in zip(site.utilities.items(), net.flow[net.utility_rows], strict=True)
    ]
    used = {name for _, name in site.series_used()}
    return SiteReply(
        **site.site.model_dump(include={"name", "timezone", "mass_unit", "currency"}),
        horizon_hours=site.dispatch.horizon_hours,
        areas=[_area(site, name) for name in site.areas],
        products=products,
        utilities=utilities,
        series=[SeriesInfo(name=name, unit=series_unit(site, name)) for name in site.series if name in used],
    )


def _area(site: SiteFile, name: str) -> AreaInfo:
    area = site.areas[name]

    def flows(side: Side) -> list[str]:
        return list(dict.fromkeys(flow.name for flow in area.flows() if flow.side == side))

    written = (area.advice_tag and not area.swing) or any(route.advice_tag for route in area.routes.values())
    return AreaInfo(
        **area.model_dump(include={"product", "max_rate", "startup_hours", "warmup_hours", "swing"}),
        name=name,
        inputs=flows("inputs"),
        outputs=[made for made in flows("outputs") if made in site.products],
        utilities=flows("utilities"),
        utility_outputs=[made for made in flows("outputs") if made not in site.products],
        routes=list(area.routes),
        unit=site.rate_unit(name),
        amount_unit=amount_unit(site.rate_unit(name)) or "",
        min_rate=area.min_rate,
        has_on_off=area.has_on_off,
        written=bool(written),
        multi_grade=area.grades is not None,
    )


def _commodity(name: str, commodity: Commodity) -> dict[str, Any]:
    tank, is_paid = commodity.tank, any(sale.price != 0 for sale in commodity.sell)
    return {
        "name": name,
        "tank": TankInfo(min=tank.min, max=tank.max, band=tank.normal_band) if tank else None,
        "bought": bool(commodity.buy),
        "outlet": "sale" if is_paid else "vent" if commodity.sell else None,
        "has_demand": commodity.demand is not None,
        "series": list(dict.fromkeys(series for _, series in commodity.series_used())),
    }
