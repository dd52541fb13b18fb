"""What each shortage cost: the profit at the rates before it, less the profit at the rates that were run.

Stock counts at its margin, so a tank that is drawn down and filled again costs nothing by itself.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from models.fit.history import Flags, PlantHistory
from models.fit.samples import MAD_TO_DEVIATION, Values
from models.fit.shortages import PastShortage, in_maintenance
from models.fit.terms import activity_key, site_terms
from models.site import Product, Utility
from models.site.areas import as_term
from models.site.commodities import Purchase, Sale

BEFORE_HOURS = 4.0
"""The normal rates are the medians over this many undisturbed hours before a shortage."""
_SCATTER_HOURS = 168.0
"""How much a rate usually varies is judged over this many."""
_RAMP_HOURS = 2.0
"""How long the way back to the normal rates may take, besides what `max_step` needs."""
_LATE_RESTART_HOURS = 24.0
"""An area that stays stopped for longer than this, beyond its `startup_hours`, has another reason."""
_CATCH_UP_HOURS = 48.0
"""How long after the recovery lost production can still be made up."""
_BACK_WITHIN = 0.02
"""Of `max_rate`. An area this close to its normal rate is back at it."""


class ShortageCost(NamedTuple):
    loss: float | None
    """None if no rate is known."""
    stopped: tuple[str, ...]
    lost_production: dict[str, float]
    """By area."""


class _Rates(NamedTuple):
    """By rate signal and by area, over some steps."""

    rates: dict[str, Values]
    running: dict[str, Flags]


def shortage_costs(history: PlantHistory, shortages: Sequence[PastShortage]) -> list[ShortageCost]:
    """Shortages that overlap share each step's loss by their depth, and the aftermath by the last step's."""
    accounts, costs = _Accounts(history), []
    disturbed = np.zeros(history.count, bool)
    for shortage in shortages:
        disturbed[shortage.first : shortage.end] = True
    groups = _overlapping(shortages)
    for group, following in zip(
        groups, [*(group[0].first for group in groups[1:]), history.count], strict=False
    ):
        first, end = group[0].first, max(shortage.end for shortage in group)
        normal, scatter = accounts.normal_rates(first, ~disturbed)
        recovered = min(accounts.recovered(first, end, normal), following)
        span, usual, actual = accounts.runs(first, recovered, following, normal, scatter)
        last = span.stop
        disturbed[first:last] = True
        depths = np.zeros((len(group), last - first))
        for depth, shortage in zip(depths, group, strict=True):
            depth[shortage.first - first : shortage.end - first] = 1 - shortage.available
        depths[:, end - first :] = depths[:, end - first - 1, None]
        costs += [
            accounts.cost(span, usual, actual, share) if normal else ShortageCost(None, (), {})
            for share in depths / depths.sum(axis=0)
        ]
    return costs


def _leading(flags: Flags) -> int:
    """How many are true before the first that is not."""
    return int(np.cumprod(flags).sum())


def _overlapping(shortages: Sequence[PastShortage]) -> list[list[PastShortage]]:
    groups: list[list[PastShortage]] = []
    for shortage in shortages:
        if not groups or shortage.first >= max(other.end for other in groups[-1]):
            groups.append([])
        groups[-1].append(shortage)
    return groups


class _Accounts:
    def __init__(self, history: PlantHistory) -> None:
        self._history, self._terms = history, site_terms(history.site)
        self._planned = in_maintenance(history)
        self._activities = {
            ".".join((*activity_key(name, route), "rate")): (name, activity)
            for name, area in history.site.areas.items()
            for route, activity in ((None, area), *area.routes.items())
        }
        self._running = {name: history.running(name) for name in history.site.areas}
        self._stopped = {name: history.stopped(name) for name in history.site.areas}
        self._varying: dict[str, Values] = {}

    def normal_rates(self, first: int, calm: Flags) -> tuple[dict[str, float], dict[str, float]]:
        """By rate signal, the median and the scatter. With no calm hour lately, those of all count."""
        history, normal, scatter = self._history, {}, {}
        for signal, (area, _) in self._activities.items():
            if (rates := history.means.get(signal)) is None:
                continue
            for span in (slice(max(0, first - history.steps_in(_SCATTER_HOURS)), first), slice(None)):
                usable = calm[span] & np.isfinite(rates[span]) & ~self._planned[area][span]
                if (seen := (rates[span] * self._running[area][span])[usable]).size:
                    normal[signal] = float(
                        np.median(seen[-history.steps_in(BEFORE_HOURS) :] if span.stop else seen)
                    )
                    scatter[signal] = MAD_TO_DEVIATION * float(np.median(np.abs(seen - np.median(seen))))
                    break
        return normal, scatter

    def recovered(self, first: int, end: int, normal: Mapping[str, float]) -> int:
        """The step by which each area that was cut has been restarted, and has ramped back up."""
        history, recovered = self._history, end
        for name, area in history.site.areas.items():
            if rate := normal.get(f"areas.{name}.rate"):
                limit = end + history.steps_in(area.startup_hours + _LATE_RESTART_HOURS)
                restart = end + _leading(~self._running[name][end:limit] & ~self._planned[name][end:limit])
                if not self._stopped[name][first : end + 1].any():
                    restart = end
                ramp = history.steps_in(_RAMP_HOURS + (rate / area.max_step if area.max_step else 0.0))
                rates = history.means[f"areas.{name}.rate"][restart : restart + ramp]
                recovered = max(recovered, restart + _leading(rates < rate - _BACK_WITHIN * area.max_rate))
        return recovered

    def runs(
        self,
        first: int,
        recovered: int,
        following: int,
        normal: Mapping[str, float],
        scatter: Mapping[str, float],
    ) -> tuple[slice, _Rates, _Rates]:
        """The steps that count, with the normal rates and those that were run.

        An area under maintenance, or whose rate is unknown, loses nothing. After the recovery a rate counts
        only while it stays clearly above normal, and only until it has made up for what the area lost.
        """
        history = self._history
        span, during = (
            slice(first, min(following, recovered + history.steps_in(_CATCH_UP_HOURS))),
            recovered - first,
        )
        changes, count = {}, during
        for signal, (area, _) in self._activities.items():
            change = changes[signal] = np.zeros(span.stop - first)
            if signal in normal:
                seen = history.means[signal][span] * self._running[area][span]
                change += np.where(np.isnan(seen) | self._planned[area][span], 0.0, seen - normal[signal])
                clearly = _BACK_WITHIN * history.site.areas[area].max_rate + 3 * scatter[signal]
                above = change[during:] > clearly
                ramp = _leading(~above[: history.steps_in(_RAMP_HOURS)])
                extra = change[during:] * above * (np.arange(len(above)) < ramp + _leading(above[ramp:]))
                made_up = np.minimum(np.cumsum(extra), max(-change[:during].sum(), 0.0))
                change[during:] = np.diff(made_up, prepend=0.0)
                count = max(count, len(np.trim_zeros(change, "b")))
        usual = {signal: np.full(count, normal.get(signal, 0.0)) for signal in changes}
        actual = {signal: usual[signal] + change[:count] for signal, change in changes.items()}
        return slice(first, first + count), self._with_states(usual), self._with_states(actual)

    def cost(self, span: slice, usual: _Rates, actual: _Rates, share: Values) -> ShortageCost:
        """`share` is this shortage's part of each step. A gain has other causes, and counts as no loss."""
        history = self._history
        loss = (self._profit(usual, span) - self._profit(actual, span)) @ share * history.step_hours
        stopped, lost = [], {}
        for name, area in history.site.areas.items():
            less = usual.rates[f"areas.{name}.rate"] - actual.rates[f"areas.{name}.rate"]
            lost[name] = max(float(less @ share * history.step_hours), 0.0)
            changes = np.diff(actual.running[name].astype(int), prepend=int(usual.running[name][0]))
            stops = ((changes < 0) & usual.running[name]) @ share
            loss += area.shutdown_cost * stops + area.start_cost * ((changes > 0) @ share)
            stopped += [name] * bool(stops and area.swing is None)
        return ShortageCost(max(float(loss), 0.0), tuple(stopped), lost)

    def _with_states(self, rates: dict[str, Values]) -> _Rates:
        return _Rates(rates, {name: rates[f"areas.{name}.rate"] > 0 for name in self._history.site.areas})

    def _profit(self, run: _Rates, span: slice) -> Values:
        """Per hour, in each step."""
        site, profit = self._history.site, np.zeros(span.stop - span.start)
        net: dict[tuple[str, str], Values] = {}
        for term in self._terms:
            flow = term.filed.per_unit * run.rates[term.rate_signal] + term.filed.fixed
            flow = np.where(run.running[term.area], flow.clip(min=0), term.filed.idle)
            net[term.table, term.name] = net.get((term.table, term.name), 0.0) + term.sign * flow
        for (table, name), made in net.items():
            commodity = getattr(site, table)[name]
            profit += self._worth(commodity, made - self._values(commodity.demand, span), span)
        for signal, (area, activity) in self._activities.items():
            cost = as_term(activity.cost)
            profit -= np.where(run.running[area], cost.per_unit * run.rates[signal] + cost.fixed, cost.idle)
        return profit

    def _worth(self, commodity: Product | Utility, surplus: Values, span: slice) -> Values:
        """What a surplus sells for, less what it costs to buy a deficit."""
        margin = commodity.margin if isinstance(commodity, Product) else None
        free = (commodity.capacity or 0.0) if isinstance(commodity, Utility) else 0.0
        over, under = surplus.clip(min=0), (-surplus - free).clip(min=0)
        sold = self._traded(commodity.sell, over, span) if margin is None else margin * over
        if commodity.buy:
            return sold - self._traded(commodity.buy, under, span)
        if commodity.tank and margin is None:  # taken from stock that could have been sold
            return sold - self._traded(commodity.sell, under, span)
        return sold - (margin or 0.0) * under

    def _traded(self, trades: Sequence[Purchase | Sale], amount: Values, span: slice) -> Values:
        """At the best prices first. The last takes what is left, whatever its `max`."""
        total = np.zeros(len(amount))
        priced = [(self._values(trade.price, span), trade) for trade in trades]
        priced.sort(key=lambda pair: pair[0].mean() * (1 if isinstance(pair[1], Purchase) else -1))
        for price, trade in priced:
            is_open = trade.max is None or trade is priced[-1][1]
            part = amount if is_open else np.minimum(amount, self._values(trade.max, span))
            total, amount = total + price * part, amount - part
        return total

    def _values(self, value: float | str | dict[str, float] | None, span: slice) -> Values:
        """Where a measured price or demand is unknown, its mean stands in."""
        if not isinstance(value, str | dict):
            return np.full(span.stop - span.start, value or 0.0)
        if (key := repr(value)) not in self._varying:
            values = self._history.varying(value)
            self._varying[key] = np.nan_to_num(
                values, nan=float(np.nanmean(values)) if np.isfinite(values).any() else 0.0
            )
        return self._varying[key][span]
