"""The `[plan]`, `[dispatch]` and `[feedback]` tables of a site file."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from models.schema import Flag, Frozen, NonNegative, Weight


class PlanWeights(Frozen):
    """The whole objective, when given. A weight that is left out is 0."""

    BY_AREA: ClassVar[tuple[str, ...]] = ("rate_change",)
    BY_PRODUCT: ClassVar[tuple[str, ...]] = ("backlog", "forecast", "band")

    backlog: Weight = 0.0
    forecast: Weight = 0.0
    band: Weight = 0.0
    rate_change: Weight = 0.0


class PlanSettings(Frozen):
    horizon_days: Annotated[int, Field(strict=True, ge=1, le=120)] = 30
    time_limit_seconds: Annotated[float, Field(strict=True, gt=0, le=3600)] = 60.0
    weights: PlanWeights | None = None
    solver: Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9_.]{0,63}$")] = "highs"
    """Any other name is handed to Pyomo's SolverFactory."""

    @property
    def days_in_view(self) -> int:
        """How many days of orders matter. Default weights look past the horizon, and for the orders' end."""
        return self.horizon_days + 60


class DispatchWeights(Frozen):
    """The whole objective, when given. A weight that is left out is 0."""

    BY_AREA: ClassVar[tuple[str, ...]] = ("rate", "shortfall", "shortfall_linear")
    BY_PRODUCT: ClassVar[tuple[str, ...]] = ("level", "sales", "margin")

    profit: NonNegative = 0.0
    level: Weight = 0.0
    rate: Weight = 0.0
    sales: Weight = 0.0
    margin: Weight = 0.0
    shortfall: Weight = 0.0
    shortfall_linear: Weight = 0.0


class DispatchSettings(Frozen):
    horizon_hours: Annotated[int, Field(strict=True, ge=1, le=168)] = 24
    time_limit_seconds: Annotated[float, Field(strict=True, gt=0, le=600)] = 10.0
    below_min_rate: Literal["forbid", "penalise"] = "forbid"
    risk: Annotated[float, Field(strict=True, gt=0, le=0.5)] | None = None
    weights: DispatchWeights | None = None


class FeedbackSettings(Frozen):
    enabled: Flag = True
    most_correction: Annotated[float, Field(strict=True, ge=0.01, le=0.5)] = 0.3
    """As a share of the file's figure."""
