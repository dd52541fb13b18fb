"""Kinds of value in a site file that only the agent needs: tags, paths and addresses."""

import base64
import math
import re
import uuid
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, model_validator

from models.schema import ONE_OR_MANY, Frozen, Name, Number, Problem

LAST_BIT = 63
"""Of OPC UA's widest integer."""
LAST_ELEMENT = 65_535
"""The whole array is sent at each change of any element, so a longer one would swamp the link."""
_NODE = re.compile(
    r"(?:ns=(?P<index>[0-9]{1,5});|nsu=(?P<uri>[^;]+);)?(?P<kind>[isgb])=(?P<id>[^\x00-\x1f]+)"
)


def _check_column(text: str) -> str:
    if not text.strip():
        raise ValueError("must not be empty")
    return text


class NodeName(NamedTuple):
    """A node id as written. With neither `ns` nor `uri`, it is in `opcua.namespace`."""

    ns: int | None
    uri: str | None
    identifier: int | str | uuid.UUID | bytes


def parse_node(text: str) -> NodeName:
    found = _NODE.fullmatch(text)
    index = int(found["index"]) if found and found["index"] else None
    try:
        if found is None or (index or 0) > 0xFFFF or len(text) > 4096:
            raise ValueError
        return NodeName(index, found["uri"], _identifier(found["kind"], found["id"]))
    except ValueError:
        raise ValueError(
            'not a node id; write "s=FI101.PV", "ns=2;i=1001" or "nsu=urn:dcs;s=FI101.PV"'
        ) from None


def _identifier(kind: str, text: str) -> int | str | uuid.UUID | bytes:
    if kind == "i":
        if not (text.isascii() and text.isdigit()) or int(text) > 0xFFFFFFFF:
            raise ValueError
        return int(text)
    if kind == "g":
        return uuid.UUID(text)
    return base64.b64decode(text, validate=True) if kind == "b" else text


def _check_node(text: str) -> str:
    parse_node(text)
    return text


def _check_state(state: Any) -> Any:
    if not (
        state.strip() if isinstance(state, str) else isinstance(state, int | float) and math.inf > abs(state)
    ):
        raise ValueError("a state is a number, a text, or the name of an enum's value")
    return state


class TagTable(Frozen):
    """A DCS tag. The site's value is `raw * scale + offset`; a raw value outside `range` is bad.

    `raw` is what the node holds, after `index`, `bit` and `true_when` in that order.
    """

    node: Annotated[str, AfterValidator(_check_node)]
    """The node id, such as "s=FI101.PV", "ns=2;i=1001" or "nsu=urn:dcs;s=FI101.PV"."""
    scale: Number = 1.0
    """The site's value is `raw * scale + offset`. A level in % of 400 t has a scale of 4."""
    offset: Number = 0.0
    """Added to the raw value after `scale`."""
    column: Annotated[str, AfterValidator(_check_column)] | None = None
    """What a historian's exports call it, if not by the node's identifier."""
    range: tuple[Number, Number] | None = None
    """The raw values that are plausible, as `[low, high]`. Any other is bad."""
    unit: Name | None = None
    """The unit of the site's value, for display, where the site file does not already give it."""
    index: Annotated[int, Field(strict=True, ge=0, le=LAST_ELEMENT)] | None = None
    """Reads one element of an array, counted from 0."""
    bit: Annotated[int, Field(strict=True, ge=0, le=LAST_BIT)] | None = None
    """Reads one bit of a word, counted from 0 at the lowest."""
    true_when: Annotated[tuple[Annotated[Any, AfterValidator(_check_state)], ...], ONE_OR_MANY] | None = None
    """The states that read as 1. All others read as 0."""

    @property
    def selectors(self) -> list[str]:
        """Those of its keys that make the raw value differ from what the node holds."""
        return [key for key in ("index", "bit", "true_when") if getattr(self, key) is not None]

    def to_site(self, raw: float) -> float:
        return raw * self.scale + self.offset

    def to_raw(self, value: float) -> float:
        return (value - self.offset) / self.scale

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.scale == 0:
            raise Problem(("scale",), "must not be 0", self.scale)
        if self.range is not None and self.range[0] >= self.range[1]:
            raise Problem(("range",), "must be [low, high], with low below high", self.range)
        if self.range is not None and (self.bit is not None or self.true_when is not None):
            raise Problem(
                ("range",), "a tag with bit or true_when reads 0 or 1, so it takes no range", self.range
            )
        if self.true_when == ():
            raise Problem(("true_when",), "must list at least one state", self.true_when)
        if self.bit is not None and not set(self.true_when or ()) <= {0, 1}:
            raise Problem(("true_when",), "with bit, the only states are 0 and 1", self.true_when)
        return self


def _read_tag(value: Any) -> Any:
    return {"node": _check_node(value)} if isinstance(value, str) else value


def _from_site_folder(path: Path, info: ValidationInfo) -> Path:
    return Path((info.context or {}).get("folder", "")) / path


def address(*schemes: str) -> AfterValidator:
    """Checks for `scheme://host[:port]`, with no login in it, since addresses appear in logs."""

    def check(url: str) -> str:
        rule = f"must look like {schemes[0]}://host:port"
        if "@" in url:
            raise Problem((), "must not hold a user name or password; secrets go in files")
        try:
            parts = urlsplit(url)
            good = parts.scheme in schemes and parts.hostname and parts.port != 0
        except ValueError:
            good = False
        if not good or any(c.isspace() for c in url):
            raise ValueError(rule)
        return url

    return AfterValidator(check)


Tag = Annotated[TagTable, BeforeValidator(_read_tag)]
SitePath = Annotated[Path, AfterValidator(_from_site_folder)]
"""A path, which if relative starts at the site file."""
