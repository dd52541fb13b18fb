"""A period's review in words and tables, as JSON, and as a scenario."""

from collections.abc import Sequence
from datetime import timedelta
from typing import Any

import tomli_w

from agent.html_page import number
from agent.reports.history_tables import TitledRows, local, percent, period, period_json, tags_json
from models.fit.review import PeriodReview
from models.local_time import HOUR_SECONDS
from models.study.scenario import MOST_DISTURBANCES, MOST_HOURS

_MOSTLY = 0.5


def money(review: PeriodReview, amount: float) -> str:
    return f"{amount:,.0f} {review.history.site.site.currency or ''}".strip()


def headline(review: PeriodReview) -> list[str]:
    """What a manager reads first."""
    count, utilities = len(review.shortages), review.utilities
    if not any(utility.known_hours for utility in utilities.values()):
        lines = ["The data has no signal of any utility, so it cannot show shortages."]
    elif not count:
        lines = ["The data shows no shortage."]
    elif all(cost.loss is None for _, cost in review.shortages):
        lines = [f"{count} shortage{'s' * (count > 1)}. The data has no rates, so it cannot show the cost."]
    else:
        worst = max(utilities, key=lambda name: utilities[name].loss)
        dearest, cost = max(review.shortages, key=lambda pair: pair[1].loss or 0.0)
        lines = [f"{count} shortage{'s' * (count > 1)} cost {money(review, review.loss)}."]
        if sum(bool(utility.shortages) for utility in utilities.values()) > 1:
            lines.append(f"Shortages of {worst} cost the most: {money(review, utilities[worst].loss)}.")
        if count > 1:
            day = f"{local(review.history, dearest.first):%Y-%m-%d}"
            lines.append(
                f"The worst one, of {dearest.utility} on {day}, cost {money(review, cost.loss or 0.0)}."
            )
    if review.valid is not None:
        followed = "" if review.followed is None else f", and followed for {percent(review.followed)} of that"
        lines.append(f"The advice was valid for {percent(review.valid)} of the time{followed}.")
    return lines


def review_warnings(review: PeriodReview) -> list[str]:
    unseen = [name for name, utility in review.utilities.items() if not utility.known_hours]
    unmeasured = [name for name, area in review.areas.items() if not area.known_hours]
    warnings = [
        f"The data has no signal for {', '.join(unseen)}, whose shortages are therefore not listed."
    ] * bool(unseen)
    warnings += [
        f"{name} is short for most of the time. Check its signal's scale, and its curve or header."
        for name, utility in review.utilities.items()
        if utility.availability is not None and utility.availability < _MOSTLY
    ]
    steps = [
        tag.step / HOUR_SECONDS
        for signal, tag in review.history.tags.items()
        if tag.is_regular and tag.step > HOUR_SECONDS and signal.endswith((".signal", ".rate"))
    ]
    if steps:
        warnings.append(
            f"Some tags have a sample every {max(steps):g} hours, so shorter shortages may not show."
        )
    return warnings + [
        f"The data has no rate for {', '.join(unmeasured)}, whose losses are not counted."
    ] * bool(unmeasured)


def lead(review: PeriodReview) -> str:
    return f"{review.history.site.site.name}, {period(review.history)}."


def utilities_listing(review: PeriodReview) -> TitledRows:
    rows: list[Sequence[object]] = [
        (name, percent(one.availability), one.shortages, one.short_hours, _whole(one.loss), one.known_hours)
        for name, one in review.utilities.items()
        if one.known_hours
    ]
    return TitledRows(
        "Utilities",
        ("Utility", "Available", "Shortages", "Hours short", _loss(review), "Hours of data"),
        rows,
    )


def shortages_listing(review: PeriodReview) -> TitledRows:
    history = review.history
    rows: list[Sequence[object]] = [
        (
            f"{local(history, one.first):%Y-%m-%d %H:%M}",
            one.utility + (f" ({one.area} was out)" if one.area else ""),
            (one.end - one.first) * history.step_hours,
            f"{one.available:.0%}",
            None if cost.loss is None else _whole(cost.loss),
            ", ".join(cost.stopped),
        )
        for one, cost in review.shortages
    ]
    return TitledRows(
        "Shortages", ("Start", "Utility", "Hours", "Supply left", _loss(review), "Areas that stopped"), rows
    )


def areas_listing(review: PeriodReview) -> TitledRows:
    header = [
        "Area",
        "Running",
        "All utilities there",
        "Stops",
        "Made",
        "Not made, in shortages",
        "Followed the advice",
    ]
    columns = len(header) - (review.followed is None)
    rows: list[Sequence[object]] = [
        (
            name,
            percent(one.availability),
            percent(one.supplied),
            one.stops,
            one.production,
            one.lost_production,
            percent(one.followed),
        )[:columns]
        for name, one in review.areas.items()
        if one.known_hours
    ]
    return TitledRows("Areas", header[:columns], rows)


def plan_listing(review: PeriodReview) -> TitledRows:
    rows: list[Sequence[object]] = []
    for area in dict.fromkeys(day.area for day in review.days):
        days = [day for day in review.days if day.area == area]
        planned, actual = sum(day.planned for day in days), sum(day.actual for day in days)
        rows.append((area, len(days), planned, actual, f"{actual / planned:.1%}" if planned else None))
    title, aim = (
        ("Plan against actual", "Planned")
        if review.has_plan
        else ("The best steady state against actual", "Steady state")
    )
    return TitledRows(title, ("Area", "Whole days", aim, "Actual", "Share"), rows)


def review_json(review: PeriodReview) -> dict[str, Any]:
    history = review.history
    shortages = [
        {
            "utility": one.utility,
            "start": local(history, one.first).isoformat(),
            "hours": (one.end - one.first) * history.step / 3600,
            "available": one.available,
            "loss": cost.loss,
            "area": one.area,
            "stopped": cost.stopped,
        }
        for one, cost in review.shortages
    ]
    utilities = {
        name: {key: value for key, value in one._asdict().items() if key != "shares"}
        for name, one in review.utilities.items()
    }
    return period_json(history) | {
        "shortages": shortages,
        "loss": review.loss,
        "loss_by_utility": {name: one.loss for name, one in review.utilities.items()},
        "utilities": utilities,
        "areas": {name: one._asdict() for name, one in review.areas.items()},
        "plan_source": "plan" if review.has_plan else "steady_state",
        "plan": [day._asdict() | {"day": day.day.isoformat()} for day in review.days],
        "advice": None if review.valid is None else {"valid": review.valid, "followed": review.followed},
        "tags": tags_json(history),
    }


def scenario_text(review: PeriodReview) -> tuple[str, list[str]]:
    """The shortages as a scenario for `study`, and warnings of what it cannot hold."""
    history, site, warnings = review.history, review.history.site, []
    first = max(0, history.count - history.steps_in(MOST_HOURS))
    if first:
        warnings.append(
            f"A scenario has at most {MOST_HOURS:,} hours, so it holds only the last of the period."
        )
    tables = []
    for one, _ in review.shortages:
        if one.end <= first:
            continue
        utility, start = site.utilities[one.utility], max(one.first, first)
        available = 0.0 if one.area or utility.kind == "on_off" else round(one.available, 3)
        if not one.area and utility.why_not_at(available):
            day = f"{local(history, one.first):%Y-%m-%d %H:%M}"
            # The trip of a boiler upstream of the turbine is in the scenario, and brings the sag with it.
            if not any(trip.area and trip.first - 1 <= one.first < trip.end for trip, _ in review.shortages):
                warnings.append(
                    f"The scenario lacks the sag of {one.utility} on {day}: none of its makers was out."
                )
            continue
        times = {"start_hour": start - first, "hours": one.end - start}
        table: dict[str, Any] = {"area": one.area} if one.area else {"utility": one.utility}
        table |= {key: round(steps * history.step_hours, 4) for key, steps in times.items()}
        tables.append(
            f"\n[[disturbances]]  # {local(history, start):%Y-%m-%d %H:%M}\n"
            + tomli_w.dumps(table | {"available": available, "predicted": False})
        )
    if len(tables) > MOST_DISTURBANCES:
        warnings.append(
            f"A scenario has at most {MOST_DISTURBANCES:,} disturbances, so it holds only the first."
        )
    hours = round((history.moment(history.count) - history.moment(first)) / timedelta(hours=1))
    head = (
        f"# The shortages from {period(history)}. As the plant was run, they cost {number(review.loss)}.\n"
        "# History does not show which of them the operators foresaw, so none is predicted.\n"
    )
    start_and_hours = tomli_w.dumps({"start": local(history, first).isoformat(), "hours": hours})
    return head + start_and_hours + "".join(tables[:MOST_DISTURBANCES]), warnings


def _loss(review: PeriodReview) -> str:
    return ", ".join(filter(None, ("Loss", review.history.site.site.currency)))


def _whole(amount: float) -> float:
    return float(round(amount))
