"""A study's result as tables of plain text and numbers, for the terminal and the report alike."""

import json
from collections.abc import Iterator
from statistics import fmean
from typing import Any, NamedTuple

from agent.html_page import number
from agent.study.feedback import feedback_tables
from agent.study.single import has_process_outage
from models.site import Site
from models.site.units import amount_unit, price_unit, series_unit, traded_unit
from models.study.scenario import Scenario

_ROUNDING_SHARE = 1e-7
"""An amount below this share of the run's value is shown as 0."""
_GAP_SHARE = 1e-3
"""The least loss is given with its bound if they differ by more than this share."""


class StudyTable(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[Any]]


def policy_title(site: Site, name: str) -> str:
    agent = "Agent, site's weights" if site.dispatch.weights else "Agent"
    return {"agent": agent, "default_objective": "Default objective", "pro_rata": "Pro-rata cuts"}[name]


def in_money(site: Site, what: str) -> str:
    return f"{what} ({site.site.currency})" if site.site.currency else what


def _tidy(amount: float, scale: float) -> float:
    """Without the solvers' rounding errors."""
    return 0.0 if abs(amount) < _ROUNDING_SHARE * abs(scale) else amount


def single_tables(site: Site, scenario: Scenario, result: dict[str, Any]) -> list[StudyTable]:
    policies, calm, has_orders = result["policies"], result["calm_value"], any(result["ordered"].values())
    counts = ["stops", "trips", "breaches", *(["late_orders"] if has_orders else [])]
    blank = [None] * len(counts)
    rows: list[list[Any]] = [
        [policy_title(site, name), run["value"], _tidy(run["loss"], calm), *(run[key] for key in counts)]
        for name, run in policies.items()
    ]
    if (least := result["least_loss"]) is not None:
        rows.append(["Best with hindsight", calm - least, _tidy(least, calm), *blank])
        if least - (bound := result["least_loss_bound"]) > _GAP_SHARE * abs(least) + _ROUNDING_SHARE * abs(
            calm
        ):
            rows.append(["Bound on the best", calm - bound, bound, *blank])
    rows.append(["Undisturbed", calm, None, *blank])
    header = ["Policy", in_money(site, "Value"), in_money(site, "Loss"), *map(_heading, counts)]
    causes = [
        [name, *(_tidy(run["loss_by_utility"][name], calm) for run in policies.values())]
        for name in site.utilities
    ]
    rest = (
        "Outages of areas, and stock at the end" if has_process_outage(site, scenario) else "Stock at the end"
    )
    causes.append([rest, *(_tidy(run["loss_other"], calm) for run in policies.values())])
    tables = [StudyTable("Policies", header, rows)]
    if causes := [row for row in causes if any(row[1:])]:
        tables.append(
            StudyTable(
                in_money(site, "Loss by utility"),
                ["Cause", *(policy_title(site, n) for n in policies)],
                causes,
            )
        )
    if has_orders:
        lines = [
            [name, ordered, result["delivered"][name], 100 * result["delivered"][name] / ordered]
            for name, ordered in result["ordered"].items()
            if ordered
        ]
        unit = site.site.mass_unit
        tables.append(
            StudyTable(
                "The agent's deliveries", ["Product", f"Ordered ({unit})", f"Delivered ({unit})", "%"], lines
            )
        )
    tables += [StudyTable(*table) for table in feedback_tables(result["feedback"])]
    return tables if site.is_chain else [*tables, *(t for t in _money_tables(site, result) if t.rows)]


def _money_tables(site: Site, result: dict[str, Any]) -> Iterator[StudyTable]:
    """What a site adds to a chain: its profit, trades, routes and prices."""
    rows = [[policy_title(site, name), run["total_profit"]] for name, run in result["policies"].items()]
    if result["best_profit"] is not None:
        rows.append(["Best with hindsight, to the agent's end levels", result["best_profit"]])
    yield StudyTable("Profit", ["Policy", in_money(site, "Profit")], rows)
    flows = []
    for words, table, key in (
        ("bought", "bought", "buy"),
        ("sold or vented", "disposed", "sell"),
        ("demand unmet", "unmet", "demand"),
    ):
        for name, hourly in result[table].items():
            flows.append([f"{name}, {words}", *_spread(hourly), traded_unit(site, name, key)])
    for area, routes in result["routes"].items():
        flows += [
            [f"{area}, route {r}", *_spread(hourly), site.rate_unit(area)] for r, hourly in routes.items()
        ]
    spread = ["Mean", "Lowest", "Highest", "Unit"]
    yield StudyTable("The agent's purchases, outlets and routes, by hour", ["Flow", *spread], flows)
    values = [[name, *_spread(hourly), series_unit(site, name)] for name, hourly in result["series"].items()]
    for name, utility in site.utilities.items():
        if utility.kind == "continuous":
            values.append(
                [f"One more unit of {name}", *_spread(result["prices"][name]), price_unit(site, utility.unit)]
            )
    yield StudyTable("Series and prices, by hour", ["Name", *spread], values)
    levels = [
        [name, *_spread(result["levels"][name]), amount_unit(utility.unit)]
        for name, utility in site.utilities.items()
        if utility.tank
    ]
    yield StudyTable("Levels of utility tanks", ["Tank", *spread], levels)


def _spread(hourly: list[float]) -> list[float]:
    scale = max(map(abs, hourly))
    return [_tidy(figure, scale) for figure in (fmean(hourly), min(hourly), max(hourly))]


def _heading(key: str) -> str:
    return key.replace("_", " ").capitalize()


def setting_text(setting: object) -> str:
    return "none" if setting is None else setting if isinstance(setting, str) else json.dumps(setting)


def _interval(estimate: dict[str, Any], scale: float = 1.0) -> str:
    mean = number(_tidy(estimate["mean"], scale))
    if estimate["high"] is None or not (half := _tidy(estimate["high"] - estimate["mean"], scale)):
        return mean
    return f"{mean} ± {number(float(f'{half:.2g}'))}"


def many_tables(site: Site, result: dict[str, Any]) -> list[StudyTable]:
    lead = [*(["Setting"] if result["sweep"] else []), "Policy"]
    money, counts, causes = [], [], []
    for variant in result["variants"]:
        for name, run in variant["policies"].items():
            who = [setting_text(variant["setting"]), policy_title(site, name)][-len(lead) :]
            scale = run["value"]["mean"]
            money.append([*who, *(_interval(run[key], scale) for key in ("value", "loss", "gain"))])
            counts.append([*who, *(_interval(run[key]) for key in ("stops", "breaches", "late_orders"))])
            causes.append([*who, *(_interval(loss, scale) for loss in run["loss_by_utility"].values())])
    tables = [
        StudyTable(in_money(site, "Money per run"), [*lead, "Value", "Loss", "Gain over first row"], money),
        StudyTable("Events per run", [*lead, "Stops", "Breaches", "Late orders"], counts),
        StudyTable(in_money(site, "Loss per run by utility"), [*lead, *site.utilities], causes),
    ]
    return tables if site.utilities else tables[:-1]


def many_lead(result: dict[str, Any]) -> str:
    swept = f" The setting is {result['sweep']}." if result["sweep"] else ""
    return (
        f"Means of {result['runs']:,} runs from seed {result['seed']}, "
        f"with {result['confidence']:.0%} confidence intervals.{swept}"
    )
