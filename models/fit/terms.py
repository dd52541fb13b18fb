"""A site's terms one by one, and the names of the signals that measure them."""

from typing import NamedTuple

from models.site import Area, Site, Term
from models.site.areas import Side


class SiteTerm(NamedTuple):
    """One entry in the `inputs`, `outputs` or `utilities` of an area or a route."""

    area: str
    route: str | None
    side: Side
    name: str
    table: str
    """Where `name` is defined: "products" or "utilities"."""
    filed: Term
    is_rate: bool
    """True for the flow that the rate is counted in, which is 1 per unit by definition."""

    @property
    def activity(self) -> tuple[str, ...]:
        return activity_key(self.area, self.route)

    @property
    def key(self) -> tuple[str, ...]:
        """Where the site file has it."""
        return (*self.activity, self.side, self.name)

    @property
    def rate_signal(self) -> str:
        return ".".join((*self.activity, "rate"))

    @property
    def flow_signal(self) -> str:
        return ".".join((*self.key, "flow"))

    @property
    def sign(self) -> int:
        return 1 if self.side == "outputs" else -1


def activity_key(area: str, route: str | None = None) -> tuple[str, ...]:
    return ("areas", area) if route is None else ("areas", area, "routes", route)


def site_terms(site: Site) -> list[SiteTerm]:
    """All but the needs for on/off utilities, which have no amounts."""
    terms = []
    for name, area in site.areas.items():
        counted_in = _counted_in(area)
        for route, side, commodity, term in area.flows():
            is_utility = side == "utilities" or commodity not in site.products
            if not (is_utility and site.utilities[commodity].kind == "on_off"):
                table = "utilities" if is_utility else "products"
                is_rate = (route, side, commodity) in counted_in
                terms.append(SiteTerm(name, route, side, commodity, table, term, is_rate))
    return terms


def _counted_in(area: Area) -> set[tuple[str | None, str, str]]:
    """The `product`; or else, of the area and of each route, the first output or input that is exactly 1."""
    if area.product is not None:
        return {(None, "outputs", area.product)}
    ones = [flow for flow in area.flows() if flow.term.per_unit == 1 and not flow.term.fixed]
    ones.sort(key=lambda flow: ("outputs", "inputs", "utilities").index(flow.side), reverse=True)
    return set({flow.route: (flow.route, flow.side, flow.name) for flow in ones}.values())


def signal_sizes(site: Site) -> dict[str, float]:
    """Every measured signal that the fit or the report can use, with the most that the file expects of it.

    It is 0 where the file does not say.
    """
    sizes: dict[str, float] = {}
    for name, area in site.areas.items():
        sizes |= {f"areas.{name}.{role}": area.max_rate for role in ("rate", "setpoint")}
        sizes |= {f"areas.{name}.{role}": 1.0 for role in ("following", "available")}
        sizes |= {f"areas.{name}.routes.{route}.rate": area.max_rate for route in area.routes}
    turnover: dict[tuple[str, str], float] = {}
    for term in site_terms(site):
        most = term.filed.per_unit * site.areas[term.area].max_rate + abs(term.filed.fixed) + term.filed.idle
        sizes[term.flow_signal] = most
        turnover[term.table, term.name] = turnover.get((term.table, term.name), 0.0) + most
    for table in ("products", "utilities"):
        for name, commodity in getattr(site, table).items():
            if commodity.tank:
                sizes[f"{table}.{name}.level"] = commodity.tank.max
    for name, product in site.products.items():
        # A tank may be emptied into a ship within hours.
        sizes[f"products.{name}.sales"] = turnover.get(("products", name), 0.0) + (
            product.tank.max if product.tank else 0.0
        )
    for name, utility in site.utilities.items():
        sizes[f"utilities.{name}.flow"] = max(turnover.get(("utilities", name), 0.0), utility.capacity or 0.0)
        ends = [utility.header.normal] if utility.header else [signal for signal, _ in utility.curve or ()]
        if ends:
            sizes[f"utilities.{name}.signal"] = max(map(abs, ends))
    return sizes | {f"series.{name}.value": 0.0 for name in site.series}
