"""What an operator expects of a utility or an area."""

from datetime import datetime, timedelta
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from models.schema import Fraction, Frozen, Moment, Name, Positive, Problem, nearest
from models.site import Site


class Shortage(Frozen):
    """Something that befalls either a utility or an area."""

    utility: Name | None = None
    area: Name | None = None
    available: Fraction

    @property
    def name(self) -> str:
        return self.utility or self.area or ""

    def require_on(self, site: Site) -> None:
        """Raises a Problem unless `site` has something of this name that can be at this share."""
        kind, known = ("area", site.areas) if self.area else ("utility", site.utilities)
        if self.name not in known:
            raise Problem((kind,), f"no {kind} has this name; {nearest(self.name, known)}", self.name)
        if self.utility and (why := site.utilities[self.utility].why_not_at(self.available)):
            raise Problem((kind,), why, self.name)

    @model_validator(mode="after")
    def _check_subject(self) -> Self:
        if (self.utility is None) == (self.area is None):
            raise Problem(("utility",), "must name either a utility or an area")
        return self


class Prediction(Shortage):
    """From `start`, for `hours`, only the `available` share is expected.

    A step stays at that share throughout. A ramp starts there and recovers evenly until the end.
    """

    start: Moment
    hours: Annotated[Positive, Field(le=720)]
    shape: Literal["step", "ramp"] = "step"

    @property
    def end(self) -> datetime:
        return self.start + timedelta(hours=self.hours)
