"""A schedule, as callers get it."""

from dataclasses import dataclass, field
from typing import Any

from models.grades.market.case import DealKey, Label
from models.status import Status


@dataclass(frozen=True)
class Decisions:
    grades: list[Label]
    """By slot. The last is only where the change in the slot before it leads."""
    modes: list[int]
    """By slot but the last: the mode of the change at its end, or 0."""
    deals: dict[DealKey, int]
    """The slot of each deal that is done."""


@dataclass(frozen=True)
class Wheel:
    """The best fixed rotation of one kind."""

    kind: str
    objective: float | None
    """None if none was found that keeps the orders and limits which the schedule keeps."""
    exhaustive: bool
    """Whether every wheel of this kind was tried."""
    order: list[Label] = field(default_factory=list)
    lengths: list[int] = field(default_factory=list)
    """Slots per visit, as in `order`."""
    mode: int = 0
    decisions: Decisions | None = None


@dataclass(frozen=True)
class Schedule:
    status: Status
    objective: float
    bound: float
    """No schedule is worth more. When relaxed: none that gives way only where this one does."""
    decisions: Decisions
    products: dict[Label, list[float]]
    """Stock by slot, after that slot's sales. `materials` are before its purchases."""
    materials: dict[Label, list[float]]
    cash: list[float]
    off_spec_kg: float
    unmet: list[DealKey]
    """The firm orders that are not met."""
    wheels: list[Wheel]
    warnings: list[str]

    def gain_over(self, wheel: Wheel) -> float | None:
        """As a share of the wheel's objective."""
        return (self.objective - wheel.objective) / abs(wheel.objective) if wheel.objective else None

    def to_json(self) -> dict[str, Any]:
        deals = self.decisions.deals.items()
        return {
            "status": self.status.value,
            "objective": self.objective,
            "bound": self.bound,
            "grades": self.decisions.grades,
            "modes": self.decisions.modes,
            "sales": [[item, number, slot] for (kind, item, number), slot in deals if kind == "sale"],
            "purchases": [[item, number, slot] for (kind, item, number), slot in deals if kind != "sale"],
            "unmet": [list(key) for key in self.unmet],
            "stocks": {
                "products": {str(label): levels for label, levels in self.products.items()},
                "materials": {str(label): levels for label, levels in self.materials.items()},
            },
            "cash": self.cash,
            "off_spec_kg": self.off_spec_kg,
            "wheels": [
                {
                    **{key: getattr(wheel, key) for key in _WHEEL_KEYS},
                    "gain": self.gain_over(wheel),
                }
                for wheel in self.wheels
            ],
            "warnings": self.warnings,
        }


_WHEEL_KEYS = ("kind", "objective", "exhaustive", "order", "lengths", "mode")
