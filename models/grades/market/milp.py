"""The scheduling MILP, equations (9) to (23), in Pyomo.

    move[t, m]     1 if move m fills step t: the paper's T, with its G and TM implied
    count[m]       how often move m is made; branching on it settles far more than on one slot
    take[d, o]     1 if trade d is done at its option o: S and P
    level[t, s]    ES and RS, in the stock's unit

We depart from the paper in three ways. Grades follow each other as a flow, which is tighter than (10) and
(11). Cash is not a variable, as each trade's interest is known. The final minimum stocks are imposed.
`given_up` holds the parts of a `Shortfall`, and is 0 except while a case is being repaired.
"""

from typing import Any

import numpy as np
import pyomo.core as pyo

from models.grades.market.problem import MarketProblem, Shortfall, Solution, best_of
from models.grades.market.program import Maximiser
from models.grades.market.trades import with_best_trades
from models.network import Array

_MOST_VARIABLES = 150_000
_VARIABLES_A_SECOND = 2_000
"""A model that is larger than this for the time left would use it all up in being built and presolved."""


def size(problem: MarketProblem) -> int:
    return problem.steps * (len(problem.source) + len(problem.initial)) + sum(
        len(t.steps) for t in problem.trades
    )


def fits(problem: MarketProblem, seconds: float) -> bool:
    return size(problem) <= min(_MOST_VARIABLES, seconds * _VARIABLES_A_SECOND)


def build_model(problem: MarketProblem) -> Any:
    model = pyo.ConcreteModel()
    steps, moves, stocks = range(problem.steps), range(len(problem.source)), range(len(problem.initial))
    options = [(d, o) for d, trade in enumerate(problem.trades) for o in range(len(trade.steps))]
    model.move = pyo.Var(steps, moves, domain=pyo.Binary)
    model.count = pyo.Var(moves, domain=pyo.NonNegativeIntegers, bounds=(0, problem.steps))
    model.take = pyo.Var(options, domain=pyo.Binary)
    model.left_out = pyo.Var(range(len(problem.trades)), domain=pyo.Binary)
    model.level = pyo.Var(range(problem.steps + 1), stocks)
    model.passed = pyo.Var(stocks, domain=pyo.NonNegativeReals)
    model.lacking = pyo.Var(stocks, domain=pyo.NonNegativeReals)
    model.given_up = pyo.Var(range(len(Shortfall._fields)), bounds=(0, 0))
    for family in (_grade_flow, _once_at_most, _balances, _storage_limits, _shortfall):
        model.add_component(family.__name__[1:], rows := pyo.ConstraintList())
        for row in family(model, problem):
            rows.add(row)
    worth = pyo.quicksum(problem.worth[m] * model.count[m] for m in moves)
    gains = pyo.quicksum(problem.trades[d].gains[o] * model.take[d, o] for d, o in options)
    model.objective = pyo.Objective(expr=(worth + gains) / problem.slot_money, sense=pyo.maximize)
    return model


def _grade_flow(model: Any, problem: MarketProblem) -> Any:
    """The moves out of a grade at t match those into it at t - 1."""
    for grade in range(problem.grades):
        leaving, entering = (
            np.flatnonzero(ends == grade).tolist() for ends in (problem.source, problem.target)
        )
        for t in range(problem.steps):
            before = (
                pyo.quicksum(model.move[t - 1, m] for m in entering) if t else int(grade == problem.first)
            )
            yield pyo.quicksum(model.move[t, m] for m in leaving) == before
    for m in model.count:
        yield model.count[m] == pyo.quicksum(model.move[t, m] for t in range(problem.steps))


def _once_at_most(model: Any, problem: MarketProblem) -> Any:
    """(15) and (17)."""
    for d, trade in enumerate(problem.trades):
        yield model.left_out[d] + pyo.quicksum(model.take[d, o] for o in range(len(trade.steps))) == 1


def _balances(model: Any, problem: MarketProblem) -> Any:
    """(18) and (19)."""
    for s, unit in enumerate(problem.unit.tolist()):
        flows = [(m, kg / unit) for m, kg in enumerate(problem.flow[:, s].tolist()) if kg]
        traded: dict[int, list[Any]] = {}
        for d in problem.trades_of[s]:
            for o, step in enumerate(problem.trades[d].steps):
                traded.setdefault(step, []).append(problem.trades[d].kg / unit * model.take[d, o])
        yield model.level[0, s] == float(problem.initial[s]) / unit + sum(traded.get(0, ()))
        for t in range(problem.steps):
            made = pyo.quicksum(amount * model.move[t, m] for m, amount in flows)
            yield model.level[t + 1, s] == model.level[t, s] + made + sum(traded.get(t + 1, ()))


def _storage_limits(model: Any, problem: MarketProblem) -> Any:
    """(20) and (21). No product is ever sold below its minimum."""
    limits = np.array([problem.floor, problem.ceiling, problem.final]) / problem.unit
    for s, (floor, ceiling, final) in enumerate(limits.T.tolist()):
        low, high = problem.checkpoints(s, [t for d in problem.trades_of[s] for t in problem.trades[d].steps])
        for t in low:
            yield model.level[t, s] + (0 if problem.is_product(s) else model.passed[s]) >= floor
        for t in high:
            yield model.level[t, s] - model.passed[s] <= ceiling
        yield model.level[problem.steps, s] + model.lacking[s] >= final


def _shortfall(model: Any, problem: MarketProblem) -> Any:
    firm = [(d, abs(trade.kg) / problem.slot_kg) for d, trade in enumerate(problem.trades) if trade.firm]
    yield model.given_up[0] == pyo.quicksum(model.passed.values())
    yield model.given_up[1] == pyo.quicksum(amount * model.left_out[d] for d, amount in firm)
    yield model.given_up[2] == pyo.quicksum(model.lacking.values())


class Milp:
    def __init__(self, problem: MarketProblem) -> None:
        self._problem, model = problem, build_model(problem)
        self._program = Maximiser(model)
        self._at = {
            family.name: self._program.columns(family.values()) for family in model.component_objects(pyo.Var)
        }
        self._first_option = np.cumsum([0, *(len(trade.steps) for trade in problem.trades)])

    def improve(self, start: Solution, deadline: float) -> tuple[Solution, float]:
        """The best schedule from a feasible `start` on, and a bound on all."""
        x, bound = self._program.maximise(deadline, self._values(start))
        # The start is feasible, so a verdict of "infeasible" is a numerical fault and proves nothing.
        bound = self._problem.constant + bound * self._problem.slot_money if bound > -np.inf else np.inf
        return self._best(start, x), bound

    def repair(self, start: Solution, part: int, deadline: float) -> tuple[Solution, bool]:
        """Lessen one part of the shortfall without adding to the graver ones, and say if some must remain."""
        allowed = np.array([kept if n < part else np.inf for n, kept in enumerate(start.shortfall)])
        self._program.limit(self._at["given_up"], np.zeros(len(allowed)), allowed * (1 + 1e-9))
        gains = np.zeros(self._program.size)
        gains[self._at["given_up"][part]] = -1
        x, bound = self._program.maximise(deadline, self._values(start), gains)
        return self._best(start, x), -np.inf < bound < -1e-6

    def _values(self, solution: Solution) -> Array:
        problem, options = self._problem, np.array(solution.options, dtype=int)
        levels = problem.levels(solution.moves, solution.options)
        moves = solution.moves[:, None] == np.arange(len(problem.source))
        passed = np.maximum(problem.floor - levels.min(axis=0), levels.max(axis=0) - problem.ceiling)
        families = {
            "move": moves,
            "count": moves.sum(axis=0),
            "take": np.isin(
                np.arange(self._first_option[-1]), (self._first_option[:-1] + options)[options >= 0]
            ),
            "left_out": options < 0,
            "level": levels / problem.unit,
            "passed": passed.clip(0) / problem.unit,
            "lacking": (problem.final - levels[-1]).clip(0) / problem.unit,
            "given_up": np.array(solution.shortfall),
        }
        x = np.zeros(self._program.size)
        for name, values in families.items():
            x[self._at[name]] = values.ravel()
        return x

    def _best(self, start: Solution, x: Array | None) -> Solution:
        if x is None:
            return start
        moves = x[self._at["move"]].reshape(self._problem.steps, -1).argmax(axis=1)
        taken = np.split(x[self._at["take"]] > 0.5, self._first_option[1:])[:-1]
        options = [int(own.argmax()) if own.any() else -1 for own in taken]
        return best_of(start, self._problem.solution(moves, options), with_best_trades(self._problem, moves))
