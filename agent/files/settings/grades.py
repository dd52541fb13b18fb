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
    plant: SitePath | None = None
    """The folder of the rates, transitions and trajectories, if that is not `market`."""
    first_slot: LocalTime
    time_limit_seconds: Annotated[Positive, Field(le=3600)] = 45.0
    numbers: dict[Name, Annotated[int, Field(strict=True, ge=0, le=LARGEST_NUMBER)]] = {}
    """What the DCS and the history call each grade. By default that is its label."""
    model: SitePath | None = None
    risk: Annotated[Positive, Field(le=0.5)] = 0.05
    write_setpoints: Flag = False

    grade_tag: Tag | None = None
    stock_tags: dict[Name, Tag]
    material_tags: dict[Name, Tag] = {}
    measurement_tags: dict[Name, Tag] = {}
    setpoint_tags: dict[Name, Tag] = {}

    valid_tag: Tag | None = None
    present_tag: Tag | None = None
    next_tag: Tag | None = None
    hours_to_change_tag: Tag | None = None
    advice_tags: dict[Name, Tag] = {}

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
