"""What one closed-loop run did, and what that was worth."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from models.network import Array, Mask, Network
from models.operation.feedback.loop import Feedback
from models.study.scenario import INSTANT_HOURS, SLIVER_HOURS

_SHARE_ROUNDING = 1e-9
"""A utility that lacks a smaller share is not short."""


class Row(NamedTuple):
    """One step of a run. In a `Run`, each field holds all the steps, as name by step."""

    end: Array
    """In hours from the start."""
    rates: Array
    sales: Array
    levels: Array
    """At the end of the step."""
    available: Array
    expected: Array
    """The share of each utility that the policy counted on."""
    demand: Array
    stopped: Mask
    at_limit: Mask
    routes: Array
    bought: Array
    disposed: Array
    unmet: Array
    profit: Array
    added: Array
    prices: Array
    """Of each utility, in the advice in force."""
    tripped: Mask
    """Stopped against their setpoints."""


@dataclass(frozen=True)
class Run:
    """No step crosses a whole hour."""

    net: Network
    steps: Row
    first_levels: Array
    planned: dict[int, Array]
    """By day from the first, each area's production in the plan that was made as the day began."""
    made: dict[int, Array]
    late_orders: int
    unfinished: int
    stock_prices: Array
    feedback: Feedback
    """As it stood at the end."""

    @property
    def lengths(self) -> Array:
        return np.diff(self.steps.end, prepend=0.0)

    @property
    def _firsts(self) -> NDArray[np.intp]:
        """The first step of each hour."""
        return np.searchsorted(
            self.steps.end, np.arange(math.ceil(self.steps.end[-1] - SLIVER_HOURS)) + INSTANT_HOURS
        )

    def by_hour(self, amounts: Array) -> Array:
        """Sums of a name-by-step table over each hour."""
        return np.add.reduceat(amounts, self._firsts, axis=-1)

    def hourly_mean(self, table: Array) -> Array:
        return self.by_hour(table * self.lengths) / self.by_hour(self.lengths)

    @property
    def hourly_levels(self) -> Array:
        return self.steps.levels[:, np.append(self._firsts[1:] - 1, -1)]

    @property
    def sold(self) -> Array:
        return self.steps.sales @ self.lengths

    @property
    def stops(self) -> int:
        return int(self.steps.stopped.sum())

    @property
    def breaches(self) -> int:
        """Tank-hours in which an empty or a full tank held a flow back."""
        return int((self.by_hour(self.steps.at_limit.astype(float)) > 0).sum())

    @property
    def value(self) -> float:
        """The profit, less the price of the stock that is missing at the end, against the start."""
        missing = np.maximum(self.first_levels - self.steps.levels[:, -1], 0.0)
        return float(self.steps.profit.sum() - self.stock_prices @ missing)

    def earned(self) -> Array:
        """Area by hour: the value of what it made, less that of what it used, less its costs."""
        return self.by_hour(self.steps.added)


class Loss(NamedTuple):
    """`total` is the sum of `by_cause` and `other`."""

    total: float
    by_cause: Array
    """Utility by area."""
    other: float
    """What no utility accounts for: mostly end stock, which does not count at its own margin."""


def loss_of(run: Run, calm: Run, available: Array) -> Loss:
    """Against the undisturbed run. `available` is utility by hour.

    An hour's loss goes to the utilities that are short in it, by depth. The aftermath goes to the latest
    disturbance, and the hours of preparation before the first go to that one.
    """
    depth = 1.0 - available
    short = np.flatnonzero(depth.sum(axis=0) > _SHARE_ROUNDING)
    by_cause = np.zeros((len(available), len(run.net.areas)))
    if short.size:
        latest = short[np.maximum(np.searchsorted(short, np.arange(depth.shape[1]), side="right") - 1, 0)]
        by_cause = depth[:, latest] / depth[:, latest].sum(axis=0) @ (calm.earned() - run.earned()).T
    total = calm.value - run.value
    return Loss(total, by_cause, total - float(by_cause.sum()))
