"""The feedback that the live agent and `study` share. A caller passes each sample to `observe`, solves again
when that says so, and puts what `added_to` gives into the State."""

from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from models.corrections import Corrections
from models.days import HOUR
from models.network import Array, Mask, Network, vector
from models.operation.feedback.estimator import BASE
from models.operation.feedback.figures import Figures, level_name
from models.operation.feedback.following import Following
from models.operation.feedback.learner import Learner, Window
from models.operation.feedback.margins import margins
from models.operation.feedback.meters import Failure
from models.operation.feedback.sample import PlantSample
from models.operation.feedback.squeezes import SqueezeWatch, Supplies
from models.site import Site
from models.state import State
from models.timeline import Timeline

WINDOW_HOURS = 5 / 60
"""Readings are averaged over this long."""
LONGEST_GAP_HOURS = 1.01
"""Over a longer gap between samples the flows are not known."""
_NEWS, _WORTH_TELLING = 3e-3, 2e-4
"""Of a commodity's flow: a correction that calls for a solve at once, and the least that is passed on."""
_FIRST_PROOF, _NEXT_PROOF = 4.0, 1.5
"""Deviations by which an estimate must differ from the file, and later from the correction in use."""
_MOST_NAMES = 4
_EMPTY_SHARE = 0.02
"""A tank within this share of its span from its `min` may be empty."""


class Figure(NamedTuple):
    """One of the file's figures against the plant. A base load has no area, and is 0 in the file."""

    area: str | None
    key: str
    in_file: float
    in_plant: float
    deviation: float
    in_use: float
    at_bound: bool


class Feedback:
    """`time_scale` is the clock's speed. It stretches `delay_seconds`, which are real seconds."""

    def __init__(self, site: Site, time_scale: float = 1.0) -> None:
        self.site, self.net = site, Network(site)
        self._figures, self.following = Figures(self.net), Following(self.net)
        self._learner = Learner(self._figures, site.feedback.most_correction)
        self._time_scale = time_scale
        self._squeezes = SqueezeWatch(self._learner, self.following, time_scale)
        self.frozen = False
        """While true the corrections stay as they are. Meters are still judged, and squeezes answered."""
        self._time: datetime | None = None
        self._sums: list[Array] = []
        self._hours, self._interrupted = 0.0, False
        self._levels = np.full(len(self.net.flow), np.nan)
        self._unknown_sales = np.zeros(len(self.net.flow), dtype=bool)
        self._amounts = self._figures.by_figure(self._figures.amounts(self.net.activities(self.net.max_rate)))
        self.meters = [meter.name for meter in self._figures.meters]
        """The signals of the flow meters that the site file names."""

    def observe(self, sample: PlantSample) -> bool:
        """True if the advice should be solved again now."""
        hours, self._time = (sample.time - self._time) / HOUR if self._time else np.inf, sample.time
        if not self.site.feedback.enabled or hours == 0:
            return False
        net = self.net
        rates = np.maximum(vector(sample.rates, net.areas), 0.0)
        if self._interrupted or not 0 < hours <= LONGEST_GAP_HOURS:
            self._learner.lose_track(briefly=0 < hours <= LONGEST_GAP_HOURS)
            self._sums, self._hours, self._interrupted, hours = [], 0.0, False, 0.0
        self.following.see(rates, sample.setpoints, hours)
        activities, limits = net.activities(rates, sample.routes), self._limits(sample)
        news = self._gather(sample, activities, limits, hours)
        figures = self._figures
        signed = figures.by_figure(figures.amounts(activities)) * figures.sign
        spare = limits[1] - limits[0] + np.bincount(figures.commodity, signed, len(net.flow))
        now = Supplies(
            self._shares(sample), spare, signed, net.stock(sample.levels, np.nan), self._sales(sample)
        )
        return self._squeezes.see(now, hours, learns=not self.frozen) or news

    def _sales(self, sample: PlantSample) -> Array:
        return np.where(self.net.max_sales > 0, self.net.stock(sample.sales, np.nan), 0.0)

    def _shares(self, sample: PlantSample) -> Array:
        return np.append(np.ones(len(self.net.products)), vector(sample.available, self.net.utilities, 1.0))

    def interrupt(self) -> None:
        """The flows since the last sample are not known."""
        self._interrupted = True

    def _limits(self, sample: PlantSample) -> tuple[Array, Array]:
        """By commodity, the demand and the most that can be had without making it."""
        net = self.net
        if net.is_chain:
            shares = self._shares(sample)
            return 0 * shares, np.where(net.on_off, np.inf, np.where(net.on_off, 0.0, net.capacity) * shares)
        if any(name not in sample.series for _, name in self.site.series_used()):
            return np.full(len(net.flow), np.nan), np.full(len(net.flow), np.inf)
        series, outlook = (
            {name: [v] for name, v in table.items()} for table in (sample.series, sample.available)
        )
        state = State.model_construct(
            time=sample.time - HOUR / 3600, rates={}, series=series, utilities=outlook
        )
        instant = Timeline(net, state, np.array([0, 1 / 3600]))
        return instant.demand[:, 0], instant.supply[:, 0] + np.maximum(net.ports, 0) @ instant.trade_max[:, 0]

    def _unmet_demands(self, sample: PlantSample, activities: Array, limits: tuple[Array, Array]) -> Mask:
        """Where the supply is less than the demand alone, meters show what there is, not what is wanted."""
        net = self.net
        made = (net.flows(activities[:, None]) + net.use(activities[:, None]))[:, 0]
        in_stock = net.has_tank & (net.stock(sample.levels) > net.tank_min + _EMPTY_SHARE * net.span)
        return (limits[0] > 0) & (made + limits[1] < limits[0]) & ~in_stock

    def _gather(
        self, sample: PlantSample, activities: Array, limits: tuple[Array, Array], hours: float
    ) -> bool:
        net, following, sales, news = self.net, self.following, self._sales(sample), False
        self._unknown_sales = np.isnan(sales)
        meters = vector(sample.meters, self.meters, np.nan)
        unmet = self._unmet_demands(sample, activities, limits)
        meters[[meter.is_total and bool(unmet[meter.commodity]) for meter in self._figures.meters]] = np.nan
        demand = np.where(unmet, np.nan, limits[0])
        parts = [activities, following.setpoints, following.tolerance, meters, sales, demand]
        if self._sums and ((self._sums[0] > 0) != (activities > 0))[: len(net.areas)].any():
            news = self._close_window()  # A mean across a stop or a start would fit no fixed term.
        self._hours, self._levels = self._hours + hours, net.stock(sample.levels, np.nan)
        # A running mean, so that a frozen meter's stays exactly the same.
        share = hours / self._hours if self._hours else 1.0
        self._sums = [a + share * (b - a) for a, b in zip(self._sums or parts, parts, strict=True)]
        return (not 0 < self._hours < WINDOW_HOURS - 1e-9 and self._close_window()) or news

    def _close_window(self) -> bool:
        window, failed = Window._make([self._hours, *self._sums, self._levels]), self.failed_meters()
        self._sums, self._hours = [], 0.0
        kept = [
            (estimator, estimator.dump()) for estimator in self._learner.estimators.values() if self.frozen
        ]
        self._amounts = self._learner.learn(window)
        for estimator, figures in kept:
            estimator.restore(figures)
        return (not self.frozen and self._put_in_use()) or failed != self.failed_meters()

    def _put_in_use(self) -> bool:
        news = False
        for estimator in self._learner.estimators.values():
            row = estimator.row(self._amounts * self._figures.sign, -1.0)
            change, doubts = estimator.pending, np.sqrt(np.maximum(estimator.covariance.diagonal(), 0.0))
            proof = _NEXT_PROOF if estimator.in_use.any() else _FIRST_PROOF
            together = abs(row @ change) > max(proof * estimator.deviation(row), _WORTH_TELLING)
            if together or (np.abs(change) > np.maximum(proof * doubts, _NEWS)).any():
                estimator.put_in_use()
                news |= bool(abs(row @ change) > _NEWS)
        return news

    def added_to(self, expected: dict[str, Any]) -> dict[str, Any]:
        """What `Supply.expected` gives, with a State's `corrections`, `margins` and what squeezes
        show `missing`."""
        net, figures = self.net, self._figures
        factors: dict[str, dict[str, float]] = {}
        base_loads, missing = {}, {}
        for c, estimator in self._learner.estimators.items():
            for figure, error in zip(estimator.figures.tolist(), estimator.in_use.tolist(), strict=False):
                if error:
                    factors.setdefault(figures.keys[figure][0], {})[figures.keys[figure][1]] = 1 + error
            if (base := estimator.in_use[BASE] * estimator.size) != 0:
                base_loads[net.commodities[c]] = float(base)
        for name, amount, size in zip(net.commodities, self._squeezes.missing, net.flow, strict=True):
            if amount > _WORTH_TELLING * size:
                missing[name] = [float(amount)] * int(np.ceil(self.site.utilities[name].expected_hours)) + [
                    0.0
                ]
        corrections = Corrections(factors=factors, base_loads=base_loads)
        return expected | {
            "corrections": corrections,
            "margins": margins(self._learner, self._amounts, self.following.noise),
            "missing": missing | expected["missing"],
        }

    def failed_meters(self) -> dict[str, Failure]:
        return {name: health.failure for name, health in self._learner.health.items() if health.failure}

    def bridged(self) -> tuple[dict[str, float], dict[str, float]]:
        """What to use in place of failed meters: levels by balance, and rates from setpoints."""
        failed, setpoints = self.failed_meters(), self.following.setpoints.tolist()
        rates = zip(self.net.areas, setpoints, strict=True)
        return dict(self._learner.bridged_levels), {
            a: s for a, s in rates if f"areas.{a}.rate" in failed and s > 0
        }

    def unbridged(self) -> list[str]:
        """The level meters that have failed, where the balance cannot stand in either."""
        net, failed, bridged = self.net, self.failed_meters(), self._learner.bridged_levels
        tanks = (c for c in np.flatnonzero(net.has_tank).tolist() if net.commodities[c] not in bridged)
        return [name for c in tanks if (name := level_name(net, c)) in failed]

    def squeezed(self) -> dict[str, list[str]]:
        """By utility, the areas that are still under `min_rate` although the advice has been solved again."""
        return self._squeezes.lasting()

    def missing_meters(self) -> list[str]:
        """Sentences: which meter would show a figure, or let another meter's failure be told from it."""
        net, found = self.net, []
        for c, name in enumerate(net.utilities, len(net.products)):
            if net.on_off[c] or not net.takes[c].any():
                continue
            has_total, unmetered = self._learner.coverage(c)
            if not has_total and unmetered:
                found.append(f"With no flow_tag on {name}, its use is learnt only when areas are squeezed.")
            elif unmetered:
                areas = ", ".join(unmetered[:_MOST_NAMES]) + " and others" * (len(unmetered) > _MOST_NAMES)
                found.append(
                    f"A flow_tag on the {name} of {areas} would tell a drifting meter from a change in use."
                )
            elif not has_total:
                found.append(f"A flow_tag on {name} itself would tell a drifting meter from a change in use.")
        for c in np.flatnonzero(self._learner.closed & self._unknown_sales).tolist():
            if self._learner.estimators[c].prior.any() or net.has_tank[c]:
                found.append(
                    f"With no sales_tag on {net.commodities[c]}, its balance checks no yield or meter."
                )
        return found

    def figures(self) -> list[Figure]:
        """Each figure that can be corrected, and the base load of each utility that has a total meter."""
        found, figures = [], self._figures
        for c, estimator in self._learner.estimators.items():
            keys = [(*figures.keys[n], figures.in_file[n], figures.in_file[n]) for n in estimator.figures]
            rows = [*keys, (None, f"utilities.{self.net.commodities[c]}", 0.0, estimator.size)]
            for n, (area, key, given, unit) in enumerate(rows):
                if estimator.prior[n]:
                    plant, used = (float(given + unit * x[n]) for x in (estimator.x, estimator.in_use))
                    deviation = abs(unit) * float(np.sqrt(max(0.0, estimator.covariance[n, n])))
                    at_bound = bool(abs(estimator.in_use[n]) >= 0.99 * estimator.bound)
                    found.append(Figure(area, key, float(given), plant, deviation, used, at_bound))
        return found

    def reset(self) -> None:
        """Forget all that was learnt, and every suspicion of a meter."""
        self._learner = Learner(self._figures, self.site.feedback.most_correction)
        self._squeezes = SqueezeWatch(self._learner, self.following, self._time_scale)

    def _identity(self, c: int) -> list[Any]:
        """What an estimator's memory is only good for."""
        figures, estimator = self._figures, self._learner.estimators[c]
        terms = np.flatnonzero(figures.commodity[figures.figure_of] == c)
        flows = [
            (area, *flow[:3], flow.term.per_unit, flow.term.fixed)
            for area, flow in (figures.terms[n] for n in terms)
        ]
        return [[list(flow) for flow in flows], estimator.prior.tolist(), estimator.size]

    def dump(self) -> dict[str, Any]:
        """What must outlive a restart, as JSON data."""
        learnt = [
            {"of": self._identity(c)} | e.dump()
            for c, e in self._learner.estimators.items()
            if e.learnt.any()
        ]
        failed = {"failed": self.failed_meters(), "bridged": self._learner.bridged_levels}
        return {
            "frozen": self.frozen,
            "learnt": learnt,
            "time": self._time and self._time.isoformat(),
        } | failed

    def restore(self, data: dict[str, Any]) -> None:
        """Where the file's figures for a commodity have changed since, learning starts afresh."""
        self.frozen, self._interrupted = data["frozen"], True
        self._time = datetime.fromisoformat(data["time"]) if data.get("time") else None
        net, bridged = self.net, data.get("bridged", {})
        signals = {*self.meters, *(f"areas.{name}.rate" for name in net.areas)}
        signals |= {level_name(net, c) for c in np.flatnonzero(net.has_tank & self._learner.closed).tolist()}
        for name in signals & data.get("failed", {}).keys():
            self._learner.health[name].fail(Failure(data["failed"][name]))
        self._learner.bridged_levels = {
            name: bridged[name] for name in bridged.keys() & self.site.tanks.keys()
        }
        for c, estimator in self._learner.estimators.items():
            identity = self._identity(c)
            if saved := next((saved for saved in data["learnt"] if saved["of"] == identity), None):
                estimator.restore(saved)
