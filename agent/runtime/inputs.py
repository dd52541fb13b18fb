"""The inputs that advice rests on, with bad ones bridged for a while."""

import time
from collections.abc import Sequence
from typing import Any

from agent.files.site import Signal, SiteFile
from agent.opcua.link import Link
from agent.runtime.measured import Measured

SETTLE_SECONDS = 2.0
"""How long a new connection may take to deliver its first values before their absence is a fault."""


class Inputs:
    """A bad input keeps its last good value for `bad_input_seconds`, which are real seconds."""

    def __init__(self, site: SiteFile, link: Link, signals: Sequence[Signal] | None = None) -> None:
        """By default, those of the dispatch. A multi-grade area's own do not concern the rest of the site."""
        self._link = link
        self._bridge_seconds = site.opcua.bad_input_seconds if site.opcua else 0.0
        if signals is None:
            signals = [
                s
                for s in site.signals()
                if not (s.output or s.key[0] in ("history", "opcua") or s.multi_grade)
            ]
        self._signals = {s.name: s for s in signals}
        used = {name for _, name in site.series_used()}
        self._optional = {
            s.name
            for s in signals
            if s.key[-1] == "flow_tag"
            or (s.key[0] == "areas" and s.key[2] == "routes")
            or (s.key[0] == "series" and s.key[1] not in used)
        }
        """Advice can do without these. It is then less exact, and still valid."""
        self._good_at: dict[str, float] = {}
        self._connection = (0, 0.0)
        self.settling = True
        """True with no link, and while a new one is still delivering its first values."""
        self.values = dict.fromkeys(self._signals, Measured(None, "bad", "no value has arrived yet"))

    def read(self) -> None:
        now = time.monotonic()
        for name in self._signals:
            reading = self._link.reading(name)
            if reading.good:
                self._good_at[name] = now
                self.values[name] = Measured(reading.value, "good")
            else:
                bridged = name in self._good_at and now - self._good_at[name] < self._bridge_seconds
                self.values[name] = Measured(
                    self.values[name].value, "bridged" if bridged else "bad", reading.cause
                )
        if self._connection[0] != self._link.generation or not self._link.connected:
            self._connection = (self._link.generation, now)
        whole = all(m.quality == "good" or name in self._optional for name, m in self.values.items())
        self.settling = not self._link.connected or (not whole and now - self._connection[1] < SETTLE_SECONDS)

    @property
    def has_settled(self) -> bool:
        """Whether the optional inputs, too, have had their time to arrive."""
        return self._link.connected and time.monotonic() - self._connection[1] >= SETTLE_SECONDS

    def estimate(self, name: str, value: float) -> None:
        """Replace a bridged value by a better guess."""
        measured = self.values.get(name)
        if measured is not None and measured.quality == "bridged":
            self.values[name] = Measured(value, "bridged", measured.cause)

    def table(self, table: str, role: str, *, bridged: bool = True) -> dict[str, Any]:
        """The usable values of one kind, such as ("areas", "rate"), by their owners' names."""
        usable = ("good", "bridged") if bridged else ("good",)
        return {
            signal.key[1]: self.values[name].value
            for name, signal in self._signals.items()
            if signal.key[0] == table
            and signal.key[2] == f"{role}_tag"
            and self.values[name].quality in usable
        }

    def good(self, name: str) -> float | None:
        """The value of the signal `name`, if there is one and it is good."""
        measured = self.values.get(name)
        return measured.value if measured and measured.quality == "good" else None

    def described(self, quality: str, *, optional: bool = False) -> dict[str, str]:
        """For each input of this quality: its name, its node and what is wrong."""
        return {
            name: f"{name} ({self._signals[name].tag.node}): {measured.cause}"
            for name, measured in self.values.items()
            if measured.quality == quality and (name in self._optional) == optional
        }
