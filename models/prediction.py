"""What an operator expects of a utility."""

from datetime import datetime, timedelta
from typing import Annotated, Literal

from pydantic import Field

from models.schema import Fraction, Frozen, Moment, Name, Positive


class Prediction(Frozen):
    """From `start`, for `hours`, only the `available` share of the utility is expected.

    A step stays at that share throughout. A ramp starts there and recovers evenly until the end.
    """

    utility: Name
    start: Moment
    hours: Annotated[Positive, Field(le=720)]
    available: Fraction
    shape: Literal["step", "ramp"] = "step"

    @property
    def end(self) -> datetime:
        return self.start + timedelta(hours=self.hours)
