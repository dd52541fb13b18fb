"""Sentences that say what a schedule gives up."""

from models.grades.market.case import Deal, MarketCase
from models.grades.market.replay import MarketBooks, StockBreach


def shortfall_warnings(case: MarketCase, books: MarketBooks, proven: bool) -> list[str]:
    """`proven` says that no schedule could have kept everything."""
    sentences = [_unmet(case, deal) for deal in books.unmet]
    sentences += [_breach(case, breach) for breach in books.breaches]
    if proven and sentences:
        sentences.insert(0, "No schedule can keep all firm orders and stock limits.")
    elif books.unmet or not all(map(_from_the_start, books.breaches)):
        sentences.insert(
            0, "No schedule was found that keeps all firm orders and stock limits; more time may find one."
        )
    return sentences


def _kg(amount: float) -> str:
    return f"{amount:,.0f} kg" if abs(amount) >= 100 else f"{amount:.3g} kg"


def _unmet(case: MarketCase, deal: Deal) -> str:
    stocks = case.products if deal.kind == "sale" else case.materials
    name = next(stock.name for stock in stocks if stock.label == deal.item)
    when = f"due by slot {max(deal.slots)}" if deal.slots else "overdue"
    return f"The firm {deal} ({_kg(deal.amount_kg)} of {name}, {when}) is not met."


def _from_the_start(breach: StockBreach) -> bool:
    return not breach.stock.min_kg <= breach.stock.initial_kg <= breach.stock.max_kg and breach.slot == 1


def _breach(case: MarketCase, breach: StockBreach) -> str:
    stock = breach.stock
    is_product = any(stock is product for product in case.products)
    if breach.limit == "final_min_kg":
        orders = [str(deal) for deal in case.deals if deal.firm and deal.key[:2] == ("sale", stock.label)]
        cause = f" Its firm orders come first: {', '.join(orders)}." if orders and is_product else ""
        return (
            f"{stock.name} ends {_kg(breach.kg)} below its final minimum of {_kg(stock.final_min_kg)}.{cause}"
        )
    side = "below its minimum" if breach.limit == "min_kg" else "above its maximum"
    remedy = "" if is_product or breach.limit == "max_kg" else " More must be bought."
    return f"{stock.name} is {side} from slot {breach.slot}, by up to {_kg(breach.kg)}.{remedy}"
