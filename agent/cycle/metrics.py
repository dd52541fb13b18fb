"""The agent's figures for Prometheus, read at each scrape."""

from collections.abc import Callable, Iterator, Mapping

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from agent.console.snapshot import Snapshot
from agent.cycle.loop import Cycle
from models.dispatch.result import Advice
from models.operation.feedback.status import FeedbackStatus
from models.site import Site


def _gauge(name: str, meaning: str, value: float) -> Metric:
    return GaugeMetricFamily(f"sitepilot_{name}", meaning, value=value)


def _gauges(name: str, meaning: str, label: str, values: Mapping[str, float]) -> Metric:
    family = GaugeMetricFamily(f"sitepilot_{name}", meaning, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family


def _counter(name: str, meaning: str, value: float) -> Metric:
    return CounterMetricFamily(f"sitepilot_{name}", meaning, value=value)


def _results(site: Site, now: Snapshot, advice: Advice) -> Iterator[Metric]:
    """The advice for the present hour."""
    if advice.profit:
        yield _gauge("advised_profit", "Money in this hour.", advice.profit[0])
    rates = GaugeMetricFamily("sitepilot_advised_rate", "In the area's unit.", labels=["area", "unit"])
    routes = GaugeMetricFamily(
        "sitepilot_advised_route_rate", "In the area's unit.", labels=["area", "route"]
    )
    for area, series in advice.rates.items():
        rates.add_metric([area, site.rate_unit(area)], series[0])
        for route, own in advice.routes.get(area, {}).items():
            routes.add_metric([area, route], own[0])
    yield from (rates, routes)
    levels = {name: advice.levels[name] for name in site.tanks.keys() & advice.levels.keys()}
    for name, meaning, label, table in (
        ("advised_bought", "Per hour.", "commodity", advice.bought),
        ("advised_disposed", "Sold with no order or vented, per hour.", "commodity", advice.disposed),
        ("advised_level", "At the end of this hour.", "commodity", levels),
        ("demand_unmet", "Per hour.", "commodity", advice.unmet),
        ("utility_price", "What one more unit would earn.", "utility", advice.prices),
        ("series_value", "As the advice takes it for this hour.", "series", advice.series),
    ):
        yield _gauges(name, meaning, label, {key: series[0] for key, series in table.items()})
    yield _gauges("utility_missing", "Supply that a header shows to be missing.", "utility", now.missing)
    yield _gauge("limits_giving_way", "Limits that the advice passes.", len(advice.gave_way))


def _feedback(status: FeedbackStatus) -> Iterator[Metric]:
    yield _gauge("feedback_frozen", "1 while an operator has frozen the corrections.", status.frozen)
    yield _gauge("feedback_paused", "1 while the readings teach nothing.", status.paused is not None)
    for part, meaning in (
        ("in_file", "As the site file has it."),
        ("in_plant", "As it is estimated to be."),
        ("deviation", "The standard deviation of that estimate."),
        ("in_use", "As the solvers take it."),
        ("at_bound", "1 while its correction is at its bound."),
    ):
        values = {figure.key: float(getattr(figure, part)) for figure in status.figures}
        yield _gauges(f"figure_{part}", meaning, "figure", values)
    for name, meaning, label, table in (
        ("margin_min_rate", "Kept above the area's least rate.", "area", status.margins.min_rates),
        ("margin_tank", "Kept from each of the tank's limits.", "commodity", status.margins.tanks),
        ("margin_deadband", "The drift of a level that is put right.", "commodity", status.margins.deadbands),
        ("margin_supply", "The share of a short supply left unused.", "utility", status.margins.supplies),
        ("squeeze_missing", "Supply that a squeeze shows to be missing.", "utility", status.missing_supply),
    ):
        yield _gauges(name, meaning, label, table)
    failed = dict.fromkeys(status.failed_meters, 1.0)
    yield _gauges("meter_failed", "1 for each meter that has failed with a Good status.", "signal", failed)
    yield _gauge("meter_gaps", "Places where another meter would tell more.", len(status.missing_meters))


class Metrics(Collector):
    def __init__(self, snapshot: Callable[[], Snapshot], cycle: Callable[[], Cycle]) -> None:
        self._snapshot, self._cycle = snapshot, cycle
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    def text(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        now, cycle = self._snapshot(), self._cycle()
        yield _gauge("advice_valid", "1 while the advice is valid.", now.valid)
        yield _gauge(
            "advice_fallback", "1 while the advice is a fallback.", bool(now.advice and now.advice.fallback)
        )
        if now.issued_at is not None:
            yield _gauge(
                "advice_age_seconds", "Age of the advice.", (now.time - now.issued_at).total_seconds()
            )
        if now.plan is not None:
            yield _gauge("plan_age_seconds", "Age of the plan.", (now.time - now.plan.start).total_seconds())
        yield _gauge("link_connected", "1 while the DCS delivers data.", cycle.link.connected)
        yield _gauges(
            "server_in_use", "1 for the DCS server that delivers it.", "endpoint", cycle.link.in_use
        )
        yield _gauges("alarm", "1 for each standing alarm.", "key", dict.fromkeys(now.alarms, 1.0))
        qualities = [measured.quality for measured in now.inputs.values()]
        yield _gauges(
            "inputs",
            "Inputs by quality.",
            "quality",
            {q: qualities.count(q) for q in ("good", "bridged", "bad")},
        )
        yield _gauges(
            "utility_available", "Share of normal.", "utility", {u: s[0] for u, s in now.available.items()}
        )
        yield _gauges("backlog", "Overdue orders, in the mass unit.", "product", now.backlog)
        doubts = {name: float(area.meter_doubt is not None) for name, area in now.areas.items()}
        yield _gauges("rate_meter_in_doubt", "1 while an area's rate meter is not believed.", "area", doubts)
        shares = {name: area.available[0] for name, area in now.areas.items()}
        yield _gauges("area_available", "Share of max_rate, by flag and prediction.", "area", shares)
        if now.advice is not None:
            yield from _results(cycle.site, now, now.advice)
        yield from _feedback(cycle.observer.feedback.status())
        if now.grades:
            valid = {area: float(status.valid) for area, status in now.grades.items()}
            yield _gauges("grades_valid", "1 while a multi-grade area's advice is valid.", "area", valid)
        seconds = {"dispatch": cycle.adviser.solve_seconds, "plan": cycle.planner.solve_seconds}
        yield _gauges("solve_seconds", "How long the last solve took.", "kind", seconds)
        yield _gauges("history", "The store's counts.", "count", cycle.runtime.store.counts())
        if now.outage_hours is not None:
            meaning = "Hours of an InfluxDB outage that the store can hold from now, at the present rate."
            yield _gauge("history_outage_hours", meaning, now.outage_hours)
            short = now.outage_warning is not None
            yield _gauge("history_outage_warning", "1 while that is under history.outage_hours.", short)
        yield _counter("advice", "Advice issued.", cycle.outputs.offers)
        yield _counter("connections", "Connections made to the DCS.", cycle.link.generation)
        yield _counter("write_failures", "Failed writes to the DCS.", cycle.outputs.write_failures)
        yield _counter(
            "solver_failures", "Solves with no answer.", sum(w.failures for w in cycle.runtime.workers)
        )
