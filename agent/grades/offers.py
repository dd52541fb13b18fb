"""Grade advice on its way to the DCS. It outlasts a reload of the site file, as the link does."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from agent.clock import Clock
from agent.files.settings.grades import signal_name
from agent.grades.advice import GradeAdvice
from agent.opcua.link import Link


@dataclass(frozen=True)
class IssuedGrades:
    """Advice that has passed the guard."""

    advice: GradeAdvice
    values: dict[str, float]
    """By output signal."""
    connection: int
    """The link's generation when its inputs were frozen."""


class GradeOffers:
    def __init__(self, link: Link, clock: Clock, changed: Callable[[], None]) -> None:
        self._link, self._clock, self._changed = link, clock, changed
        self._written_areas = {area for s in link.output_signals.values() if (area := s.multi_grade)}
        self._offered: dict[str, IssuedGrades] = {}
        self.sent: dict[str, IssuedGrades] = {}
        """What `due` gave for the last set of values that reached the DCS."""

    def offer(self, area: str, issued: IssuedGrades) -> None:
        self._offered[area] = issued
        self._changed()

    def withdraw(self, area: str) -> None:
        if self._offered.pop(area, None) is not None:
            self._changed()

    def standing(self, area: str) -> IssuedGrades | None:
        """The advice that the DCS has for an area, unless it has expired or been withdrawn."""
        sent = self.sent.get(area)
        return sent if sent is not None and area in self._offered and self._is_fresh(sent) else None

    def due(self) -> dict[str, IssuedGrades]:
        """By area, the advice that the DCS should have now."""
        self._offered = {area: issued for area, issued in self._offered.items() if self._is_fresh(issued)}
        return dict(self._offered)

    def values(self, due: Mapping[str, IssuedGrades]) -> dict[str, float]:
        """What to write, by signal. An area with no advice gets only its valid flag, cleared."""
        values: dict[str, float] = {}
        for area in self._written_areas:
            values |= due[area].values if area in due else {}
            values[signal_name(area, "valid")] = float(area in due)
        return values

    def _is_fresh(self, issued: IssuedGrades) -> bool:
        advice, now = issued.advice, self._clock.now()
        return (
            issued.connection == self._link.generation
            and advice.time - advice.step < now < advice.valid_until
        )
