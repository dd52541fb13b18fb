"""The `[dispatch]` table of a site file."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from models.schema import Frozen, NonNegative, Weight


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
