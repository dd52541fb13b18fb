"""From the site and a snapshot to what the page shows, above all which rates need changing."""

import hashlib
from dataclasses import asdict
from typing import Any, Literal

from agent.console.figures import most_sales, planned_shares
from agent.console.snapshot import AreaStatus, Snapshot
from agent.console.watch import NORMAL_SHARE, is_disturbed, plan_is_valid
from agent.files.settings.grades import GradeSettings, signal_name
from agent.files.site import SiteFile
from agent.web import bodies
from agent.web.description import describe_site
from agent.web.flows import area_flow, demand_now
from agent.web.order_book import order_file_now
from models.days import HOUR
from models.schema import Series, in_zone
from models.site.areas import Flow, Side

DEADBAND = 0.02
"""A rate within this share of its range from the advice needs no change."""


def plan_validity(now: Snapshot) -> bodies.Validity:
    issued_at = now.plan.start if now.plan else None
    return bodies.Validity(valid=plan_is_valid(now), issued_at=issued_at, valid_until=now.plan_valid_until)


def advice_validity(now: Snapshot) -> bodies.NoAdvice:
    return bodies.NoAdvice(**{key: getattr(now, key) for key in bodies.NoAdvice.model_fields})


def this_hour(series: Series, name: str) -> float | None:
    """None for a name that a reload has added since the advice was made."""
    return series[name][0] if series.get(name) else None


def _reading(now: Snapshot, signal: str) -> bodies.Reading | None:
    return bodies.Reading(**asdict(now.inputs[signal])) if signal in now.inputs else None


def _known(reading: bodies.Reading | None) -> float | None:
    return reading.value if reading and reading.quality != "bad" else None


def _route(now: Snapshot, area: str, route: str) -> bodies.RouteNow:
    advice = this_hour(now.advice.routes.get(area, {}), route) if now.advice else None
    return bodies.RouteNow(measured=_reading(now, f"areas.{area}.routes.{route}.rate"), advice=advice)


def _grades(now: Snapshot, area: str, settings: GradeSettings) -> bodies.GradesNow:
    status = now.grades[area]
    advice, table, units = status.advice, status.timetable, status.units
    setpoints = {
        name: bodies.SetpointNow(
            in_use=_reading(now, signal_name(area, "setpoint", name)),
            advice=advice.setpoints.get(name) if advice else None,
            unit=units[name],
        )
        for name in settings.setpoint_tags
    }
    qualities = {
        name: bodies.QualityNow(
            measured=_reading(now, signal_name(area, "measurement", name)),
            low=low,
            high=high,
            unit=units[name],
        )
        for name, (low, high) in status.limits.items()
    }
    return bodies.GradesNow(
        **{
            key: getattr(advice, key, None) for key in ("valid_until", "present", "next", "change", "on_spec")
        },
        valid=status.valid,
        issued_at=advice.time if advice else None,
        message=status.message,
        changing=advice is not None and advice.changing,
        setpoints=setpoints,
        qualities=qualities,
        stocks_kg={label: bodies.Reading(**asdict(kg)) for label, kg in status.stocks_kg.items()},
        schedule=bodies.Validity(
            valid=status.timetable_valid,
            issued_at=table.made if table else None,
            valid_until=table.end if table else None,
        ),
    )


class View:
    """Remembers which changes it has asked for, so that a noisy rate does not flicker in and out."""

    def __init__(self, site: SiteFile) -> None:
        self.site, self.description = site, describe_site(site)
        self._revision = hashlib.sha256(self.description.model_dump_json().encode()).hexdigest()[:12]
        self._most_sales = {name: most_sales(site, name) for name in site.products}
        self._terms: dict[tuple[Side, str], dict[str, list[Flow]]] = {}
        for name, area in site.areas.items():
            for flow in area.flows():
                self._terms.setdefault((flow.side, flow.name), {}).setdefault(name, []).append(flow)
        self._asked: set[tuple[str, ...]] = set()

    def status(self, now: Snapshot) -> bodies.StatusReply:
        orders, planned = now.plan.orders if now.plan else [], planned_shares(self.site, now)
        notes = [*now.notes, *(now.advice.warnings if now.advice else []), now.outage_warning]
        notes += map(str, now.order_file.account.warnings if now.order_file else ())
        areas = {name: self._area(now, name) for name in self.site.areas}
        return bodies.StatusReply(
            **dict(advice_validity(now)),
            time=now.time,
            mode=now.mode,
            cause=now.cause,
            heartbeat=now.heartbeat,
            fallback=bool(now.advice and now.advice.fallback),
            site_revision=self._revision,
            plan=plan_validity(now),
            late_orders=sum(order.expected is None or order.expected > order.due for order in orders),
            order_file=order_file_now(now.order_file),
            areas=areas,
            products={name: self._product(now, name) for name in self.site.products},
            utilities={name: self._utility(now, name, planned[name], areas) for name in self.site.utilities},
            profit=now.advice.profit[0] if now.advice and now.advice.profit else None,
            alarms=list(now.alarms.values()),
            notes=list(dict.fromkeys(filter(None, notes))),
            outage_hours=now.outage_hours,
        )

    def _change(
        self, key: tuple[str, ...], present: float | None, advice: float | None, deadband: float
    ) -> Literal["cut", "raise"] | None:
        """A change is asked for beyond the deadband, and until the rate is within half of it."""
        limit = deadband / 2 if key in self._asked else deadband
        if present is None or advice is None or abs(advice - present) <= limit:
            self._asked.discard(key)
            return None
        self._asked.add(key)
        return "cut" if advice < present else "raise"

    def _area(self, now: Snapshot, name: str) -> bodies.AreaNow:
        area, status = self.site.areas[name], now.areas.get(name, AreaStatus())
        measured = _reading(now, f"areas.{name}.rate")
        rate = _known(measured)
        running = None if rate is None else area.is_running(rate)
        if status.meter_doubt is not None:
            running = None if status.suspected else status.meter_doubt.shows == "stop"
        advice = this_hour(now.advice.rates, name) if now.advice else None
        deadband = max(DEADBAND * area.max_rate, 3 * area.rate_noise)
        start_rate = now.advice.starts.get(name) if now.advice else None
        routes = {route: _route(now, name, route) for route in area.routes}
        action: bodies.AreaAction | None
        if not now.valid or advice is None:
            action = None
        elif status.waiting:
            action = status.waiting
        elif status.held or area.swing or start_rate:
            action = None
        elif advice == 0 and area.has_on_off:
            action = "stop" if running else None
        elif running is False and area.has_on_off and area.is_running(advice):
            action = "restart"
        else:
            action = self._change(("area", name), rate, advice, deadband)
            shifts = [
                self._change(("route", name, route), _known(one.measured), one.advice, deadband)
                for route, one in routes.items()
            ]
            action = action or ("shift" if any(shifts) else None)
        shown = bodies.AreaNow.model_fields.keys() - {"routes", "prediction", "available"}
        available = status.available
        if _known(_reading(now, f"areas.{name}.available")) == 0 and not self._in_maintenance(now, name):
            available = [0.0, *available[1:]]
        return bodies.AreaNow(
            **{key: value for key, value in asdict(status).items() if key in shown},
            prediction=status.prediction,
            available=available,
            disturbed=available[0] < NORMAL_SHARE,
            start_rate=start_rate,
            routes=routes,
            grades=_grades(now, name, area.grades) if area.grades and name in now.grades else None,
            measured=measured,
            running=running,
            advice=advice,
            action=action,
            next=self._next_step(now, name),
            reason=now.advice.reasons.get(name, "") if now.advice else "",
            worth=now.advice.worth.get(name, 0.0) if now.advice else 0.0,
        )

    def _in_maintenance(self, now: Snapshot, name: str) -> bool:
        zone = self.site.zone
        return any(
            work.area == name and in_zone(work.start, zone) <= now.time < in_zone(work.end, zone)
            for work in self.site.maintenance
        )

    def _next_step(self, now: Snapshot, name: str) -> bodies.Step | None:
        if now.advice is None or now.issued_at is None:
            return None
        rates = now.advice.rates.get(name, [])
        for hour, rate in enumerate(rates):
            if abs(rate - rates[0]) > DEADBAND * self.site.areas[name].max_rate or (rate == 0) != (
                rates[0] == 0
            ):
                return bodies.Step(time=now.issued_at + hour * HOUR, value=rate)
        return None

    def _product(self, now: Snapshot, name: str) -> bodies.ProductNow:
        sales = _reading(now, f"products.{name}.sales")
        advice = this_hour(now.advice.sales, name) if now.advice else None
        # With no tank, sales are simply what is left over, and there is nothing to set.
        settable = now.valid and self.site.products[name].tank is not None
        deadband = DEADBAND * max(self._most_sales[name], advice or 0)
        return bodies.ProductNow(
            **self._commodity(now, "products", name),
            sales=sales,
            advice=advice,
            action=self._change(("product", name), _known(sales), advice if settable else None, deadband),
            backlog=now.backlog.get(name, 0.0),
        )

    def _commodity(self, now: Snapshot, table: str, name: str) -> dict[str, Any]:
        """A product and a utility may share a name, but then only one of them has each of these."""
        commodity, advice = getattr(self.site, table)[name], now.advice
        return {
            "level": _reading(now, f"{table}.{name}.level"),
            "bought": this_hour(advice.bought, name) if advice and commodity.buy else None,
            "disposed": this_hour(advice.disposed, name) if advice and commodity.sell else None,
            "demand": demand_now(self.site, commodity, now),
            "unmet": this_hour(advice.unmet, name) if advice and commodity.demand else None,
        }

    def _price(self, now: Snapshot, name: str) -> float | None:
        """Fallback advice works out no prices, and its zeros only fill the table."""
        return None if now.advice is None or now.advice.fallback else this_hour(now.advice.prices, name)

    def _utility(
        self, now: Snapshot, name: str, planned: list[float], areas: dict[str, bodies.AreaNow]
    ) -> bodies.UtilityNow:
        def flows(side: Side) -> dict[str, float | None]:
            return {
                area: area_flow(
                    self.site.areas[area],
                    terms,
                    _known(areas[area].measured),
                    now.areas.get(area),
                    now.corrections.factor(area, terms[0]),
                )
                for area, terms in self._terms.get((side, name), {}).items()
            }

        return bodies.UtilityNow(
            **self._commodity(now, "utilities", name),
            makers={} if name in self.site.products else flows("outputs"),
            users=flows("utilities") if self.site.utilities[name].kind == "continuous" else {},
            missing=now.missing.get(name, 0.0),
            price_reason=now.advice.price_reasons.get(name) if now.advice else None,
            signal=_reading(now, f"utilities.{name}.signal"),
            disturbed=is_disturbed(now, name),
            maintenance=planned[0] if planned[0] < 1 else None,
            available=list(map(min, now.available.get(name, []), planned)),
            use=now.use.get(name),
            price=self._price(now, name),
            prediction=now.predictions.get(name),
        )
