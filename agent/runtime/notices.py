"""Events and standing alarms. Each goes to the log, the history and whoever listens, once per cause."""

import logging
from collections.abc import Callable, Mapping

from agent.clock import Clock
from agent.events import Event, EventKind
from agent.history.store import Store

log = logging.getLogger(__name__)


class Notices:
    def __init__(self, store: Store, clock: Clock) -> None:
        self._store, self._clock = store, clock
        self._listeners: list[Callable[[Event], None]] = []
        self.alarms: dict[str, str] = {}

    def listen(self, listener: Callable[[Event], None]) -> Callable[[], None]:
        self._listeners.append(listener)
        return lambda: self._listeners.remove(listener)

    def tell(self, kind: EventKind, text: str, operator: str | None = None) -> None:
        event = Event(self._clock.now(), kind, text, operator)
        level = logging.WARNING if kind in ("fault", "disturbance") else logging.INFO
        log.log(level, "%s: %s%s", kind, f"{operator}: " if operator else "", text)
        self._store.event(event)
        for listener in list(self._listeners):
            listener(event)

    def alarm(self, key: str, text: str | None) -> None:
        """Raise or reword the alarm `key`, or clear it with None. A figure that changes is no new cause."""
        before = self.alarms.get(key)
        if text is None:
            if self.alarms.pop(key, None) is not None:
                self.tell("cleared", f"No longer so: {before}")
            return
        self.alarms[key] = text
        if before is None or _wording(before) != _wording(text):
            self.tell("fault", text)

    def alarm_group(self, group: str, standing: Mapping[str, str]) -> None:
        """Make `standing` the only alarms whose keys start with `group`."""
        gone = [
            key
            for key in self.alarms
            if key.startswith(f"{group}.") and key[len(group) + 1 :] not in standing
        ]
        for key in gone:
            self.alarm(key, None)
        for key, text in standing.items():
            self.alarm(f"{group}.{key}", text)


def _wording(text: str) -> list[str]:
    return [word for word in text.split() if not word.lstrip("(-")[:1].isdigit()]


def summary(described: Mapping[str, str]) -> str:
    """The first few of many faults, as one line."""
    texts = list(described.values())
    return "; ".join(texts[:3]) + (f"; and {len(texts) - 3} more" if len(texts) > 3 else "")
