"""A multi-grade plant and its market. Masses are in kg, times in hours, and slots count from 1."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from models.schema import shown

Label = int | str
"""What a table calls a grade, a stock or a deal."""
MOST = {"grades": 50, "modes": 5, "materials": 50, "deals": 2_000, "slots": 1_000}
"""The largest market that is accepted."""


class Grade(NamedTuple):
    """Steady running. It fills the product that has the same label."""

    label: Label
    production_kg_h: float
    use_kg_h: tuple[float, ...]
    """By material."""


class Change(NamedTuple):
    """One way from a grade to another. It takes the last `hours` of a slot, and these are its totals."""

    source: Label
    target: Label
    mode: int
    hours: float
    on_spec_from_kg: float
    on_spec_to_kg: float
    off_spec_kg: float
    use_kg: tuple[float, ...]


class Stock(NamedTuple):
    label: Label
    name: str
    min_kg: float
    max_kg: float
    initial_kg: float
    final_min_kg: float
    end_value_per_kg: float


DealKey = tuple[str, Label, Label]


class Deal(NamedTuple):
    """Done whole, at the start of one of its `slots`: once if it is `firm`, and otherwise at most once."""

    kind: Literal["sale", "purchase"]
    item: Label
    """The product sold or the material bought."""
    number: Label
    amount_kg: float
    price_per_kg: float
    slots: tuple[int, ...]
    firm: bool

    @property
    def key(self) -> DealKey:
        return self.kind, self.item, self.number

    def __str__(self) -> str:
        item = "product" if self.kind == "sale" else "material"
        return f"{self.kind} {shown(self.number)} of {item} {shown(self.item)}"


@dataclass(frozen=True)
class MarketCase:
    """Stocks and cash count at the start of each of `horizon` slots; the plant runs in all but the last.

    A sale dated k draws on what was made before slot k, and a purchase dated k feeds slot k. Both are paid at
    k. The initial stocks and cash are those before any deal dated 1.
    """

    grades: tuple[Grade, ...]
    changes: tuple[Change, ...]
    products: tuple[Stock, ...]
    off_spec: Label
    """The product that takes what a change makes outside both grades."""
    materials: tuple[Stock, ...]
    deals: tuple[Deal, ...]
    slot_hours: float
    horizon: int
    initial_grade: Label
    interest_per_slot: float = 0.0
    initial_cash: float = 0.0

    @property
    def stocks(self) -> tuple[Stock, ...]:
        return self.products + self.materials
