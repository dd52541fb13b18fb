"""A case as arrays. Steps count from 0, and the level at step t is the stock at the start of slot t + 1.

A move is what fills one slot: a grade's steady running, or its running and then a change. With each stock
valued at its end value throughout, the objective (22)-(23) is a plain sum:

    constant + sum of the moves' worth + sum of the gains of the trades that are done
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from models.grades.market.case import Deal, MarketCase
from models.grades.market.result import Decisions
from models.network import Array

Index = NDArray[np.intp]
TOLERANCE = 1e-9
"""For limits, as a share of a stock's `unit`."""
_RANK_DIGITS, _LEAST_SHORTFALL = 7, 1e-8
"""Shortfalls are ranked to this many decimals, and any at all still ranks below none."""


class TradeOptions(NamedTuple):
    """A deal, with an option for each of its slots."""

    stock: int
    kg: float
    """Added to the stock, so below 0 for a sale."""
    firm: bool
    steps: tuple[int, ...]
    """By option: the first level that it changes."""
    gains: tuple[float, ...]


class Shortfall(NamedTuple):
    """What a schedule gives up, the gravest first."""

    limits: float
    """The furthest that each stock passes its limits, summed in their `unit`s."""
    orders: float
    """Firm orders left out, in units of a slot's production."""
    finals: float
    """What the stocks lack of their final minimum, summed in their `unit`s."""


class Solution(NamedTuple):
    moves: Index
    options: tuple[int, ...]
    """By trade: the option taken, or -1."""
    value: float
    shortfall: Shortfall

    @property
    def rank(self) -> tuple[float, ...]:
        """Lower is better."""
        return (
            *(max(round(part, _RANK_DIGITS), _LEAST_SHORTFALL) if part else 0.0 for part in self.shortfall),
            -round(self.value, 6),
        )

    @property
    def is_feasible(self) -> bool:
        return not any(self.shortfall)


def best_of(*solutions: Solution | None) -> Solution:
    return min((solution for solution in solutions if solution), key=lambda solution: solution.rank)


@dataclass(frozen=True)
class MarketProblem:
    case: MarketCase
    source: Index
    """By move. Move g is the steady running of grade g."""
    target: Index
    mode: Index
    flow: Array
    """Move by stock, in kg: products first, then materials."""
    initial: Array
    floor: Array
    ceiling: Array
    final: Array
    trades: tuple[TradeOptions, ...]

    @property
    def steps(self) -> int:
        return self.case.horizon - 1

    @property
    def grades(self) -> int:
        return len(self.case.grades)

    @cached_property
    def first(self) -> int:
        return [grade.label for grade in self.case.grades].index(self.case.initial_grade)

    @cached_property
    def end_value(self) -> Array:
        return np.array([stock.end_value_per_kg for stock in self.case.stocks], dtype=float)

    @cached_property
    def worth(self) -> Array:
        return self.flow @ self.end_value

    @cached_property
    def constant(self) -> float:
        cash = self.case.initial_cash * (1 + self.case.interest_per_slot) ** self.steps
        return cash + float(self.initial @ self.end_value)

    @cached_property
    def unit(self) -> Array:
        """By stock: the most that one slot moves it, in kg."""
        largest = np.abs(self.flow).max(axis=0)
        return np.where(largest > 0, largest, self.slot_kg)

    @cached_property
    def slot_kg(self) -> float:
        return float(np.abs(self.flow).max()) or 1.0

    @cached_property
    def slot_money(self) -> float:
        """About what one slot's production is worth: the scale of temperatures and penalties."""
        prices = [abs(deal.price_per_kg) for deal in self.case.deals if deal.kind == "sale"]
        prices += [abs(stock.end_value_per_kg) for stock in self.case.products]
        return self.slot_kg * (float(np.mean(prices)) or 1.0)

    @cached_property
    def trades_of(self) -> list[list[int]]:
        stocks = range(len(self.initial))
        return [[n for n, trade in enumerate(self.trades) if trade.stock == stock] for stock in stocks]

    @cached_property
    def product_of(self) -> list[int]:
        """By grade: the stock that it fills."""
        labels = [product.label for product in self.case.products]
        return [labels.index(grade.label) for grade in self.case.grades]

    @cached_property
    def modes(self) -> list[int]:
        return sorted({change.mode for change in self.case.changes}) or [1]

    @cached_property
    def move_between(self) -> Index:
        """Grade by mode's position by next grade: that move, else one in another mode, else -1."""
        table = np.full((self.grades, len(self.modes), self.grades), -1)
        for move in reversed(range(len(self.source))):
            table[self.source[move], :, self.target[move]] = move
        for move in range(self.grades, len(self.source)):
            table[self.source[move], self.modes.index(self.mode[move]), self.target[move]] = move
        return table

    def is_product(self, stock: int) -> bool:
        return stock < len(self.case.products)

    @cached_property
    def can_overflow(self) -> list[bool]:
        """By stock: whether its upper limit is within reach at all."""
        bought = [sum(max(self.trades[n].kg, 0) for n in own) for own in self.trades_of]
        return (self.initial + bought + self.steps * self.flow.max(axis=0).clip(0) > self.ceiling).tolist()

    def checkpoints(self, stock: int, steps: Sequence[int]) -> tuple[list[int], list[int]]:
        """Where a stock that is traded at `steps` can be lowest and highest: between them it is monotone."""
        after, before = {0, *steps}, {self.steps, *(step - 1 for step in steps if step)}
        low, high = (after, before) if self.is_product(stock) else (before, after)
        return sorted(low), sorted(high) if self.can_overflow[stock] else []

    def levels(self, moves: Index, options: Sequence[int] = ()) -> Array:
        """Step by stock."""
        changes = np.vstack([self.initial, self.flow[moves]])
        for trade, option in zip(self.trades, options, strict=False):
            if option >= 0:
                changes[trade.steps[option], trade.stock] += trade.kg
        return changes.cumsum(axis=0)

    def solution(self, moves: Index, options: Sequence[int]) -> Solution:
        levels = self.levels(moves, options)
        below, above = self.floor - levels.min(axis=0), levels.max(axis=0) - self.ceiling
        passed, lacking = np.maximum(below, above) / self.unit, (self.final - levels[-1]) / self.unit
        chosen = list(zip(self.trades, options, strict=True))
        left_out = sum(abs(trade.kg) for trade, option in chosen if trade.firm and option < 0)
        gains = sum(trade.gains[option] for trade, option in chosen if option >= 0)
        shortfall = Shortfall(
            float(passed[passed > TOLERANCE].sum()),
            left_out / self.slot_kg,
            float(lacking[lacking > TOLERANCE].sum()),
        )
        value = self.constant + float(self.worth[moves].sum()) + gains
        return Solution(moves, tuple(map(int, options)), value, shortfall)

    def decisions(self, solution: Solution) -> Decisions:
        grades = [self.case.grades[grade].label for grade in (self.first, *self.target[solution.moves])]
        chosen = zip(self.case.deals, solution.options, strict=True)
        deals = {deal.key: deal.slots[option] for deal, option in chosen if option >= 0}
        return Decisions(grades, self.mode[solution.moves].tolist(), deals)


def build_problem(case: MarketCase) -> MarketProblem:
    """A stock that starts outside its limits may stay there, but not go further, until the last slot."""
    position = {grade.label: n for n, grade in enumerate(case.grades)}
    moves = [(n, n, 0) for n in position.values()]
    moves += [(position[change.source], position[change.target], change.mode) for change in case.changes]
    source, target, mode = np.array(moves, dtype=np.intp).T
    low, high, initial, final = np.array([stock[2:6] for stock in case.stocks], dtype=float).T
    trades = tuple(_trade(case, deal) for deal in case.deals)
    floor, ceiling = np.minimum(low, initial), np.maximum(high, initial)
    return MarketProblem(
        case, source, target, mode, _flows(case), initial, floor, ceiling, np.maximum(final, low), trades
    )


def _flows(case: MarketCase) -> Array:
    """Equations (12) and (13)."""
    product = {stock.label: n for n, stock in enumerate(case.products)}
    rates = {grade.label: np.zeros(len(case.stocks)) for grade in case.grades}
    for grade in case.grades:
        rates[grade.label][product[grade.label]] = grade.production_kg_h
        rates[grade.label][len(product) :] -= grade.use_kg_h
    flows = [case.slot_hours * row for row in rates.values()]
    for change in case.changes:
        row = (case.slot_hours - change.hours) * rates[change.source]
        row[product[change.source]] += change.on_spec_from_kg
        row[product[change.target]] += change.on_spec_to_kg
        row[product[case.off_spec]] += change.off_spec_kg
        row[len(product) :] -= change.use_kg
        flows.append(row)
    return np.array(flows)


def _trade(case: MarketCase, deal: Deal) -> TradeOptions:
    is_sale = deal.kind == "sale"
    labels = [stock.label for stock in (case.products if is_sale else case.materials)]
    stock = labels.index(deal.item) + (0 if is_sale else len(case.products))
    kg = -deal.amount_kg if is_sale else deal.amount_kg
    growth = [(1 + case.interest_per_slot) ** (case.horizon - slot) for slot in deal.slots]
    gains = [kg * (case.stocks[stock].end_value_per_kg - deal.price_per_kg * factor) for factor in growth]
    return TradeOptions(stock, kg, deal.firm, tuple(slot - is_sale for slot in deal.slots), tuple(gains))
