"""Which of a site's signals a name in an export stands for, and what its values mean."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from agent.files.keys import TagTable, parse_node
from agent.files.site import SiteFile
from agent.files.tables.cells import bare, folded
from models.fit.terms import signal_sizes

_PATH_MARKS = re.compile(r"[\\/\]:.!|=>;]")
_UNIT = re.compile(r"([ ._]valuey?)?( ?[(\[][^()\[\]]*[^\d()\[\]][^()\[\]]*[)\]])?$")
"""What may follow a tag's name: a unit in brackets, "Value", or the "ValueY" of WinCC's trends."""
_LONGEST_NAME = 1_000
_FLAG_WORDS = dict.fromkeys(("true", "on", "yes", "wahr"), 1.0) | dict.fromkeys(
    ("false", "off", "no", "falsch"), 0.0
)
_NO_STATE = re.compile(
    r"^(|null|nan|na)$|bad|fail|timeout|nodata|shutdown|error|notconnect|scanoff|ptcreated"
)
"""A historian's own states, which are none of a loop's modes."""
_COLUMN, _EXACT, _WITH_PATH, _WITH_UNIT = 0, 1, 2, 3
"""How well a name fits, from the best. The last is added to the others."""


class TagSource(NamedTuple):
    """A signal that may be in an export. One that has no tag can still be there under its own name."""

    signal: str
    tag: TagTable | None = None
    is_flag: bool = False
    key: str = ""
    """Where the site file sets its tag."""


class TagMatch(NamedTuple):
    source: TagSource
    rank: int
    tag: TagTable | None
    """What converts its values. Under a signal's own name they are the agent's, and in site units already."""

    def flags(self, numbers: NDArray[np.float64], cells: pl.Series) -> NDArray[np.float64]:
        """1 or 0 for each cell that shows a state."""
        states = (self.tag and self.tag.true_when) or ()
        values = numbers
        if self.tag and self.tag.bit is not None:
            values = np.floor(values / 2.0**self.tag.bit) % 2
        texts = cells.filter(np.isnan(numbers))
        named = {folded(state) for state in states if isinstance(state, str)}
        words = {text: _FLAG_WORDS.get(bare(text), np.nan) for text in texts.unique()}
        if named:
            words = {text: np.nan if _NO_STATE.search(bare(text)) else 0.0 for text in words}
            words |= {text: 1.0 for text in words if folded(text) in named}
        elif states:
            words = {text: word if np.isnan(word) else float(word in states) for text, word in words.items()}
        if states:
            counted = [state for state in states if not isinstance(state, str)]
            values = np.where(np.isnan(values) | (not counted), np.nan, np.isin(values, counted))
        values = values.copy()
        if words:
            values[np.isnan(numbers)] = texts.replace_strict(words, return_dtype=pl.Float64).to_numpy()
        return values


class TagNames:
    """Looks names up, in any letter case."""

    def __init__(self, sources: Iterable[TagSource]) -> None:
        self.sources = list(sources)
        self._whole: dict[str, list[TagMatch]] = {}
        self._ends: dict[str, list[TagMatch]] = {}
        for source in self.sources:
            self._whole.setdefault(folded(source.signal), []).append(TagMatch(source, _EXACT, None))
            if (tag := source.tag) is None:
                continue
            name = folded(tag.column or identifier(tag))
            for whole in {name, name if tag.column else folded(tag.node)}:
                self._whole.setdefault(whole, []).append(
                    TagMatch(source, _COLUMN if tag.column else _EXACT, tag)
                )
            # "Pump flow 1.4" does not end in the node i=4.
            end = f"i={name}" if name.isdigit() else name
            self._ends.setdefault(end, []).append(TagMatch(source, _WITH_PATH, tag))

    @property
    def expected(self) -> list[str]:
        return [s.tag.column or identifier(s.tag) if s.tag else s.signal for s in self.sources]

    def find(self, names: Sequence[str]) -> list[TagMatch]:
        """The signals that one column stands for, which has all of `names`."""
        best: dict[str, TagMatch] = {}
        for name in names:
            text = folded(name[:_LONGEST_NAME])
            found = self._find(text) or [
                match._replace(rank=match.rank + _WITH_UNIT) for match in self._find(_UNIT.sub("", text))
            ]
            for match in found:
                if match.rank <= best.get(match.source.signal, match).rank:
                    best[match.source.signal] = match
        return list(best.values())

    def _find(self, text: str) -> list[TagMatch]:
        if text in self._whole:
            return self._whole[text]
        ends = (text[mark.end() :].lstrip() for mark in _PATH_MARKS.finditer(text))
        return next((self._ends[end] for end in ends if end in self._ends), [])


def site_sources(site: SiteFile) -> list[TagSource]:
    """All that `fit` and `report` can use, and the tags that are only recorded."""
    untagged = {
        name: TagSource(name, is_flag=name.endswith((".following", ".available")))
        for name in signal_sizes(site)
    }
    tagged = {
        signal.name: TagSource(signal.name, signal.tag, signal.kind == "flag", ".".join(signal.key))
        for signal in site.signals()
        if signal.name in untagged or signal.key[0] == "history"
    }
    return list((untagged | tagged).values())


def identifier(tag: TagTable) -> str:
    """`FI200.PV` for `ns=2;s=FI200.PV`, and `TI7[2]` for an element of an array."""
    found = parse_node(tag.node).identifier
    name = tag.node.partition("b=")[2] if isinstance(found, bytes) else str(found)
    return name if tag.index is None else f"{name}[{tag.index}]"
