"""A market folder: the tables of a multi-grade plant, its stocks and its deals."""

import re
from pathlib import Path
from typing import Literal

from agent.files.grades.market_table import Folder, Rows, label
from agent.files.tables.cells import bare
from models.errors import InputError
from models.grades.market.case import MOST, Change, Deal, Grade, Label, MarketCase, Stock
from models.schema import nearest, shown

_STOCK_NUMBERS = ("min_kg", "max_kg", "initial_kg", "final_min_kg", "end_value_per_kg")
_CHANGE_NUMBERS = ("mode", "hours", "on_spec_from_kg", "on_spec_to_kg", "off_spec_kg")
_DEFAULTS = {"interest_per_slot": 0.0, "initial_cash": 0.0}
_PARAMETERS = ("slot_hours", "horizon", "initial_grade", *_DEFAULTS)
_FIRM = {
    **dict.fromkeys(("1", "yes", "y", "true", "order"), True),
    **dict.fromkeys(("0", "no", "n", "false", "opportunity"), False),
}


def load_market(folder: Path, *, plant: Path | None = None, decimal_mark: str | None = None) -> MarketCase:
    """The case in `folder`. If `plant` is given, the rates and transitions come from that folder."""
    market, tables = Folder(folder, decimal_mark), Folder(plant or folder, decimal_mark)
    products = _stocks(market.read("products", ["product"], _STOCK_NUMBERS, optional=["name"]), "product")
    materials = _stocks(market.read("raw_materials", ["material"], _STOCK_NUMBERS, ["name"]), "material")
    grades = _grades(tables, products, materials)
    labels = [grade.label for grade in grades]
    if market.has("grades"):
        market.read("grades", ["grade"]).labels("grade", labels, "rates")
    numbers, initial_grade = _parameters(market, labels)
    horizon = int(numbers["horizon"])
    return MarketCase(
        grades=grades,
        changes=_changes(tables, labels, materials, numbers["slot_hours"]),
        products=products,
        off_spec=_off_spec(market, products, labels),
        materials=materials,
        deals=_deals(market, "sale", products, horizon) + _deals(market, "purchase", materials, horizon),
        slot_hours=numbers["slot_hours"],
        horizon=horizon,
        initial_grade=initial_grade,
        interest_per_slot=numbers["interest_per_slot"],
        initial_cash=numbers["initial_cash"],
    )


def _stocks(rows: Rows, key: str) -> tuple[Stock, ...]:
    rows.at_most(MOST["grades"] + 1 if key == "product" else MOST["materials"])
    labels = rows.labels(key)
    names = [name or str(own) for name, own in zip(rows.names("name"), labels, strict=True)]
    rows.unique(key, labels)
    if key == "material":
        rows.unique("name" if "name" in rows.table.cells else key, [bare(name) for name in names])
    amounts = [rows.amounts(name) for name in _STOCK_NUMBERS[:-1]]
    stocks = tuple(map(Stock, labels, names, *amounts, rows.numbers["end_value_per_kg"]))
    for row, stock in enumerate(stocks):
        for name in ("min_kg", "final_min_kg"):
            if getattr(stock, name) > stock.max_kg:
                raise rows.table.error(name, row, f"must not be above max_kg ({shown(stock.max_kg)})")
    return stocks


def _grades(folder: Folder, products: tuple[Stock, ...], materials: tuple[Stock, ...]) -> tuple[Grade, ...]:
    uses = [f"{material.name}_kg_h" for material in materials]
    rows = folder.read("rates", ["grade"], ["production_kg_h", *uses])
    rows.at_most(MOST["grades"])
    labels = rows.labels("grade", [product.label for product in products], "products")
    rows.unique("grade", labels)
    if not labels:
        raise InputError(f"{rows.table.where}: a plant needs at least one grade")
    return tuple(map(Grade, labels, rows.amounts("production_kg_h"), rows.amounts_by_row(uses)))


def _off_spec(folder: Folder, products: tuple[Stock, ...], grades: list[Label]) -> Label:
    others = [product.label for product in products if product.label not in grades]
    if len(others) != 1:
        found = f"{', '.join(map(shown, others))} have none" if others else "all are grades"
        rule = f"exactly one product, the off-spec, must have no row in rates, but {found}"
        raise InputError(f"{folder.path('products')}: {rule}")
    return others[0]


def _changes(
    folder: Folder, grades: list[Label], materials: tuple[Stock, ...], slot_hours: float
) -> tuple[Change, ...]:
    uses = [f"{material.name}_kg" for material in materials]
    rows = folder.read("transitions", ["from", "to"], [*_CHANGE_NUMBERS, *uses])
    ends = [rows.labels(name, grades, "rates") for name in ("from", "to")]
    modes = [rows.whole("mode", row, 1, MOST["modes"]) for row in range(len(rows))]
    amounts = [rows.amounts(name) for name in _CHANGE_NUMBERS[1:]]
    changes = tuple(map(Change, *ends, modes, *amounts, rows.amounts_by_row(uses)))
    rows.unique("mode", [change[:3] for change in changes])
    for row, change in enumerate(changes):
        if change.source == change.target:
            raise rows.table.error("to", row, "a change must lead to another grade")
        if change.hours > slot_hours:
            rule = f"a change must fit in one slot; raise slot_hours ({shown(slot_hours)})"
            raise rows.table.error("hours", row, rule)
    return changes


def _parameters(folder: Folder, grades: list[Label]) -> tuple[dict[str, float], Label]:
    rows = folder.read("parameters", ["name"], texts=["value"])
    known = {bare(name): name for name in _PARAMETERS}
    for row, text in enumerate(rows.names("name")):
        if bare(text) not in known:
            raise rows.table.error("name", row, f"unknown parameter; {nearest(text, _PARAMETERS)}")
    names = [known[bare(text)] for text in rows.names("name")]
    rows.unique("name", names)
    if missing := [name for name in _PARAMETERS if name not in names and name not in _DEFAULTS]:
        raise InputError(f"{rows.table.where}: the parameter {missing[0]} is required")
    at = names.index("initial_grade")
    initial_grade = rows.known("value", at, label(rows.table.texts("value")[at]), grades, "rates")
    rows.read_numbers(
        {"value": [0 if row == at else cell for row, cell in enumerate(rows.table.cells["value"])]}
    )
    numbers = _DEFAULTS | dict(zip(names, rows.numbers["value"], strict=True))
    rows.whole("value", names.index("horizon"), 2, MOST["slots"])
    if numbers["slot_hours"] <= 0:
        raise rows.table.error("value", names.index("slot_hours"), "slot_hours must be above 0")
    if not abs(numbers["interest_per_slot"]) <= min(0.5, 10 / numbers["horizon"]):
        rule = (
            f"interest_per_slot is a fraction, at most {min(0.5, 10 / numbers['horizon']):g} at this horizon"
        )
        raise rows.table.error("value", names.index("interest_per_slot"), rule)
    return numbers, initial_grade


def _deals(
    folder: Folder, kind: Literal["sale", "purchase"], stocks: tuple[Stock, ...], horizon: int
) -> tuple[Deal, ...]:
    item, source = ("product", "products") if kind == "sale" else ("material", "raw_materials")
    rows = folder.read(f"{kind}s", [item, kind], ["amount_kg", "price_per_kg"], texts=["slots", "is_order"])
    rows.at_most(MOST["deals"])
    items, numbers = rows.labels(item, [stock.label for stock in stocks], source), rows.labels(kind)
    rows.unique(kind, list(zip(items, numbers, strict=True)))
    deals = []
    columns = (
        rows.amounts("amount_kg"),
        rows.numbers["price_per_kg"],
        *map(rows.table.texts, ("slots", "is_order")),
    )
    for row, (amount, price, slots, firm) in enumerate(zip(*columns, strict=True)):
        if (is_firm := _FIRM.get(str(label(firm)).lower())) is None:
            raise rows.table.error("is_order", row, "must be 1 for a firm order or 0 for an opportunity")
        if amount == 0:
            raise rows.table.error("amount_kg", row, "must be above 0")
        try:
            permitted = _slots(slots, horizon, kind)
        except ValueError as error:
            raise rows.table.error("slots", row, str(error)) from None
        deals.append(Deal(kind, items[row], numbers[row], amount, price, permitted, is_firm))
    return tuple(deals)


def _slots(text: str, horizon: int, kind: str) -> tuple[int, ...]:
    """A list such as "8 15 20-24". A comma needs a space after it, since 8,15 may be a number."""
    slots: set[int] = set()
    for part in re.split(r"[,;]?\s+|;", re.sub(r" ?(?:[-\u2013]|\.\.) ?", "-", text.strip("{}[] "))):
        if not (found := re.fullmatch(r"(\d{1,6})(?:[.,]0)?(?:-(\d{1,6}))?", part)):
            raise ValueError("must list the permitted slots with spaces between, such as 8 15 20-24")
        first, last = int(found[1]), int(found[2] or found[1])
        if not 1 <= first <= last <= horizon:
            raise ValueError(f"slots run from 1 to the horizon, {horizon}")
        slots.update(range(first, last + 1))
    if kind == "purchase" and horizon in slots:
        raise ValueError(f"a purchase in the last slot, {horizon}, would be paid for and never arrive")
    return tuple(sorted(slots))
