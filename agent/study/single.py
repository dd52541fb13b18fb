"""One scenario under every policy, and its result as JSON data."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from models.errors import SitepilotError
from models.network import Array, Mask
from models.operation.feedback.status import feedback_status
from models.site import Site
from models.study.compare import Comparison, LeastLoss, Study
from models.study.loop import named
from models.study.policies import PolicyName, policies_for
from models.study.scenario import Scenario

_ROUNDING_SHARE = 1e-6
"""A loss below this share of the undisturbed value is the solvers' rounding."""


def policy_result(comparison: Comparison, name: PolicyName) -> dict[str, Any]:
    run, loss = comparison.runs[name], comparison.losses[name]
    return {
        "value": run.value,
        "loss": loss.total,
        "total_profit": float(run.steps.profit.sum()),
        "stops": run.stops,
        "trips": int(run.steps.tripped.sum()),
        "breaches": run.breaches,
        "late_orders": run.late_orders,
        "loss_by_utility": named(run.net.utilities, loss.by_cause.sum(axis=1)),
        "loss_by_area": named(run.net.areas, loss.by_cause.sum(axis=0)),
        "loss_other": loss.other,
    }


def has_process_outage(site: Site, scenario: Scenario) -> bool:
    """Whether an area that makes a product is disturbed. No utility accounts for what that loses."""
    areas = (site.areas[event.area] for event in scenario.disturbances if event.area)
    return any(
        flow.side == "outputs" and flow.name in site.products for area in areas for flow in area.flows()
    )


def unfinished_solves(comparison: Comparison) -> int:
    runs = {id(run): run for run in (comparison.calm, *comparison.runs.values())}
    return sum(run.unfinished for run in runs.values())


def timing_warnings(unfinished: int) -> list[str]:
    if not unfinished:
        return []
    return [
        f"{unfinished} of the solves ended early or fell back, so the result may differ from one try "
        "to the next. Raising time_limit_seconds in [plan] or [dispatch] helps."
    ]


@dataclass(frozen=True)
class StudyOutcome:
    study: Study
    scenario: Scenario
    comparison: Comparison
    least: LeastLoss | None
    warnings: list[str]
    best_profit: float | None = None

    def result(self) -> dict[str, Any]:
        net, run = self.study.net, self.comparison.runs["agent"]

        def series(names: list[str], table: Array) -> dict[str, list[float]]:
            return dict(zip(names, table.tolist(), strict=True))

        def chosen(rows: Mask, table: Array) -> dict[str, list[float]]:
            return series([net.commodities[c] for c in np.flatnonzero(rows)], table[rows])

        def is_traded(kind: str) -> Mask:
            return np.isin(
                np.arange(len(net.commodities)), [e.commodity for e in net.exchanges if e.kind == kind]
            )

        routes: dict[str, dict[str, list[float]]] = {}
        for (area, route), rates in zip(net.routes, run.hourly_mean(run.steps.routes).tolist(), strict=True):
            routes.setdefault(area, {})[route] = rates
        edges = self.scenario.start.timestamp() + 3600.0 * np.arange(run.hourly_levels.shape[1] + 1)
        return {
            **policy_result(self.comparison, "agent"),
            "calm_value": self.comparison.calm.value,
            "least_loss": self.least.loss if self.least else None,
            "least_loss_bound": self.least.bound if self.least else None,
            "rates": series(net.areas, run.hourly_mean(run.steps.rates)),
            "sales": series(net.products, run.hourly_mean(run.steps.sales)),
            "levels": chosen(net.is_product | net.has_tank, run.hourly_levels),
            "profit": run.by_hour(run.steps.profit).tolist(),
            "best_profit": self.best_profit,
            "routes": routes,
            "bought": chosen(is_traded("buy"), run.hourly_mean(run.steps.bought)),
            "disposed": chosen(is_traded("sell"), run.hourly_mean(run.steps.disposed)),
            "unmet": chosen(
                run.steps.unmet.max(axis=1) > _ROUNDING_SHARE * net.flow,
                run.hourly_mean(run.steps.unmet),
            ),
            "series": {
                name: values.means(edges).tolist()
                for name, values in self.scenario.true_series(net.site).items()
            },
            "prices": {} if net.is_chain else series(net.utilities, run.hourly_mean(run.steps.prices)),
            "available": series(net.utilities, run.hourly_mean(run.steps.available)),
            "ordered": self.study.ordered(self.scenario),
            "delivered": named(net.products, run.sold),
            "feedback": feedback_status(run.feedback).model_dump(mode="json"),
            "policies": {name: policy_result(self.comparison, name) for name in self.comparison.runs},
            "warnings": self.warnings,
        }


def run_study(
    study: Study, scenario: Scenario, time_limit: float, progress: Callable[[float], None]
) -> StudyOutcome:
    """`progress` is given shares of the work, which add up to 1. A `time_limit` of 0 skips the least loss."""
    policies = policies_for(study.site)
    work = scenario.hours * (len(policies) + 1)
    comparison = study.compare(scenario, policies, lambda hours: progress(hours / work))
    least, best, warnings = None, None, timing_warnings(unfinished_solves(comparison))
    try:
        if time_limit:
            least = study.least_loss(scenario, comparison.calm, time_limit)
            best = study.best_profit(scenario, comparison.runs["agent"], time_limit)
    except SitepilotError as error:
        warnings.append(f"The least possible loss is left out: {error}")
    if study.orders is not None and not any(study.ordered(scenario).values()):
        warnings.append(
            "No firm order falls due within the scenario. Check its start against the order dates."
        )
    loss = comparison.losses["agent"]
    if not has_process_outage(study.site, scenario) and abs(loss.other) > max(
        abs(loss.total - loss.other), _ROUNDING_SHARE * abs(comparison.calm.value)
    ):
        warnings.append(
            "The runs differ more by their stock at the end than by what they made, and missing stock has a "
            "price of its own. Judge by the loss by utility, the stops and the late orders."
        )
    return StudyOutcome(study, scenario, comparison, least, warnings, best)
