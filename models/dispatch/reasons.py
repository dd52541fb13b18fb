"""One sentence per area: what to do, until when, and why."""

from collections.abc import Iterator

import numpy as np

from models.dispatch.calm import least_move
from models.dispatch.horizon import Hourly
from models.dispatch.price_causes import UNUSUAL, PriceCauses
from models.dispatch.wording import UNCHANGED, Words
from models.explain.walk import TOUCH, Cause, Walk, Why, first_step
from models.network import Array, Mask, Position

_OFF_FIRST = (Why.HOLD, Why.MAINTENANCE, Why.OUTAGE, Why.NO_SUPPLY)


class Explanation:
    """Limits come from the walk. The causes that are added here lie in the references and the prices."""

    def __init__(self, path: Hourly, aim: Array, prices: Array) -> None:
        """`aim` holds the levels that the advice steers for, and `prices` the utilities' prices."""
        self.path, self.prices, self.aim = path, prices, aim
        self.now, self.net, self.words = now, net, _ = path.timeline, path.net, Words(path.timeline)
        self.market, (floor, ceiling) = PriceCauses(path, self.words), now.safe_levels
        self.walk = walk = Walk(path, floor[path.span], ceiling[path.span])
        self.short, self.tight = walk.is_short, walk.tight
        self.stock = now.distance_from(aim) * net.has_tank
        """Each level's present distance above its aim."""
        self.stock[np.abs(self.stock) <= walk.touch[:, 0]] = 0.0
        self.basis = "plan" if now.planned_rates.any() else "steady state"
        self._owed = now.sales_limit[path.span] - path.sales.cumsum(axis=1)
        self._sales_room = np.minimum(now.most_sales[path.span] - path.sales, self._owed)

    def reasons(self) -> dict[str, str]:
        return {
            name: self._with_back_off(area, self._reason(area)) for area, name in enumerate(self.net.areas)
        }

    def _reason(self, area: int) -> str:
        now, net, rates, words = self.now, self.net, self.path.rates[area], self.words
        moved = np.abs(rates - rates[0]) > least_move(net, UNCHANGED)[area]
        change = first_step(moved | ((rates > 0) != (rates[0] > 0)))
        until = f"until {words.time(change)}" if change else "until further notice"
        if not rates[0]:
            if change and ordered_starts(self.path).get(net.areas[area]):
                order = "Keep warming up" if net.areas[area] in now.state.warming_hours else "Start now"
                return f"{order}, to give {words.rate(rates[change], area)} from {words.time(change)}."
            earliest = net.off_hours[area] * now.keeps_min_rate if now.running[area] else now.locked[area]
            if change is None and earliest >= self.path.count:
                until = f"until at least {words.time(int(earliest))}"
            return f"{words.action(area, 0.0)} {until}, because {self.why_off(area, 0)}."
        cause = next(self._causes(area), None)
        if cause is not None:
            return f"{words.action(area, rates[0])} {until}, because {cause}."
        usual = f"as the {self.basis} asks"
        if change is None or change >= now.horizon:
            return f"{words.action(area, rates[0])} until further notice, {usual}."
        then = f"go to {words.rate(rates[change], area)}" if rates[change] else "stop"
        return f"{words.action(area, rates[0])} {until}, {usual}; then {then}."

    def _with_back_off(self, area: int, reason: str) -> str:
        """Name the back-off of the area's own tank if the tank comes up against it."""
        made, walk = self.net.main[area], self.walk
        backs_off = self.net.is_product[made] and self.now.back_off[made].any()
        if not backs_off or self.words.back_off_of(made) in reason:
            return reason
        hour = first_step((walk.empty | walk.full)[made, : self.now.horizon])
        if hour is None:
            return reason
        cause = Cause(Why.EMPTY if walk.empty[made, hour] else Why.FULL, area, hour, made)
        return f"{reason[:-1]}; {self.words.cause(cause)}."

    def why_off(self, area: int, hour: int) -> str:
        now, net, words = self.now, self.net, self.words
        ceilings = {cause.why: cause for cause in reversed(list(self.walk.ceilings(area, hour)))}
        least = max(net.least_rate[area], np.finfo(float).tiny)
        if Why.HOLD in ceilings and now.holds[net.areas[area]].high >= least:
            del ceilings[Why.HOLD]
        if now.area_share[area, hour] * net.max_rate[area] >= least:
            ceilings = {why: c for why, c in ceilings.items() if why not in (Why.MAINTENANCE, Why.OUTAGE)}
        starting = [words.cause(ceilings[Why.STARTING_UP])] if Why.STARTING_UP in ceilings else []
        # A start-up time is the cause only if the area runs as soon as it is over.
        if starting and self.path.on[area, int(now.locked[area]) :][:1].all():
            return starting[0]
        if own := [ceilings[why] for why in _OFF_FIRST if why in ceilings]:
            return words.cause(own[0])
        if not now.ref_rates[area, hour] and not net.is_service[area]:
            return f"the {self.basis} has it stopped"
        if short := [c for c in self._utilities(area) if self.short[c, hour]]:
            utility = min(short, key=lambda c: now.available[c, hour])
            return f"{words.shortage(utility, hour)}, and this stop costs the least"
        tanks = self.walk.tanks_ahead(area, hour, self._sales_room)
        found = [
            *self._outages(area, hour),
            *self.market.present(area, hour, -1),
            *(() if net.is_service[area] else self.market.during_stop(area, hour)),
            *map(words.cause, self.walk.bounds(area, hour)),
            *(f"tank {net.commodities[c.subject]} would {words.fate(c)}" for c in tanks),
        ]
        if net.is_service[area]:
            found.append(f"its {net.commodities[net.main[area]]} is not needed, or costs less elsewhere")
        found += [*self._unmade(area, hour), *self._coming(hour), *self._sales_limit(area, hour)]
        found += [*self._suppliers(area, hour), *starting]
        return found[0] if found else "running would cost more than it earns"

    def _utilities(self, area: int) -> list[int]:
        return np.flatnonzero(self.net.takes[:, area] & ~self.net.is_product).tolist()

    def _outputs(self, area: int) -> list[int]:
        """Those that cannot be bought come first: of steam and power, it is the steam that a site needs."""
        made = np.flatnonzero(self.net.gives[:, area]).tolist()
        return sorted(made, key=lambda c: self.net.ports[c].max(initial=0.0))

    def _causes(self, area: int) -> Iterator[str]:
        """Why the present rate differs from its reference, the most direct cause first."""
        now, net, rate = self.now, self.net, self.path.rates[area, 0]
        gap, size = rate - now.ref_rates[area, 0], net.max_rate[area]
        hold = now.holds.get(net.areas[area])
        if hold is not None and (hold.low == hold.high or self._stopped_by_hold(area, hold.low, hold.high)):
            yield hold.cause
        if abs(gap) < UNCHANGED * size / 2 and not net.is_service[area]:
            return
        move = self.path.moves[area, 0]
        if abs(move) >= net.max_step[area] * (1 - TOUCH) and move * gap < 0:
            yield f"it may change by only {self.words.rate(net.max_step[area], area)} an hour"
        if net.is_service[area]:
            yield from self._why_it_serves(area)
        elif move > -UNCHANGED * size and rate > now.low[area, 0] * (1 + TOUCH):
            yield from self._stands_in(area)
        yield from self._why_lower(area) if gap < 0 else self._why_higher(area)
        if len(net.exchanges) and not now.ref_rates[area, 0] and not now.planned_rates[area]:
            yield "it pays at present prices"
        yield from self.market.coming(0)
        yield "that suits the rest of the site best"

    def _stopped_by_hold(self, area: int, low: float, high: float) -> bool:
        """Whether a hold's range is what keeps the rate from its reference, or the area from stopping."""
        rate, wanted = self.path.rates[area, 0], self.now.ref_rates[area, 0]
        overdrawn = (self.walk.spare[:, 0] < -self.walk.touch[:, 0]) & self.net.takes[:, area]
        return bool(rate <= low and (wanted < low or overdrawn.any())) or (rate >= high and wanted > high)

    def _why_it_serves(self, area: int) -> Iterator[str]:
        """For a boiler, a turbine or a valve, which has no reference of its own."""
        now, net, words, walk, rate = self.now, self.net, self.words, self.walk, self.path.rates[area, 0]
        at_least, made = rate <= now.low[area, 0] * (1 + TOUCH), self._outputs(area)
        if rate >= now.high[area, 0] * (1 - TOUCH) and now.area_share[area, 0] < 1:
            yield words.cause(
                next(c for c in walk.ceilings(area, 0) if c.why in (Why.MAINTENANCE, Why.OUTAGE))
            )
        if swing := net.site.areas[net.areas[area]].swing:
            yield f"that closes the balance of {swing}, where the DCS moves it"
        if at_least and now.committed[area] > 0:
            yield "it must run for its min_run_hours"
        at_most = rate >= now.high[area, 0] * (1 - TOUCH)
        if not at_most and (not now.was_on[area] or self.path.moves[area, 0] > 0):
            yield from self._stands_in(area)
        yield from self._outages(area, 0) if not at_most else ()
        yield from self._stands_in(area)
        if rate > now.ref_rates[area, 0] + UNCHANGED * net.max_rate[area] or not at_least:
            higher = at_most or rate >= now.ref_rates[area, 0]
            yield from self.market.present(area, 0, 1 if higher else -1)
        yield from self.market.of_output(area) if at_most else ()
        yield from map(words.cause, walk.bounds(area, 0, -1))
        if made:
            name = net.commodities[made[0]]
            needed = f"the site needs that much {name}"
            yield f"that is the least {name} that it can give" if at_least else needed

    def _stands_in(self, area: int) -> Iterator[str]:
        """The utilities of the area's making that are scarce because something else is wrong."""
        for c in self._outputs(area):
            cause = None if self.net.is_product[c] else self.walk.outage(c, 0)
            if cause and cause.area != area and (self.net.is_service[area] or self.tight[c, 0]):
                yield f"{self.net.commodities[c]} is needed while {self.words.outage(cause)}"

    def _why_lower(self, area: int) -> Iterator[str]:
        now, net, words, walk = self.now, self.net, self.words, self.walk
        if self.path.rates[area, 0] >= now.high[area, 0] * (1 - TOUCH):
            own = (Why.MAINTENANCE, Why.OUTAGE, Why.MAX_RATE)
            yield words.cause(next(cause for cause in walk.ceilings(area, 0) if cause.why in own))
        tight = [c for c in self._utilities(area) if self.tight[c, 0]]
        if short := [c for c in tight if self.short[c, 0]]:
            yield words.shortage(min(short, key=lambda c: self.prices[c, 0] * net.balance[c, area]), 0)
        yield from self._outages(area, 0)
        yield from map(words.cause, walk.bounds(area, 0))
        yield from self.market.present(area, 0, -1)
        yield from map(words.cause, walk.tanks_ahead(area, 0, self._sales_room))
        yield from self._unmade(area, 0)
        yield from map(self._refill, np.flatnonzero(net.takes[:, area] & (self.stock < 0)))
        for made in np.flatnonzero(net.gives[:, area] & (self.stock > 0)):
            yield f"tank {net.commodities[made]} is {words.amount(self.stock[made], made)} high"
        yield from self._coming(0)
        yield from self._sales_limit(area, 0)
        yield from self._suppliers(area, 0)
        for other, c in self._cut(area, 0, net.takes & net.gives[:, [area]]):
            yield f"{other} takes less {c}"
        if tight:
            yield f"{words.shortage(tight[0], 0)} and earns more elsewhere"

    def _why_higher(self, area: int) -> Iterator[str]:
        now, net, words, made = self.now, self.net, self.words, self.net.main[area]
        yield from self.market.present(area, 0, 1)
        yield from map(self._refill, np.flatnonzero(net.gives[:, area] & (self.stock < 0)))
        if self.path.rates[area, 0] <= now.low[area, 0] * (1 + TOUCH):
            yield "it must run for its min_run_hours" if now.committed[area] else "that is its min_rate"
        yield from map(words.cause, self.walk.bounds(area, 0, -1))
        for c in np.flatnonzero(net.takes[:, area] & net.is_product):
            # Where prices move stock about, a tank above its aim may be about to run empty.
            if (self.stock[c] > 0 and not self.walk.empty[c].any()) or (
                net.has_tank[c] and self.walk.full[c].any()
            ):
                yield f"tank {net.commodities[c]} must be kept from filling"
        if net.has_tank[made]:
            yield from (f"stock is needed: {shortage}" for shortage in self._coming(0))
        if now.limited[made] and self.path.sales[made, 0] > now.ref_sales[made, 0]:
            yield f"deliveries of {net.commodities[made]} must be kept up"
        if self.short[:, 0].any():
            yield f"it makes up for other areas while {words.shortage(int(self.short[:, 0].argmax()), 0)}"

    def _refill(self, c: Position) -> str:
        return f"tank {self.net.commodities[c]} is {self.words.amount(-self.stock[c], c)} low and must refill"

    def _outages(self, area: int, hour: int) -> Iterator[str]:
        """The made utilities that the area lacks or pays more for, because something upstream is wrong."""
        for c in self._utilities(area):
            prices, follows_market = self.prices[c], self.market.sets_price(c, hour)
            dear = prices[hour] > (1 + UNUSUAL) * max(prices.min(), 0.0) and not follows_market
            # While an accumulator is drawn down, the price is already that of the hour when it is empty.
            alike = np.abs(prices - prices[hour]) <= UNUSUAL * abs(prices[hour])
            runs_out = (self.tight[c, : len(prices)] & alike).any()
            scarce = self.tight[c, hour] or dear or (runs_out and self.net.has_tank[c])
            if scarce and not self.short[c, hour] and (cause := self.walk.outage(c, hour)):
                state = "is short" if runs_out else "costs more"
                yield f"{self.net.commodities[c]} {state} while {self.words.outage(cause)}"

    def _unmade(self, area: int, hour: int) -> Iterator[str]:
        net, walk = self.net, self.walk
        for c in np.flatnonzero(net.takes[:, area] & net.is_product & ~net.has_tank):
            if self.path.sales[c, hour] + walk.spare[c, hour] <= walk.touch[c, 0]:
                verb = "is being made" if net.gives[c].any() else "can be had"
                yield f"no more {net.commodities[c]} {verb}, and it has no tank"

    def _coming(self, start: int) -> Iterator[str]:
        ahead = (self.short & self.tight)[:, start + 1 :] & ~self.short[:, start, None]
        if (hour := first_step(ahead.sum(axis=0) > 0)) is not None:
            yield self.words.shortage(int(ahead[:, hour].argmax()), start + 1 + hour)

    def _sales_limit(self, area: int, hour: int) -> Iterator[str]:
        now, net = self.now, self.net
        for c in np.flatnonzero(net.gives[:, area] & (net.max_sales > 0)):
            name, touch = net.commodities[c], self.walk.touch[c, 0]
            if (self._owed[c, : now.horizon] <= touch).any():
                yield f"no more {name} is owed or forecast"
            more = 0.0 if self.path.on[area, hour] else net.least_rate[area] * net.balance[c, area]
            if self.path.sales[c, hour] + more >= now.most_sales[c, hour] - touch and not net.has_tank[c]:
                yield f"at most {self.words.flow(now.most_sales[c, hour], c)} of {name} can be sold"

    def _suppliers(self, area: int, hour: int) -> Iterator[str]:
        for other, c in self._cut(area, hour, self.net.gives & self.net.takes[:, [area]]):
            yield f"{other} makes less of its feed {c}"

    def _cut(self, area: int, hour: int, links: Mask) -> Iterator[tuple[str, str]]:
        """The other areas that are cut, each with the product by which `links` ties it to `area`."""
        net = self.net
        cut = self.path.rates[:, hour] < self.now.ref_rates[:, hour] - UNCHANGED * net.max_rate
        cut[area] = False
        for other, c in np.argwhere((links & cut & net.is_product[:, None]).T):
            yield net.areas[other], net.commodities[c]

    def worth(self) -> dict[str, float]:
        """By area, the money per hour that rides on moving from the present rate to the advised one."""
        now, net, rates = self.now, self.net, self.path.rates[:, 0]
        change = np.abs(rates - now.measured * now.running)
        change *= (change >= least_move(net, UNCHANGED)) | ((rates > 0) != now.running)
        added = np.maximum(np.abs(net.margin @ net.balance), np.abs(self.prices[:, 0] @ net.balance))
        stake = change * np.maximum(added, 1e-3 * net.by_area.price[:, 0])
        return dict(zip(net.areas, stake.tolist(), strict=True))


def ordered_starts(path: Hourly) -> dict[str, float]:
    """The stopped areas that must be warming up by now to run when advised, each with its first rate."""
    net, orders = path.net, {}
    for area in np.flatnonzero((net.warmup_hours > 0) & ~path.timeline.running & ~path.on[:, 0]):
        hour = first_step(path.on[area])
        if hour is not None and hour < net.warmup_hours[area] + 1:
            orders[net.areas[area]] = float(path.rates[area, hour])
    return orders
