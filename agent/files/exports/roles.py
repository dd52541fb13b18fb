"""What each column of an export holds: a tag's values, the names of tags, or their quality.

A wide export has a column for each tag, beside one time column or one of its own. A long export has a row
for each sample, with the tag's name in it.
"""

import re
from collections.abc import Mapping
from typing import NamedTuple

from agent.files.exports import quality
from agent.files.exports.tags import TagMatch, TagNames
from agent.files.tables.cells import as_text, bare, folded
from agent.files.timed.time_columns import TimedLayout, is_number

_VALUE_HEADINGS = (
    "value",
    "varvalue",
    "iptrendvalue",
    "floatvalue",
    "wert",
    "messwert",
    "val",
    "avg",
    "average",
    "reading",
    "varde",
    "valeur",
    "valor",
)
_NAME_HEADINGS = {
    *("tag", "tagname", "tagpath", "name", "varname", "datasource", "series", "signal", "metric", "point"),
    *("pointname", "item", "itemid", "node", "nodeid", "path", "variable", "sensor", "measurement", "field"),
}
_TAGS_QUALITY = re.compile(r"(.+?)[ ._/:(\[-]+(?:opc ?)?(?:quality|status|validity|q)[)\]]?")
_INFLUX_FURNITURE = ("", "result", "table")
_VALUE_FIELDS = ("value", "val", "mean", "pv", "last")
_OWN_MEASUREMENTS = ("advice", "plan", "events")
"""In the agent's history these repeat the names of measured signals."""


class ValueColumn(NamedTuple):
    position: int
    quality: int | None
    matches: list[TagMatch]
    """In a wide export, the signals that it stands for."""
    names: tuple[int, ...] = ()
    """In a long export, the columns that together name each row's tag."""


def value_columns(layout: TimedLayout, names: TagNames, file_name: str) -> list[ValueColumn]:
    """Those that can hold a signal of the site. A file or sheet with a single tag may be named after it."""
    others = [at for at in range(len(layout.labels)) if at not in layout.timed]
    qualities = {at: kind for at in others if (kind := _quality_kind(layout, at)) is not None}
    values = [at for at in others if at not in qualities and layout.labels[at]]
    if long := _long_column(layout, names, values, qualities):
        return [long]
    columns = []
    for at in others:
        time = layout.time_of(at)
        labels = layout.labels[at]
        is_alone = [other for other in values if layout.time_of(other) == time] == [at]
        matches = names.find(labels)
        if not matches and is_alone:
            own_names = [layout.sheet.name or file_name, file_name] * (len(values) == 1)
            matches = names.find(layout.labels[time.position] + own_names)
        if matches:
            own = None if at in qualities else _own_quality(layout, names, at, qualities, is_alone)
            columns.append(ValueColumn(at, own, matches))
    # A column that is a tag of the site, such as "PENTA.Status", is no other tag's quality.
    taken = {column.position for column in columns}
    return [column._replace(quality=None) if column.quality in taken else column for column in columns]


def row_matches(names: TagNames, cells: Mapping[str, str]) -> list[TagMatch]:
    """The signals that a long export's row stands for, from its naming cells by heading."""
    named = {bare(heading): cell for heading, cell in cells.items()}
    measurement, field = named.get("measurement", ""), named.get("field", "")
    if measurement in _OWN_MEASUREMENTS and "signal" in named:
        texts = [f"{measurement}:{named['signal']}"]
    else:
        texts = [cell for heading, cell in named.items() if heading != "field"]
    if field and folded(field) not in _VALUE_FIELDS:
        texts = [field, *(f"{text}.{field}" for text in texts)]
    return names.find(texts)


def _quality_kind(layout: TimedLayout, position: int) -> str | None:
    """The tag's name in "FI200.PV Quality", "" for a plain "Quality", and None for any other column."""
    heading = layout.header.headings[position]
    cells = {as_text(row[position]) for _, row in layout.head}
    # Q is a flow or a heat as often as a quality, so it must hold codes.
    is_flow = re.search(r"(?<![a-z])q\W?$", folded(heading)) and not quality.holds_codes(cells)
    if is_flow:
        return None
    if quality.plain_heading(heading):
        return ""
    if found := _TAGS_QUALITY.fullmatch(folded(heading)):
        return found[1]
    return "" if quality.holds_verdicts(cells) else None


def _best(layout: TimedLayout, positions: list[int]) -> int | None:
    def rank(position: int) -> tuple[bool, int]:
        kind = quality.plain_heading(layout.header.headings[position]) or "status"
        return all(cells[position] == "" for _, cells in layout.head), quality.HEADINGS.index(kind)

    return min(positions, key=rank, default=None)


def _long_column(
    layout: TimedLayout, names: TagNames, values: list[int], qualities: dict[int, str]
) -> ValueColumn | None:
    headings = {at: bare(re.sub(r" [(\[].*", "", layout.header.headings[at])) for at in values}
    cells = {at: {as_text(row[at]) for _, row in layout.head} - {""} for at in values}
    naming = [at for at in values if headings[at] in _NAME_HEADINGS or names.find(sorted(cells[at]))]
    naming = [at for at in naming if headings[at] in _NAME_HEADINGS or not all(map(is_number, cells[at]))]
    numeric = [at for at in values if at not in naming and any(map(is_number, cells[at]))]
    called = [at for heading in _VALUE_HEADINGS for at in values if headings[at] == heading]
    if not naming or (len(layout.times) > 1 and not called):
        return None
    if not called and (len(numeric) != 1 or names.find(layout.labels[numeric[0]])):
        return None
    position = (called or numeric)[0]
    if "_value" in layout.header.headings:
        naming = [at for at in values if at != position and headings[at] not in _INFLUX_FURNITURE]
    own = _best(layout, [at for at, tag in qualities.items() if not tag])
    return ValueColumn(position, own, [], tuple(naming))


def _own_quality(
    layout: TimedLayout, names: TagNames, position: int, qualities: dict[int, str], is_alone: bool
) -> int | None:
    """The quality column that bears this tag's name, or follows it, or serves the whole row."""
    name = folded(layout.name(position))
    signals = {match.source.signal for match in names.find(layout.labels[position])}
    named = [at for at, tag in qualities.items() if tag and name in (tag, f"{tag} value", f"{tag}.value")]
    # One of the two headings may have a path or a unit that the other lacks.
    named += [
        at
        for at, tag in qualities.items()
        if tag and any(m.source.signal in signals for m in names.find([tag]))
    ]
    if named:
        return named[0]
    plain = [
        at for at, tag in qualities.items() if not tag and layout.time_of(at) == layout.time_of(position)
    ]
    if is_alone:
        return _best(layout, plain)
    if len(plain) > 1:
        return position + 1 if position + 1 in plain else None
    # A lone "Status" among many tags is more likely the plant's than the samples'.
    return next(
        (at for at in plain if quality.plain_heading(layout.header.headings[at]) not in (None, "status")),
        None,
    )
