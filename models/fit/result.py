"""What a fit found. `agent.reports` puts it into words."""

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from models.fit.history import Flags
from models.fit.samples import Values
from models.fit.terms import SiteTerm
from models.local_time import Seconds


class Basis(StrEnum):
    OWN_METER = "own_meter"
    RATIO = "ratio"
    """Its own meter over its rate, with no `fixed` part."""
    TOTAL_METER = "total_meter"
    BALANCE = "balance"


class Finding(StrEnum):
    """Whether the data settles a figure, and if not, why."""

    SETTLED = "settled"
    NO_METER = "no_meter"
    MISSING = "missing_signals"
    OPEN_BALANCE = "open_balance"
    TOO_FEW_HOURS = "too_few_hours"
    STEADY_RATE = "steady_rate"
    TOGETHER = "move_together"
    NO_RESPONSE = "no_response"
    TOO_UNCERTAIN = "too_uncertain"
    WRONG_SCALE = "wrong_scale"
    AGREES = "agrees_with_file"
    NOT_NOISE = "not_noise"
    NO_SAGS = "too_few_sags"


@dataclass(frozen=True)
class TermFit:
    term: SiteTerm
    finding: Finding
    per_unit: float
    fixed: float
    idle: float
    """These three are the file's own where the data does not settle them."""
    basis: Basis | None = None
    estimate: float | None = None
    interval: tuple[float, float] | None = None
    """Both of `per_unit`, whether it is settled or not."""
    hours: float = 0.0
    others: tuple[str, ...] = ()
    """The signals that are missing, or the areas with which it moves."""
    excess: float | None = None
    """The share by which its own meter reads more than the file gives, at the rates that were run."""

    @property
    def used(self) -> bool:
        return self.finding is Finding.SETTLED

    @staticmethod
    def kept(term: SiteTerm, finding: Finding, *others: str) -> "TermFit":
        return TermFit(term, finding, term.filed.per_unit, term.filed.fixed, term.filed.idle, others=others)


class FigureFit(NamedTuple):
    """Any figure of the site file that is not a term."""

    key: tuple[str, ...]
    finding: Finding
    filed: float | None
    measured: float | None = None
    hours: float = 0.0
    interval: tuple[float, float] | None = None

    @property
    def used(self) -> bool:
        return self.finding is Finding.SETTLED


class MeterComparison(NamedTuple):
    """A meter or a balance, against what the site file and the fit expect of it. Arrays are by point."""

    basis: Basis
    terms: tuple[SiteTerm, ...]
    times: Seconds
    rates: Values
    """Of the first term."""
    measured: Values
    filed: Values
    fitted: Values
    kept: Flags
    filed_error: float
    held_out_error: float
    """Mean absolute errors. For the second, each stretch is predicted by a fit to the others."""


class SiteFit(NamedTuple):
    terms: list[TermFit]
    figures: list[FigureFit]
    comparisons: list[MeterComparison]

    def changes(self) -> dict[tuple[str, ...], float]:
        """The site file's keys that get a new value."""
        found = {figure.key: figure.measured for figure in self.figures if figure.used}
        for fit in self.terms:
            for part in ("per_unit", "fixed", "idle"):
                if getattr(fit, part) != getattr(fit.term.filed, part):
                    found[*fit.term.key, part] = getattr(fit, part)
        return {key: value for key, value in found.items() if value is not None}
