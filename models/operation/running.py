"""Whether an area runs, judged from one noisy meter. A wrong answer either way can stop it for days.

A transmitter that fails often reads zero or full scale, with a good status. So a stop, or a jump to full
scale, is believed only with a second sign. Until then it is a suspicion, and the earlier belief stands.
"""

import math
from datetime import datetime, timedelta
from typing import Literal, NamedTuple

from pydantic import BaseModel

from models.operation.release import Decision, Switch
from models.site import Area

CONFIRM_SECONDS = 2.0
"""A rate must stay across `running_above` this long, so that a spike is not taken for a trip."""
SETTLE_WITHIN = timedelta(minutes=30)
"""How long advice may rest on a suspicion."""
STARTED_SHARE = 0.9
"""An area that was told to start has done so once it reads this share of its least rate."""
START_MARGIN, START_MARGIN_OF_RANGE = 1.2, 0.01
"""A start must clear `running_above` by this factor, and by this share of `max_rate`. Otherwise a ramp
through the threshold would start and trip by turns."""
STEADY_SHARE = 0.02
"""A start that nobody ordered may rise by this share of `max_rate` within the confirmation time. No unit
ramps faster, but a damped transmitter on its way to full scale does."""
FULL_SCALE_SHARE = 0.95
"""From this share of `max_rate`, or of the meter's range if that is less, a reading may be at full scale."""
IMPOSSIBLE_FACTOR = 1.5
"""No area runs at this multiple of its `max_rate`."""
RECENT = timedelta(minutes=1)
"""Longer than a damped transmitter takes to fall to zero."""

Sign = Literal["order", "flag", "setpoint", "maintenance", "utility", "header", "meter", "tank", "operator"]


class Signs(NamedTuple):
    """What, apart from the rate meter, shows that the area stands still, and what shows that it runs."""

    stopped: Sign | None = None
    running: Sign | None = None


class Suspicion(BaseModel):
    """The meter contradicts the belief."""

    since: datetime
    dismissed_by: str | None = None
    """The operator who has said that the meter is wrong."""


class AreaBelief(BaseModel):
    runs: bool
    rate: float
    """The last reading that agreed with `runs`. During a suspected stop, the rate that the area keeps."""
    agreed_at: datetime
    written: float | None = None
    """The last valid setpoint that the DCS took. None if none has been written."""
    order: Switch | None = None
    """A stop or restart that has been released, and has not been seen yet."""
    suspicion: Suspicion | None = None


class RunChange(NamedTuple):
    kind: Literal["stopped", "started", "suspected", "cleared"]
    sign: Sign | None = None


def runnable(area: Area, measured: float) -> float:
    """The setpoint nearest to a measured rate."""
    return min(max(measured, area.least_rate), area.max_rate) if area.is_running(measured) else 0.0


class Running:
    """`meter_top` is the highest rate that the meter can show."""

    def __init__(
        self, area: Area, belief: AreaBelief, confirm_seconds: float, meter_top: float = math.inf
    ) -> None:
        self._area, self.belief, self._confirm_seconds = area, belief, confirm_seconds
        self._full_scale = FULL_SCALE_SHARE * min(area.max_rate, meter_top)
        self._reading: float | None = None
        self._lasting: tuple[bool, float, float] | None = None
        """Whether the readings show it running, since which steady second, and the first of them."""
        self._peaks, self._peaks_since = (belief.rate, belief.rate), belief.agreed_at
        """The highest reading in the last span of `RECENT`, and in this one."""

    @staticmethod
    def first_belief(area: Area, reading: float, setpoint: float | None, time: datetime) -> AreaBelief:
        """With nothing remembered there is no setpoint to keep, so a suspicion is overdue at once."""
        runs = area.is_running(reading)
        if runs:
            doubtful = reading > IMPOSSIBLE_FACTOR * area.max_rate
        else:
            doubtful = setpoint is not None and area.is_running(setpoint)
        if not (doubtful and area.has_on_off):
            return AreaBelief(runs=runs, rate=reading, agreed_at=time)
        rate = 0.0 if runs else runnable(area, setpoint or 0.0)
        return AreaBelief(runs=not runs, rate=rate, agreed_at=time - SETTLE_WITHIN)

    @property
    def suspected(self) -> Literal["stop", "start"] | None:
        """What the meter alone shows, until it is confirmed or dismissed."""
        suspicion = self.belief.suspicion
        if suspicion is None or suspicion.dismissed_by is not None:
            return None
        return "stop" if self.belief.runs else "start"

    def is_overdue(self, time: datetime) -> bool:
        suspicion = self.belief.suspicion
        return suspicion is not None and bool(self.suspected) and time - suspicion.since >= SETTLE_WITHIN

    @property
    def unseen_order(self) -> Switch | None:
        """A stop or restart that the DCS has taken, and that a stuck meter may be hiding."""
        belief, reading = self.belief, self._reading
        if belief.written is None or reading is None:
            return None
        if belief.runs:
            return "stop" if belief.order == "stop" and reading >= self._full_scale else None
        return "restart" if belief.order == "restart" else None

    @property
    def reads_too_high(self) -> bool:
        return self._reading is not None and self._is_impossible(self._reading)

    def release(self, decision: Decision, name: str, *, written: bool) -> None:
        """Note a decision that has become valid. `written` is whether the DCS got this setpoint."""
        self.belief.written = decision.written.advice.setpoint(name) if written else None
        if name not in decision.waiting:
            self.belief.order = decision.switches.get(name)

    def made(self, reading: float) -> float:
        """The rate to enter in the books."""
        if self.suspected:
            return 0.0
        return self.belief.rate if self.belief.suspicion or self._is_impossible(reading) else reading

    def see(
        self, reading: float, time: datetime, seconds: float, signs: Signs, *, following: bool = True
    ) -> RunChange | None:
        """Take a good reading at plant `time`. `seconds` is from a steady clock."""
        belief, unwatched = (
            self.belief,
            self._reading is None or time - self.belief.agreed_at >= SETTLE_WITHIN,
        )
        self._reading = reading
        shows_running = self._shows_running(reading)
        lasted = self._has_lasted(shows_running, reading, seconds)
        if shows_running == belief.runs:
            if belief.suspicion is not None and not lasted:
                return None
            cleared, belief.suspicion = belief.suspicion is not None, None
            self._agree(reading, time)
            return RunChange("cleared") if cleared else None
        sign = signs.stopped if belief.runs else signs.running
        # A start that was ordered counts at once, so that a trip straight after it is seen.
        expected = sign == "order" and not belief.runs and reading >= STARTED_SHARE * self._area.least_rate
        if not (lasted or expected or (unwatched and belief.suspicion is None)):
            return None
        dismissed = belief.suspicion is not None and belief.suspicion.dismissed_by is not None
        plausible_start = not belief.runs and reading < self._full_scale and not dismissed
        if sign or plausible_start or not self._area.has_on_off:
            return self._switch(reading, time, sign)
        if belief.suspicion is not None:
            return None
        self._suspect(following)
        return RunChange("suspected")

    def answer(self, runs: bool, operator: str, time: datetime) -> RunChange | None:
        """An operator says whether the area runs. Ask only during a suspicion."""
        assert self.belief.suspicion is not None
        if runs != self.belief.runs:
            return self._switch(self._area.max_rate if runs else 0.0, time, "operator")
        self.belief.suspicion.dismissed_by = operator
        return None

    def shift(self, step: timedelta) -> None:
        """The clock has stepped, and no time has passed."""
        self.belief.agreed_at += step
        self._peaks_since += step
        if self.belief.suspicion is not None:
            self.belief.suspicion.since += step

    def _is_impossible(self, reading: float) -> bool:
        return reading > IMPOSSIBLE_FACTOR * self._area.max_rate

    def _shows_running(self, reading: float) -> bool:
        area = self._area
        if self.belief.runs:
            return area.is_running(reading)
        less_margin = min(reading / START_MARGIN, reading - START_MARGIN_OF_RANGE * area.max_rate)
        return area.is_running(less_margin) or 0 < area.least_rate <= reading

    def _has_lasted(self, shows_running: bool, reading: float, seconds: float) -> bool:
        if self._lasting is not None and self._lasting[0] == shows_running:
            rise = min(reading, self._full_scale) - self._lasting[2]
            racing = shows_running and not self.belief.runs and rise > STEADY_SHARE * self._area.max_rate
            if not racing:
                return seconds - self._lasting[1] >= self._confirm_seconds
        self._lasting = (shows_running, seconds, reading)
        return False

    def _agree(self, reading: float, time: datetime) -> None:
        belief = self.belief
        belief.agreed_at = time
        if self._area.is_running(reading) != belief.runs or self._is_impossible(reading):
            return
        belief.rate = reading
        if time - self._peaks_since >= RECENT:
            self._peaks, self._peaks_since = (self._peaks[1], reading), time
        self._peaks = (self._peaks[0], max(self._peaks[1], reading))

    def _switch(self, reading: float, time: datetime, sign: Sign | None) -> RunChange:
        belief = self.belief
        belief.runs, belief.agreed_at = not belief.runs, time
        belief.suspicion = belief.order = None
        belief.rate = self._area.max_rate if self._is_impossible(reading) else reading
        self._peaks, self._peaks_since, self._lasting = (belief.rate, belief.rate), time, None
        return RunChange("started" if belief.runs else "stopped", sign)

    def _suspect(self, following: bool) -> None:
        """It dates from the last reading that agreed, which after an outage may be long ago."""
        belief = self.belief
        belief.suspicion = Suspicion(since=belief.agreed_at)
        if belief.runs:
            belief.rate = belief.written if following and belief.written else max(self._peaks)
