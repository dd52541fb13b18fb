"""What engineers are shown of the feedback, live and after a study."""

from typing import Literal

from pydantic import BaseModel, Field

from models.corrections import Margins
from models.operation.feedback.loop import Feedback
from models.operation.feedback.meters import Failure


class FigureStatus(BaseModel):
    """A figure of the site file against the plant: per unit of rate, or per hour if it is only fixed."""

    area: str | None = Field(description="None for a utility's base load, which is 0 in the file.")
    side: Literal["inputs", "outputs", "utilities"]
    name: str = Field(description="The product or utility.")
    in_file: float
    in_plant: float = Field(description="The estimate.")
    deviation: float = Field(description="The estimate's standard deviation.")
    in_use: float = Field(description="What the solvers take. It leaves the file only on clear evidence.")
    at_bound: bool = Field(description="Whether `feedback.most_correction` holds it back.")

    @property
    def key(self) -> str:
        """Such as `areas.penta.utilities.steam`."""
        if self.area is None:
            return f"utilities.{self.name}.base_load"
        return f"areas.{self.area}.{self.side}.{self.name}"


class FeedbackStatus(BaseModel):
    enabled: bool
    frozen: bool
    most_correction: float
    paused: str | None = Field(None, description="Why the live readings teach nothing at present.")
    figures: list[FigureStatus]
    margins: Margins
    missing_supply: dict[str, float] = Field(description="By utility, what a squeeze has shown, per hour.")
    squeezed: dict[str, list[str]] = Field(description="By utility, the areas that stay under `min_rate`.")
    failed_meters: dict[str, Failure] = Field(description="By signal.")
    missing_meters: list[str] = Field(description="Sentences on where another meter would tell more.")


def feedback_status(feedback: Feedback) -> FeedbackStatus:
    settings, added = feedback.site.feedback, feedback.added_to({"missing": {}})
    figures = []
    for figure in feedback.figures() if settings.enabled else ():
        side, _, name = figure.key.partition(".")
        figures.append(FigureStatus.model_validate(figure._asdict() | {"side": side, "name": name}))
    return FeedbackStatus(
        enabled=settings.enabled,
        frozen=feedback.frozen,
        most_correction=settings.most_correction,
        figures=figures,
        margins=added["margins"],
        missing_supply={name: flows[0] for name, flows in added["missing"].items()},
        squeezed=feedback.squeezed(),
        failed_meters=feedback.failed_meters(),
        missing_meters=feedback.missing_meters(),
    )
