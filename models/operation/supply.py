"""What to expect of each utility and area, hour by hour, from its signal and from the operators' predictions.

A prediction sets the future, and a worse measurement sets the present. What no prediction covers is taken
to last `expected_hours` more.
"""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from models.days import HOUR, maintenance_shares
from models.errors import InputError
from models.network import Array
from models.operation.headers import Headers
from models.operation.signals import DEADBAND, CurveGauge, HeaderGauge
from models.prediction import Prediction
from models.schema import Problem, shown
from models.site import Site
from models.state import State

FORMAT = 1
"""Of what `dump` gives."""
LONGEST_HOURS = 3000
"""No outlook is longer than this, which outlasts every plan."""
OUTAGE_HOURS = 4
"""With no prediction, an area that is not available is taken to stay so this much longer."""
_GRACE = HOUR / 4
"""How late a predicted disturbance may be before that is worth a note."""
_NOTABLY_BETTER = 0.05
"""A share this much above its prediction is worth a note."""
_INSTANT_HOURS = 1e-6
"""So that rounding never adds an hour to a disturbance that ends on the hour."""


@dataclass
class _Forecast:
    """A prediction, and how it has fared."""

    prediction: Prediction
    begun: bool = False
    seen: bool = False
    """Whether the signal has shown the disturbance."""
    worse_since: datetime | None = None

    def shares(self, time: datetime, hours: int) -> Array:
        """The least share in each hour from `time`."""
        told = self.prediction
        age = (time - told.start) / HOUR + np.arange(hours)
        recovered = np.maximum(age, 0.0) / told.hours if told.shape == "ramp" else 0.0
        touched = (age > _INSTANT_HOURS - 1) & (age < told.hours - _INSTANT_HOURS)
        return np.where(touched, told.available + (1 - told.available) * recovered, 1.0)

    def covers(self, time: datetime) -> bool:
        return self.prediction.start <= time < self.prediction.end


class Supply:
    """`time_scale` is the clock's speed. It stretches `delay_seconds`, which are real seconds."""

    def __init__(self, site: Site, time_scale: float = 1.0) -> None:
        self.site = site
        self._gauges: dict[str, CurveGauge | HeaderGauge] = {}
        self._headers = Headers(site)
        for name, utility in site.utilities.items():
            delay, header = utility.delay_seconds * time_scale, utility.header
            self._gauges[name] = (
                HeaderGauge(utility, header, self._headers.size[name], delay)
                if header
                else CurveGauge(utility, delay)
            )
        self._area_forecasts: dict[str, _Forecast] = {}
        self._areas_out: set[str] = set()
        self._forecasts: dict[str, _Forecast] = {}
        self._overdue: dict[str, datetime] = {}
        """When a prediction ended, for each utility that may not have come back since."""

    @property
    def predictions(self) -> dict[str, Prediction]:
        return {name: forecast.prediction for name, forecast in self._forecasts.items()}

    @property
    def area_predictions(self) -> dict[str, Prediction]:
        return {name: forecast.prediction for name, forecast in self._area_forecasts.items()}

    @property
    def measured(self) -> dict[str, float]:
        """Each utility's present share, by its signal alone."""
        return {name: gauge.share for name, gauge in self._gauges.items()}

    @property
    def changing(self) -> list[str]:
        """The utilities whose signal has moved, but not yet for their `delay_seconds`."""
        return [name for name, gauge in self._gauges.items() if gauge.changing]

    @property
    def made_headers(self) -> dict[str, float]:
        """The utilities whose header shows missing supply, each with the flow that its share is of."""
        return {name: self._headers.size[name] for name in self._headers.made}

    def predict(self, prediction: Prediction) -> None:
        """Enter or replace the prediction of a utility or an area. The caller solves again."""
        try:
            prediction.require_on(self.site)
        except Problem as problem:
            raise InputError(f"{problem.key[0]} = {shown(problem.value)}: {problem.rule}") from None
        (self._area_forecasts if prediction.area else self._forecasts)[prediction.name] = _Forecast(
            prediction
        )
        self._overdue.pop(prediction.utility or "", None)

    def withdraw(self, utility: str) -> None:
        self._forecasts.pop(utility, None)

    def withdraw_area(self, area: str) -> None:
        self._area_forecasts.pop(area, None)

    def loads(self, now: State, asked: Mapping[str, float]) -> dict[str, float]:
        """The `use` for `observe`, from the rates, routes and series of `now`, and the setpoints `asked`."""
        return self._headers.loads(now, asked)

    def observe_areas(self, time: datetime, available: Mapping[str, float]) -> bool:
        """Take the areas' flags. True if one has changed, or a prediction has begun or ended."""
        out = {name for name, flag in available.items() if not flag}
        changed, self._areas_out = out != self._areas_out, out
        for name, forecast in list(self._area_forecasts.items()):
            forecast.seen |= name in out
            if time >= forecast.prediction.end or (forecast.seen and available.get(name)):
                del self._area_forecasts[name]
                changed = True
            elif forecast.covers(time) and not forecast.begun:
                changed = forecast.begun = True
        return changed

    def expected(self, time: datetime, hours: int) -> dict[str, Any]:
        """The `utilities`, `areas` and `missing` of a State."""
        utilities, missing = self.outlook(time, hours), {}
        for name in self._headers.made:
            shares, utilities[name] = utilities[name], [1.0] * hours
            if min(shares) < 1:
                missing[name] = [(1 - share) * self._headers.size[name] for share in shares]
        areas = {name: [0.0] * OUTAGE_HOURS + [1.0] for name in self._areas_out}
        for name, forecast in self._area_forecasts.items():
            left = math.ceil((forecast.prediction.end - time) / HOUR - _INSTANT_HOURS)
            shares = forecast.shares(time, int(np.clip(left, OUTAGE_HOURS, LONGEST_HOURS)) + 1).tolist()
            out = (1 if forecast.covers(time) else OUTAGE_HOURS) * (name in self._areas_out)
            areas[name] = [0.0] * out + shares[out:]
        return {"utilities": utilities, "areas": areas, "missing": missing}

    def observe(self, time: datetime, signals: Mapping[str, float], use: Mapping[str, float]) -> set[str]:
        """Take the good signals and the measured use. Returns the utilities that call for a solve now."""
        changed = set()
        for name, gauge in self._gauges.items():
            signal, draw = signals.get(name, math.nan), use.get(name, math.nan)
            if isinstance(gauge, CurveGauge) and math.isfinite(signal):
                news = gauge.observe(time.timestamp(), signal)
            elif isinstance(gauge, HeaderGauge) and math.isfinite(signal + draw):
                news = gauge.observe(time.timestamp(), signal, draw)
            else:
                gauge.lose_signal()
                news = False
            if self._check_prediction(name, time) or news:
                changed.add(name)
            if name in self._overdue and gauge.share >= 1 and time > self._overdue[name] + HOUR:
                del self._overdue[name]
        return changed

    def _check_prediction(self, name: str, time: datetime) -> bool:
        """Hold the prediction against the signal. True as it begins or ends."""
        forecast, gauge = self._forecasts.get(name), self._gauges[name]
        if forecast is None or time < forecast.prediction.start:
            return False
        if time >= forecast.prediction.end:
            self._overdue[name] = self._forecasts.pop(name).prediction.end
            if isinstance(gauge, HeaderGauge):
                gauge.release()
            return True
        forecast.seen |= gauge.share < 1 - DEADBAND
        worse = gauge.share < forecast.shares(time, 1)[0] - DEADBAND
        forecast.worse_since = (forecast.worse_since or time) if worse else None
        begins, forecast.begun = not forecast.begun, True
        return begins

    def _ended_early(self, name: str) -> bool:
        """Only a curve can show that: a header's pressure is back as soon as the load is cut."""
        gauge = self._gauges[name]
        back = isinstance(gauge, CurveGauge) and gauge.has_reading and gauge.share >= 1 - DEADBAND
        return back and self._forecasts[name].seen

    def outlook(self, time: datetime, hours: int) -> dict[str, list[float]]:
        """The share in each hour from `time`.

        A state's last share holds for ever, so a list goes on past `hours` until the utility is back.
        """
        return {name: self._outlook(name, time, hours).tolist() for name in self._gauges}

    def with_prediction(self, prediction: Prediction, time: datetime) -> "Supply":
        """A copy in which `prediction` has been entered."""
        trial = copy.copy(self)
        for key in ("_gauges", "_overdue", "_forecasts", "_area_forecasts"):
            setattr(trial, key, copy.deepcopy(getattr(self, key)))
        trial.predict(prediction)
        if prediction.utility:
            trial._check_prediction(prediction.utility, time)
        return trial

    def _outlook(self, name: str, time: datetime, hours: int) -> Array:
        present, forecast = self._gauges[name].share, self._forecasts.get(name)
        lasts = min(math.ceil(self.site.utilities[name].expected_hours - _INSTANT_HOURS), LONGEST_HOURS - 1)
        if forecast is None or self._ended_early(name):
            shares = np.ones(max(hours, lasts + 1 if present < 1 else 0))
        else:
            left = math.ceil((forecast.prediction.end - time) / HOUR - _INSTANT_HOURS)
            shares = forecast.shares(time, max(hours, min(max(left, lasts) + 1, LONGEST_HOURS)))
            if forecast.covers(time):
                # After an hour of worse readings, the predicted depth is no longer believed.
                disproved = forecast.worse_since is not None and time - forecast.worse_since >= HOUR
                lasts = min(lasts, left) if disproved else 1
        if present < 1 and self.site.maintenance and self._maintained(name, time) <= present + DEADBAND < 1:
            lasts = 1  # the solvers know when planned work ends
        shares[:lasts] = np.minimum(shares[:lasts], present)
        return shares

    def _maintained(self, name: str, time: datetime) -> float:
        """The share that maintenance leaves at `time`."""
        shares = maintenance_shares(self.site, [time, time + HOUR / 3600])[1]
        return float(shares[list(self._gauges).index(name), 0])

    def notes(self, time: datetime) -> list[str]:
        """Sentences for operators: predictions that prove wrong, and estimates that are being held."""
        return [note for name in self._gauges if (note := self._note(name, time))]

    def _note(self, name: str, time: datetime) -> str | None:
        gauge, forecast = self._gauges[name], self._forecasts.get(name)
        if forecast is not None and forecast.covers(time):
            return self._verdict(name, forecast, time)
        if name in self._overdue and gauge.share < 1 - DEADBAND:
            return (
                f"{name} is still at {gauge.share:.0%}, though its prediction has ended. The advice takes "
                f"that to last {self.site.utilities[name].expected_hours:g} h more; enter a new prediction."
            )
        if isinstance(gauge, HeaderGauge) and gauge.share < 1 and not gauge.sagging:
            held = f"is held at {gauge.share:.0%}"
            if name in self._headers.made:
                lacks = f"{(1 - gauge.share) * self._headers.size[name]:.3g}"
                held = f"is taken to lack {lacks} {self.site.utilities[name].unit or 'an hour'}"
            return (
                f"{name} {held} after a sag. Normal pressure does not show that the "
                "supply is back, so the load is raised in small steps."
            )
        return None

    def _verdict(self, name: str, forecast: _Forecast, time: datetime) -> str | None:
        gauge, told = self._gauges[name], forecast.shares(time, 1)[0]
        if self._ended_early(name):
            return f"{name} is back sooner than predicted. The advice follows the signal."
        against = f"{name} is at {gauge.share:.0%}, against a predicted {told:.0%}."
        if gauge.share < told - DEADBAND:
            return f"{against} The advice follows the signal; revise the prediction."
        shows_more = (
            isinstance(gauge, CurveGauge) and gauge.has_reading and gauge.share > told + _NOTABLY_BETTER
        )
        if shows_more and time - forecast.prediction.start >= _GRACE:
            return f"{against} The advice follows the prediction until it is revised or withdrawn."
        return None

    def dump(self) -> dict[str, Any]:
        """What must outlive a restart, as JSON data. A curve is simply read again."""
        forecasts = self._forecasts.values()
        return {
            "format": FORMAT,
            "predictions": [f.prediction.model_dump(mode="json", exclude_none=True) for f in forecasts],
            "areas": [
                told.model_dump(mode="json", exclude_none=True) for told in self.area_predictions.values()
            ],
            "seen": [forecast.prediction.utility for forecast in forecasts if forecast.seen],
            "areas_seen": [name for name, forecast in self._area_forecasts.items() if forecast.seen],
            "held": {
                n: g.share for n, g in self._gauges.items() if isinstance(g, HeaderGauge) and g.share < 1
            },
        }

    def restore(self, data: Mapping[str, Any] | None) -> None:
        """Take up a `dump`, passing over utilities that the site no longer has."""
        if not data:
            return
        if data.get("format") != FORMAT:
            raise InputError(f"the saved predictions have format {shown(data.get('format'))}, not {FORMAT}")
        for saved in data["predictions"]:
            told = Prediction.parse(saved, "a saved prediction")
            if told.name in self._gauges and not self.site.utilities[told.name].why_not_at(told.available):
                self._forecasts[told.name] = _Forecast(told, seen=told.utility in data["seen"])
        for saved in data.get("areas", ()):
            if (told := Prediction.parse(saved, "a saved prediction")).name in self.site.areas:
                self._area_forecasts[told.name] = _Forecast(
                    told, seen=told.name in data.get("areas_seen", ())
                )
        for name, share in data["held"].items():
            if isinstance(gauge := self._gauges.get(name), HeaderGauge):
                gauge.share = share
