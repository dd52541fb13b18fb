"""The whole site, and the rules that tie its tables together."""

from collections.abc import Iterator, Mapping
from datetime import time
from typing import Annotated, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, model_validator

from models.schema import (
    Fraction,
    Frozen,
    Key,
    LocalTime,
    Name,
    Problem,
    in_zone,
    nearest,
    require_known,
    shown,
)
from models.site.areas import Activity, Area, Limit, SiteLimit, as_term
from models.site.commodities import Commodity, Product, Utility
from models.site.settings import DispatchSettings, FeedbackSettings, PlanSettings
from models.site.varying import SeriesSource, TimeOfDay, series_named

MOST = {"areas": 500, "products": 1000, "utilities": 50, "maintenance": 2000, "limits": 200, "series": 50}
MOST_ROUTES_IN_ALL = 2000


def _check_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        hint = nearest(name, sorted(available_timezones()))
        hint = hint if hint.endswith("?") else 'an example is "Europe/Stockholm"'
        raise ValueError(f"not an IANA time zone; {hint}") from None
    return name


ZoneName = Annotated[str, AfterValidator(_check_zone)]


class SiteInfo(Frozen):
    name: Name
    """Shown on the page, and the `site` tag in InfluxDB."""
    timezone: ZoneName
    """An IANA name, such as "Europe/Stockholm"."""
    day_start: TimeOfDay = time(0)
    """The local time at which a plant day begins, such as "06:00"."""
    mass_unit: Name = "t"
    """The unit of every amount of product. A rate is so many of them an hour."""
    currency: Name | None = None
    """The unit of every price and cost, for display."""


class Maintenance(Frozen):
    """From `start` to `end`, one area or utility has only the `available` share of its capacity."""

    area: Name | None = None
    """The area that is worked on. Give this or `utility`."""
    utility: Name | None = None
    """The utility that is worked on. Give this or `area`."""
    start: LocalTime
    """When the work begins, such as "2027-03-01T06:00". Local time, unless it has an offset."""
    end: LocalTime
    """When the work ends. Local time, unless it has an offset."""
    available: Fraction = 0.0
    """The share of `max_rate` or `capacity` that is left meanwhile."""


class Site(Frozen):
    site: SiteInfo
    """The site's name, clock and units."""
    utilities: dict[Name, Utility] = {}
    """Steam, cooling water, power, fuel and the like, by name."""
    products: dict[Name, Product] = {}
    """Raw materials, intermediates and products, by name."""
    areas: dict[Name, Area]
    """Whatever runs at a rate, by name: a reactor, a boiler, a turbine or a let-down valve."""
    limits: dict[Name, SiteLimit] = {}
    """Limits, by name, on sums over several areas, such as an emission permit."""
    series: dict[Name, SeriesSource] = {}
    """Prices or demands that vary in time, by name."""
    maintenance: tuple[Maintenance, ...] = ()
    """Planned work that takes all or part of an area or a utility away."""
    plan: PlanSettings = PlanSettings()
    """Settings of the daily plan."""
    dispatch: DispatchSettings = DispatchSettings()
    """Settings of the hourly advice."""
    feedback: FeedbackSettings = FeedbackSettings()
    """How far the agent may correct this file's figures from its meters."""

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.site.timezone)

    @property
    def tanks(self) -> dict[str, Commodity]:
        """The products and utilities that have a tank. No two of them share a name."""
        return {name: c for name, c in (*self.products.items(), *self.utilities.items()) if c.tank}

    @property
    def is_chain(self) -> bool:
        """True for one-product areas on utilities of fixed size, where margins are the only prices."""
        commodities: list[Commodity] = [*self.products.values(), *self.utilities.values()]
        return not (
            self.limits
            or any(c.buy or c.sell or c.demand is not None for c in commodities)
            or any(u.tank for u in self.utilities.values())
            or any(p.margin is None for p in self.products.values())
            or not all(map(_is_link, self.areas.values()))
        )

    def rate_unit(self, area: str) -> str:
        return self.areas[area].unit or f"{self.site.mass_unit}/h"

    def series_used(self) -> Iterator[tuple[Key, str]]:
        """Each key that names a series, with that name."""
        for table in ("products", "utilities"):
            for name, commodity in getattr(self, table).items():
                yield from (((table, name, *key), series) for key, series in commodity.series_used())
        owners: list[tuple[Key, Mapping[str, Limit]]] = [((), self.limits)]
        owners += [(("areas", name), area.limits) for name, area in self.areas.items()]
        for path, limits in owners:
            for name, limit in limits.items():
                for key, series in series_named(limit, "min", "max"):
                    yield (*path, "limits", name, *key), series

    @model_validator(mode="after")
    def _check_site(self) -> Self:
        for key, most in MOST.items():
            if len(getattr(self, key)) > most:
                raise Problem((key,), f"has {len(getattr(self, key))} entries; the limit is {most}")
        if not self.areas:
            raise Problem(("areas",), "a site needs at least one area")
        if (routes := sum(len(area.routes) for area in self.areas.values())) > MOST_ROUTES_IN_ALL:
            raise Problem(("areas",), f"have {routes} routes in all; the limit is {MOST_ROUTES_IN_ALL}")
        for name, area in self.areas.items():
            self._check_area(name, area)
        self._check_utilities()
        self._check_limits()
        for path, series in self.series_used():
            if series not in self.series:
                rule = f"must be a number, a table by time of day or a series; {nearest(series, self.series)}"
                raise Problem(path, rule, series)
        self._check_aliases()
        self._check_weights()
        for index, work in enumerate(self.maintenance):
            self._check_maintenance(index, work)
        return self

    def _check_area(self, name: str, area: Area) -> None:
        if area.product is not None and area.product not in self.products:
            rule = f"no product has this name; {nearest(area.product, self.products)}"
            if area.product in self.utilities:
                rule = "this is a utility, so list it under outputs"
            raise Problem(("areas", name, "product"), rule, area.product)
        for path, activity in (((), area), *((("routes", r), route) for r, route in area.routes.items())):
            key = ("areas", name, *path)
            self._check_sides(key, activity)
            require_known((*key, "inputs"), activity.inputs, self.products, "product")
            require_known((*key, "utilities"), activity.utilities, self.utilities, "utility")
            for made in activity.outputs:
                require_known(
                    (*key, "outputs"), [made], [*self.products, *self.utilities], "product or utility"
                )
                if made in self.products and made in self.utilities:
                    raise Problem(
                        (*key, "outputs", made), "this names both a product and a utility; rename one"
                    )
                if made in self.utilities and self.utilities[made].kind == "on_off":
                    raise Problem(
                        (*key, "outputs", made), "an on/off utility has no amounts, so none is made"
                    )
        if area.swing is not None:
            continuous = [u for u, utility in self.utilities.items() if utility.kind == "continuous"]
            if area.swing not in continuous:
                rule = f"no continuous utility has this name; {nearest(area.swing, continuous)}"
                raise Problem(("areas", name, "swing"), rule, area.swing)

    def _check_sides(self, key: Key, activity: Activity) -> None:
        for used in activity.inputs:
            if used in self.utilities and used not in self.products:
                raise Problem((*key, "inputs", used), "this is a utility, so list it under utilities")
        for used in activity.utilities:
            if used in self.products and used not in self.utilities:
                raise Problem((*key, "utilities", used), "this is a product, so list it under inputs")

    def _check_utilities(self) -> None:
        made = {
            name
            for area in self.areas.values()
            for each in (area, *area.routes.values())
            for name in each.outputs
        }
        for name, utility in self.utilities.items():
            key = ("utilities", name)
            if utility.kind == "continuous" and not (utility.capacity or utility.buy or name in made):
                rule = "a continuous utility needs a capacity above 0, unless it is bought or made"
                raise Problem((*key, "capacity"), rule)
            if utility.curve is not None and (why := utility.why_not_at(0.5)):
                raise Problem((*key, "curve"), why)
            if (twin := self.products.get(name)) is None:
                continue
            for shared in Commodity.model_fields:
                # Results list every product's level, so a utility's tank needs a name of its own.
                if getattr(utility, shared) and (shared == "tank" or getattr(twin, shared)):
                    rule = "a product has the same name, and results could not tell the two apart; rename one"
                    raise Problem((*key, shared), rule)

    def _check_limits(self) -> None:
        for name, limit in self.limits.items():
            if not (limit.sum or limit.running):
                raise Problem(("limits", name), "needs a sum or a running table")
            for table in ("sum", "running"):
                require_known(("limits", name, table), getattr(limit, table), self.areas, "area")
            for area in limit.running:
                self.areas[area] = self.areas[area].counted()

    def _check_aliases(self) -> None:
        """Order files name products in any letter case, so every spelling must lead to one product."""
        owners: dict[str, str] = {}
        for name, product in self.products.items():
            for spelling in (name, *product.aliases):
                owner = owners.setdefault(spelling.casefold(), name)
                if owner != name:
                    rule = f"{shown(spelling)} also names product {shown(owner)}; letter case does not count"
                    raise Problem(("products", name), rule)

    def _check_weights(self) -> None:
        for table, weights in (("plan", self.plan.weights), ("dispatch", self.dispatch.weights)):
            if weights is None:
                continue
            groups = ((weights.BY_AREA, self.areas, "area"), (weights.BY_PRODUCT, self.products, "product"))
            for keys, known, kind in groups:
                for key in keys:
                    if isinstance(weight := getattr(weights, key), dict):
                        require_known((table, "weights", key), weight, known, kind)

    def _check_maintenance(self, index: int, work: Maintenance) -> None:
        if (work.area is None) == (work.utility is None):
            raise Problem(("maintenance", index), "must name either an area or a utility")
        for kind, name, known in (("area", work.area, self.areas), ("utility", work.utility, self.utilities)):
            if name is not None and name not in known:
                raise Problem(
                    ("maintenance", index, kind), f"no {kind} has this name; {nearest(name, known)}", name
                )
        if work.utility is not None and (why := self.utilities[work.utility].why_not_at(work.available)):
            raise Problem(("maintenance", index, "utility"), why, work.utility)
        times = {}
        for key in ("start", "end"):
            try:
                times[key] = in_zone(getattr(work, key), self.zone)
            except ValueError as error:
                raise Problem(("maintenance", index, key), str(error), getattr(work, key)) from None
        if times["end"] <= times["start"]:
            raise Problem(("maintenance", index, "end"), "must be after start", work.end)


def _is_link(area: Area) -> bool:
    """Whether `area` is a link of a chain."""
    wider = (
        area.outputs,
        area.routes,
        area.limits,
        area.cost,
        area.start_cost,
        area.min_run_hours,
        area.swing,
    )
    return (
        area.product is not None
        and not (any(wider) or area.warmup_hours)
        and not any(term.idle for term in area.utilities.values())
        and not any(term.fixed or term.idle for term in map(as_term, area.inputs.values()))
    )
