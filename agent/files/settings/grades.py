"""The `[areas.NAME.grades]` table of a site file, which makes an area multi-grade."""

from collections.abc import Iterator
from typing import Annotated, Self

from pydantic import Field, model_validator

from agent.files.keys import SitePath, Tag, TagTable
from models.schema import Flag, Frozen, LocalTime, Name, Positive, Problem

LARGEST_NUMBER = 2**24
"""A Float node holds every whole number up to this one."""
OUTPUTS = ("valid", "present", "next", "hours_to_change", "advice")
"""The roles of the tags that the agent writes."""


class GradeSettings(Frozen):
    market: SitePath
    """The folder of the market tables."""
    plant: SitePath | None = None
    """The folder of the rates, transitions and trajectories, if that is not `market`."""
    first_slot: LocalTime
    """When slot 1 of the market tables begins. Local time, unless it has an offset."""
    time_limit_seconds: Annotated[Positive, Field(le=3600)] = 45.0
    """After this, the best schedule so far is used."""
    numbers: dict[Name, Annotated[int, Field(strict=True, ge=0, le=LARGEST_NUMBER)]] = {}
    """What the DCS and the history call each grade. By default that is its label."""
    model: SitePath | None = None
    """The site's own reactor model, in place of the built-in one. It is Python, and is run."""
    risk: Annotated[Positive, Field(le=0.5)] = 0.05
    """The controller's allowed chance of passing a limit."""
    write_setpoints: Flag = False
    """Must be true for `advice_tags`, which steer the reactor."""

    grade_tag: Tag | None = None
    """Read: the present grade's number, where the measurements cannot tell it."""
    stock_tags: dict[Name, Tag]
    """Read: each product's stock, off-spec included, in the site's mass unit."""
    material_tags: dict[Name, Tag] = {}
    """Read: each raw material's stock, in the site's mass unit."""
    measurement_tags: dict[Name, Tag] = {}
    """Read: each measured variable of the model. Without them the area is only scheduled."""
    setpoint_tags: dict[Name, Tag] = {}
    """Read: the setpoint in use for each input of the model."""

    valid_tag: Tag | None = None
    """Written: true while the other written tags of this table may be used."""
    present_tag: Tag | None = None
    """Written: the present grade's number."""
    next_tag: Tag | None = None
    """Written: the next grade's number, or the present one's if no change is scheduled."""
    hours_to_change_tag: Tag | None = None
    """Written: hours until the change begins, 0 during it, and -1 if none is scheduled."""
    advice_tags: dict[Name, Tag] = {}
    """Written: the setpoint for each input of the model."""

    @property
    def steered(self) -> bool:
        """Whether the controller runs. Otherwise the area is only scheduled."""
        return bool(self.measurement_tags)

    def tags(self) -> Iterator[tuple[tuple[str, ...], str, TagTable]]:
        """Each tag's key in this table, its role, and the tag."""
        for key, value in vars(self).items():
            if isinstance(value, TagTable):
                yield (key,), key.removesuffix("_tag"), value
            elif key.endswith("_tags"):
                yield from (((key, name), key.removesuffix("_tags"), tag) for name, tag in value.items())

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.steered:
            for key in ("model", "setpoint_tags", "advice_tags"):
                if getattr(self, key):
                    raise Problem(("measurement_tags",), f"this key is required with {key}")
            if self.grade_tag is None:
                raise Problem(("grade_tag",), "this key or measurement_tags must tell the present grade")
        if self.advice_tags and not self.write_setpoints:
            raise Problem(("advice_tags",), "these steer the reactor, so they need write_setpoints = true")
        if self.write_setpoints and not self.advice_tags:
            raise Problem(("advice_tags",), "this key is required with write_setpoints")
        if self.valid_tag is None and any(role in OUTPUTS for _, role, _ in self.tags()):
            raise Problem(("valid_tag",), "this key is required when a grade or a setpoint is written")
        if len(set(self.numbers.values())) < len(self.numbers):
            raise Problem(("numbers",), "no two grades may share a number", self.numbers)
        return self


def signal_name(area: str, role: str, *item: str) -> str:
    """As in the history: `areas.reactor.grades.next`, `areas.reactor.grades.advice.hydrogen`."""
    return ".".join(("areas", area, "grades", role, *item))
