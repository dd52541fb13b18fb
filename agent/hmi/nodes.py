"""The kinds of node that we offer to HMIs, and how each reads its value."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from agent.console.snapshot import Snapshot
from agent.hmi.grades import Reader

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


COMMENT = Argument("Comment", "String", "For the log")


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


def lookup(source: str, table: str, names: Sequence[str], first: bool = False) -> Reader:
    """Reads `snapshot.<source>.<table>[name]...`, or its first number."""

    def read(now: Snapshot) -> Any:
        found = getattr(getattr(now, source), table, None)
        for name in names:
            found = (found or {}).get(name)
        return None if found == [] else found[0] if first and found else found

    return read


def _names(path: tuple[str, ...]) -> tuple[str, ...]:
    """Of a node such as Areas.A.Routes.R.Advice, the site's own names: A and R."""
    return path[1:-1:2]


def hourly(path: tuple[str, ...], about: str, table: str, **scale: Any) -> HmiVariable:
    return HmiVariable(path, about, "Double", lookup("advice", table, _names(path)), "advice", True, **scale)


def this_hour(path: tuple[str, ...], about: str, table: str, **scale: Any) -> HmiVariable:
    return HmiVariable(path, about, "Double", lookup("advice", table, _names(path), True), "advice", **scale)


def daily(path: tuple[str, ...], about: str, table: str, **scale: Any) -> HmiVariable:
    return HmiVariable(path, about, "Double", lookup("plan", table, _names(path)), "plan", True, **scale)
