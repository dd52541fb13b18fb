"""What an operator may send, checked alike for the page and for the HMI nodes."""

import unicodedata
from datetime import datetime
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from models.prediction import Prediction
from models.schema import Fraction, Frozen, Moment, Name, Positive, Problem

LONGEST_COMMENT = 500
"""In characters. A comment goes into one line of the log."""
LONGEST_HOURS = 720
"""How long a prediction may last, and how far from now it may start: a month's plan."""


def _one_line(text: str) -> str:
    """A comment goes into logs and terminals, where a control character could forge a line."""
    return " ".join("".join(" " if unicodedata.category(c) in ("Cc", "Cs") else c for c in text).split())


Comment = Annotated[str, Field(max_length=LONGEST_COMMENT), AfterValidator(_one_line)]
FeedbackAction = Literal["freeze", "thaw", "reset"]
Hours = Annotated[Positive, Field(le=LONGEST_HOURS)]


class WithdrawRequest(Frozen):
    """Names either a utility or an area."""

    utility: Name | None = None
    area: Name | None = None
    comment: Comment = ""

    @model_validator(mode="after")
    def _check_subject(self) -> Self:
        if (self.utility is None) == (self.area is None):
            raise Problem(("utility",), "must name either a utility or an area")
        return self


class PredictionRequest(WithdrawRequest):
    """From `start`, for `hours`, only the `available` share. A ramp recovers evenly over that time."""

    start: Moment | None = Field(None, description="Local to the site unless it has an offset. Default: now.")
    hours: Hours
    available: Fraction
    shape: Literal["step", "ramp"] = "step"

    def prediction(self, now: datetime) -> Prediction:
        given = self.model_dump(exclude={"start", "comment"})
        return Prediction(**given, start=self.start or now)


class FeedbackRequest(Frozen):
    action: FeedbackAction
    comment: Comment = ""


class ReleaseRequest(Frozen):
    area: Name
    comment: Comment = ""


class ConfirmRequest(ReleaseRequest):
    running: bool = Field(strict=True, description="Whether the area really runs, whatever its meter shows.")


class AcceptRequest(ReleaseRequest):
    sequence: int = Field(strict=True, ge=0, description="That of the advice which is being answered.")


class DeclineRequest(AcceptRequest):
    hours: Hours
