"""Constructed markets of any size, for the benchmark and the tests."""

import random

from models.grades.market.case import Change, Deal, Grade, MarketCase, Stock


def random_market(
    seed: int, grades: int, horizon: int, deals: int, *, materials: int = 2, modes: int = 2, load: float = 0.6
) -> MarketCase:
    """Firm orders take about `load` of the plant's capacity, so near 1 they cannot all be met.

    Some changes are impossible, some stores are small, and deals may fall on the first and last slots.
    """
    draw = random.Random(seed)
    rates = [
        Grade(f"g{g}", draw.randint(90, 110), tuple(draw.randint(20, 50) for _ in range(materials)))
        for g in range(grades)
    ]
    changes = [
        _change(draw, old, new, mode)
        for old in rates
        for new in rates
        for mode in range(1, modes + 1)
        if old is not new and draw.random() < 0.85
    ]
    made, size = 1000 * horizon, 2000 * load * horizon / max(deals, 1)
    products = []
    for grade in rates:
        initial = draw.randint(1, 3) * round(size)
        most = initial + (made // grades if draw.random() < 0.3 else 2 * made)
        least = draw.choice([0, 100])
        products.append(
            Stock(grade.label, str(grade.label), least, most, initial, initial, draw.uniform(0.9, 1.1))
        )
    products.append(Stock("waste", "waste", 0, made, 0, 0, 0.2))
    stores = [Stock(m, f"m{m}", 0, made, 0.3 * made, 0, 0.4) for m in range(materials)]

    def slots(first: int, last: int) -> tuple[int, ...]:
        start = draw.randint(first, last)
        return tuple(sorted({min(last, start + draw.randint(0, 1 + horizon // 6)) for _ in range(3)}))

    offers = []
    for n in range(deals):
        firm, item = n % 2 == 0, draw.choice(rates).label
        price, first = (0.8, 1 + horizon // 4) if firm else (draw.uniform(0.8, 1.8), 1)
        offers.append(
            Deal("sale", item, n, round(size * draw.uniform(0.5, 1.5)), price, slots(first, horizon), firm)
        )
    for m in range(materials):
        for n in range(2):
            price = draw.uniform(0.35, 0.5)
            offers.append(Deal("purchase", m, n, 0.15 * made, price, slots(1, max(1, horizon // 2)), n == 0))
    return MarketCase(
        tuple(rates), tuple(changes), tuple(products), "waste", tuple(stores), tuple(offers),
        slot_hours=10, horizon=horizon, initial_grade=draw.choice(rates).label,
        interest_per_slot=0.02 / horizon, initial_cash=draw.randint(-500, 500),
    )  # fmt: skip


def _change(draw: random.Random, old: Grade, new: Grade, mode: int) -> Change:
    hours, pace = draw.uniform(2, 8), 1 / (0.5 + 0.5 * mode)
    uses = tuple(hours * pace * use for use in old.use_kg_h)
    return Change(old.label, new.label, mode, hours, draw.randint(0, 60), 50, (hours - 1) * 100 * pace, uses)
