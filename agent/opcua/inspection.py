"""One look at every tag on the live server, for commissioning. It writes nothing."""

import time
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from asyncua import ua

from agent.clock import Clock
from agent.files.grades.line import NOT_THE_SIMULATOR, grade_numbers, load_reactor
from agent.files.market import load_market
from agent.files.site import Signal, SiteFile, load_multi_grades
from agent.opcua.errors import CALL_FAILURES, LinkError, WriteError, describe, status_name
from agent.opcua.nodes import Node, shared_outputs, survey
from agent.opcua.points import EARLY_SECONDS, Point
from agent.opcua.session import Session, open_session, plain, standard_node, status_of
from agent.opcua.subscriber import Subscriber
from agent.opcua.timing import Timing

ODD = 0.1
"""A value this share of its span beyond its limits suggests a wrong scale or a wrong tag."""


@dataclass
class TagReport:
    signal: str
    node: str
    output: bool
    type: str | None = None
    access: str | None = None
    status: str | None = None
    raw: float | None = None
    value: float | None = None
    """In site units."""
    problem: str | None = None
    """Why the agent could not use the tag as it is now."""
    notes: list[str] = field(default_factory=list)


@dataclass
class Inspection:
    security: str
    tags: list[TagReport]
    warnings: list[str]


async def inspect(site: SiteFile, state_dir: Path, timing: Timing) -> Inspection:
    signals = site.signals()
    built_in = {line.name for line in load_multi_grades(site) if line.reactor and line.reactor.built_in}
    try:
        async with open_session(site, state_dir, timing, read_only=True) as session:
            nodes = await survey(session, signals)
            problems = await _try_subscribing(session, signals) | shared_outputs(session, signals)
            warnings = session.warnings() + await _clock_warnings(session)
            if built_in and not await session.is_simulator():
                problems |= {
                    s.name: NOT_THE_SIMULATOR for s in signals if s.multi_grade in built_in and s.output
                }
    except CALL_FAILURES as error:
        raise LinkError(f"the check was cut short: {describe(error)}") from None
    tags = [_report(site, nodes[signal.name], problems.get(signal.name)) for signal in signals]
    return Inspection(session.policy, tags, warnings)


async def _try_subscribing(session: Session, signals: list[Signal]) -> dict[str, str]:
    """Subscribe as the agent would: a server may answer reads, yet have no room or send nothing."""
    subscriber = Subscriber(session, [Point(s) for s in signals if not s.output], Clock(), lambda *_: None)
    await subscriber.start()
    await subscriber.watching(subscriber.until_filled())
    return subscriber.problems


async def _clock_warnings(session: Session) -> list[str]:
    before = time.time()
    (data,) = await session.read([standard_node(ua.ObjectIds.Server_ServerStatus_CurrentTime)])
    theirs, after = plain(data), time.time()
    if not isinstance(theirs, datetime):
        return []
    ahead = theirs.timestamp() - min(max(theirs.timestamp(), before), after)
    if abs(ahead) <= EARLY_SECONDS:
        return []
    way = "ahead of" if ahead > 0 else "behind"
    return [f"the server's clock is {abs(ahead):.0f} s {way} this machine's; give both one time source"]


def _report(site: SiteFile, node: Node, problem: str | None) -> TagReport:
    signal = node.signal
    report = TagReport(signal.name, signal.tag.node, signal.output, problem=node.problem or problem)
    if node.data is None:
        return report
    point = Point(signal)
    point.take(node.data)
    report.type, report.access = node.type.name, node.access_text
    report.status, report.value = status_name(status_of(node.data)), point.value
    report.raw = None if point.value is None else float(node.data.Value.Value)
    if report.problem:
        return report
    if signal.output:
        report.problem, report.notes = _unfit(site, node), _output_notes(node, point)
    elif point.reading.good:
        report.notes = _input_notes(site, point)
    else:
        report.problem = point.cause
    return report


def _span(site: SiteFile, signal: Signal) -> tuple[float, float] | None:
    """What the site file expects of a signal, in site units."""
    if signal.kind != "number":
        return 0, 1
    table, name = signal.key[:2]
    if signal.multi_grade:
        return _grade_span(site, signal)
    if table == "areas" and signal.key[2] in ("rate_tag", "setpoint_tag", "advice_tag"):
        return 0, site.areas[name].max_rate
    if table != "products":
        return None
    product = site.products[name]
    most = product.tank.max if product.tank and signal.key[2] == "level_tag" else product.max_sales
    return (0, most) if most else None


def _grade_span(site: SiteFile, signal: Signal) -> tuple[float, float] | None:
    settings, role = site.areas[signal.key[1]].grades, signal.key[3]
    if settings is not None and role == "advice_tags":
        variable = load_reactor(settings).dynamics.variables[signal.key[4]]
        return variable.low, variable.high
    if settings is not None and role in ("present_tag", "next_tag"):
        grades = [str(grade.label) for grade in load_market(settings.market, plant=settings.plant).grades]
        numbers = grade_numbers(settings, grades).values()
        return min(numbers), max(numbers)
    return (-1, 24) if role == "hours_to_change_tag" else None


def _unfit(site: SiteFile, node: Node) -> str | None:
    """Why the node cannot take all that may be written to it."""
    span = (0, node.wrapped(-1)) if node.signal.kind == "counter" else _span(site, node.signal)
    for value in span or (0,):
        try:
            node.encode(value)
        except WriteError as error:
            return f"it cannot take {value:g}: {str(error).removeprefix(f'{node.signal.name}: ')}"
    return None


def _output_notes(node: Node, point: Point) -> list[str]:
    notes = []
    if node.resolution and node.signal.kind == "number":
        notes.append(f"values are rounded to steps of {node.resolution:g}")
    if not point.reading.good:
        notes.append(f"{point.cause}, which must change once it is written")
    elif node.signal.name == "opcua.valid" and point.value:
        notes.append("valid is true: is an agent running?")
    return notes


def _input_notes(site: SiteFile, point: Point) -> list[str]:
    role, value = point.signal.key[-1], point.value or 0.0
    if point.signal.kind == "flag":
        meanings = {
            "following_tag": "not following: the area is held at its measured rate",
            "available_tag": "not available: the area may not run or restart",
        }
        return [meanings[role]] if not value and role in meanings else []
    span = _span(site, point.signal)
    if span and not -ODD * span[1] <= value <= (1 + ODD) * span[1]:
        return [f"far outside 0 to {span[1]:g}: are the tag and its scale right?"]
    return []
