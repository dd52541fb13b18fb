"""The `[plan]`, `[dispatch]` and `[feedback]` tables of a site file."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from models.schema import Flag, Frozen, NonNegative, Weight


class PlanWeights(Frozen):
    """The whole objective, when given. A weight that is left out is 0."""

    BY_AREA: ClassVar[tuple[str, ...]] = ("rate_change",)
    BY_PRODUCT: ClassVar[tuple[str, ...]] = ("backlog", "forecast", "band")

    backlog: Weight = 0.0
    """On margin times the amount overdue, each day. One number, or a table by product."""
    forecast: Weight = 0.0
    """On margin times the sales to forecasts, as a reward. One number, or a table by product."""
    band: Weight = 0.0
    """On the distance outside `tank.band`, each day. One number, or a table by product."""
    rate_change: Weight = 0.0
    """On the change in production from day to day. One number, or a table by area."""


class PlanSettings(Frozen):
    horizon_days: Annotated[int, Field(strict=True, ge=1, le=120)] = 30
    """How many days are planned."""
    time_limit_seconds: Annotated[float, Field(strict=True, gt=0, le=3600)] = 60.0
    """After this, the best plan so far is used."""
    weights: PlanWeights | None = None
    """Replaces the default objective. A weight that is left out is 0."""
    solver: Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9_.]{0,63}$")] = "highs"
    """Any name but "highs" is handed to Pyomo's SolverFactory."""

    @property
    def days_in_view(self) -> int:
        """How many days of orders matter. Default weights look past the horizon, and for the orders' end."""
        return self.horizon_days + 60


class DispatchWeights(Frozen):
    """The whole objective, when given. A weight that is left out is 0."""

    BY_AREA: ClassVar[tuple[str, ...]] = ("rate", "shortfall", "shortfall_linear")
    BY_PRODUCT: ClassVar[tuple[str, ...]] = ("level", "sales", "margin")

    profit: NonNegative = 0.0
    """On the squared difference between the margin on sales and that on the reference sales."""
    level: Weight = 0.0
    """On the squared distance from the reference level. One number, or a table by product."""
    rate: Weight = 0.0
    """On the squared distance from the reference rate. One number, or a table by area."""
    sales: Weight = 0.0
    """On the squared distance from the reference sales. One number, or a table by product."""
    margin: Weight = 0.0
    """A reward on the margin on sales while a utility is short. One number, or a table by product."""
    shortfall: Weight = 0.0
    """On the squared distance below `min_rate`, under "penalise". One number, or a table by area."""
    shortfall_linear: Weight = 0.0
    """On the distance below `min_rate`, under "penalise". One number, or a table by area."""


class DispatchSettings(Frozen):
    horizon_hours: Annotated[int, Field(strict=True, ge=1, le=168)] = 24
    """How many hours the advice looks ahead."""
    time_limit_seconds: Annotated[float, Field(strict=True, gt=0, le=600)] = 10.0
    """After this, the best answer so far is used, or else the fallback."""
    below_min_rate: Literal["forbid", "penalise"] = "forbid"
    """The value "penalise" allows rates between 0 and `min_rate`. It applies only with `weights`."""
    risk: Annotated[float, Field(strict=True, gt=0, le=0.5)] | None = None
    """The allowed chance that noise takes a tank past a limit in an hour. Levels back off to suit."""
    weights: DispatchWeights | None = None
    """Replaces the default objective. A weight that is left out is 0."""


class FeedbackSettings(Frozen):
    enabled: Flag = True
    """Whether the agent corrects the site file's figures from its meters."""
    most_correction: Annotated[float, Field(strict=True, ge=0.01, le=0.5)] = 0.3
    """The largest correction, as a share of the file's figure."""
