"""An order line, as every reader delivers it."""

from datetime import date
from typing import Literal, NamedTuple


class OrderLine(NamedTuple):
    date: date
    """The plant day on which it is due."""
    product: str
    """The product's name in the site file."""
    quantity: float
    """In the site's mass unit."""
    kind: Literal["order", "forecast"] = "order"
    id: str | None = None
    line: int = 0
    """Where it stands in its file, or 0 if it comes from none."""
