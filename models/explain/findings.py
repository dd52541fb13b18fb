"""What cannot work in a site that is otherwise valid, as far as its figures show without a solver."""

from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

import numpy as np

from models.network import Array, Network, Position
from models.site import Commodity
from models.site.varying import Varying

MOST_NAMED = 5
"""Names in one sentence."""
FindingKind = Literal["unsupplied", "no_outlet", "endless_trade", "loop", "unmet", "idle", "net_margin"]
_MINUTES = np.arange(24 * 60)


class SiteFinding(NamedTuple):
    kind: FindingKind
    key: str
    """Where in the site file, as in "products.salt"."""
    text: str
    is_fault: bool
    """False where the site may be meant that way."""

    def __str__(self) -> str:
        return f"{self.key}: {self.text}"


def listed(names: Iterable[str]) -> str:
    *first, last = found = list(dict.fromkeys(names))
    if len(found) > MOST_NAMED:
        first, last = found[: MOST_NAMED - 1], f"{len(found) - MOST_NAMED + 1} more"
    return f"{', '.join(first)} and {last}" if first else last


def key_of(net: Network, c: Position) -> str:
    return f"{'products' if net.is_product[c] else 'utilities'}.{net.commodities[c]}"


def commodities(net: Network) -> list[Commodity]:
    return [*net.site.products.values(), *net.site.utilities.values()]


def values_of(net: Network, value: Varying) -> Array:
    """All that it takes, by the minute of a day or by the row of a file. Empty if only a tag gives it."""
    if isinstance(value, dict):
        starts = [60 * int(key[:2]) + int(key[3:]) for key in value]
        return np.array(list(value.values()))[np.searchsorted(starts, _MINUTES, side="right") - 1]
    if isinstance(value, str):
        series = net.site.series[value].values if value in net.means else None
        return np.zeros(0) if series is None else series.values[np.isfinite(series.values)]
    return np.array([value])


def _gross_flows(net: Network) -> tuple[Array, Array]:
    """Commodity by area: whether it makes any, and whether it uses any."""
    belongs = net.owner[:, None] == np.arange(len(net.areas))
    made = ((net.net_terms.per_unit + net.used.per_unit > 0) @ belongs) | net.gives
    return made, ((net.used.per_unit > 0) @ belongs) | net.takes


def unsupplied(net: Network) -> Iterator[SiteFinding]:
    made, used = _gross_flows(net)
    for c, commodity in enumerate(commodities(net)):
        is_bought = any(purchase.max != 0 for purchase in commodity.buy)
        if made[c].any() or is_bought or net.on_off[c] or getattr(commodity, "capacity", None):
            continue
        users = [net.areas[area] for area in np.flatnonzero(used[c])]
        if users or commodity.demand:
            need = f"{listed(users)} cannot use it" if users else "its demand cannot be met"
            when = " once its tank is empty" if commodity.tank else ""
            text = f"nothing makes or buys it, so {need}{when}. Give it a buy, or an area that makes it"
            yield SiteFinding("unsupplied", key_of(net, c), text, commodity.tank is None)


def without_outlet(net: Network) -> Iterator[SiteFinding]:
    _, used = _gross_flows(net)
    for c, commodity in enumerate(commodities(net)):
        leaves = net.max_sales[c] > 0 or commodity.demand or any(sale.max != 0 for sale in commodity.sell)
        if net.gives[c].any() and not (leaves or used[c].any()):
            makers = listed(net.areas[area] for area in np.flatnonzero(net.gives[c]))
            when = " once its tank is full" if commodity.tank else ""
            text = (
                f"nothing uses or sells it, so it blocks {makers}{when}. "
                "Give it an outlet: sell = { price = 0 } is a vent"
            )
            yield SiteFinding("no_outlet", key_of(net, c), text, commodity.tank is None)


def endless_trades(net: Network) -> Iterator[SiteFinding]:
    """A purchase with no `max` that is cheaper than an outlet with none."""
    for c, commodity in enumerate(commodities(net)):
        outlets = [("sell", sale.price) for sale in commodity.sell if sale.max is None]
        if np.isinf(net.max_sales[c]) and c not in net.transported:
            outlets.append(("margin", float(net.margin[c])))
        costs = [purchase.price for purchase in commodity.buy if purchase.max is None]
        for key, price, cost in ((*outlet, cost) for outlet in outlets for cost in costs):
            if (gains := _gains(net, price, cost)).max(initial=0.0) > 0:
                always = bool(gains.min() > 0)
                text = (
                    f"it can {'' if always else 'at times '}be bought for less than its {key} brings, and "
                    "neither has a limit, so the advice would trade without end. Give its buy a max"
                )
                yield SiteFinding("endless_trade", key_of(net, c), text, always)
                break


def _gains(net: Network, price: Varying, cost: Varying) -> Array:
    """`price` less `cost`. Where both vary on different clocks, only their means are compared."""
    if isinstance(price, float) or isinstance(cost, float) or type(price) is type(cost) is dict:
        earned, paid = values_of(net, price), values_of(net, cost)
        return earned - paid if earned.size and paid.size else np.zeros(0)
    means = net.usual([price, cost], np.nan)
    return np.nan_to_num(means[:1] - means[1:])


def peak_demands(net: Network) -> Iterator[SiteFinding]:
    """A demand that varies, and whose peak is above all that could be supplied."""
    for c, commodity in enumerate(commodities(net)):
        if commodity.tank or not isinstance(commodity.demand, str | dict):
            continue
        limits = [np.zeros(0) if buy.max is None else values_of(net, buy.max) for buy in commodity.buy]
        most = net.most_made[c] + net.capacity[c] + sum(x.max() if x.size else np.inf for x in limits)
        if (peak := values_of(net, commodity.demand).max(initial=0.0)) > most > 0:
            text = f"it reaches {peak:g}, but at most {most:g} can be supplied"
            yield SiteFinding("unmet", f"{key_of(net, c)}.demand", text, False)
