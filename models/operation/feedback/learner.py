"""From one window of readings to each commodity's estimator, through the meters that can be trusted."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from models.network import Array, Mask
from models.operation.feedback.estimator import BASE_DOUBT, LEVEL, NOISE, Estimator
from models.operation.feedback.figures import Figures, FlowMeter, level_name
from models.operation.feedback.meters import DRIFT, Failure, MeterHealth

_LEVEL_ERROR = 0.002
"""Of a tank's span, in one reading, until the readings show otherwise.

`level_noise` applies if it is more.
"""
_LEVEL_JUMP = 0.2
"""Of a tank's span. No flow explains a level that misses its balance by this much in one window."""
_SMALL = 0.02
"""Of a commodity's typical flow. A meter that should read less tells nothing."""
_DOUBTS = 6
"""Windows in a row in which the other meters must speak against a rate meter. With 1% of noise, three in a
row come by chance about once a month on ten areas."""
_OFF_SETPOINT, _CLEAR = 0.02, 4.0
"""A rate this far from its setpoint is held against the other meters, which must tell by this many
deviations."""


class Window(NamedTuple):
    """Means over some minutes. NaN stands for a reading that was missing at any time in them."""

    hours: float
    activities: Array
    setpoints: Array
    tolerance: Array
    """By area, the share by which a rate may miss its setpoint through noise."""
    meters: Array
    sales: Array
    demand: Array
    levels: Array
    """At the end. This and the two before are by commodity."""


class Learner:
    def __init__(self, figures: Figures, bound: float) -> None:
        self.figures, self.net, self._bound = figures, figures.net, bound
        net, self.estimators = figures.net, {}
        for c in np.flatnonzero(~net.on_off).tolist():
            own = np.flatnonzero(figures.commodity == c)
            has_total = any(meter.is_total and meter.commodity == c for meter in figures.meters)
            self.estimators[c] = Estimator(
                own, figures.doubt[own], net.flow[c], BASE_DOUBT * has_total, bound
            )
        self.health: dict[str, MeterHealth] = defaultdict(MeterHealth)
        self._before_drift: dict[int, dict[str, Any]] = {}
        self._last_levels: dict[int, float] = {}
        self.bridged_levels: dict[str, float] = {}
        self.closed: Mask = ~net.ports.any(axis=1) & (net.capacity == 0)
        """The commodities whose every flow is an area's, a sale or a demand."""

    def coverage(self, c: int) -> tuple[bool, list[str]]:
        """Whether a sound meter reads the whole use of `c`, and the areas whose own use has none."""
        figures = self.figures
        sound = [m for m in figures.meters if m.commodity == c and self.health[m.name].failure is None]
        uses = np.flatnonzero(
            (figures.commodity == c)[figures.figure_of] & (figures.sign < 0)[figures.figure_of]
        )
        unmetered = set(uses.tolist()) - {int(meter.terms[0]) for meter in sound if not meter.is_total}
        areas = dict.fromkeys(figures.terms[term][0] for term in sorted(unmetered))
        return any(meter.is_total for meter in sound), list(areas)

    def is_fully_metered(self, c: int) -> bool:
        has_total, unmetered = self.coverage(c)
        return has_total or not unmetered

    def level_noise(self) -> Array:
        """By commodity, the scatter that has been seen in the level of a tank whose balance is followed."""
        seen = np.zeros(len(self.net.flow))
        for c, estimator in self.estimators.items():
            seen[c] = np.sqrt(estimator.noise) * estimator.tracks_level
        return seen * np.maximum(self.net.level_noise, _LEVEL_ERROR * self.net.span)

    def lose_track(self, *, briefly: bool) -> None:
        """Flows went unseen. Over a brief gap a level that is worked out by balance is still of use."""
        for estimator in self.estimators.values():
            estimator.tracks_level = False
        if not briefly:
            self.bridged_levels = {}

    def learn(self, window: Window) -> Array:
        """Returns the amounts by figure that the file gives for the window."""
        figures = self.figures
        amounts = figures.amounts(self._believed(window))
        for estimator in self.estimators.values():
            estimator.age(window.hours)
        self._compare_totals(window, amounts)
        rates = window.activities[: len(window.setpoints)]
        ratio = np.divide(
            window.setpoints, rates, out=np.ones(len(rates)), where=(rates > 0) & (window.setpoints > 0)
        )
        as_asked = figures.amounts(window.activities * ratio[self.net.owner])
        for meter, reading in zip(figures.meters, window.meters.tolist(), strict=True):
            if not np.isnan(reading):
                self._read_meter(meter, reading, amounts, window, self._expected(meter, as_asked, window)[1])
        signed = figures.by_figure(amounts) * figures.sign
        for c in np.flatnonzero(self.closed).tolist():
            self._close_balance(c, signed, window)
        return figures.by_figure(amounts)

    def _expected(self, meter: FlowMeter, amounts: Array, window: Window) -> tuple[Array, float]:
        """The estimator's row, and the reading that the file gives."""
        row = self.estimators[meter.commodity].row(
            self.figures.by_figure(amounts, meter.terms), meter.is_total
        )
        return row, float(amounts[meter.terms].sum() + meter.is_total * window.demand[meter.commodity])

    def _read_meter(
        self, meter: FlowMeter, reading: float, amounts: Array, window: Window, asked: float
    ) -> None:
        """`asked` is what it would read with every area at its setpoint."""
        estimator, (row, model) = self.estimators[meter.commodity], self._expected(meter, amounts, window)
        if not model > _SMALL * estimator.size * meter.is_total:
            return
        # No error within twice the bound, nor a base load, explains a reading outside these.
        least = model * max(_SMALL, 1 - 2 * self._bound)
        most = model * (1 + 2 * self._bound) + self._bound * estimator.size * meter.is_total
        health = self.health[meter.name]
        if not health.see(reading, (model, asked), model, plausible=least <= reading <= most):
            return
        surprise = abs(estimator.surprise(row, reading - model, model))
        # A figure that its bound holds back misses its meter at any rate.
        surprising = surprise > _CLEAR and not (row * estimator.held_back).any()
        if not health.is_believed(reading, model, surprising=surprising):
            estimator.learn_noise(surprise**2)
            return
        if surprising:
            estimator.doubt_again(row, reading - model)
        estimator.update(row, reading - model, model)

    def _compare_totals(self, window: Window, amounts: Array) -> None:
        """With a meter on each use and on the total, the one that leaves the others has drifted."""
        meters = list(zip(self.figures.meters, window.meters.tolist(), strict=True))
        for total, _ in (entry for entry in meters if entry[0].is_total):
            group = [
                (m, reading)
                for m, reading in meters
                if m is total or (not m.is_total and m.terms[0] in total.terms)
            ]
            healths = [self.health[meter.name] for meter, _ in group]
            models = np.array([self._expected(meter, amounts, window)[1] for meter, _ in group])
            readings = np.array([reading for _, reading in group])
            unsound = any(health.failure in (Failure.DEAD, Failure.FROZEN) for health in healths)
            if len(group) <= len(total.terms) or np.isnan(readings).any() or unsound or models[-1] <= 0:
                continue
            gap = self.health[f"{total.name}/parts"]
            gap.track(apart := (readings[-1] - readings[:-1].sum()) / self.net.flow[total.commodity])
            if abs(apart - gap.usual) < DRIFT / 10 or total.commodity not in self._before_drift:
                self._before_drift[total.commodity] = self.estimators[total.commodity].dump()
            for health, reading, model in zip(healths, readings, models, strict=True):
                if model > 0:
                    health.track(reading / model)
            drifting = [health for health in healths if health.failure]
            if abs(gap.moved) < DRIFT / 2:
                for health in drifting:
                    health.pass_a_test()
            elif abs(gap.moved) > DRIFT and not drifting:
                share = np.append(-models[:-1], models[-1]) / self.net.flow[total.commodity]
                left = [
                    abs(gap.moved - part * health.moved) for part, health in zip(share, healths, strict=True)
                ]
                # A meter that reads a flow to a stopped area has no ratio to move, and needs none.
                stray = np.abs(readings) * (models <= 0) / self.net.flow[total.commodity]
                worst = np.argmax(stray) if stray.max() > DRIFT else np.argmin(left)
                healths[int(worst)].fail(Failure.DRIFTING)
                # It has learnt from the drift.
                self.estimators[total.commodity].restore(self._before_drift[total.commodity])

    def _believed(self, window: Window) -> Array:
        """The rates, with its setpoint for an area whose use shows that it is there and its meter wrong."""
        net, figures, rates = self.net, self.figures, window.activities
        off = np.abs(rates[: len(net.areas)] - window.setpoints) / window.setpoints
        for area in np.flatnonzero(~np.isnan(off) & (rates[: len(off)] > 0)).tolist():
            health = self.health[f"areas.{net.areas[area]}.rate"]
            if off[area] <= window.tolerance[area]:
                health.doubts = 0
                health.pass_a_test()
                continue
            other = rates * np.where(net.owner == area, window.setpoints[area] / rates[area], 1.0)
            as_read, as_asked = (
                self._misfit(figures.amounts(trial), window, area) for trial in (rates, other)
            )
            health.doubts = (health.doubts + 1) * (as_read - as_asked > _CLEAR**2)
            if health.doubts >= _DOUBTS and off[area] > _OFF_SETPOINT:
                health.fail(Failure.DRIFTING)
            elif as_asked - as_read > _CLEAR**2:
                health.pass_a_test()
            rates = other if health.failure or health.doubts else rates
        return rates

    def _misfit(self, amounts: Array, window: Window, area: int) -> float:
        total = 0.0
        for meter, reading in zip(self.figures.meters, window.meters.tolist(), strict=True):
            sees_it = (self.figures.area[self.figures.figure_of[meter.terms]] == area).any()
            if sees_it and not np.isnan(reading) and self.health[meter.name].failure is None:
                row, model = self._expected(meter, amounts, window)
                estimator = self.estimators[meter.commodity]
                # A figure that its bound holds back misses its meter at any rate.
                if not (row * estimator.held_back).any():
                    total += estimator.surprise(row, reading - model, model) ** 2
        return total

    def _close_balance(self, c: int, signed: Array, window: Window) -> None:
        net, estimator = self.net, self.estimators[c]
        own, drawn = signed[estimator.figures], window.sales[c] + window.demand[c]
        row, inflow, scale = estimator.row(signed, -1.0), own.sum() - drawn, np.sqrt(own @ own + drawn**2)
        if np.isnan(inflow) or not scale:
            estimator.tracks_level = False
            if scale or np.isnan(inflow):
                self.bridged_levels.pop(net.commodities[c], None)
        elif net.has_tank[c]:
            self._follow_level(c, row, float(inflow), float(scale), window)
        elif abs(inflow) <= self._bound * np.abs(own).sum():
            estimator.update(row, -inflow, scale)

    def _hold_against_balance(self, c: int, level: float, expected: float, error: float, sells: bool) -> None:
        net, estimator, health = self.net, self.estimators[c], self.health[level_name(self.net, c)]
        low, high, had_failed = net.tank_min[c], net.tank_max[c], health.failure is not None
        jumped = abs(level - min(max(expected, low), high)) > _LEVEL_JUMP * (high - low) + 3 * error
        if low + error < level < high - error:
            # A jump to a level that can be true may be a transfer that no meter saw.
            trusted = health.see(level, (expected,), high - low, plausible=True)
        elif jumped:
            health.fail(Failure.DEAD)
            return
        else:
            # At a limit the level stands still by right.
            health.pass_a_test()
            trusted = True
        if health.failure is not None:
            return
        if jumped or had_failed or (sells and level <= low + error):  # An empty tank sells less than asked.
            estimator.start_level(level, error)
        elif trusted:
            estimator.read_level(level, error)

    def _follow_level(self, c: int, row: Array, inflow: float, scale: float, window: Window) -> None:
        net, estimator, level, name = self.net, self.estimators[c], window.levels[c], self.net.commodities[c]
        health, span = self.health[level_name(net, c)], net.span[c] or NOISE * net.flow[c]
        error = max(net.level_noise[c], _LEVEL_ERROR * span)
        if estimator.tracks_level:
            expected = estimator.fill(row, inflow, scale, window.hours)
            if np.isnan(level):
                return
            self._hold_against_balance(c, float(level), expected, error, window.sales[c] > 0)
        elif name in self.bridged_levels:
            estimator.start_level(self.bridged_levels[name], _LEVEL_JUMP * span / 10)
        elif not np.isnan(level):
            # With no balance to hold it against, a failed meter must at least move, and within its range.
            moves, self._last_levels[c] = level != self._last_levels.get(c, level), level
            if moves and net.tank_min[c] < level < net.tank_max[c]:
                health.pass_a_test()
            if health.failure is None:
                estimator.start_level(level, error)
        self.bridged_levels.pop(name, None)
        if health.failure is not None and estimator.tracks_level:
            self.bridged_levels[name] = float(
                np.clip(estimator.x[LEVEL] * estimator.size, 0, net.tank_max[c])
            )
