"""How a plant differs from its site file, and how far the advice keeps from its limits on that account."""

from typing import Annotated

from pydantic import Field

from models.schema import Frozen, NonNegative, Number, Problem, require_known
from models.site import Flow, Site

LEAST_FACTOR, MOST_FACTOR = 0.5, 1.5


def figure_key(flow: Flow) -> str:
    """Such as `utilities.steam`. An area's routes share one factor for each."""
    return f"{flow.side}.{flow.name}"


class Corrections(Frozen):
    factors: dict[str, dict[str, Annotated[float, Field(strict=True, ge=LEAST_FACTOR, le=MOST_FACTOR)]]] = {}
    """By area and figure: what the file's whole term is multiplied by."""
    base_loads: dict[str, Number] = {}
    """By utility, a draw per hour that belongs to no area. An offset in its meter can make it negative."""

    def factor(self, area: str, flow: Flow) -> float:
        return self.factors[area].get(figure_key(flow), 1.0) if area in self.factors else 1.0

    def require_on(self, site: Site, key: str) -> None:
        require_known((key, "factors"), self.factors, site.areas, "area")
        for name, factors in self.factors.items():
            known = [figure_key(flow) for flow in site.areas[name].flows()]
            require_known((key, "factors", name), factors, known, "figure")
        require_known((key, "base_loads"), self.base_loads, site.utilities, "utility")
        for name in self.base_loads:
            if site.utilities[name].kind == "on_off":
                raise Problem((key, "base_loads", name), "an on/off utility has no amounts")


class Margins(Frozen):
    """Each is kept where it can be, and is never a reason to stop an area."""

    min_rates: dict[str, NonNegative] = {}
    """By area, above its least rate."""
    tanks: dict[str, NonNegative] = {}
    """From each limit."""
    deadbands: dict[str, NonNegative] = {}
    """By tank, in place of the usual one where this is narrower: a wrong figure makes a level drift."""
    supplies: dict[str, NonNegative] = {}
    """By utility, the share of a short supply that is left unused."""


NO_CORRECTIONS = Corrections()
