"""The model's tables as a site file has them: with their tags and files."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from agent.files.keys import SitePath, Tag
from agent.files.settings.grades import GradeSettings
from models.schema import Name, NonNegative, Number, Problem
from models.site import Area, Product, Route, Term, Utility
from models.site.areas import AS_TABLE, MOST_ROUTES, NUMBER, NUMBER_OR_TABLE, TABLE
from models.site.site import ZoneName
from models.site.varying import SeriesSource


class TaggedUtility(Utility):
    signal_tag: Tag | None = None
    """Read: the pressure or temperature that shows availability. It needs a `curve` or a `header`."""
    level_tag: Tag | None = None
    """Read: the content of its tank."""
    flow_tag: Tag | None = None
    """Read: the meter of the site's total use, per hour."""

    @property
    def is_metered(self) -> bool:
        return self.flow_tag is not None

    @model_validator(mode="after")
    def _check_signal(self) -> Self:
        if self.level_tag is not None and self.tank is None:
            raise Problem(("level_tag",), "only a utility with a tank has a level", self.level_tag.node)
        if self.flow_tag is not None and self.kind == "on_off":
            raise Problem(("flow_tag",), "an on/off utility has no flow", self.flow_tag.node)
        if self.signal_tag is not None and self.curve is None and self.header is None:
            raise Problem(
                ("signal_tag",), "needs a curve or a header to give an availability", self.signal_tag.node
            )
        return self


class TaggedProduct(Product):
    level_tag: Tag | None = None
    """Read: the content of its tank. The agent needs one for every tank."""
    sales_tag: Tag | None = None
    """Read: the metered rate of sales."""
    advice_tag: Tag | None = None
    """Written: the advised rate of sales."""

    @model_validator(mode="after")
    def _check_level(self) -> Self:
        if self.level_tag is not None and self.tank is None:
            raise Problem(("level_tag",), "only a product with a tank has a level", self.level_tag.node)
        return self


class TaggedTerm(Term):
    flow_tag: Tag | None = None
    """Read: the meter of this flow, per hour."""

    @property
    def is_metered(self) -> bool:
        return self.flow_tag is not None


_Flows = dict[Name, Annotated[Annotated[NonNegative, NUMBER] | Annotated[TaggedTerm, TABLE], NUMBER_OR_TABLE]]
_Uses = dict[Name, Annotated[TaggedTerm, AS_TABLE]]


class TaggedRoute(Route):
    inputs: _Flows = {}  # type: ignore[assignment]
    outputs: _Flows = {}  # type: ignore[assignment]
    utilities: _Uses = {}  # type: ignore[assignment]
    rate_tag: Tag | None = None
    """Read: the route's measured rate."""
    advice_tag: Tag | None = None
    """Written: the route's advised rate."""


class TaggedArea(Area):
    inputs: _Flows = {}  # type: ignore[assignment]
    outputs: _Flows = {}  # type: ignore[assignment]
    utilities: _Uses = {}  # type: ignore[assignment]
    routes: Annotated[dict[Name, TaggedRoute], Field(max_length=MOST_ROUTES)] = {}  # type: ignore[assignment]
    rate_tag: Tag | None = None
    """Read: the measured rate. The agent needs one for every area."""
    advice_tag: Tag | None = None
    """Written: the advised rate."""
    setpoint_tag: Tag | None = None
    """Read: the setpoint in use, from which `max_step` counts."""
    following_tag: Tag | None = None
    """Read: while this flag is false, the area is held where it is."""
    available_tag: Tag | None = None
    """Read: while this flag is false, the area may not run."""
    grades: GradeSettings | None = None
    """Makes this a multi-grade area, whose grades are scheduled against a market."""

    @model_validator(mode="after")
    def _check_grades(self) -> Self:
        if self.grades is not None and self.advice_tag is not None:
            rule = "a multi-grade area takes its rate from its grades, so no rate may be written to it"
            raise Problem(("advice_tag",), rule, self.advice_tag.node)
        if self.grades is not None and (self.product is None or self.routes):
            raise Problem(("grades",), "a multi-grade area needs a product, and can have no routes")
        return self


class SeriesTable(SeriesSource):
    file: SitePath | None = None
    """A market's download as it is, or any table of times and numbers."""
    column: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    """A heading, or its start. Needed if several columns hold numbers."""
    timezone: ZoneName | None = None
    """The IANA zone of the file's times. By default the heading's, or else the site's."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """The order of day, month and year, where the file leaves it in doubt."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, where the file leaves it in doubt."""
    scale: Number = 1.0
    """The value is the number times `scale`, plus `offset`. Use it for units."""
    offset: Number = 0.0
    """Added after `scale`. Use it for fees."""
    value_tag: Tag | None = None
    """Read, in place of a file: the present value, which is taken to last."""

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if self.file is not None and self.value_tag is not None:
            raise Problem(("value_tag",), "give either a file or a value_tag, not both", self.value_tag.node)
        for key in ("column", "timezone", "date_order", "decimal", "published"):
            if self.file is None and getattr(self, key) is not None:
                raise Problem((key,), "has no meaning without a file")
        return self
