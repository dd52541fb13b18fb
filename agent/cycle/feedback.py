"""Runs the feedback on the live samples: what the solvers get of it, its alarms, history and memory."""

import contextlib
import logging
import time
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any

from agent.clock import nanoseconds
from agent.console.requests import FeedbackAction
from agent.cycle.samples import Sampler
from agent.cycle.saved import SavedFeedback
from agent.files.site import SiteFile
from agent.runtime.shared import Runtime
from models.days import HOUR
from models.errors import SitepilotError
from models.operation.feedback.loop import WINDOW_HOURS, Feedback
from models.operation.feedback.meters import Failure
from models.operation.feedback.sample import PlantSample
from models.operation.feedback.status import FeedbackStatus, FigureStatus, feedback_status

log = logging.getLogger(__name__)

SAVE_SECONDS = 30.0
"""Real seconds between saves while the corrections in use stay the same."""
REPEAT_SECONDS = 30.0
"""Real seconds before a squeeze that has taught nothing new brings yet another solve."""
LONGEST_PAUSE = timedelta(minutes=1)
"""Over a pause that is longer than this and than a few samples, the flows count as unknown."""
PAUSE_SAMPLES = 3
_BUG = "The feedback met a bug in sitepilot, and has started afresh; please report it, with the log."
_FAILED = {
    Failure.DEAD: "its reading cannot be true",
    Failure.FROZEN: "its reading stands still while the plant moves",
    Failure.DRIFTING: "its reading has drifted from the other meters",
}


class FeedbackWatch:
    """The advice needs no feedback, so a fault in it only makes it start afresh."""

    def __init__(self, site: SiteFile, runtime: Runtime, sampler: Sampler) -> None:
        self._site, self._runtime, self._sampler = site, runtime, sampler
        self._feedback = Feedback(site, runtime.clock.speed)
        self._sampled: datetime | None = None
        self._reported: datetime | None = None
        self._recorded: datetime | None = None
        self._saved_at = time.monotonic()
        self._asked: tuple[float, object] = (-REPEAT_SECONDS, None)
        self._faulted_at: datetime | None = None
        if site.feedback.enabled and (saved := runtime.memory.load(SavedFeedback)):
            with self._contained():
                self._feedback.restore(saved.feedback)

    def look(self, now: datetime, sample: PlantSample | None) -> bool:
        """True if the advice should be solved again."""
        news = False
        with self._contained():
            news = sample is not None and self._observe(sample)
            if news or _is_due(self._reported, now, max(WINDOW_HOURS * HOUR, self._sampler.span)):
                self._report(now, record=news or _is_due(self._recorded, now, HOUR))
            if sample is not None or self._is_stale(now):
                self._alarm_squeezes(now)
            if news or time.monotonic() - self._saved_at > SAVE_SECONDS:
                self.save()
        self._faulted_at = None if _is_due(self._faulted_at, now, HOUR) else self._faulted_at
        self._runtime.notices.alarm("feedback", _BUG if self._faulted_at else None)
        return news

    def added_to(self, known: dict[str, Any]) -> dict[str, Any]:
        """The fields of a State, with corrections, margins, missing supply and failed meters bridged."""
        with self._contained():
            levels, rates = self._feedback.bridged()
            rates = {name: rate for name, rate in rates.items() if known["rates"][name] > 0}
            return self._feedback.added_to(known) | {
                "levels": known["levels"] | levels,
                "rates": known["rates"] | rates,
            }
        return known

    @property
    def blocked(self) -> str | None:
        """Why no advice can be made, if a level is known neither from its meter nor from its balance."""
        names = self._feedback.unbridged()
        return f"the meter {names[0]} has failed, and no balance can stand in for it" if names else None

    def status(self) -> FeedbackStatus:
        status = feedback_status(self._feedback)
        status.paused = self._sampler.paused
        status.squeezed = self._squeezed(self._runtime.clock.now())
        return status

    def steer(self, action: FeedbackAction) -> None:
        if not self._site.feedback.enabled:
            raise SitepilotError("The feedback is switched off by feedback.enabled in the site file.")
        if action == "reset":
            self._feedback.reset()
        elif self._feedback.frozen == (action == "freeze"):
            raise SitepilotError(
                f"The corrections are {'already' if self._feedback.frozen else 'not'} frozen."
            )
        else:
            self._feedback.frozen = action == "freeze"
            self._feedback.interrupt()
        self._report(self._runtime.clock.now(), record=True)
        self.save()

    def save(self) -> None:
        """While the feedback is switched off, what it had learnt is left as it was."""
        self._saved_at = time.monotonic()
        if self._site.feedback.enabled:
            self._runtime.memory.save(SavedFeedback(feedback=self._feedback.dump()))

    def _is_stale(self, now: datetime) -> bool:
        return _is_due(self._sampled, now, LONGEST_PAUSE + PAUSE_SAMPLES * self._sampler.span)

    def _observe(self, sample: PlantSample) -> bool:
        if self._is_stale(sample.time):
            self._feedback.interrupt()
        self._sampled = sample.time
        if not self._feedback.observe(sample):
            return False
        added = self._feedback.added_to({"missing": {}})
        missing = {name: f"{flows[0]:.2g}" for name, flows in added["missing"].items()}
        told = (added["corrections"], missing, self._feedback.failed_meters(), sample.available)
        if told == self._asked[1] and time.monotonic() - self._asked[0] < REPEAT_SECONDS:
            return False
        self._asked = (time.monotonic(), told)
        return True

    @contextlib.contextmanager
    def _contained(self) -> Iterator[None]:
        try:
            yield
        except Exception:
            if self._faulted_at is None:
                log.exception("the feedback failed")
            frozen, self._feedback = self._feedback.frozen, Feedback(self._site, self._runtime.clock.speed)
            self._feedback.frozen, self._faulted_at = frozen is True, self._runtime.clock.now()

    def _squeezed(self, now: datetime) -> dict[str, list[str]]:
        return {} if self._is_stale(now) else self._feedback.squeezed()

    def _alarm_squeezes(self, now: datetime) -> None:
        alarms = {
            utility: f"Still under min_rate for want of {utility}, and new advice has not helped: "
            f"{', '.join(areas)}. Cut its other users, or stop one of these."
            for utility, areas in self._squeezed(now).items()
        }
        self._runtime.notices.alarm_group("squeeze", alarms)

    def _report(self, now: datetime, *, record: bool) -> None:
        self._reported, status, notices = now, feedback_status(self._feedback), self._runtime.notices
        bound = {f.key: _at_its_bound(f, status.most_correction) for f in status.figures if f.at_bound}
        notices.alarm_group("correction", bound)
        nodes = {s.name: s.tag.node for s in self._site.signals()} if status.failed_meters else {}
        failed = {
            name: f"The meter {name} ({nodes.get(name)}) has failed with a Good status: {_FAILED[failure]}. "
            "Nothing is learnt from it."
            for name, failure in status.failed_meters.items()
        }
        notices.alarm_group("failed_meter", failed)
        if record and status.enabled:
            self._recorded = now
            for signal, value in _signals(self._site, status).items():
                self._runtime.store.record("advice", f"feedback.{signal}", nanoseconds(now), value)


def _is_due(last: datetime | None, now: datetime, period: timedelta) -> bool:
    return last is None or abs(now - last) >= period


def _at_its_bound(figure: FigureStatus, bound: float) -> str:
    return (
        f"The correction of {figure.key} has reached its bound of {bound:.0%}: the advice takes "
        f"{figure.in_use:.4g} where the file has {figure.in_file:.4g}. Check the meters, or mend the file."
    )


def _signals(site: SiteFile, status: FeedbackStatus) -> dict[str, float]:
    """Also those that are 0, as a value in the history holds until the next."""
    found = {"frozen": float(status.frozen)}
    for figure in status.figures:
        for part in ("in_file", "in_plant", "deviation", "in_use"):
            found[f"{figure.key}.{part}"] = getattr(figure, part)
    amounts = [name for name, utility in site.utilities.items() if utility.kind == "continuous"]
    for key, names, table in (
        ("margins.min_rates", site.areas, status.margins.min_rates),
        ("margins.tanks", site.tanks, status.margins.tanks),
        ("margins.deadbands", site.tanks, status.margins.deadbands),
        ("margins.supplies", amounts, status.margins.supplies),
        ("missing_supply", amounts, status.missing_supply),
    ):
        found |= {f"{key}.{name}": table.get(name, 0.0) for name in names}
    found["failed_meters"] = float(len(status.failed_meters))
    return found
