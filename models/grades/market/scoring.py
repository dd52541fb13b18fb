"""Scoring many move sequences at once.

Each stock has a list of ways to do its trades, and a sequence scores the best of each list. A way that the
stock cannot quite support counts at a penalty, which leads a search toward opportunities almost in reach.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from models.grades.market.problem import Index, MarketProblem, Solution
from models.network import Array

_MOST_WAYS = 96
"""Ways listed for one stock. The time to score a sequence grows with it."""
_ORDER_PENALTY = 1.0
"""In `slot_money`, for each slot's production of a firm order that is left out."""
_FINAL_PENALTY = 0.1
"""The same for a final stock that falls short, which gives way before an order."""
_LENIENT_VALUE = 0.01
"""The weight of money while orders may be left out, so that it only breaks ties."""
_MOST_SLOTS_TRIED = 6
"""A trade that is offered in more slots is tried in only a sample of them."""


class _StockWays(NamedTuple):
    ways: Index
    """Way by trade of the stock: the option taken, or -1."""
    gains: Array
    rows: Index
    """By check: the row of the running totals that it looks at. The last check is the final minimum."""
    signs: Array
    needs: Array
    """Check by way: the least that sign * running total may be, in the stock's unit."""


class Scorer:
    """With `timed`, every slot of a trade is a way of its own. Otherwise, where only the safest slot matters
    to the stock, that slot stands for all at the best gain of any, so that scores are upper bounds.

    With `lenient`, firm orders may be left out, and meeting them counts for far more than money. Where the
    ways are too many, the list holds those near that of `centre`, and a random sample.
    """

    def __init__(
        self,
        problem: MarketProblem,
        centre: Solution,
        random: np.random.Generator,
        *,
        timed: bool = False,
        lenient: bool = False,
    ) -> None:
        self.problem, self._lenient, self._timed = problem, lenient, timed
        self.complete = True
        stocks = range(len(problem.initial))
        ways = [self._ways(stock, centre, random) for stock in stocks]
        checks = [problem.checkpoints(stock, self._steps(stock, ways[stock])) for stock in stocks]
        self._points = sorted({problem.steps, *(step for low, high in checks for step in low + high)})
        before = np.arange(problem.steps) < np.array([0, *self._points])[:, None]
        self._between = sparse.csr_array(np.diff(before, axis=0).astype(float))
        self._share = _LENIENT_VALUE if lenient else 1.0
        self._flows = np.column_stack([problem.flow / problem.unit, problem.worth / problem.slot_money])
        self._stocks = [self._stock_ways(stock, ways[stock], *checks[stock]) for stock in stocks]

    def scores(self, moves: Index, penalty: float) -> Array:
        """For each row of `moves`, in `slot_money`, less `penalty` for each unit past a limit."""
        totals = self._totals(moves)
        scores = self._share * totals[-1]
        for stock in self._stocks:
            scores += self._values(stock, totals, penalty).max(axis=0)
        return np.where(moves.min(axis=1) < 0, -np.inf, scores)

    def solution(self, moves: Index, penalty: float) -> Solution:
        """`moves` with the best way of each stock."""
        totals, options = self._totals(moves[None]), np.zeros(len(self.problem.trades), dtype=int)
        for stock, trades in zip(self._stocks, self.problem.trades_of, strict=True):
            options[trades] = stock.ways[self._values(stock, totals, penalty).argmax()]
        return self.problem.solution(moves, options.tolist())

    def _totals(self, moves: Index) -> Array:
        """Each stock's flow, and then the worth, summed up to each checkpoint: a column per sequence."""
        flows = self._flows.take(moves.T, axis=0)
        totals = (self._between @ flows.reshape(len(flows), -1)).cumsum(axis=0)
        totals = totals.reshape(len(self._points), len(moves), -1)
        return totals.transpose(2, 0, 1).reshape(-1, len(moves))

    def _values(self, stock: _StockWays, totals: Array, penalty: float) -> Array:
        lacking = stock.needs[:, :, None] - (stock.signs * totals[stock.rows])[:, None, :]
        if self._lenient:
            finals = _FINAL_PENALTY * np.maximum(lacking[-1], 0)
            return stock.gains - finals - penalty * lacking[:-1].max(axis=0, initial=0)
        return stock.gains - penalty * lacking.max(axis=0, initial=0)

    def _is_timed(self, stock: int) -> bool:
        return self._timed or self.problem.can_overflow[stock]

    def _ways(self, stock: int, centre: Solution, random: np.random.Generator) -> Index:
        choices, own = [], []
        for number in self.problem.trades_of[stock]:
            trade, option = self.problem.trades[number], centre.options[number]
            options = list(range(len(trade.steps)))
            if options and not self._is_timed(stock):
                options = [trade.steps.index(max(trade.steps) if trade.kg < 0 else min(trade.steps))]
            elif len(options) > _MOST_SLOTS_TRIED:
                self.complete = False
                spread = np.linspace(0, len(options) - 1, 4).round().astype(int).tolist()
                options = sorted({*spread, max(option, 0), int(random.integers(len(options)))})
            choices.append(options if options and trade.firm and not self._lenient else [-1, *options])
            own.append(option if option in choices[-1] else choices[-1][-1])
        if math.prod(map(len, choices)) <= _MOST_WAYS:
            return np.array(list(product(*choices)), dtype=np.intp)
        self.complete = False
        drawn = np.array([random.choice(options, _MOST_WAYS) for options in choices]).T
        redrawn = random.random(drawn.shape) < random.choice([2, 3, 6], (_MOST_WAYS, 1)) / len(choices)
        extremes = [[options[end] for options in choices] for end in (0, -1)]
        return np.unique(np.vstack([own, extremes, np.where(redrawn, drawn, own)]), axis=0)

    def _steps(self, stock: int, ways: Index) -> list[int]:
        trades = (self.problem.trades[number] for number in self.problem.trades_of[stock])
        used = zip(trades, ways.T.tolist(), strict=True)
        return [trade.steps[option] for trade, options in used for option in set(options) - {-1}]

    def _stock_ways(self, stock: int, ways: Index, low: list[int], high: list[int]) -> _StockWays:
        problem = self.problem
        points = np.array([*low, *high, problem.steps])
        levels = np.full((len(points), len(ways)), problem.initial[stock])
        gains = np.zeros(len(ways))
        for number, options in zip(problem.trades_of[stock], ways.T, strict=True):
            trade = problem.trades[number]
            levels += trade.kg * (np.array([*trade.steps, np.inf])[options] <= points[:, None])
            offered = (
                trade.gains if self._is_timed(stock) else [max(trade.gains, default=0)] * len(trade.gains)
            )
            missed = -_ORDER_PENALTY * abs(trade.kg) / problem.slot_kg if trade.firm else 0.0
            gains += np.array([*(np.array(offered) * self._share / problem.slot_money), missed])[options]
        limits = [
            *[problem.floor[stock]] * len(low),
            *[problem.ceiling[stock]] * len(high),
            problem.final[stock],
        ]
        signs = np.array([*[1.0] * len(low), *[-1.0] * len(high), 1.0])[:, None]
        needs = signs * (np.array(limits)[:, None] - levels) / problem.unit[stock]
        rows = stock * len(self._points) + np.searchsorted(self._points, points)
        return _StockWays(ways, gains[:, None], rows, signs, needs)
