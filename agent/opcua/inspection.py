"""One look at every tag on the live server, for commissioning. It writes nothing."""

import asyncio
import contextlib
import time
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from asyncua import ua

from agent.clock import Clock
from agent.files.grades.line import NOT_THE_SIMULATOR
from agent.files.site import SiteFile, load_multi_grades
from agent.opcua import tag_notes
from agent.opcua.browsing import nearest_ids, walk
from agent.opcua.connection import stalled
from agent.opcua.errors import CALL_FAILURES, LinkError, describe, status_name
from agent.opcua.nodes import Node, access_text, shared_outputs, survey
from agent.opcua.points import EARLY_SECONDS, AlivePoint, Point, point_for
from agent.opcua.properties import Scaling, scalings
from agent.opcua.selection import element
from agent.opcua.session import HEALTHY_LEVEL, DcsSession, open_session, plain, standard_node, status_of
from agent.opcua.subscriber import WAIT_SECONDS, Subscriber, until_one_ends
from agent.opcua.timing import Timing
from agent.opcua.units import scaling_notes

SEARCH_SECONDS = 20.0
"""How long the server is searched for ids like those of missing tags."""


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
    unit: str | None = None
    """The server's, for the raw value, as is `range`."""
    range: tuple[float, float] | None = None
    nearest: list[str] = field(default_factory=list)
    """For a missing node, the ids on the server that are most like it."""


@dataclass
class Inspection:
    """Of one server."""

    endpoint: str
    problem: str | None = None
    """Why it could not be checked."""
    unfit: str | None = None
    """Why, by its own account, it has no data."""
    security: str | None = None
    service_level: int | None = None
    tags: list[TagReport] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


async def inspect(site: SiteFile, endpoint: str, state_dir: Path, timing: Timing) -> Inspection:
    found = Inspection(endpoint)
    try:
        async with open_session(site, endpoint, state_dir, timing, read_only=True) as session:
            found.security, found.service_level, found.unfit = session.policy, session.level, session.unfit
            if not session.unfit:
                subscriber = Subscriber(session, Clock())
                await until_one_ends(subscriber.watch(), _inspect_tags(subscriber, found))
            found.warnings += session.warnings() + await _server_warnings(session)
    except LinkError as error:
        found.problem = str(error)
    except CALL_FAILURES as error:
        found.problem = f"the check was cut short: {describe(error)}"
    return found


async def _inspect_tags(subscriber: Subscriber, found: Inspection) -> None:
    session, signals = subscriber.session, subscriber.session.site.signals()
    points = {signal.name: point_for(signal) for signal in signals}
    await _listen(subscriber, list(points.values()))
    nodes = await survey(session, signals, {name: point.data for name, point in points.items() if point.data})
    problems = {name: why for name, why in subscriber.problems.items() if not points[name].signal.output}
    problems |= shared_outputs(session, signals) | await _model_problems(session)
    for counter in (point for point in points.values() if isinstance(point, AlivePoint)):
        if counter.moved_at < 0:
            problems.setdefault(counter.name, stalled(counter, time.monotonic(), 0) or "")
    present = [name for name, node in nodes.items() if node.data is not None]
    stated = dict(zip(present, await scalings(session, [nodes[name].id for name in present]), strict=True))
    for name, node in nodes.items():
        found.tags.append(_report(session.site, node, points[name], stated.get(name), problems.get(name)))
    if odd := sum(
        bool(scaling_notes(session.site, nodes[n].signal, scaling)) for n, scaling in stated.items()
    ):
        found.warnings.append(
            f"the server's unit or range does not match the site file for {odd} of the tags"
        )
    if missing := [tag for tag in found.tags if nodes[tag.signal].missing]:
        with contextlib.suppress(LinkError, *CALL_FAILURES):  # only a help: the faults stand without it
            variables, _ = await walk(session, SEARCH_SECONDS)
            for tag, ids in zip(
                missing, await nearest_ids([t.node for t in missing], variables), strict=True
            ):
                tag.nearest = ids


async def _listen(subscriber: Subscriber, points: list[Point]) -> None:
    """Subscribe as the agent would, and judge by what comes. Reads may be stale, or wait for a dead PLC."""
    timing, settings = subscriber.session.timing, subscriber.session.settings
    await subscriber.follow(points)
    await subscriber.subscribe(subscriber.for_history)
    await subscriber.until_filled([*subscriber.for_advice, *subscriber.for_history], timing.settle)
    deadline = time.monotonic() + settings.alive_seconds
    counters = [p for p in points if isinstance(p, AlivePoint) and p.name not in subscriber.problems]
    while time.monotonic() < deadline and any(counter.moved_at < 0 for counter in counters):
        await asyncio.sleep(WAIT_SECONDS)


async def _model_problems(session: DcsSession) -> dict[str, str]:
    site = session.site
    built_in = {line.name for line in load_multi_grades(site) if line.reactor and line.reactor.built_in}
    if not built_in or await session.is_simulator():
        return {}
    return {s.name: NOT_THE_SIMULATOR for s in site.signals() if s.multi_grade in built_in and s.output}


async def _server_warnings(session: DcsSession) -> list[str]:
    warnings = []
    if session.level < HEALTHY_LEVEL and not session.unfit:
        warnings.append(f"the server says that it is degraded: its ServiceLevel is {session.level}")
    before = time.time()
    (data,) = await session.read([standard_node(ua.ObjectIds.Server_ServerStatus_CurrentTime)])
    theirs, after = plain(data), time.time()
    if isinstance(theirs, datetime):
        ahead = theirs.timestamp() - min(max(theirs.timestamp(), before), after)
        if abs(ahead) > EARLY_SECONDS:
            way = "ahead of" if ahead > 0 else "behind"
            warnings.append(
                f"the server's clock is {abs(ahead):.0f} s {way} this machine's; give both one time source"
            )
    return warnings


def _report(
    site: SiteFile, node: Node, point: Point, scaling: Scaling | None, problem: str | None
) -> TagReport:
    signal = node.signal
    report = TagReport(signal.name, signal.tag.node, signal.output, problem=node.problem or problem)
    if scaling is None:
        return report
    report.type, report.access, report.value = node.type.name, access_text(node.access), point.value
    report.status, (report.unit, report.range) = status_name(status_of(node.data)), scaling
    raw = None if point.value is None else element(signal.tag, node.data.Value)
    report.raw = float(raw) if isinstance(raw, int | float) else None
    if report.problem is None and signal.output:
        report.problem, report.notes = tag_notes.unfit(site, node), tag_notes.on_output(node, point)
    elif report.problem is None and point.reading.good:
        report.notes = tag_notes.on_input(site, node, point)
    elif report.problem is None:
        report.problem = point.cause
    report.notes += scaling_notes(site, signal, scaling)
    return report
