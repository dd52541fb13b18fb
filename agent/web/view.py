"""From the site and a snapshot to what the page shows, above all which rates need changing."""

import hashlib
from dataclasses import asdict
from typing import Literal

from agent.console.figures import most_sales, planned_shares
from agent.console.snapshot import AreaStatus, Snapshot
from agent.console.watch import is_disturbed, plan_is_valid
from agent.files.settings.grades import GradeSettings, signal_name
from agent.files.site import SiteFile
from agent.web import bodies
from agent.web.order_book import order_file_now
from models.days import HOUR
from models.schema import Series

DEADBAND = 0.02
"""A rate within this share of its range from the advice needs no change."""


def describe_site(site: SiteFile) -> bodies.SiteReply:
    areas = [
        bodies.AreaInfo(
            name=name,
            written=area.advice_tag is not None,
            multi_grade=area.grades is not None,
            inputs=list(area.inputs),
            utilities=list(area.utilities),
            **area.model_dump(include={"product", "min_rate", "max_rate", "startup_hours"}),
        )
        for name, area in site.areas.items()
    ]
    products = [
        bodies.ProductInfo(
            name=name,
            tank=bodies.TankInfo(min=tank.min, max=tank.max, band=tank.normal_band) if tank else None,
        )
        for name, tank in ((name, product.tank) for name, product in site.products.items())
    ]
    utilities = [
        bodies.UtilityInfo(
            name=name,
            signal_unit=utility.signal_tag.unit if utility.signal_tag else None,
            **utility.model_dump(include={"kind", "capacity", "unit", "expected_hours"}),
        )
        for name, utility in site.utilities.items()
    ]
    info = site.site.model_dump(include={"name", "timezone", "mass_unit", "currency"})
    return bodies.SiteReply(
        **info, horizon_hours=site.dispatch.horizon_hours, areas=areas, products=products, utilities=utilities
    )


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
        self._asked: set[tuple[str, str]] = set()

    def status(self, now: Snapshot) -> bodies.StatusReply:
        orders, planned = now.plan.orders if now.plan else [], planned_shares(self.site, now)
        notes = [*now.notes, *(now.advice.warnings if now.advice else []), now.outage_warning]
        notes += map(str, now.order_file.account.warnings if now.order_file else ())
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
            areas={name: self._area(now, name) for name in self.site.areas},
            products={name: self._product(now, name) for name in self.site.products},
            utilities={name: self._utility(now, name, planned[name]) for name in self.site.utilities},
            alarms=list(now.alarms.values()),
            notes=list(dict.fromkeys(filter(None, notes))),
            outage_hours=now.outage_hours,
        )

    def _change(
        self, key: tuple[str, str], present: float | None, advice: float | None, deadband: float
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
        action: Literal["stop", "restart", "cut", "raise"] | None
        if not now.valid or advice is None or (status.held and not status.waiting):
            action = None
        elif status.waiting:
            action = status.waiting
        elif advice == 0 and area.has_on_off:
            action = "stop" if running else None
        elif running is False and area.has_on_off and area.is_running(advice):
            action = "restart"
        else:
            action = self._change(("area", name), rate, advice, deadband)
        return bodies.AreaNow(
            **{key: value for key, value in asdict(status).items() if key in bodies.AreaNow.model_fields},
            grades=_grades(now, name, area.grades) if area.grades and name in now.grades else None,
            measured=measured,
            running=running,
            advice=advice,
            action=action,
            next=self._next_step(now, name),
            reason=now.advice.reasons.get(name, "") if now.advice else "",
            worth=now.advice.worth.get(name, 0.0) if now.advice else 0.0,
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
            level=_reading(now, f"products.{name}.level"),
            sales=sales,
            advice=advice,
            action=self._change(("product", name), _known(sales), advice if settable else None, deadband),
            backlog=now.backlog.get(name, 0.0),
        )

    def _utility(self, now: Snapshot, name: str, planned: list[float]) -> bodies.UtilityNow:
        return bodies.UtilityNow(
            signal=_reading(now, f"utilities.{name}.signal"),
            disturbed=is_disturbed(now, name),
            maintenance=planned[0] if planned[0] < 1 else None,
            available=list(map(min, now.available.get(name, []), planned)),
            use=now.use.get(name),
            price=this_hour(now.advice.prices, name) if now.advice else None,
            prediction=now.predictions.get(name),
        )
