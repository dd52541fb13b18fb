"""The server's variables: all of them, those that hold a text, and those whose ids are like a missing one."""

import asyncio
import base64
import difflib
import math
import time
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple

from asyncua import ua

from agent.logs import one_line
from agent.opcua.errors import status_name
from agent.opcua.nodes import access_text
from agent.opcua.points import BAD
from agent.opcua.properties import references, scalings, state_names, target, text_of
from agent.opcua.session import CACHED_MS, DcsSession, plain, standard_node, status_of

MOST_NODES = 500_000
"""Visited in one walk. Each takes about half a kilobyte of memory."""
NODES_PER_STEP = 100
"""Browsed between two looks at the limits."""
MOST_ELEMENTS = 100
"""Of an array that are shown."""
NEAREST, CANDIDATES, LEAST_LIKENESS = 3, 50, 0.6
"""Ids that are offered for a missing one, ids that are compared closely, and the least ratio by difflib."""
_FOLDER, _PROPERTY = standard_node(ua.ObjectIds.FolderType), standard_node(ua.ObjectIds.HasProperty)


class FoundVariable(NamedTuple):
    node: ua.NodeId
    id: str
    """As a site file would have it."""
    name: str
    """After those of the objects that it is part of, as in FIC200.PV."""


@dataclass
class Listed:
    id: str
    name: str
    description: str
    type: str = ""
    unit: str | None = None
    range: tuple[float, float] | None = None
    access: str = ""
    status: str | None = None
    """None if the server was too slow to give the value."""
    value: Any = None
    states: dict[int, str] | None = None


def spelt(session: DcsSession, node: ua.NodeId) -> str:
    """By namespace URI wherever that can be written, since an index may change."""
    value, index = node.Identifier, node.NamespaceIndex
    if isinstance(value, bytes):
        identifier = f"b={base64.b64encode(value).decode()}"
    else:
        identifier = f"{'i' if isinstance(value, int) else 's' if isinstance(value, str) else 'g'}={value}"
    uri = session.namespaces[index] if 0 < index < len(session.namespaces) else ""
    if uri == session.settings.namespace:
        return identifier
    return f"nsu={uri};{identifier}" if uri and ";" not in uri else f"ns={index};{identifier}"


async def walk(session: DcsSession, seconds: float = math.inf) -> tuple[list[FoundVariable], bool]:
    """The variables under Objects, without the standard's own, and whether those are all."""
    deadline, root = time.monotonic() + seconds, standard_node(ua.ObjectIds.ObjectsFolder)
    seen, waiting, found = {root}, [(root, "")], []
    while waiting and len(seen) < MOST_NODES and time.monotonic() < deadline:
        step, waiting = waiting[:NODES_PER_STEP], waiting[NODES_PER_STEP:]
        below = await references(session, [node for node, _ in step], ua.ObjectIds.HierarchicalReferences)
        for (_, prefix), listed in zip(step, below, strict=True):
            for reference in filter(_is_the_plants, listed):
                if (node := target(reference)) in seen:
                    continue
                seen.add(node)
                name = prefix + (text_of(reference.DisplayName) or text_of(reference.BrowseName.Name))
                if reference.NodeClass == ua.NodeClass.Variable:
                    found.append(FoundVariable(node, spelt(session, node), name))
                if reference.ReferenceTypeId != _PROPERTY:  # which can have nothing below it
                    waiting.append((node, "" if reference.TypeDefinition == _FOLDER else f"{name}."))
    return found, not waiting


def _is_the_plants(reference: ua.ReferenceDescription) -> bool:
    """Not the standard's Server object, a standard property such as EURange, or a node of another server."""
    return (
        reference.NodeClass in (ua.NodeClass.Object, ua.NodeClass.Variable)
        and reference.NodeId.NamespaceIndex != 0
        and not getattr(reference.NodeId, "ServerIndex", 0)
        and not (reference.ReferenceTypeId == _PROPERTY and reference.BrowseName.NamespaceIndex == 0)
    )


async def matching(
    session: DcsSession, variables: list[FoundVariable], text: str
) -> list[tuple[FoundVariable, str]]:
    """Those whose name, description or id holds `text` in any letter case, each with its description."""
    described = await session.read([v.node for v in variables], ua.AttributeIds.Description)
    pairs = zip(variables, (text_of(plain(data)) for data in described), strict=True)
    text = text.casefold()
    # Without "=", the text is not looked for in a namespace's URI, which all its ids would match.
    found = [
        (v, description)
        for v, description in pairs
        if any(
            text in part.casefold() for part in (v.name, description, v.id if "=" in text else _bare(v.id))
        )
    ]
    # The site's own namespace comes first. Its ids are the ones that name none.
    return sorted(found, key=lambda pair: (pair[0].id.startswith("ns"), pair[0].name.casefold(), pair[0].id))


async def listing(session: DcsSession, found: Sequence[tuple[FoundVariable, str]]) -> list[Listed]:
    nodes, rows = [v.node for v, _ in found], [Listed(v.id, v.name, description) for v, description in found]
    types = [plain(data) for data in await session.read(nodes, ua.AttributeIds.DataType)]
    kinds = [kind for kind in dict.fromkeys(types) if isinstance(kind, ua.NodeId)]
    titles = await session.read(kinds, ua.AttributeIds.BrowseName)
    type_names = {k: text_of(getattr(plain(t), "Name", None)) for k, t in zip(kinds, titles, strict=True)}
    levels = await session.read(nodes, ua.AttributeIds.UserAccessLevel)
    stated, states = await scalings(session, nodes), await state_names(session, nodes)
    for row, kind, level, scaling, names in zip(rows, types, levels, stated, states, strict=True):
        # A small server may not have nodes for the standard's types.
        row.type = type_names.get(kind) or ua.ObjectIdNames.get(getattr(kind, "Identifier", 0), "")
        row.access, row.states, (row.unit, row.range) = access_text(plain(level) or 0), names or None, scaling
    await _add_values(session, nodes, rows)
    return rows


async def _add_values(session: DcsSession, nodes: list[ua.NodeId], rows: list[Listed]) -> None:
    """From the server's cache. One that asks a dead controller all the same is not waited for."""
    for start in range(0, len(nodes), NODES_PER_STEP):
        try:
            async with asyncio.timeout(session.timing.request):
                values = await session.read(nodes[start : start + NODES_PER_STEP], max_age_ms=CACHED_MS)
        except TimeoutError:
            return
        for row, data in zip(rows[start:], values, strict=False):
            value = data.Value.Value if data.Value and not status_of(data) & BAD else None
            row.status, row.value = status_name(status_of(data)), _for_json(value)
            row.type += f"[{len(value)}]" if isinstance(value, list) else ""


def _for_json(value: Any) -> Any:
    if isinstance(value, list):
        return [_for_json(item) for item in value[:MOST_ELEMENTS]]
    if value is None or isinstance(value, int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    return text_of(value) if isinstance(value, str | ua.LocalizedText) else one_line(str(value))


async def nearest_ids(missing: Sequence[str], variables: Sequence[FoundVariable]) -> list[list[str]]:
    """For each id, those most like it in id or name. The same identifier in another namespace comes first."""
    # In a thread, since the link's ticks must be read meanwhile.
    return await asyncio.to_thread(_nearest_ids, missing, variables)


def _nearest_ids(missing: Sequence[str], variables: Sequence[FoundVariable]) -> list[list[str]]:
    spellings = [(_bare(v.id).casefold(), v.name.casefold()) for v in variables]
    holders = defaultdict(list)
    for n, words in enumerate(spellings):
        for triple in set().union(*map(_triples, words)):
            holders[triple].append(n)
    answers = []
    for word in (_bare(text).casefold() for text in missing):
        # difflib takes 50 µs for a pair, so it gets only those that share the most runs of three letters.
        shared = Counter(chain.from_iterable(holders.get(triple, ()) for triple in _triples(word)))
        likeness = {
            n: max(difflib.SequenceMatcher(None, word, other).ratio() for other in spellings[n])
            for n, _ in shared.most_common(CANDIDATES)
        }
        best = sorted(likeness, key=lambda n: (-likeness[n], variables[n].id))[:NEAREST]
        answers.append([one_line(variables[n].id) for n in best if likeness[n] >= LEAST_LIKENESS])
    return answers


def _bare(node_id: str) -> str:
    """The identifier alone: FI200.PV for nsu=urn:dcs;s=FI200.PV."""
    return (node_id.partition(";")[2] if node_id.startswith("ns") else node_id)[2:]


def _triples(word: str) -> set[str]:
    padded = f"  {word} "
    return {padded[n : n + 3] for n in range(len(padded) - 2)}
