"""A fit in words and tables, and as JSON."""

from collections.abc import Sequence
from typing import Any

from agent.html_page import number
from agent.reports.history_tables import TitledRows, period, period_json, tags_json
from models.fit.header import LEAST_SAGS
from models.fit.history import PlantHistory
from models.fit.judge import LEAST_HOURS
from models.fit.result import Basis, FigureFit, Finding, MeterComparison, SiteFit, TermFit
from models.fit.scale import SURPRISING, is_off_by, times_the_file
from models.fit.terms import SiteTerm

_BASIS = {
    Basis.OWN_METER: "its own meter",
    Basis.RATIO: "its own meter, at one rate only, so a fixed part would not show",
    Basis.TOTAL_METER: "the total meter",
    Basis.BALANCE: "the balance",
    None: "the data",
}
_SHORT_BASIS = {
    Basis.OWN_METER: "own meter",
    Basis.RATIO: "own meter, at one rate",
    Basis.TOTAL_METER: "total meter",
    Basis.BALANCE: "balance",
}
_WHY_TERM = {
    Finding.SETTLED: "From {basis}.",
    Finding.NO_METER: "No meter in the data measures it; give it or {name} a flow_tag.",
    Finding.MISSING: "The data lacks {others}.",
    Finding.OPEN_BALANCE: "Some {name} comes or goes with no meter; give the term a flow_tag.",
    Finding.TOO_FEW_HOURS: f"Too few hours of steady running have good data; it needs {LEAST_HOURS} or more.",
    Finding.STEADY_RATE: "The rate hardly moved, so the use per unit cannot be told from a fixed use.",
    Finding.TOGETHER: "Its rate always moves together with {others}, so {basis} cannot tell them apart.",
    Finding.NO_RESPONSE: "The meter does not respond to the rate.",
    Finding.TOO_UNCERTAIN: "The interval is too wide to improve on the file.",
    Finding.WRONG_SCALE: "A rate or the meter seems to be in another unit than the file; check its scale.",
}
_WHY_FIGURE = {
    Finding.SETTLED: "Taken.",
    Finding.AGREES: "Kept: the data agrees.",
    Finding.TOO_FEW_HOURS: "Kept: too few hours.",
    Finding.TOO_UNCERTAIN: "Kept: too uncertain.",
    Finding.WRONG_SCALE: "Kept: check the tag's scale.",
    Finding.NOT_NOISE: "Kept: real moves hide it.",
    Finding.NO_SAGS: f"Kept: under {LEAST_SAGS} sags.",
}
_TERMS, _FIGURES, _ERRORS = "Use and yield, per unit of rate", "Other figures", "Mean error per hour"
_KEPT = "Not settled, so the file's figure is kept"
EXPLANATIONS = {
    _TERMS: "How much each area uses or makes for one unit of its rate. A fixed part is per hour of running.",
    _KEPT: "The interval shows what the data suggests, if anything.",
    _FIGURES: "A limit is widened if the area was run past it, and never narrowed.",
    _ERRORS: "How far each meter or tank balance was from what the rates should give. The fit is tested on "
    "hours that it has not seen.",
}
_LEAST_EXCESS = 0.01
_LIMITS = ("min_rate", "max_rate", "max_step")


def why_term(fit: TermFit) -> str:
    why = _WHY_TERM[fit.finding].format(
        basis=_BASIS[fit.basis], name=fit.term.name, others=", ".join(fit.others)
    )
    if fit.finding is Finding.NO_RESPONSE and fit.interval and fit.interval[0] > 0:
        return "The meter does not respond to the rate clearly enough: it mostly moves for other reasons."
    if fit.finding is Finding.STEADY_RATE and fit.excess is not None and abs(fit.excess) >= _LEAST_EXCESS:
        more = f"{abs(fit.excess):.0%} {'more' if fit.excess > 0 else 'less'}"
        return f"{why} At that rate its meter reads {more} than the file gives."
    return why


def why_figure(figure: FigureFit) -> str:
    if figure.key[-1] in _LIMITS and figure.finding in (Finding.SETTLED, Finding.AGREES):
        if figure.used:
            return "Taken: run past the limit."
        upward = -1 if figure.key[-1] == "min_rate" else 1
        is_past = figure.filed is not None and upward * ((figure.measured or 0.0) - figure.filed) > 0
        return "Kept: not clearly passed." if is_past else "Kept: run within it."
    return _WHY_FIGURE[figure.finding]


def activity_name(term: SiteTerm) -> str:
    return term.area if term.route is None else f"{term.area} ({term.route})"


def comparison_title(comparison: MeterComparison) -> str:
    term = comparison.terms[0]
    if comparison.basis in (Basis.OWN_METER, Basis.RATIO):
        return f"{term.name} of {activity_name(term)}"
    return f"{term.name}, {'total meter' if comparison.basis is Basis.TOTAL_METER else 'balance'}"


def fit_lead(history: PlantHistory, fit: SiteFit) -> str:
    settled = sum(term.used for term in fit.terms)
    return (
        f"{history.site.site.name}, {period(history)}. The data settles {settled} of {len(fit.terms)} terms."
    )


def fit_warnings(history: PlantHistory, fit: SiteFit) -> list[str]:
    return [
        f"The fitted {one.term.name} of {activity_name(one.term)} is {times_the_file(history, one):.2g} "
        "times the file's. Check that its tags are in the file's units."
        for one in fit.terms
        if is_off_by(SURPRISING, history, one)
    ]


def fit_listings(fit: SiteFit) -> list[TitledRows]:
    terms: list[Sequence[object]] = [
        (
            *_named(one.term),
            _term(one.per_unit, one.fixed, one.idle),
            _span(one.interval),
            round(one.hours),
            _SHORT_BASIS[one.basis],
        )
        for one in fit.terms
        if one.used and one.basis
    ]
    kept: list[Sequence[object]] = [
        (*_named(one.term), _span(one.interval), why_term(one)) for one in fit.terms if not one.used
    ]
    figures: list[Sequence[object]] = [
        (".".join(one.key), one.filed, one.measured, why_figure(one)) for one in fit.figures
    ]
    errors: list[Sequence[object]] = [
        (comparison_title(one), one.filed_error, one.held_out_error) for one in fit.comparisons
    ]
    listings = [
        TitledRows(
            _TERMS,
            ("Area", "Of", "File", "Fit", "95% interval", "Hours", "From"),
            terms,
        ),
        TitledRows(_KEPT, ("Area", "Of", "File", "95% interval", "Why"), kept),
        TitledRows(_FIGURES, ("Key", "File", "Seen", "Result"), figures),
        TitledRows(_ERRORS, ("Meter or balance", "File", "Fit, on hours held out"), errors),
    ]
    return [listing for listing in listings if listing.rows]


def fit_json(history: PlantHistory, fit: SiteFit) -> dict[str, Any]:
    terms = [
        {
            "area": one.term.area,
            "route": one.term.route,
            "side": one.term.side,
            "name": one.term.name,
            "per_unit": one.per_unit,
            "fixed": one.fixed,
            "idle": one.idle,
            "interval": one.interval,
            "hours": float(one.hours),
            "used": one.used,
            "why": why_term(one),
            "finding": one.finding,
            "estimate": one.estimate,
            "file": one.term.filed.model_dump(include={"per_unit", "fixed", "idle"}),
        }
        for one in fit.terms
    ]
    figures = [
        {
            "key": ".".join(one.key),
            "file": one.filed,
            "measured": one.measured,
            "interval": one.interval,
            "hours": float(one.hours),
            "used": one.used,
            "why": why_figure(one),
            "finding": one.finding,
        }
        for one in fit.figures
    ]
    errors = [
        {"name": comparison_title(one), "file": one.filed_error, "held_out": one.held_out_error}
        for one in fit.comparisons
    ]
    return period_json(history) | {
        "terms": terms,
        "figures": figures,
        "errors": errors,
        "tags": tags_json(history),
    }


def _named(term: SiteTerm) -> tuple[str, str, str]:
    """Its area, its product or utility, and the file's figure."""
    name = term.name + " (made)" * (term.side == "outputs")
    return activity_name(term), name, _term(term.filed.per_unit, term.filed.fixed, term.filed.idle)


def _term(per_unit: float, fixed: float, idle: float) -> str:
    parts = [f"{label} {number(value)}" for label, value in (("fixed", fixed), ("idle", idle)) if value]
    return ", ".join([number(per_unit), *parts])


def _span(interval: tuple[float, float] | None) -> str | None:
    return interval and f"{number(interval[0])} to {number(interval[1])}"
