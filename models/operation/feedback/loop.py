"""The feedback that the live agent and `study` share. A caller passes each sample to `observe`, solves again
when that says so, and puts what `added_to` gives into the State."""

from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from models.corrections import Corrections, Margins
from models.days import HOUR
from models.network import Array, Network, vector
from models.operation.feedback.estimator import BASE, LEVEL, NOISE, Estimator
from models.operation.feedback.figures import Figures
from models.operation.feedback.learner import Learner, Window
from models.operation.feedback.meters import Failure
from models.operation.feedback.sample import PlantSample
from models.operation.feedback.squeezes import EXACT, Following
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
_MARGIN_DEVIATIONS, _MOST_MARGIN = 2.0, 0.05
_SUPPLY_SHARE = 0.1
"""Of the margin at `min_rate`, the share that is also left of a short supply. That one costs far more."""
_MISSING_HALF_LIFE_HOURS = 2.0
_UNHELPED_HOURS = 2 / 60
"""A squeeze that outlasts its new advice by this long, and by the utility's delay, gets an alarm."""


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
        self._delays = np.array([u.delay_seconds * time_scale / 3600 for u in site.utilities.values()])
        self.frozen = False
        """While true nothing is learnt, and the corrections stay as they are."""
        self._time: datetime | None = None
        self._sums: list[Array] = []
        self._hours = 0.0
        count = len(self.net.utilities)
        self._pressed_hours, self._low_hours, self._missing = np.zeros((3, count))
        self._shares = np.ones(count)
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
        if not 0 < hours <= LONGEST_GAP_HOURS:
            self._sums, self._hours, hours = [], 0.0, 0.0
            for estimator in self._learner.estimators.values():
                estimator.tracks_level = False
        self.following.see(rates, sample.setpoints, hours)
        activities, limits = net.activities(rates, sample.routes), self._limits(sample)
        news = self._gather(sample, activities, limits, hours)
        return self._watch_squeezes(sample, activities, limits, hours) or news

    def interrupt(self) -> None:
        """The flows since the last sample are not known."""
        self._time = None

    def _limits(self, sample: PlantSample) -> tuple[Array, Array]:
        """By commodity, the demand and the most that can be had without making it."""
        net = self.net
        if net.is_chain:
            shares = np.append(np.ones(len(net.products)), vector(sample.available, net.utilities, 1.0))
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

    def _gather(
        self, sample: PlantSample, activities: Array, limits: tuple[Array, Array], hours: float
    ) -> bool:
        net, following = self.net, self.following
        sales = np.where(net.max_sales > 0, net.stock(sample.sales, np.nan), 0.0)
        meters = vector(sample.meters, self.meters, np.nan)
        parts = [
            activities,
            np.where(following.settled, following.setpoints, np.nan),
            meters,
            sales,
            limits[0],
        ]
        switched = self._sums and ((self._sums[0] > 0) != (activities > 0))[: len(net.areas)].any()
        if switched:  # A mean across a stop or a start fits no fixed term.
            self._sums, self._hours = [], 0.0
            for estimator in self._learner.estimators.values():
                estimator.tracks_level = False
        self._hours += hours
        # A running mean, so that a frozen meter's stays exactly the same.
        share = hours / self._hours if self._hours else 1.0
        self._sums = (
            [a + share * (b - a) for a, b in zip(self._sums, parts, strict=True)] if self._sums else parts
        )
        if 0 < self._hours < WINDOW_HOURS - 1e-9:
            return False
        window = Window(self._hours, *self._sums, net.stock(sample.levels, np.nan))  # type: ignore[call-arg]
        self._sums, self._hours = [], 0.0
        if self.frozen:
            return False
        failed = self.failed_meters()
        self._amounts = self._learner.learn(window)
        return self._put_in_use() or failed != self.failed_meters()

    def _put_in_use(self, proven: Estimator | None = None) -> bool:
        news = False
        for estimator in self._learner.estimators.values():
            row = estimator.row(self._amounts * self._figures.sign, -1.0)
            change = (estimator.x - estimator.in_use) * (np.arange(len(row)) != len(row) + LEVEL)
            proof = _NEXT_PROOF if estimator.in_use.any() else _FIRST_PROOF
            doubts = np.sqrt(np.maximum(estimator.covariance.diagonal(), 0.0))
            together = abs(row @ change) > max(proof * estimator.deviation(row), _WORTH_TELLING)
            if together or estimator is proven or (np.abs(change) > np.maximum(proof * doubts, _NEWS)).any():
                estimator.in_use = estimator.in_use + change
                news |= abs(row @ change) > _NEWS
        return news

    def _watch_squeezes(
        self, sample: PlantSample, activities: Array, limits: tuple[Array, Array], hours: float
    ) -> bool:
        net, following, rows = self.net, self.following, self.net.utility_rows
        shares = vector(sample.available, net.utilities, 1.0)
        steady, self._shares = shares == self._shares, shares
        self._missing *= 0.5 ** (hours / _MISSING_HALF_LIFE_HOURS) * steady
        users = net.takes[rows] & ~np.isnan(following.setpoints) & ~net.on_off[rows, None]
        amounts = self._figures.by_figure(self._figures.amounts(activities)) * self._figures.sign
        spare = (limits[1] - limits[0] + np.bincount(self._figures.commodity, amounts, len(net.flow)))[rows]
        # The users of an overdrawn utility all lose flow together, which no lone fault or ramp does.
        count = np.maximum(users.sum(axis=1), 1)
        tolerance = EXACT + users @ (following.tolerance - EXACT) / count**1.5
        fallen = np.where(following.settled, following.below_setpoint, following.shortfall)
        together = (users @ fallen / count > tolerance) & ~(
            users & (fallen < 2 * EXACT - following.tolerance)
        ).any(axis=1)
        is_short = (shares < 1) | (net.is_made[rows] & (np.abs(spare) < self._bound_of(rows)))
        low = (users @ following.under_min_rate) & (is_short | together)
        pressed = low | (together & ((count > 1) | (shares < 1)) & (np.abs(spare) < self._bound_of(rows)))
        if (together & is_short).any():
            pressed &= is_short  # A known shortage explains the squeeze.
        self._low_hours = np.where(low, self._low_hours + hours, 0.0)
        self._pressed_hours = np.where(
            pressed & (steady | (hours > self._delays)), self._pressed_hours + hours, 0.0
        )
        if not (
            due := np.flatnonzero((self._pressed_hours > 0) & (self._pressed_hours >= self._delays))
        ).size:
            return False
        self._pressed_hours[due] = 0.0
        blamed = min(
            due.tolist(), key=lambda u: (not together[u], abs(self._surprise(u, amounts, float(spare[u]))))
        )
        return self._take_squeeze(blamed, amounts, float(spare[blamed]), bool(together[blamed])) or bool(
            low.any()
        )

    def _bound_of(self, rows: slice) -> Array:
        return self.site.feedback.most_correction * self.net.flow[rows] * np.maximum(self._shares, EXACT)

    def _surprise(self, utility: int, amounts: Array, spare: float) -> float:
        estimator = self._learner.estimators[len(self.net.products) + utility]
        return estimator.surprise(
            estimator.row(amounts, -1.0), -spare, np.abs(amounts[estimator.figures]).sum()
        )

    def _take_squeeze(self, utility: int, amounts: Array, spare: float, together: bool) -> bool:
        """Nothing is spare, whatever the file says. What the figures cannot account for is missing supply."""
        net, c = self.net, len(self.net.products) + utility
        estimator, site_utility = self._learner.estimators[c], self.site.utilities[net.utilities[utility]]
        row, before = estimator.row(amounts, -1.0), self._missing[utility]
        if site_utility.header is not None or net.has_tank[c] or self._learner.closed[c]:
            return False  # Its pressure, its level or its balance already tells.
        if spare + row @ estimator.in_use * estimator.size - before <= 0:
            return False  # The advice has yet to take effect.
        if not together and self._held_back_by_a_tank(c):
            return False
        metered = any(
            meter.commodity == c and self._learner.health[meter.name].failure is None and meter.is_total
            for meter in self._figures.meters
        )
        if not (self.frozen or metered) and abs(spare) < self._bound_of(net.utility_rows)[utility]:
            noise = np.sqrt(
                np.sum(
                    (amounts * (self.following.noise[self._figures.area] + EXACT / 3))[estimator.figures] ** 2
                )
            )
            estimator.update(row, -spare, noise / NOISE / np.sqrt(estimator.noise), learns_noise=False)
        if not self.frozen:
            self._put_in_use(estimator)
        self._missing[utility] = max(0.0, spare + float(row @ estimator.in_use) * estimator.size)
        return True

    def _held_back_by_a_tank(self, c: int) -> bool:
        """Whether some user of `c` runs as it should, so that the cause of another's squeeze lies
        elsewhere."""
        following = self.following
        users = self.net.takes[c] & ~np.isnan(following.setpoints)
        return bool((following.below_setpoint[users] <= EXACT).any())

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
        for name, amount, size in zip(net.utilities, self._missing, net.flow[net.utility_rows], strict=True):
            if amount > _WORTH_TELLING * size:
                missing[name] = [float(amount)] * int(np.ceil(self.site.utilities[name].expected_hours)) + [
                    0.0
                ]
        corrections = Corrections(factors=factors, base_loads=base_loads)
        return expected | {
            "corrections": corrections,
            "margins": self._margins(),
            "missing": missing | expected["missing"],
        }

    def _seen(self) -> float:
        """The errors found so far, as a multiple of those that were thought possible. 0 for a true file."""
        estimators = self._learner.estimators.values()
        found = sum((e.in_use[:BASE] ** 2 / np.maximum(e.prior[:BASE], 1e-300)).sum() for e in estimators)
        return float(min(3.0, np.sqrt(found / max(1.0, sum(e.learnt.sum() for e in estimators)))))

    def _margins(self) -> Margins:
        net, figures, seen = self.net, self._figures, self._seen()
        if not seen:
            return Margins()
        at_least = figures.by_figure(figures.amounts(net.activities(net.least_rate)))
        doubts, shares = np.zeros((2, len(net.flow)))
        for c, estimator in self._learner.estimators.items():
            # The next advice will have another mix of rates, which the present one says less about.
            for amounts in (self._amounts, (self._amounts + at_least) / 2):
                doubt = (
                    _MARGIN_DEVIATIONS
                    * seen
                    * estimator.deviation(estimator.row(amounts * figures.sign, -1.0))
                )
                used = (
                    np.abs(amounts[estimator.figures]).max(initial=0.0)
                    if net.is_product[c]
                    else (amounts[estimator.figures] @ (figures.sign[estimator.figures] < 0))
                )
                doubts[c] = max(doubts[c], doubt * estimator.size)
                shares[c] = max(shares[c], doubt * estimator.size / max(used, 1e-300))
        shares = np.minimum(shares, _MOST_MARGIN)
        exposed = (net.takes | net.gives) & ~net.has_tank[:, None] & (net.takes.sum(axis=1) > 0)[:, None]
        by_area = np.minimum((exposed * shares[:, None]).max(axis=0) + 2 * self.following.noise, _MOST_MARGIN)
        supplies = _SUPPLY_SHARE * shares * ~net.is_product
        return Margins(
            min_rates=_listed(net.areas, by_area * net.least_rate),
            tanks=_listed(net.commodities, np.minimum(doubts, _MOST_MARGIN * net.span)),
            supplies=_listed(net.commodities, supplies),
        )

    def failed_meters(self) -> dict[str, Failure]:
        return {name: health.failure for name, health in self._learner.health.items() if health.failure}

    def bridged(self) -> tuple[dict[str, float], dict[str, float]]:
        """What to use in place of failed meters: levels by balance, and rates from setpoints."""
        failed, setpoints = self.failed_meters(), self.following.setpoints.tolist()
        rates = zip(self.net.areas, setpoints, strict=True)
        return dict(self._learner.bridged_levels), {
            a: s for a, s in rates if f"areas.{a}.rate" in failed and s > 0
        }

    def squeezed(self) -> dict[str, list[str]]:
        """By utility, the areas that are still under `min_rate` although the advice has been solved again."""
        net, low = self.net, self.following.under_min_rate
        lasting = np.flatnonzero(self._low_hours > 2 * self._delays + _UNHELPED_HOURS)
        takes = net.takes[net.utility_rows]
        return {net.utilities[u]: [net.areas[a] for a in np.flatnonzero(takes[u] & low)] for u in lasting}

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
        self._missing[:] = 0.0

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
        return {"frozen": self.frozen, "learnt": learnt}

    def restore(self, data: dict[str, Any]) -> None:
        """Where the file's figures for a commodity have changed since, learning starts afresh."""
        self.frozen = data["frozen"]
        for c, estimator in self._learner.estimators.items():
            identity = self._identity(c)
            if saved := next((saved for saved in data["learnt"] if saved["of"] == identity), None):
                estimator.restore(saved)


def _listed(names: list[str], amounts: Array) -> dict[str, float]:
    return {names[n]: float(amounts[n]) for n in np.flatnonzero(amounts > 0)}
