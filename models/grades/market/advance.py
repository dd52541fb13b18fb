"""Moving a case and its schedule on in time, to schedule again from what was measured."""

from collections.abc import Collection, Mapping
from dataclasses import replace

from models.grades.market.case import Deal, DealKey, Label, MarketCase, Stock
from models.grades.market.result import Decisions


def advance(
    case: MarketCase,
    slots: int,
    *,
    grade: Label,
    products: Mapping[Label, float],
    materials: Mapping[Label, float],
    done: Collection[DealKey] = (),
    cash: float = 0.0,
    horizon: int | None = None,
    grace: int = 0,
) -> MarketCase:
    """The case as seen `slots` later, when its slot `slots + 1` is the first.

    `products` and `materials` are all the stocks as they are now, and so reflect exactly the deals in `done`.
    A deal dated now that is not done stays on offer in slot 1. The case keeps its last slot unless `horizon`
    gives a new length; a firm order that can wait beyond that becomes an opportunity. A firm order whose
    slots have all passed may be done in the first `grace` slots, and with none is reported as unmet.
    """
    horizon = case.horizon - slots if horizon is None else horizon
    if slots < 0 or horizon < 2:
        raise ValueError(f"cannot advance by {slots} slots to a horizon of {horizon}; it needs 2 or more")
    if grade not in [known.label for known in case.grades]:
        raise ValueError(f"the plant has no grade {grade!r}")
    deals = [_later(deal, slots, horizon, grace) for deal in case.deals if deal.key not in done]
    return replace(
        case,
        products=_measured(case.products, products),
        materials=_measured(case.materials, materials),
        deals=tuple(deal for deal in deals if deal.slots or deal.firm),
        horizon=horizon,
        initial_grade=grade,
        initial_cash=cash,
    )


def advance_decisions(decisions: Decisions, slots: int) -> Decisions:
    """What is left of a schedule `slots` later, as a start for `solve_schedule`."""
    deals = {key: slot - slots for key, slot in decisions.deals.items() if slot > slots}
    return Decisions(decisions.grades[slots:], decisions.modes[slots:], deals)


def _measured(stocks: tuple[Stock, ...], levels: Mapping[Label, float]) -> tuple[Stock, ...]:
    for stock in stocks:
        if not abs(levels.get(stock.label, float("nan"))) < float("inf"):
            raise ValueError(f"the stock of {stock.name} is not known")
    return tuple(stock._replace(initial_kg=levels[stock.label]) for stock in stocks)


def _later(deal: Deal, slots: int, horizon: int, grace: int) -> Deal:
    left = [slot - slots for slot in deal.slots if slot > slots]
    # A purchase dated at the horizon would be paid for and never arrive.
    last = horizon if deal.kind == "sale" else horizon - 1
    if deal.firm and not left:
        return deal._replace(slots=tuple(range(1, min(grace, last) + 1)))
    within = tuple(slot for slot in left if slot <= last)
    return deal._replace(slots=within, firm=deal.firm and len(within) == len(left))
