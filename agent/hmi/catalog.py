"""Every node that we offer to HMIs. The server and both exports are made from this one list."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal, NamedTuple

from agent.console.figures import most_sales, planned_shares
from agent.console.requests import LONGEST_HOURS
from agent.console.snapshot import AreaStatus, Snapshot
from agent.console.watch import causes, is_disturbed, plan_is_valid
from agent.files.settings.grades import GradeSettings
from agent.files.site import SiteFile
from agent.hmi.grades import Reader, of_slots, of_status, setpoint
from models.days import day_begins
from models.errors import InputError
from models.schema import shown

NAMESPACE = "urn:sitepilot"
TYPE_IDS = {"Boolean": 1, "Int32": 6, "Double": 11, "String": 12, "DateTime": 13}
"""OPC UA's numbers for the data types that we use."""
UNITS_URI = "http://www.opcfoundation.org/UA/units/un/cefact"
_UNIT_CODES = {"kg": "KGM", "t": "TNE", "lb": "LBR", "kg/h": "E93", "t/h": "E18", "lb/h": "4U", "h": "HUR"}
_ANALOG_ITEM, _BASE_ANALOG, _DATA_VARIABLE = 2368, 15318, 63
"""OPC UA's numbers for the variable types that we use."""

Source = Literal["agent", "advice", "plan", "outlook", "grades", "schedule"]
"""What a value comes from, which settles its time stamp and quality."""


class Argument(NamedTuple):
    name: str
    type: str
    about: str


_COMMENT = Argument("Comment", "String", "For the log")


@dataclass(frozen=True)
class HmiNode:
    """An object, and the base of the other kinds. Its string id is its path, joined by dots."""

    path: tuple[str, ...]
    about: str

    @property
    def id(self) -> str:
        return ".".join(self.path)


@dataclass(frozen=True)
class HmiVariable(HmiNode):
    type: str
    read: Reader = field(compare=False)
    """Gives None while there is no value."""
    source: Source = "agent"
    array: bool = False
    unit: str | None = None
    range: tuple[float, float] | None = None

    @property
    def type_definition(self) -> int:
        """AnalogItemType must have a range, BaseAnalogType need not, and BaseDataVariableType has no unit."""
        return _ANALOG_ITEM if self.range else _BASE_ANALOG if self.unit else _DATA_VARIABLE


@dataclass(frozen=True)
class HmiMethod(HmiNode):
    arguments: tuple[Argument, ...]


def unit_id(unit: str) -> int:
    """The UNECE code as OPC UA packs it, or -1 for a unit that has none that we know."""
    return int.from_bytes(_UNIT_CODES[unit].encode(), "big") if unit in _UNIT_CODES else -1


def _lookup(source: str, table: str, name: str, first: bool = False) -> Reader:
    """Reads `snapshot.<source>.<table>[name]`, or its first number."""

    def read(now: Snapshot) -> Any:
        found = getattr(getattr(now, source), table, {}).get(name)
        return found[0] if first and found else found

    return read


def _hourly(path: tuple[str, ...], about: str, table: str, **scale: Any) -> HmiVariable:
    return HmiVariable(path, about, "Double", _lookup("advice", table, path[1]), "advice", True, **scale)


def _this_hour(path: tuple[str, ...], about: str, table: str, **scale: Any) -> HmiVariable:
    return HmiVariable(path, about, "Double", _lookup("advice", table, path[1], True), "advice", **scale)


def _daily(path: tuple[str, ...], about: str, table: str, **scale: Any) -> HmiVariable:
    return HmiVariable(path, about, "Double", _lookup("plan", table, path[1]), "plan", True, **scale)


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


def _area(site: SiteFile, name: str) -> Iterator[HmiNode]:
    def text(key: str) -> Reader:
        return lambda now: getattr(now.areas.get(name, AreaStatus()), key) or ""

    at, area, mass = ("Areas", name), site.areas[name], site.site.mass_unit
    rate = {"unit": f"{mass}/h", "range": (0.0, area.max_rate)}
    yield HmiNode(at, f"Makes {area.product}")
    yield _this_hour((*at, "Advice"), "Advised rate for this hour", "rates", **rate)
    yield HmiVariable(
        (*at, "Reason"), "Why this rate", "String", _lookup("advice", "reasons", name), "advice"
    )
    yield _hourly((*at, "Trajectory"), "Advised rate in each hour", "rates", **rate)
    day = (0.0, 25 * area.max_rate)  # the day on which the clocks go back
    yield _daily((*at, "Plan"), "Planned production on each day", "production", unit=mass, range=day)
    yield HmiVariable(
        (*at, "Waiting"), "stop or restart, until an operator accepts it", "String", text("waiting")
    )
    yield HmiVariable((*at, "Held"), "Why the area is held; empty if it is not", "String", text("held"))
    yield HmiVariable(
        (*at, "Suspected"), "stop or start, while only the rate meter shows it", "String", text("suspected")
    )
    arguments = (Argument("Running", "Boolean", "Whether the area really runs"), _COMMENT)
    yield HmiMethod((*at, "Confirm"), "Answer a doubt about the rate meter; operators only", arguments)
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
    yield _this_hour((*at, "Advice"), "Advised sales for this hour", "sales", **sales)
    yield _hourly((*at, "Trajectory"), "Advised sales in each hour", "sales", **sales)
    yield _hourly((*at, "LevelTrajectory"), "Expected level at the end of each hour", "levels", **level)
    yield _daily((*at, "LevelPlan"), "Planned level at the end of each day", "levels", **level)
    yield HmiVariable(
        (*at, "Backlog"),
        "Owed from earlier days",
        "Double",
        lambda now: now.backlog.get(name, 0.0),
        unit=mass,
    )


def _utility(site: SiteFile, name: str) -> Iterator[HmiNode]:
    def outlook(now: Snapshot) -> list[float] | None:
        return list(map(min, now.available.get(name, []), planned_shares(site, now)[name])) or None

    def available(now: Snapshot) -> float | None:
        return shares[0] if (shares := outlook(now)) else None

    def disturbed(now: Snapshot) -> bool:
        return is_disturbed(now, name)

    at, share = ("Utilities", name), (0.0, 1.0)
    price = f"{site.site.currency or 'money'}/{(site.utilities[name].unit or 'unit').removesuffix('/h')}"
    yield HmiNode(at, "A utility")
    yield HmiVariable((*at, "Available"), "Share available now", "Double", available, "outlook", range=share)
    yield HmiVariable(
        (*at, "Trajectory"), "Share expected in each hour", "Double", outlook, "outlook", True, range=share
    )
    yield HmiVariable(
        (*at, "Disturbed"), "True while a disturbance takes some of it", "Boolean", disturbed, "outlook"
    )
    yield _this_hour((*at, "Price"), "Margin that one more unit would earn this hour", "prices", unit=price)
    yield from _prediction(name)


def _prediction(utility: str) -> Iterator[HmiNode]:
    def part(key: str) -> Reader:
        return lambda now: getattr(now.predictions.get(utility), key, None)

    at = ("Utilities", utility, "Prediction")
    yield HmiNode(at, "What an operator expects")
    yield HmiVariable(
        (*at, "Active"), "True if there is one", "Boolean", lambda now: utility in now.predictions
    )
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
        _COMMENT,
    )
    yield HmiMethod((*at, "Enter"), "Enter or revise the prediction; operators only", arguments)
    yield HmiMethod((*at, "Withdraw"), "Withdraw the prediction; operators only", (_COMMENT,))


def catalog(site: SiteFile) -> list[HmiNode]:
    """Parents come before their children."""
    nodes = list(_status(site))
    groups = (("Areas", site.areas, _area), ("Products", site.products, _product))
    for folder, names, branch in (*groups, ("Utilities", site.utilities, _utility)):
        nodes.append(HmiNode((folder,), f"The site's {folder.lower()}"))
        for name in names:
            nodes.extend(branch(site, name))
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
