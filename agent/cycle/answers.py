"""Operators' answers to advice, and everything else that holds an area."""

from collections.abc import Mapping
from datetime import datetime

from agent.cycle.saved import Acceptance, Decline, SavedAnswers
from agent.files.site import SiteFile
from agent.runtime.memory import Memory
from models.days import HOUR
from models.operation.release import Switch
from models.operation.running import runnable
from models.prediction import Prediction
from models.schema import in_zone
from models.state import NOT_AVAILABLE, Hold

YEAR_HOURS = 8784.0
"""A leap year. It stands for "no planned work"."""


class GradeHold(Hold):
    """A multi-grade area's rate is an allowance for its grade, and no advice."""

    cause: str = "its grade sets its rate"


class OutageHold(Hold):
    """An area's own flag shows that it cannot run."""

    cause: str = NOT_AVAILABLE


def maintenance_in(site: SiteFile, area: str, time: datetime) -> float:
    """Hours until planned work on an area, 0 or less while it goes on, and at most a year."""
    spans = [
        (in_zone(w.start, site.zone), in_zone(w.end, site.zone)) for w in site.maintenance if w.area == area
    ]
    return min([YEAR_HOURS, *((start - time) / HOUR for start, end in spans if end > time)])


class Answers:
    def __init__(self, site: SiteFile, memory: Memory) -> None:
        self._site, self._memory = site, memory
        saved = memory.load(SavedAnswers) or SavedAnswers()
        self.declined = {name: d for name, d in saved.declined.items() if name in site.areas}
        self.grade_rates: dict[str, float] = {}
        """By multi-grade area, its grade's steady rate. A short utility can press the measured one lower."""
        self.accepted = {name: a for name, a in saved.accepted.items() if name in site.areas}

    def accept(self, area: str, switch: Switch | None, operator: str) -> None:
        self.accepted[area] = Acceptance(switch=switch, operator=operator)
        self._save()

    def decline(
        self, area: str, rate: float, until: datetime, operator: str, routes: Mapping[str, float] = {}
    ) -> None:
        self.accepted.pop(area, None)
        self.declined[area] = Decline(rate=rate, until=until, operator=operator, routes=dict(routes))
        self._save()

    def release(self, area: str) -> None:
        del self.declined[area]
        self._save()

    def released_switches(self) -> dict[str, Switch] | None:
        """The stops and restarts that may go to the DCS. None means all."""
        if self._site.opcua is not None and self._site.opcua.write_stops:
            return None
        return {name: answer.switch for name, answer in self.accepted.items() if answer.switch}

    def advice_changed(self, switches: Mapping[str, Switch], moved: set[str]) -> None:
        """An acceptance is for the advice that was seen. It lapses with it, and releases no later stop."""
        kept = {
            name: answer
            for name, answer in self.accepted.items()
            if answer.switch == switches.get(name) and (answer.switch or name not in moved)
        }
        if kept != self.accepted:
            self.accepted = kept
            self._save()

    def end_declines(self, time: datetime, running: Mapping[str, bool]) -> list[str]:
        """End each decline that has run out, or whose area has stopped or started. Returns the areas."""
        over = [
            name
            for name, decline in self.declined.items()
            if decline.until <= time or running.get(name, decline.rate > 0) != (decline.rate > 0)
        ]
        for name in over:
            self.release(name)
        return over

    def holds(
        self,
        time: datetime,
        rates: Mapping[str, float],
        following: Mapping[str, float],
        available: Mapping[str, float],
        predictions: Mapping[str, Prediction] = {},
        routes: Mapping[str, dict[str, float]] = {},
    ) -> dict[str, Hold]:
        """An area that is not available is held until its prediction ends, or else with no end."""
        holds = {}
        for name, area in self._site.areas.items():
            decline = self.declined.get(name)
            if not following.get(name, True):
                rate = runnable(area, rates[name])
                holds[name] = Hold(
                    low=rate, high=rate, cause="it is not following the advice", routes=routes.get(name, {})
                )
            elif decline is not None and decline.until > time:
                rate, hours = runnable(area, decline.rate), (decline.until - time) / HOUR
                kept = decline.routes if decline.routes.keys() == area.routes.keys() else {}
                cause = f"{decline.operator} declined the advice"
                holds[name] = Hold(low=rate, high=rate, hours=hours, cause=cause, routes=kept)
            elif not available.get(name, True):
                told = predictions.get(name)
                left = (told.end - time) / HOUR if told and told.start - HOUR < time < told.end else None
                holds[name] = OutageHold(low=0, high=0, hours=left)
            elif area.grades is not None and area.is_running(rates[name]):
                # Stopped or under maintenance, it is the dispatch's, and then has no grade advice.
                rate = runnable(area, max(rates[name], self.grade_rates.get(name, 0.0)))
                if (hours := maintenance_in(self._site, name, time)) > 0:
                    holds[name] = GradeHold(low=rate, high=rate, hours=hours)
        return holds

    def _save(self) -> None:
        self._memory.save(SavedAnswers(declined=self.declined, accepted=self.accepted))
