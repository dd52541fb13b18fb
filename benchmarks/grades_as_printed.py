"""The baseline: equations (9)-(23) of Bosgra, Tousain and van Hessem as printed, in Pyomo on HiGHS.

Three things are added, without which it has no useful answer: (11) is not strict, one mode is chosen in each
slot, and the final minimum stocks hold. As in the paper, no deal may be dated at the first or last slot.
"""

from itertools import product

import pyomo.environ as pyo
from pyomo.contrib.solver.solvers.highs import Highs

from models.grades.market.case import MarketCase


def build(case: MarketCase) -> pyo.ConcreteModel:
    m, slots = pyo.ConcreteModel(), range(1, case.horizon + 1)
    grades, modes = [grade.label for grade in case.grades], sorted({change.mode for change in case.changes})
    tasks = _tasks(case, modes)
    m.G = pyo.Var(slots, grades, domain=pyo.Binary)
    m.TM = pyo.Var(slots[:-1], modes, domain=pyo.Binary)
    m.T = pyo.Var(slots[:-1], list(tasks), bounds=(0, 1))
    m.D = pyo.Var([(d, k) for d, deal in enumerate(case.deals) for k in deal.slots], domain=pyo.Binary)
    m.S = pyo.Var(range(len(case.stocks)), slots, bounds=lambda _, s, k: case.stocks[s][2:4])
    m.V = pyo.Var(slots)
    m.rows = pyo.ConstraintList()
    add = m.rows.add
    add(m.G[1, case.initial_grade] == 1)
    for k in slots:
        add(sum(m.G[k, g] for g in grades) == 1)
    for k in slots[:-1]:
        add(sum(m.T[k, task] for task in tasks) == 1)
        add(sum(m.TM[k, mode] for mode in modes) == 1)
        for g, h in product(grades, grades):
            used = sum(m.T[k, g, h, mode] for mode in modes if (g, h, mode) in tasks)
            add(used <= m.G[k, g])
            add(used <= m.G[k + 1, h])
        for task in tasks:
            add(m.T[k, task] <= m.TM[k, task[2]])
    _market(m, case, tasks)
    return m


def _tasks(case: MarketCase, modes: list[int]) -> dict[tuple, list[float]]:
    """(12) and (13): what each (g, h, m) adds to each stock."""
    tasks = {}
    for grade in case.grades:
        g = grade.label
        stays = [(g, g, mode, 0, 0, 0, 0, [0] * len(case.materials)) for mode in modes]
        for _, h, mode, hours, old, new, off_spec, use in stays + [c for c in case.changes if c.source == g]:
            steady = case.slot_hours - hours
            made = {h: new, case.off_spec: off_spec, g: steady * grade.production_kg_h + old}
            used = [-steady * rate - kg for rate, kg in zip(grade.use_kg_h, use, strict=True)]
            tasks[g, h, mode] = [made.get(stock.label, 0) for stock in case.products] + used
    return tasks


def _market(m: pyo.ConcreteModel, case: MarketCase, tasks: dict[tuple, list[float]]) -> None:
    add, end = m.rows.add, case.horizon

    def dated(k: int, kind: str) -> list[tuple]:
        return [
            (deal, m.D[d, k]) for d, deal in enumerate(case.deals) if deal.kind == kind and k in deal.slots
        ]

    for d, deal in enumerate(case.deals):
        add((int(deal.firm), sum(m.D[d, k] for k in deal.slots), 1))
    for s, stock in enumerate(case.stocks):
        add(m.S[s, 1] == stock.initial_kg)
        add(m.S[s, end] >= stock.final_min_kg)
        for k in range(1, end):
            sign, deals = (-1, dated(k + 1, "sale")) if s < len(case.products) else (1, dated(k, "purchase"))
            traded = sum(sign * deal.amount_kg * done for deal, done in deals if deal.item == stock.label)
            made = sum(kg[s] * m.T[k, task] for task, kg in tasks.items() if kg[s])
            add(m.S[s, k + 1] == m.S[s, k] + made + traded)
    add(m.V[1] == case.initial_cash)
    for k in range(1, end):
        sold, bought = (
            sum(deal.amount_kg * deal.price_per_kg * done for deal, done in dated(k + 1, kind))
            for kind in ("sale", "purchase")
        )
        add(m.V[k + 1] == (1 + case.interest_per_slot) * m.V[k] + sold - bought)
    left = sum(stock.end_value_per_kg * m.S[s, end] for s, stock in enumerate(case.stocks))
    m.J = pyo.Objective(expr=m.V[end] + left, sense=pyo.maximize)


def solve(model: pyo.ConcreteModel, seconds: float) -> tuple[float | None, float | None]:
    """The best objective and the bound."""
    result = Highs().solve(
        model, time_limit=seconds, rel_gap=0, load_solutions=False, raise_exception_on_nonoptimal_result=False
    )
    return result.incumbent_objective, result.objective_bound
