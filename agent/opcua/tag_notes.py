"""What the site file expects of each tag, and what is worth saying about one that can be used."""

from agent.files.grades.line import grade_numbers, load_reactor
from agent.files.market import load_market
from agent.files.site import Signal, SiteFile
from agent.opcua.errors import WriteError
from agent.opcua.nodes import Node
from agent.opcua.points import Point, SelectingPoint
from agent.opcua.selection import element
from models.schema import shown

ODD = 0.1
"""A value this share of its span beyond its limits suggests a wrong scale or a wrong tag."""
_WHEN_FALSE = {
    "following_tag": "not following: the area is held at its measured rate",
    "available_tag": "not available: the area may not run or restart",
}


def expected_span(site: SiteFile, signal: Signal) -> tuple[float, float] | None:
    """What the site file expects of a signal, in site units."""
    if signal.kind != "number":
        return 0, 1
    table, name = signal.key[:2]
    if signal.multi_grade:
        return _grade_span(site, signal)
    most, role = None, signal.key[-1]
    if table == "areas" and role in ("rate_tag", "setpoint_tag", "advice_tag"):
        area = site.areas[name]
        most = (area.routes[signal.key[3]].max_rate if signal.key[2] == "routes" else None) or area.max_rate
    elif role == "level_tag":
        most = getattr(site, table)[name].tank.max
    elif table == "products":
        most = site.products[name].max_sales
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


def unfit(site: SiteFile, node: Node) -> str | None:
    """Why the node cannot take all that may be written to it."""
    span = (0, node.wrapped(-1)) if node.signal.kind == "counter" else expected_span(site, node.signal)
    for value in span or (0,):
        try:
            node.encode(value)
        except WriteError as error:
            return f"it cannot take {value:g}: {str(error).removeprefix(f'{node.signal.name}: ')}"
    return None


def on_output(node: Node, point: Point) -> list[str]:
    notes = []
    if node.resolution and node.signal.kind == "number":
        notes.append(f"values are rounded to steps of {node.resolution:g}")
    if not point.reading.good:
        notes.append(f"{point.cause}, which must change once it is written")
    elif node.signal.name == "opcua.valid" and point.value:
        notes.append("valid is true: is an agent running?")
    return notes


def on_input(site: SiteFile, node: Node, point: Point) -> list[str]:
    if point.signal.is_alive_counter:
        return []
    value, notes = point.value or 0.0, _on_states(node, point)
    if point.signal.kind == "flag":
        role = point.signal.key[-1]
        return [*notes, _WHEN_FALSE[role]] if not value and role in _WHEN_FALSE else notes
    span = expected_span(site, point.signal)
    if span and not -ODD * span[1] <= value <= (1 + ODD) * span[1]:
        notes.append(f"far outside 0 to {span[1]:g}: are the tag and its scale right?")
    return notes


def _on_states(node: Node, point: Point) -> list[str]:
    tag = point.signal.tag
    held = element(tag, node.data.Value)
    if tag.true_when is not None and isinstance(point, SelectingPoint):
        state = held if isinstance(held, str) else point.names.get(held)
        return [f"its state is {shown(state)}"] if state and tag.bit is None else []
    if point.signal.kind != "flag" or tag.bit is not None:
        return []
    if node.is_enum:
        return ["the node is an enum, not a flag that is 0 or 1: list the states that mean true in true_when"]
    if held not in (0, 1):
        return [f"it holds {held:g}, not 0 or 1: a mode needs true_when, and a status word needs bit"]
    return []
