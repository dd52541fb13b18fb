"""The prices that move an area, as parts of its reason. NumPy only."""

from collections.abc import Iterator

import numpy as np

from models.dispatch.horizon import Hourly
from models.dispatch.wording import Words
from models.explain.walk import TOUCH, first_step
from models.network import Array

UNUSUAL = 0.02
"""A price is named as a cause once it is this share from what it is compared with."""


class PriceCauses:
    """Each method yields what completes "... because"."""

    def __init__(self, path: Hourly, words: Words) -> None:
        self.path, self.net, self.words = path, path.net, words
        self.prices = path.timeline.price[:, : path.timeline.horizon]
        self.usual = self.net.usual(exchange.price for exchange in self.net.exchanges)

    def present(self, area: int, hour: int, direction: int) -> Iterator[str]:
        """The price that does most to push the area up (1) or down (-1) in `hour`.

        Production moves between hours, so a price is first compared with the others in the advice. A boiler
        or a turbine stores nothing, and answers only to the usual price.
        """
        if not len(self.prices):
            return
        price = self.prices[:, hour]
        off = _apart(price, self.prices.mean(axis=1)) * ~self.net.is_service[area]
        off = np.where(off != 0, off, _apart(price, self.usual))
        push = direction * self.net.balance[self.net.traded, area] * off
        if push.max() > TOUCH * self.net.by_area.price[area, 0]:
            yield self.words.price(int(push.argmax()), hour, cheap=off[push.argmax()] < 0)

    def during_stop(self, area: int, hour: int) -> Iterator[str]:
        """The worst price for the area while it stays off."""
        end = hour + (first_step(self.path.on[area, hour:]) or self.path.count)
        yield from self._ahead(hour, end, -self.net.balance[self.net.traded, area])

    def coming(self, hour: int) -> Iterator[str]:
        """The coming price that the whole site has most reason to prepare for."""
        net = self.net
        yield from self._ahead(hour, self.path.count, net.inward * self.path.trades.max(axis=1))

    def _ahead(self, hour: int, end: int, exposure: Array) -> Iterator[str]:
        """`exposure` is by exchange: what a rise of its price by 1 costs."""
        harm = exposure[:, None] * _apart(self.prices[:, hour:end], self.prices[:, hour, None])
        if harm.max(initial=0.0) > 0:
            exchange, later = divmod(int(harm.argmax()), harm.shape[1])
            yield self.words.coming_price(exchange, hour + later, cheap=exposure[exchange] < 0)

    def of_output(self, area: int) -> Iterator[str]:
        """The price of what the area makes, where the site now buys or sells that too."""
        net = self.net
        gains = net.balance[net.traded, area] * self.prices[:, 0] * (self.path.trades[:, 0] > 0)
        if (gains := gains * net.gives[net.traded, area]).max(initial=0.0) > 0:
            yield self.words.price(int(gains.argmax()), 0, cheap=False)

    def sets_price(self, commodity: int, hour: int) -> bool:
        """Whether it is traded in `hour` at a price that moves."""
        moves = (self.prices != self.prices[:, :1]).any(axis=1)
        return bool((moves & (self.net.traded == commodity) & (self.path.trades[:, hour] > 0)).any())


def _apart(prices: Array, base: Array) -> Array:
    return (prices - base) * (np.abs(prices - base) > UNUSUAL * np.abs(base))
