"""Upper bounds on the objective.

The MILP's own bound is weak, because its relaxation makes a fraction of every grade in each slot and never
pays for a change. The tally model keeps whole numbers but forgets most of the order of events:

    count[m]        how often move m is made
    slots[t, g]     slots run in grade g before checkpoint t
    entries[t, g]   changes into g before t
    present[t, g]   1 if the plant is in g at t
    take[d, o]      as in the MILP

Every schedule gives a solution of it with at least the same value, so its bound holds for all schedules.
"""

import time
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.core as pyo

from models.grades.market.problem import MarketProblem
from models.grades.market.program import Maximiser

_ONLY_BRANCH = {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_allow_restart": False,
}
"""Its solutions are no schedules, so no time goes into finding them."""
_MOST_TALLIES = 60
"""Dates times grades at which the bound counts production. More make it tighter, and slower."""
_TERMS_A_SECOND = 10_000
"""A cautious rate of building the program, to judge whether it fits the time left."""


def simple_bound(problem: MarketProblem) -> float:
    """With no stock limits: the best path of moves, and every trade that gains."""
    best = np.zeros(problem.grades)
    for _ in range(problem.steps):
        onward, best = problem.worth + best[problem.target], np.full(problem.grades, -np.inf)
        np.maximum.at(best, problem.source, onward)
    gains = (max(trade.gains if trade.firm else (0.0, *trade.gains), default=0.0) for trade in problem.trades)
    return problem.constant + float(best[problem.first]) + sum(gains)


def tally_bound(problem: MarketProblem, known: float | None, deadline: float, *, dated: bool) -> float:
    """A bound, which is inf if time is too short. `known` is the value of a feasible schedule.

    With `dated`, stocks are also checked when sales fall due, which is tighter and slower.
    """
    if not _fits(problem, deadline):
        return np.inf
    program = Maximiser(_Tally(problem, dated).model, **_ONLY_BRANCH)
    if known is not None:
        program.options["objective_bound"] = (problem.constant - known) / problem.slot_money
    bound = problem.constant + program.maximise(deadline).bound * problem.slot_money
    return bound if known is None else max(bound, known)


def is_impossible(problem: MarketProblem, deadline: float) -> bool:
    """Whether it can be proven in time that no schedule keeps every firm order and limit."""
    if any(trade.firm and not trade.steps for trade in problem.trades):
        return True
    if not _fits(problem, deadline):
        return False
    program = Maximiser(_Tally(problem, dated=True).model)
    return program.maximise(deadline, gains=np.zeros(program.size)).bound == -np.inf


def _fits(problem: MarketProblem, deadline: float) -> bool:
    """Whether there is time to build the model, at a cautious pace, and some to solve it."""
    terms = np.count_nonzero(problem.flow) + 20 * len(problem.trades) + 10 * len(problem.source)
    return bool(terms < _TERMS_A_SECOND * (deadline - time.monotonic()))


class _Tally:
    def __init__(self, problem: MarketProblem, dated: bool) -> None:
        self.problem, self.model = problem, pyo.ConcreteModel()
        model, self.grades = self.model, range(problem.grades)
        changes = range(problem.grades, len(problem.source))
        self.into = [[m for m in changes if problem.target[m] == g] for g in self.grades]
        self.out_of = [[m for m in changes if problem.source[m] == g] for g in self.grades]
        self.options = [self._options(d) for d in range(len(problem.trades))]
        self.points = [0, *(self._due_dates() if dated else ()), problem.steps]
        whole = {"domain": pyo.NonNegativeIntegers, "bounds": (0, problem.steps)}
        model.count = pyo.Var(range(len(problem.source)), **whole)
        model.slots = pyo.Var(self.points, self.grades, bounds=(0, problem.steps))
        model.entries = pyo.Var(self.points, self.grades, **whole)
        model.present = pyo.Var(self.points, self.grades, domain=pyo.Binary)
        model.take = pyo.Var([(d, o) for d, own in enumerate(self.options) for o in own], domain=pyo.Binary)
        for family in (
            self.totals,
            self.runs,
            self.reachable,
            self.once_at_most,
            self.final_stocks,
            self.due_stocks,
        ):
            model.add_component(family.__name__, rows := pyo.ConstraintList())
            for row in family():
                rows.add(row)
        worth = sum(problem.worth[m] * model.count[m] for m in model.count)
        gains = sum(self.options[d][o] * model.take[d, o] for d, o in model.take)
        model.objective = pyo.Objective(expr=(worth + gains) / problem.slot_money, sense=pyo.maximize)

    def _options(self, number: int) -> dict[int, float]:
        """Step -> gain. Upper limits count only at the end, so the safest step stands for all."""
        trade = self.problem.trades[number]
        safest = max if trade.kg < 0 else min
        return {safest(trade.steps): max(trade.gains)} if trade.steps else {}

    def _due_dates(self) -> list[int]:
        """The steps at which most falls due."""
        due = np.zeros(self.problem.steps + 1)
        for trade in self.problem.trades:
            if trade.kg < 0 and trade.steps:
                due[max(trade.steps)] -= trade.kg
        steps = [int(t) for t in np.argsort(-due, kind="stable") if due[t] and 0 < t < self.problem.steps]
        return sorted(steps[: max(2, _MOST_TALLIES // self.problem.grades)])

    def _exits(self, t: int, g: int) -> Any:
        return int(g == self.problem.first) + self.model.entries[t, g] - self.model.present[t, g]

    def _level(self, s: int, t: int, made: Any) -> Any:
        """In the stock's unit. The variable with no weight keeps a constant level a valid row."""
        problem, model = self.problem, self.model
        trades = ((d, step) for d in problem.trades_of[s] for step in self.options[d] if step <= t)
        traded = sum(problem.trades[d].kg * model.take[d, step] for d, step in trades)
        return (made + traded + problem.initial[s] + model.slots[0, 0]) / problem.unit[s]

    def totals(self) -> Any:
        model, end = self.model, self.problem.steps
        for g in self.grades:
            exits = sum(model.count[m] for m in self.out_of[g])
            model.slots[0, g].setub(0)
            model.entries[0, g].setub(0)
            yield model.present[0, g] == int(g == self.problem.first)
            yield model.slots[end, g] == model.count[g] + exits
            yield model.entries[end, g] == sum(model.count[m] for m in self.into[g])
            yield self._exits(end, g) == exits

    def runs(self) -> Any:
        """Between checkpoints a grade runs only if present or entered, and for a slot at least per exit."""
        model = self.model
        for a, b in pairwise(self.points):
            yield sum(model.slots[b, g] for g in self.grades) == b
            yield sum(model.present[b, g] for g in self.grades) == 1
            for g in self.grades:
                yield model.entries[b, g] >= model.entries[a, g]
                yield self._exits(b, g) >= self._exits(a, g)
                yield model.slots[b, g] - model.slots[a, g] >= self._exits(b, g) - self._exits(a, g)
                for start, end in {(0, b), (a, b), (a, self.points[-1])}:
                    visits = model.present[start, g] + model.entries[end, g] - model.entries[start, g]
                    yield model.slots[end, g] - model.slots[start, g] <= (end - start) * visits

    def reachable(self) -> Any:
        """The changes form one path, not a path and loops: the first grade feeds a token to each one used."""
        problem, model = self.problem, self.model
        pairs: dict[tuple[int, int], list[int]] = {}
        for g in self.grades:
            for m in self.out_of[g]:
                pairs.setdefault((g, int(problem.target[m])), []).append(m)
        model.tokens = pyo.Var(list(pairs), domain=pyo.NonNegativeReals)
        model.used = pyo.Var(self.grades, domain=pyo.Binary)
        for pair, moves in pairs.items():
            yield model.tokens[pair] <= (problem.grades - 1) * sum(model.count[m] for m in moves)
        for g in set(self.grades) - {problem.first}:
            kept = sum(model.tokens[pair] * ((pair[1] == g) - (pair[0] == g)) for pair in pairs if g in pair)
            yield model.used[g] == kept
            yield model.used[g] <= model.entries[problem.steps, g]
            yield model.slots[problem.steps, g] <= problem.steps * model.used[g]

    def once_at_most(self) -> Any:
        for d, step in self.model.take:
            if self.problem.trades[d].firm:
                yield self.model.take[d, step] == 1

    def final_stocks(self) -> Any:
        problem = self.problem
        for s, unit in enumerate(problem.unit):
            made = sum(kg * self.model.count[m] for m, kg in enumerate(problem.flow[:, s].tolist()) if kg)
            yield self._level(s, problem.steps, made) >= max(problem.floor[s], problem.final[s]) / unit
            if problem.can_overflow[s]:
                yield self._level(s, problem.steps, made) <= problem.ceiling[s] / unit

    def due_stocks(self) -> Any:
        """At a checkpoint each product has at most what its slots make with the kindest changes."""
        problem, model = self.problem, self.model
        for g, s in enumerate(problem.product_of):
            steady = problem.flow[g, s]
            exit_kg, entry_kg = (
                problem.flow[moves, s].max(initial=0) for moves in (self.out_of[g], self.into[g])
            )
            for t in self.points[1:-1]:
                made = (
                    steady * model.slots[t, g]
                    + (exit_kg - steady) * self._exits(t, g)
                    + entry_kg * model.entries[t, g]
                )
                yield self._level(s, t, made) >= problem.floor[s] / problem.unit[s]
