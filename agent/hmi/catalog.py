"""Every node that we offer to HMIs. The server and both exports are made from this one list."""

from collections.abc import Callable, Iterator
from datetime import datetime
from typing import Any

from agent.console.figures import most_sales, planned_shares
from agent.console.requests import LONGEST_HOURS
from agent.console.snapshot import AreaStatus, Snapshot
from agent.console.watch import causes, is_disturbed, plan_is_valid
from agent.files.settings.grades import GradeSettings
from agent.files.site import SiteFile
from agent.hmi.grades import Reader, of_slots, of_status, setpoint
from agent.hmi.nodes import (
    COMMENT,
    Argument,
    HmiMethod,
    HmiNode,
    HmiVariable,
    Source,
    daily,
    hourly,
    lookup,
    this_hour,
)
from models.days import day_begins
from models.errors import InputError
from models.prediction import Prediction
from models.schema import shown
from models.site import Commodity
from models.site.units import amount_unit, series_unit


def _status(site: SiteFile) -> Iterator[HmiNode]:
    def plan_days(now: Snapshot) -> list[datetime] | None:
        return [day_begins(site, day) for day in now.plan.days] if now.plan else None

    yield HmiNode(("Status",), "Whether the advice may be used")
    variables: list[tuple[str, str, str, Reader]] = [
        ("Valid", "True while the advice may be followed", "Boolean", lambda now: now.valid),
        ("Message", "Why the advice is not valid, or how things stand", "String", lambda now: now.message),
        ("Heartbeat", "Counts up while the agent works; wraps at 32767", "Int32", lambda now: now.heartbeat),
        ("Sequence", "Counts the advice issued", "Int32", lambda now: now.sequence % 2**31),
        ("IssuedAt", "When hour 0 of the trajectories begins", "DateTime", lambda now: now.issued_at),
        ("ValidUntil", "When the advice expires", "DateTime", lambda now: now.valid_until),
        ("Mode", "live, or shadow if nothing is written to the DCS", "String", lambda now: now.mode),
        (
            "Healthy",
            "True if the advice is valid and no fault stands",
            "Boolean",
            lambda now: not causes(now),
        ),
        ("Faults", "Standing faults, one a line", "String", lambda now: "\n".join(now.alarms.values())),
        ("PlanValid", "True while the plan steers the advice", "Boolean", plan_is_valid),
    ]
    for name, about, kind, read in variables:
        yield HmiVariable(("Status", name), about, kind, read)
    yield HmiVariable(
        ("Status", "PlanDays"), "When each planned day begins", "DateTime", plan_days, "plan", True
    )
    money = site.site.currency or "money"
    about = "Margins and sales, less purchases and costs,"
    yield this_hour(("Status", "Profit"), f"{about} in this hour", "profit", unit=f"{money}/h")
    yield hourly(("Status", "ProfitTrajectory"), f"{about} in each hour", "profit", unit=f"{money}/h")
    yield daily(("Status", "ProfitPlan"), f"{about} on each planned day", "profit", unit=money)


def _area(site: SiteFile, name: str) -> Iterator[HmiNode]:
    def text(key: str) -> Reader:
        return lambda now: getattr(status(now), key) or ""

    def status(now: Snapshot) -> AreaStatus:
        return now.areas.get(name, AreaStatus())

    at, area, unit = ("Areas", name), site.areas[name], site.rate_unit(name)
    rate: dict[str, Any] = {"unit": unit, "range": (0.0, area.max_rate)}
    made = dict.fromkeys(flow.name for flow in area.flows() if flow.side == "outputs")
    yield HmiNode(at, f"Makes {', '.join(made)}" if made else "An area")
    yield this_hour((*at, "Advice"), "Advised rate for this hour", "rates", **rate)
    yield HmiVariable(
        (*at, "Reason"), "Why this rate", "String", lookup("advice", "reasons", [name]), "advice"
    )
    yield hourly((*at, "Trajectory"), "Advised rate in each hour", "rates", **rate)
    day = (0.0, 25 * area.max_rate)  # the day on which the clocks go back
    yield daily(
        (*at, "Plan"), "Planned production on each day", "production", unit=amount_unit(unit), range=day
    )
    if area.warmup_hours:
        about = "While it should be warming up, the rate at which it will first run; else 0"
        yield HmiVariable(
            (*at, "WarmUp"),
            about,
            "Double",
            lambda now: now.advice and now.advice.starts.get(name, 0.0),
            "advice",
            **rate,
        )
    if area.routes:
        yield HmiNode((*at, "Routes"), "Feeds or paths, whose rates sum to the area's")
    for key, route in area.routes.items():
        own, most = (*at, "Routes", key), route.max_rate or area.max_rate
        yield HmiNode(own, "A route")
        yield this_hour(
            (*own, "Advice"), "Advised rate for this hour", "routes", unit=unit, range=(0.0, most)
        )
        yield hourly(
            (*own, "Trajectory"), "Advised rate in each hour", "routes", unit=unit, range=(0.0, most)
        )
        yield daily((*own, "Plan"), "Planned amount on each day", "routes", unit=amount_unit(unit))
    yield HmiVariable(
        (*at, "Waiting"), "stop or restart, until an operator accepts it", "String", text("waiting")
    )
    yield HmiVariable((*at, "Held"), "Why the area is held; empty if it is not", "String", text("held"))
    yield HmiVariable(
        (*at, "Suspected"), "stop or start, while only the rate meter shows it", "String", text("suspected")
    )
    arguments = (Argument("Running", "Boolean", "Whether the area really runs"), COMMENT)
    yield HmiMethod((*at, "Confirm"), "Answer a doubt about the rate meter; operators only", arguments)
    yield from _prediction(at, lambda now: status(now).prediction)
    if area.grades is not None:
        yield from _grades(name, area.grades)


def _grades(area: str, settings: GradeSettings) -> Iterator[HmiNode]:
    at = ("Areas", area, "Grades")
    yield HmiNode(at, "The grades of a multi-grade area")
    variables: list[tuple[str, str, str, str, Source]] = [
        ("Valid", "True while this area's grade advice may be followed", "Boolean", "valid", "agent"),
        ("Message", "What to do, or why there is no advice", "String", "message", "agent"),
        ("Present", "The present grade; the old one during a change", "String", "advice.present", "grades"),
        ("Next", "The next grade; the present one if none is due", "String", "advice.next", "grades"),
        ("Changing", "True during a change", "Boolean", "advice.changing", "grades"),
        ("ChangeStart", "When the change to it begins", "DateTime", "advice.change.start", "grades"),
        ("ChangeEnd", "When that change should be over", "DateTime", "advice.change.end", "grades"),
    ]
    for name, about, kind, path, source in variables:
        yield HmiVariable((*at, name), about, kind, of_status(area, path), source)
    for name, about, kind, key in (
        ("Schedule", "The grade in each slot", "String", "grade"),
        ("Slots", "When each slot begins", "DateTime", "start"),
    ):
        yield HmiVariable((*at, name), about, kind, of_slots(area, key), "schedule", True)
    if settings.steered:
        yield HmiNode((*at, "Setpoints"), "Advised setpoints of the reactor, in its model's units")
        for name, tag in settings.setpoint_tags.items():
            read = setpoint(area, name)
            yield HmiVariable(
                (*at, "Setpoints", name), "Advised setpoint", "Double", read, "grades", unit=tag.unit
            )


def _product(site: SiteFile, name: str) -> Iterator[HmiNode]:
    at, tank, mass = ("Products", name), site.products[name].tank, site.site.mass_unit
    most = most_sales(site, name)
    sales = {"unit": f"{mass}/h", "range": (0.0, most) if most else None}
    level = {"unit": mass, "range": (0.0, tank.max) if tank and tank.max else None}
    yield HmiNode(at, "A product and its tank" if tank else "A product with no tank")
    yield this_hour((*at, "Advice"), "Advised sales for this hour", "sales", **sales)
    yield hourly((*at, "Trajectory"), "Advised sales in each hour", "sales", **sales)
    yield hourly((*at, "LevelTrajectory"), "Expected level at the end of each hour", "levels", **level)
    yield daily((*at, "LevelPlan"), "Planned level at the end of each day", "levels", **level)
    yield HmiVariable(
        (*at, "Backlog"),
        "Owed from earlier days",
        "Double",
        lambda now: now.backlog.get(name, 0.0),
        unit=mass,
    )
    yield from _trades(at, site.products[name], f"{mass}/h")


def _trades(at: tuple[str, str], commodity: Commodity, unit: str | None) -> Iterator[HmiNode]:
    for node, about, has in (
        ("Bought", "Bought", commodity.buy),
        ("Disposed", "Sold or vented", commodity.sell),
    ):
        if has:
            yield this_hour((*at, node), f"{about} in this hour", node.lower(), unit=unit)
            yield hourly((*at, f"{node}Trajectory"), f"{about} in each hour", node.lower(), unit=unit)
            yield daily(
                (*at, f"{node}Plan"), f"{about} on each planned day", node.lower(), unit=amount_unit(unit)
            )
    if commodity.demand is not None:

        def unmet(now: Snapshot) -> float | None:
            return now.advice.unmet.get(at[1], [0.0])[0] if now.advice else None

        yield HmiVariable(
            (*at, "Unmet"), "Demand that gives way in this hour", "Double", unmet, "advice", unit=unit
        )


def _series(site: SiteFile, name: str) -> Iterator[HmiNode]:
    at, unit = ("Series", name), series_unit(site, name)
    yield HmiNode(at, "A value that varies, such as a price")
    yield this_hour((*at, "Value"), "As the advice takes it for this hour", "series", unit=unit)
    yield hourly((*at, "Trajectory"), "As the advice takes it for each hour", "series", unit=unit)


def _utility(site: SiteFile, name: str) -> Iterator[HmiNode]:
    def outlook(now: Snapshot) -> list[float] | None:
        return list(map(min, now.available.get(name, []), planned_shares(site, now)[name])) or None

    def available(now: Snapshot) -> float | None:
        return shares[0] if (shares := outlook(now)) else None

    def disturbed(now: Snapshot) -> bool:
        return is_disturbed(now, name)

    def price_reason(now: Snapshot) -> str | None:
        return now.advice.price_reasons.get(name, "") if now.advice else None

    at, share, utility = ("Utilities", name), (0.0, 1.0), site.utilities[name]
    price = f"{site.site.currency or 'money'}/{amount_unit(utility.unit) or 'unit'}"
    yield HmiNode(at, "A utility")
    yield HmiVariable((*at, "Available"), "Share available now", "Double", available, "outlook", range=share)
    yield HmiVariable(
        (*at, "Trajectory"), "Share expected in each hour", "Double", outlook, "outlook", True, range=share
    )
    yield HmiVariable(
        (*at, "Disturbed"), "True while a disturbance takes some of it", "Boolean", disturbed, "outlook"
    )
    yield this_hour((*at, "Price"), "Margin that one more unit would earn this hour", "prices", unit=price)
    yield hourly((*at, "PriceTrajectory"), "The same for each hour", "prices", unit=price)
    yield HmiVariable(
        (*at, "PriceReason"), "Why the price is 0; else empty", "String", price_reason, "advice"
    )
    if utility.tank is not None:
        level = {
            "unit": amount_unit(utility.unit),
            "range": (0.0, utility.tank.max) if utility.tank.max else None,
        }
        yield hourly((*at, "LevelTrajectory"), "Expected level at the end of each hour", "levels", **level)
        yield daily((*at, "LevelPlan"), "Planned level at the end of each day", "levels", **level)
    yield from _trades(at, utility, utility.unit)
    if utility.why_not_at(0.0) is None:
        yield from _prediction(at, lambda now: now.predictions.get(name))


def _prediction(owner: tuple[str, str], find: Callable[[Snapshot], Prediction | None]) -> Iterator[HmiNode]:
    def part(key: str) -> Reader:
        return lambda now: getattr(find(now), key, None)

    at = (*owner, "Prediction")
    yield HmiNode(at, "What an operator expects")
    yield HmiVariable((*at, "Active"), "True if there is one", "Boolean", lambda now: find(now) is not None)
    yield HmiVariable((*at, "Start"), "When it begins", "DateTime", part("start"))
    yield HmiVariable(
        (*at, "Hours"),
        "How long it lasts",
        "Double",
        part("hours"),
        unit="h",
        range=(0.0, float(LONGEST_HOURS)),
    )
    yield HmiVariable(
        (*at, "Available"), "Share left available", "Double", part("available"), range=(0.0, 1.0)
    )
    yield HmiVariable((*at, "Shape"), "step or ramp", "String", part("shape"))
    arguments = (
        Argument("Available", "Double", "Share left available, from 0 to 1"),
        Argument("Hours", "Double", "How long it lasts"),
        Argument("StartsInHours", "Double", "0 for now"),
        Argument("Shape", "String", "step, or ramp for an even recovery; empty means step"),
        COMMENT,
    )
    yield HmiMethod((*at, "Enter"), "Enter or revise the prediction; operators only", arguments)
    yield HmiMethod((*at, "Withdraw"), "Withdraw the prediction; operators only", (COMMENT,))


def catalog(site: SiteFile) -> list[HmiNode]:
    """Parents come before their children."""
    nodes = list(_status(site))
    groups = (("Areas", site.areas, _area), ("Products", site.products, _product))
    for folder, names, branch in (*groups, ("Utilities", site.utilities, _utility)):
        nodes.append(HmiNode((folder,), f"The site's {folder.lower()}"))
        for name in names:
            nodes.extend(branch(site, name))
    if used := sorted({name for _, name in site.series_used()}):
        nodes.append(HmiNode(("Series",), "The site's series"))
        nodes.extend(node for name in used for node in _series(site, name))
    return nodes


def checked_catalog(site: SiteFile) -> list[HmiNode]:
    """Names may hold dots, so an area `a.Plan` would have the id of the plan of an area `a`."""
    nodes = catalog(site)
    owners: dict[str, HmiNode] = {}
    for node in nodes:
        leaf = isinstance(node, HmiVariable | HmiMethod)
        properties = ("EURange", "EngineeringUnits", "InputArguments") if leaf else ()
        for taken in (node.id, *(f"{node.id}.{name}" for name in properties)):
            if (other := owners.setdefault(taken, node)) is not node:
                names = f"{shown(other.path[1])} and {shown(node.path[1])}"
                raise InputError(f"{node.path[0].lower()}: {names} would share the node {taken}; rename one")
    return nodes
