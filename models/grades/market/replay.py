"""Bookkeeping for a schedule, slot by slot. It confirms the optimisers, so it shares no code with them."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from models.grades.market.case import Deal, Label, MarketCase, Stock
from models.grades.market.result import Decisions

_ROUNDING_SHARE, _ROUNDING_KG = 1e-8, 1e-6
"""A stock may pass a limit by this much, which is what summing its flows can lose."""


class StockBreach(NamedTuple):
    stock: Stock
    limit: Literal["min_kg", "max_kg", "final_min_kg"]
    slot: int
    """The first in which the limit is passed."""
    kg: float
    """The most by which it is passed."""


@dataclass(frozen=True)
class MarketBooks:
    products: dict[Label, list[float]]
    materials: dict[Label, list[float]]
    cash: list[float]
    objective: float
    off_spec_kg: float
    unmet: list[Deal]
    breaches: list[StockBreach]


def replay(case: MarketCase, decisions: Decisions) -> MarketBooks:
    """What `decisions` lead to. Raises ValueError if the plant or the market does not offer them."""
    done = _deals_by_slot(case, decisions)
    products = {stock.label: stock.initial_kg for stock in case.products}
    materials = {stock.label: stock.initial_kg for stock in case.materials}
    history: list[list[float]] = []
    cash: list[float] = []
    balance = case.initial_cash
    for slot in range(1, case.horizon + 1):
        for deal in done[slot]:
            balance += deal.amount_kg * deal.price_per_kg * (1 if deal.kind == "sale" else -1)
            if deal.kind == "sale":
                products[deal.item] -= deal.amount_kg
        history.append([*products.values(), *materials.values()])
        cash.append(balance)
        for deal in done[slot]:
            if deal.kind == "purchase":
                materials[deal.item] += deal.amount_kg
        if slot < case.horizon:
            _run_slot(case, decisions, slot, products, materials)
            balance *= 1 + case.interest_per_slot
    levels = [list(series) for series in zip(*history, strict=True)]
    paired = list(zip(case.stocks, levels, strict=True))
    sold = sum(d.amount_kg for day in done.values() for d in day if d.key[:2] == ("sale", case.off_spec))
    opening = next(stock.initial_kg for stock in case.products if stock.label == case.off_spec)
    return MarketBooks(
        products=dict(zip(products, levels, strict=False)),
        materials=dict(zip(materials, levels[len(products) :], strict=True)),
        cash=cash,
        objective=balance + sum(stock.end_value_per_kg * series[-1] for stock, series in paired),
        off_spec_kg=products[case.off_spec] + sold - opening,
        unmet=[deal for deal in case.deals if deal.firm and deal.key not in decisions.deals],
        breaches=[breach for stock, series in paired for breach in _breaches(stock, series)],
    )


def _deals_by_slot(case: MarketCase, decisions: Decisions) -> dict[int, list[Deal]]:
    if (len(decisions.grades), len(decisions.modes)) != (case.horizon, case.horizon - 1):
        raise ValueError("the schedule does not span the horizon")
    if decisions.grades[0] != case.initial_grade:
        raise ValueError("the schedule does not start in the present grade")
    offered = {deal.key: deal for deal in case.deals}
    done: dict[int, list[Deal]] = {slot: [] for slot in range(1, case.horizon + 1)}
    for key, slot in decisions.deals.items():
        if key not in offered or slot not in offered[key].slots:
            raise ValueError(f"the deal {key} is not offered in slot {slot}")
        done[slot].append(offered[key])
    return done


def _run_slot(
    case: MarketCase,
    decisions: Decisions,
    slot: int,
    products: dict[Label, float],
    materials: dict[Label, float],
) -> None:
    """Equations (12) and (13): the old grade runs until its change, if any, begins."""
    old, new, mode = decisions.grades[slot - 1], decisions.grades[slot], decisions.modes[slot - 1]
    steady_hours = case.slot_hours
    if old != new or mode:
        change = next((change for change in case.changes if change[:3] == (old, new, mode)), None)
        if change is None:
            raise ValueError(f"slot {slot} has no change from {old} to {new} in mode {mode}")
        steady_hours -= change.hours
        products[old] += change.on_spec_from_kg
        products[new] += change.on_spec_to_kg
        products[case.off_spec] += change.off_spec_kg
        for material, kg in zip(case.materials, change.use_kg, strict=True):
            materials[material.label] -= kg
    grade = next(grade for grade in case.grades if grade.label == old)
    products[old] += steady_hours * grade.production_kg_h
    for material, kg_h in zip(case.materials, grade.use_kg_h, strict=True):
        materials[material.label] -= steady_hours * kg_h


def _breaches(stock: Stock, levels: list[float]) -> list[StockBreach]:
    rounding = _ROUNDING_SHARE * max(map(abs, levels)) + _ROUNDING_KG
    found = []
    excesses = {
        "min_kg": [stock.min_kg - kg for kg in levels],
        "max_kg": [kg - stock.max_kg for kg in levels],
    }
    for limit in ("min_kg", "max_kg"):
        if slots := [slot for slot, kg in enumerate(excesses[limit], 1) if kg > rounding]:
            found.append(StockBreach(stock, limit, slots[0], max(excesses[limit])))
    if stock.final_min_kg > stock.min_kg and stock.final_min_kg - levels[-1] > rounding:
        found.append(StockBreach(stock, "final_min_kg", len(levels), stock.final_min_kg - levels[-1]))
    return found
