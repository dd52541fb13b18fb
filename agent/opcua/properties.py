"""What a server says about a node beside its value: its type, its states' names, its unit and range."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from asyncua import ua

from agent.logs import one_line
from agent.opcua.errors import LinkError
from agent.opcua.selection import StateNames
from agent.opcua.session import CACHED_MS, DcsSession, isolating, plain, standard_node

REFERENCES_PER_ANSWER = 1000
"""From one node. The rest come in further answers, so that none holds up the event loop."""
MOST_REFERENCES = 200_000
"""From one node in all, lest a server that always has more keep us for ever."""
DEEPEST_TYPE = 10
"""Steps from a vendor's data type up to a standard one. Two or three are usual."""
_STATE_PROPERTIES = ("EnumStrings", "EnumValues", "FalseState", "TrueState")


class Scaling(NamedTuple):
    """Of the raw value, as far as the server states it."""

    unit: str | None = None
    range: tuple[float, float] | None = None


async def references(
    session: DcsSession, nodes: Sequence[ua.NodeId], kind: int, *, inverse: bool = False
) -> list[list[ua.ReferenceDescription]]:
    """For each node, its references of this kind and its subtypes. None for a node that cannot be browsed."""
    direction = ua.BrowseDirection.Inverse if inverse else ua.BrowseDirection.Forward

    async def call(chunk: list[ua.NodeId]) -> list[ua.BrowseResult]:
        wanted = [
            ua.BrowseDescription(node, direction, standard_node(kind), True, 0, ua.BrowseResultMask.All)
            for node in chunk
        ]
        parameters = ua.BrowseParameters(
            RequestedMaxReferencesPerNode=REFERENCES_PER_ANSWER, NodesToBrowse=wanted
        )
        parameters.View.Timestamp = ua.get_win_epoch()  # strict servers take any other for a view of the past
        results = await session.client.uaclient.browse(parameters)
        for result in results:
            await _fetch_rest(session, result)
        # A server has only so many bookmarks for answers that continue. Ours are all given back by now.
        for n, result in enumerate(results if len(chunk) > 1 else ()):
            if result.StatusCode.value == ua.StatusCodes.BadNoContinuationPoints:
                (results[n],) = await call([chunk[n]])
        return results

    try:
        results = await session.in_chunks("browse", nodes, isolating(call, ua.BrowseResult))
    except ua.uaerrors.BadServiceUnsupported:
        return [[] for _ in nodes]
    return [result.References or [] for result in results]


async def _fetch_rest(session: DcsSession, result: ua.BrowseResult) -> None:
    found, bookmark = list(result.References or ()), result.ContinuationPoint
    while bookmark:
        (more,) = await session.client.uaclient.browse_next(ua.BrowseNextParameters(False, [bookmark]))
        more.StatusCode.check()
        found += more.References or ()
        bookmark = more.ContinuationPoint if more.References else None
        if len(found) > MOST_REFERENCES:
            raise LinkError(f"one of the server's folders holds more than {MOST_REFERENCES:,} nodes")
    result.References = found


def target(reference: ua.ReferenceDescription) -> ua.NodeId:
    """A plain id, which can be compared and sent back."""
    return ua.NodeId(reference.NodeId.Identifier, reference.NodeId.NamespaceIndex)


async def _properties(
    session: DcsSession, nodes: Sequence[ua.NodeId], names: Sequence[str]
) -> list[dict[str, Any]]:
    found = [
        (n, reference.BrowseName.Name, target(reference))
        for n, listed in enumerate(await references(session, nodes, ua.ObjectIds.HasProperty))
        for reference in listed
        if reference.BrowseName.Name in names
    ]
    tables: list[dict[str, Any]] = [{} for _ in nodes]
    values = await session.read([node for *_, node in found], max_age_ms=CACHED_MS)
    for (n, name, _), data in zip(found, values, strict=True):
        tables[n][name] = plain(data)
    return tables


async def scalings(session: DcsSession, nodes: Sequence[ua.NodeId]) -> list[Scaling]:
    tables = await _properties(session, nodes, ("EngineeringUnits", "EURange"))
    return [Scaling(_unit(table.get("EngineeringUnits")), _range(table.get("EURange"))) for table in tables]


def _unit(stated: Any) -> str | None:
    return text_of(stated.DisplayName if isinstance(stated, ua.EUInformation) else stated) or None


def _range(stated: Any) -> tuple[float, float] | None:
    """Servers that have no range to give often state 0 to 0."""
    if not isinstance(stated, ua.Range) or not 0 < abs(stated.High - stated.Low) < math.inf:
        return None
    return min(stated.Low, stated.High), max(stated.Low, stated.High)


def text_of(value: Any) -> str:
    """A server's text, safe for a terminal. Empty if `value` is no text."""
    text = value.Text if isinstance(value, ua.LocalizedText) else value
    return one_line(text.strip()) if isinstance(text, str) else ""


async def state_names(session: DcsSession, nodes: Sequence[ua.NodeId]) -> list[StateNames]:
    """From the variable's own properties, or else from its data type."""
    types = [plain(data) for data in await session.read(nodes, ua.AttributeIds.DataType)]
    known = [kind for kind in dict.fromkeys(types) if isinstance(kind, ua.NodeId)]
    definitions = await session.read(known, ua.AttributeIds.DataTypeDefinition)
    tables = await _properties(session, known, _STATE_PROPERTIES)
    of_type = {
        kind: _names(table) or _names({"EnumValues": getattr(plain(definition), "Fields", None)})
        for kind, table, definition in zip(known, tables, definitions, strict=True)
    }
    own = await _properties(session, nodes, _STATE_PROPERTIES)
    return [_names(table) or of_type.get(kind, {}) for table, kind in zip(own, types, strict=True)]


def _names(table: dict[str, Any]) -> StateNames:
    values, strings = table.get("EnumValues"), table.get("EnumStrings")
    if isinstance(values, list):
        names = {
            int(entry.Value): text_of(entry.DisplayName) or text_of(getattr(entry, "Name", None))
            for entry in values
            if isinstance(entry, ua.EnumValueType | ua.EnumField)
        }
    else:
        in_order = strings if isinstance(strings, list) else [table.get("FalseState"), table.get("TrueState")]
        names = dict(enumerate(map(text_of, in_order)))
    return {number: name for number, name in names.items() if name}


async def standard_type(session: DcsSession, data_type: ua.NodeId) -> int | None:
    """The number of the built-in or abstract type that `data_type` is, or derives from."""
    for _ in range(DEEPEST_TYPE):
        number = data_type.Identifier
        if data_type.NamespaceIndex == 0 and isinstance(number, int) and number <= ua.ObjectIds.Enumeration:
            return number
        (parents,) = await references(session, [data_type], ua.ObjectIds.HasSubtype, inverse=True)
        if not parents:
            break
        data_type = target(parents[0])
    return None
