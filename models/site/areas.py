"""Areas: what they make and use, their routes and limits, and the one definition of running."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Discriminator, Field, PrivateAttr, Tag, model_validator

from models.schema import (
    Frozen,
    Name,
    NonNegative,
    Number,
    Positive,
    Problem,
    nearest,
    require_known,
    require_order,
    shown,
)
from models.site.varying import Price

TRICKLE = 1e-3
"""The share of `max_rate` that keeps an area with no `min_rate` running: the least that tells it from 0."""
MOST_ROUTES = MOST_LIMITS = 50
Side = Literal["inputs", "outputs", "utilities"]
SIDES: tuple[Side, ...] = ("inputs", "outputs", "utilities")
Hours = Annotated[NonNegative, Field(le=8760)]


class Term(Frozen):
    """`per_unit * rate + fixed` while the area runs, and `idle` while it is stopped.

    Under `utilities` it never falls below 0.
    """

    per_unit: NonNegative = 0.0
    """The amount per unit of rate."""
    fixed: Number = 0.0
    """The amount in each hour that the area runs, whatever its rate. It may be negative."""
    idle: NonNegative = 0.0
    """The amount in each hour that the area is stopped."""

    @property
    def is_metered(self) -> bool:
        return False


class CostTerm(Term):
    per_unit: Number = 0.0


def as_term(value: float | Term) -> Term:
    return value if isinstance(value, Term) else Term.model_construct(per_unit=value)


def _form(value: Any) -> str:
    return "[table]" if isinstance(value, dict | Term) else "[number]"


NUMBER, TABLE, NUMBER_OR_TABLE = Tag("[number]"), Tag("[table]"), Discriminator(_form)
AS_TABLE = BeforeValidator(lambda value: value if isinstance(value, dict | Term) else {"per_unit": value})
_Flow = Annotated[Annotated[NonNegative, NUMBER] | Annotated[Term, TABLE], NUMBER_OR_TABLE]


class Flow(NamedTuple):
    """One term of an area."""

    route: str | None
    side: Side
    name: str
    term: Term


class Activity(Frozen):
    """What an area and each of its routes have in common: flows and a cost, by unit of rate."""

    inputs: dict[Name, _Flow] = {}
    """Products used per unit of rate, as in `{ formalin = 3.1 }`."""
    outputs: dict[Name, _Flow] = {}
    """Products or utilities made per unit of rate, as in `{ formate = 0.5 }`."""
    utilities: dict[Name, Annotated[Term, AS_TABLE]] = {}
    """Utilities used per unit of rate, as in `{ steam = 4.2 }`."""
    cost: Annotated[Annotated[Number, NUMBER] | Annotated[CostTerm, TABLE], NUMBER_OR_TABLE] = 0.0
    """Money per unit of rate, beyond what the site file buys."""
    min_rate: NonNegative = 0.0
    """The lowest rate while the area runs."""


class Route(Activity):
    max_rate: Positive | None = None
    """The highest rate of this route. By default the area's."""


class Limit(Frozen):
    min: Price | None = None
    """The lower limit: a number, a table by time of day, or the name of a series."""
    max: Price | None = None
    """The upper limit: a number, a table by time of day, or the name of a series."""
    sum: dict[Name, Number] = {}
    """The weights of the sum that is limited: by area for a site, and by route or flow for an area."""

    @model_validator(mode="after")
    def _check_bounds(self) -> Self:
        if self.min is None and self.max is None:
            raise Problem((), "a limit needs a min or a max")
        if isinstance(self.min, float) and isinstance(self.max, float):
            require_order("min", self.min, "max", self.max)
        return self


class AreaLimit(Limit):
    """On a `sum` of the area's routes or flows, or on a `mean` of its routes, while the area runs."""

    mean: dict[Name, Number] = {}
    """A value for every route, such as its octane number. Their mean, weighted by rate, is limited."""


class SiteLimit(Limit):
    """On a `sum` of areas' rates, plus their `running` states."""

    running: dict[Name, Number] = {}
    """By area, a weight that is added to the sum while that area runs."""


class Area(Activity):
    product: Name | None = None
    """What the area makes. Short for an output of 1 per unit of rate."""
    unit: Name | None = None
    """The rate's unit, for display. By default the site's mass unit per hour."""
    max_rate: Positive
    """The highest rate."""
    max_step: Positive | None = None
    """The largest change of rate in an hour. A short utility overrides it."""
    rate_levels: tuple[Positive, ...] = ()
    """If given, the only daily rates that the plan may choose for a running area."""
    routes: Annotated[dict[Name, Route], Field(max_length=MOST_ROUTES)] = {}
    """Feeds or paths, by name, whose rates sum to the area's."""
    limits: Annotated[dict[Name, AreaLimit], Field(max_length=MOST_LIMITS)] = {}
    """Limits, by name, on the area's routes or flows. They hold while it runs."""
    swing: Name | None = None
    """The utility whose balance the DCS closes by moving this area. No setpoint is written to it."""
    startup_hours: Hours = 0.0
    """How long the area stays off after a stop."""
    warmup_hours: Hours = 0.0
    """How long after the order to start the area first gives anything."""
    min_run_hours: Hours = 0.0
    """How long the area runs once it has started."""
    shutdown_cost: NonNegative = 0.0
    """Money paid for each stop."""
    start_cost: NonNegative = 0.0
    """Money paid for each start."""
    rate_noise: NonNegative = 0.0
    """How far the rate strays from its advice, as a standard deviation."""
    running_above: NonNegative | None = None
    """A lower measured rate means that the area is stopped. By default half of `min_rate`."""
    _counted: bool = PrivateAttr(False)
    """Whether a site limit counts it as running or not."""

    def flows(self) -> Iterator[Flow]:
        """Every term of the area and its routes, with `product` as an output."""
        if self.product is not None:
            yield Flow(None, "outputs", self.product, as_term(1.0))
        for route, activity in ((None, self), *self.routes.items()):
            for side in SIDES:
                for name, value in getattr(activity, side).items():
                    yield Flow(route, side, name, as_term(value))

    @property
    def has_on_off(self) -> bool:
        """Whether running differs from being stopped. If not, 0 is a rate like any other."""
        if self.min_rate or self.startup_hours or self.shutdown_cost or self._counted:
            return True
        if self.start_cost or self.warmup_hours or self.min_run_hours:
            return True
        activities = (self, *self.routes.values())
        terms = [*(flow.term for flow in self.flows()), *(as_term(each.cost) for each in activities)]
        return (
            any(each.min_rate for each in activities)
            or any(limit.min is not None for limit in self.limits.values())
            or any(term.fixed or term.idle for term in terms)
        )

    @property
    def least_rate(self) -> float:
        """The least rate at which it runs. That is above 0 whenever 0 would be a stop."""
        least = max(self.min_rate, sum(route.min_rate for route in self.routes.values()))
        return least or max(self.running_above or 0.0, TRICKLE * self.max_rate) * self.has_on_off

    @property
    def running_threshold(self) -> float:
        return self.least_rate / 2 if self.running_above is None else self.running_above

    def is_running(self, rate: float) -> bool:
        """Whether a measured rate means that the area runs."""
        return rate > 0 and rate >= self.running_threshold

    def counted(self) -> Self:
        """A copy that has an on/off state because a site limit counts it."""
        copy = self.model_copy()
        copy._counted = True
        return copy

    @model_validator(mode="after")
    def _check(self) -> Self:
        if next(self.flows(), None) is None:
            raise Problem(
                ("product",), "this key is required, unless the area has outputs, inputs or utilities"
            )
        if self.product in self.outputs:
            raise Problem(("outputs", str(self.product)), "is also the area's product; give it once")
        require_order("min_rate", self.min_rate, "max_rate", self.max_rate)
        if self.running_above is not None:
            name, limit = ("min_rate", self.min_rate) if self.min_rate else ("max_rate", self.max_rate)
            require_order("running_above", self.running_above, name, limit)
        if any(not self.min_rate <= level <= self.max_rate for level in self.rate_levels):
            raise Problem(("rate_levels",), "each must lie between min_rate and max_rate", self.rate_levels)
        if self.swing is not None and not any(flow.name == self.swing for flow in self.flows()):
            raise Problem(("swing",), "the area neither makes nor uses this utility", self.swing)
        if self.routes:
            self._check_routes()
        for name, own in self.limits.items():
            self._check_limit(name, own)
        return self

    def _check_routes(self) -> None:
        tops = [route.max_rate or self.max_rate for route in self.routes.values()]
        for (name, route), top in zip(self.routes.items(), tops, strict=True):
            if route.min_rate > top:
                rule = f"must not be above max_rate ({shown(top)})"
                raise Problem(("routes", name, "min_rate"), rule, route.min_rate)
        if not self.least_rate <= min(self.max_rate, sum(tops)):
            raise Problem(
                ("routes",), "their rates cannot sum to a rate from the area's min_rate to its max_rate"
            )

    def _check_limit(self, name: str, limit: AreaLimit) -> None:
        if bool(limit.sum) == bool(limit.mean):
            raise Problem(("limits", name), "needs either a sum or a mean")
        require_known(("limits", name, "mean"), limit.mean, self.routes, "route")
        if limit.mean and (left_out := [route for route in self.routes if route not in limit.mean]):
            raise Problem(("limits", name, "mean", left_out[0]), "every route needs a value in a mean")
        for part in limit.sum:
            flows, key = [flow for flow in self.flows() if flow.name == part], ("limits", name, "sum", part)
            if not flows and part not in self.routes:
                known = list(dict.fromkeys([*self.routes, *(flow.name for flow in self.flows())]))
                raise Problem(key, f"the area has no route or flow of this name; {nearest(part, known)}")
            if flows and part in self.routes:
                raise Problem(key, "this names both a route and a flow; rename the route")
            if len({flow.side for flow in flows}) > 1:
                raise Problem(
                    key, "the area has this name both going in and coming out; sum its routes instead"
                )
            if any(flow.side == "utilities" and flow.term.fixed < 0 for flow in flows):
                raise Problem(key, "a use with a negative fixed part cannot be summed; sum routes instead")
