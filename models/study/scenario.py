"""What happens to a site in a study or in the simulator. Hours count from the scenario's start."""

from collections.abc import Mapping
from datetime import datetime
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, PrivateAttr, ValidationInfo, model_validator

from models.corrections import Corrections
from models.days import HOUR
from models.errors import InputError
from models.network import Array, Network, vector
from models.prediction import Prediction, Shortage
from models.schema import (
    ONE_OR_MANY,
    Flag,
    Fraction,
    Frozen,
    Moment,
    NonNegative,
    Number,
    Positive,
    Problem,
    in_zone,
    require_known,
    shown,
)
from models.series import TimeSeries
from models.site import Site
from models.study.truth import MeterFault, PlantErrors, Truth

MOST_HOURS = 8784
"""A leap year."""
MOST_DISTURBANCES = 5000
TRIP_MINUTES = 15.0
"""How long an area rides through a squeeze below its `min_rate`, unless the scenario says otherwise."""
Hours = Annotated[Positive, Field(le=MOST_HOURS)]
Minutes = Annotated[NonNegative, Field(le=1440)]
MOST_PREDICTED_HOURS = 720
"""The longest prediction that an operator can enter."""
INSTANT_HOURS = 1e-9
"""Two times this close are the same."""
SLIVER_HOURS = 1e-6
"""A step this short is left by rounding, and is not run."""


class Disturbance(Shortage):
    start_hour: Annotated[NonNegative, Field(le=MOST_HOURS)]
    hours: Hours
    shape: Literal["step", "ramp"] = "step"
    predicted: Flag = True
    notice_hours: Annotated[NonNegative, Field(le=MOST_HOURS)] = 0.0
    predicted_hours: Annotated[Positive, Field(le=MOST_PREDICTED_HOURS)] | None = None
    predicted_available: Fraction | None = None

    @property
    def end_hour(self) -> float:
        return self.start_hour + self.hours

    def share(self, hour: float) -> float:
        if not self.start_hour - INSTANT_HOURS <= hour < self.end_hour - INSTANT_HOURS:
            return 1.0
        recovered = max(0.0, hour - self.start_hour) / self.hours if self.shape == "ramp" else 0.0
        return self.available + (1 - self.available) * recovered

    def prediction(self, start: datetime) -> Prediction:
        """What the operator enters, in a scenario that begins at `start`."""
        return Prediction(
            utility=self.utility,
            area=self.area,
            start=start + self.start_hour * HOUR,
            hours=self.predicted_hours or min(self.hours, MOST_PREDICTED_HOURS),
            available=self.available if self.predicted_available is None else self.predicted_available,
            shape=self.shape,
        )

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in ("notice_hours", "predicted_hours", "predicted_available"):
            if not self.predicted and key in self.model_fields_set:
                raise Problem((key,), "has no meaning with predicted = false", getattr(self, key))
        return self


class RandomDisturbances(Frozen):
    """How `study --runs` draws the disturbances of one utility or area."""

    per_week: Annotated[NonNegative, Field(le=168)] = 1.0
    hours: tuple[Hours, Hours] = (2.0, 10.0)
    available: tuple[Fraction, Fraction] = (0.4, 0.9)
    predicted: Fraction = 0.8
    """The share of them for which a prediction is entered."""
    prediction_error: Annotated[float, Field(strict=True, ge=1, le=10)] = 2.0
    """The largest factor by which a predicted length is too short or too long."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in ("hours", "available"):
            low, high = getattr(self, key)
            if low > high:
                raise Problem((key,), "must be [low, high], in that order", [low, high])
        return self


class Initial(Frozen):
    rates: dict[str, NonNegative] = {}
    levels: dict[str, NonNegative] = {}


class Scenario(Frozen):
    """Parse with `site=` to read the local start time and to check the names."""

    start: Moment
    hours: Annotated[float, Field(strict=True, ge=1, le=MOST_HOURS)]
    initial: Initial = Initial()
    disturbances: Annotated[tuple[Disturbance, ...], Field(max_length=MOST_DISTURBANCES)] = ()
    series: dict[str, Annotated[list[Number], Field(min_length=1, max_length=MOST_HOURS), ONE_OR_MANY]] = {}
    """By the hour from the start, in place of the site file's. The last value holds."""
    random: dict[str, RandomDisturbances] | None = None
    seed: Annotated[int, Field(strict=True, ge=0)] = 0
    noise: Flag | None = None
    """Left out, it is on in the simulator and in many runs, and off in a single study."""
    lag_minutes: Minutes | None = None
    """How long operators take to act on advice."""
    trip_minutes: Minutes | None = None
    """How long an area rides through below its `min_rate`."""
    errors: PlantErrors = PlantErrors()
    response_minutes: Minutes = 0.0
    """The time constant with which a rate follows its setpoint."""
    meter_noise: Annotated[float, Field(strict=True, ge=0, le=0.2)] = 0.0
    """In a study, the standard deviation of each reading of a flow, as a share of it."""
    meter_faults: Annotated[tuple[MeterFault, ...], Field(max_length=100)] = ()
    _plant: Site | None = PrivateAttr(None)

    def on_plant(self, plant: Site) -> Self:
        """A copy in which the truth is `plant`, which has the names of the site file."""
        copy = self.model_copy()
        copy._plant = plant
        return copy

    def truth(self, site: Site) -> Truth:
        return Truth(self._plant or site, self.errors, self.seed)

    @property
    def is_tidy(self) -> bool:
        """Whether the plant is just as the site file says, and its meters read true."""
        untidy = self._plant or self.response_minutes or self.meter_noise or self.meter_faults
        return not untidy and self.errors == PlantErrors()

    def available(self, utilities: list[str], hour: float) -> Array:
        """Each utility's share at `hour`. Of overlapping disturbances the worst counts."""
        return self._shares("utility", utilities, hour)

    def area_shares(self, areas: list[str], hour: float) -> Array:
        return self._shares("area", areas, hour)

    def _shares(self, kind: str, names: list[str], hour: float) -> Array:
        shares = np.ones(len(names))
        for disturbance in self.disturbances:
            if getattr(disturbance, kind) and (share := disturbance.share(hour)) < 1:
                row = names.index(disturbance.name)
                shares[row] = min(shares[row], share)
        return shares

    def true_series(self, site: Site) -> dict[str, TimeSeries]:
        """Of every series that the site uses: the scenario's own values, or else those of its file."""
        found = {}
        for name in sorted({name for _, name in site.series_used()}):
            if given := self.series.get(name):
                edges = self.start.timestamp() + 3600.0 * np.append(np.arange(len(given)), 2 * MOST_HOURS)
                found[name] = TimeSeries(edges, np.array(given), site.zone)
            elif (
                values := (self._plant or site).series.get(name, site.series[name]).values
                or site.series[name].values
            ) is not None:
                found[name] = values
            else:
                raise InputError(
                    f"series.{name}: it has no file, so the scenario's `series` must give its value"
                )
        return found

    def means(self, series: Mapping[str, TimeSeries]) -> dict[str, float]:
        """Over the whole run."""
        start = self.start.timestamp()
        return {
            name: float(values.means([start, start + 3600 * self.hours])[0])
            for name, values in series.items()
        }

    def edges(self, site: Site) -> list[float]:
        """The hours at which a disturbance or maintenance begins or ends, in order."""
        hours = {edge for d in self.disturbances for edge in (d.start_hour, d.end_hour)}
        for work in site.maintenance:
            hours |= {(in_zone(edge, site.zone) - self.start) / HOUR for edge in (work.start, work.end)}
        return sorted(hours)

    def first_state(self, net: Network, steady_rates: dict[str, float]) -> tuple[Array, Array]:
        """The rates and levels at the start: the steady state with tanks at target, unless stated."""
        levels = np.where(net.has_tank, vector(self.initial.levels, net.commodities, np.nan), 0.0)
        return vector(steady_rates | self.initial.rates, net.areas), np.where(
            np.isnan(levels), net.target, levels
        )

    @model_validator(mode="after")
    def _check_against_site(self, info: ValidationInfo) -> Self:
        site: Site | None = (info.context or {}).get("site")
        if site is None:
            return self
        require_known(("initial", "rates"), self.initial.rates, site.areas, "area")
        require_known(("initial", "levels"), self.initial.levels, site.tanks, "product with a tank")
        Corrections(base_loads=self.errors.base_loads).require_on(site, "errors")
        require_known(("series",), self.series, site.series, "series")
        require_known(("random",), self.random or {}, [*site.utilities, *site.areas], "utility")
        for name, draws in (self.random or {}).items():
            if name in site.utilities and (why := site.utilities[name].why_not_at(draws.available[1])):
                raise Problem(("random", name), why)
        for name, rate in self.initial.rates.items():
            low, high = site.areas[name].min_rate, site.areas[name].max_rate
            if rate and not low <= rate <= high:
                rule = f"must be 0, or from min_rate ({shown(low)}) to max_rate ({shown(high)})"
                raise Problem(("initial", "rates", name), rule, rate)
        for n, disturbance in enumerate(self.disturbances):
            try:
                disturbance.require_on(site)
                disturbance.prediction(self.start).require_on(site)
            except Problem as problem:
                raise Problem(("disturbances", n, *problem.key), problem.rule, problem.value) from None
            if disturbance.start_hour >= self.hours:
                rule = f"must be before the scenario ends, at hour {shown(self.hours)}"
                raise Problem(("disturbances", n, "start_hour"), rule, disturbance.start_hour)
        return self
